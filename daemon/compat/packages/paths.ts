// lib/util/pathUtil of both frameworks. pinus's plugins find their folders with it.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { statOf } from '../../config/user-files.js';
import { part } from './inner-parts.js';

function ifThere(...steps: string[]): string | null {
  const path = join(...steps);
  return existsSync(path) ? path : null;
}

const ofType = (kind: string) => (base: string, type: string) => ifThere(base, 'app/servers', type, kind);
const ofPlugin = (kind: string) => (base: string) => ifThere(base, kind);
const getRelativePath = (path: string) => path.replace(process.cwd(), '');

export const PATHS = {
  getHandlerPath: ofType('handler'),
  getUserRemotePath: ofType('remote'),
  getCronPath: ofType('cron'),
  getPluginHandlerPath: ofPlugin('handler'),
  getPluginRemotePath: ofPlugin('remote'),
  getPluginCronPath: ofPlugin('cron'),
  getScriptPath: (base: string) => join(base, 'scripts'),
  getLogPath: (base: string) => join(base, 'logs'),
  getRelativePath,
  getSysRemotePath: part('getSysRemotePath'),
  listUserRemoteDir: (base: string) =>
    readdirSync(join(base, 'app/servers')).filter(
      (name) => !name.startsWith('.') && statOf(join(base, 'app/servers', name))?.isDirectory(),
    ),
  remotePathRecord: (namespace: string, serverType: string, path: string, isRelative?: boolean) => ({
    namespace,
    serverType,
    path: isRelative ? getRelativePath(path) : path,
  }),
} as const;
