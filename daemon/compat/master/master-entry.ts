// Whether a game has a master to run, and which process starts it.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { isObject } from '../../../protocol/json.js';
import { statOf } from '../../config/user-files.js';
import { Modules } from '../loading/modules.js';
import { type Project, type ServerInfo, findConfig, isFrontend } from '../project.js';

/** A type list such as `'master|gate'`, `isMaster()` or `RESERVED.MASTER`, but not `get('master')`. */
const NAMES_MASTER = /(?<!get\()['"`|]master['"`|]|\bisMaster\(|RESERVED\.MASTER\b/;
const IS_CODE = /(?<!\.d)\.([cm]?[jt]s|coffee)$/;
const HAS_NO_CODE = /^(\.|(node_modules|logs?|tests?)$)/;
const MAX_ENTRIES = 20_000;

/** The entry of config/master.json. There is none without that file, or if servers.json has a type of that name. */
export function readMaster({ sources, base, env, servers }: Project): ServerInfo | undefined {
  const config = findConfig(new Modules(sources), base, env, 'config/master');
  if (!config || servers.some(({ serverType }) => serverType === 'master')) return undefined;
  let entry: unknown;
  try {
    entry = config.read();
  } catch {
    // Each server reads the file again, and reports the mistake.
  }
  return { id: 'master', ...(isObject(entry) && entry), serverType: 'master' };
}

/** With a process for each server, one of them starts the master. Backends start first, so a backend is best. */
export function starterOf(master: ServerInfo, { servers }: Project): ServerInfo {
  const near = servers.filter(({ host }) => host === master.host);
  const candidates = near.length > 0 ? near : servers;
  return candidates.find((server) => !isFrontend(server)) ?? candidates[0]!;
}

/** A master costs a process, so it runs only for a game whose files speak of it. */
export function hasMasterCode({ base, entry }: Project): boolean {
  const namesMaster = (file: string) => NAMES_MASTER.test(orElse('', () => readFileSync(file, 'utf8')));
  if (namesMaster(entry) || statOf(join(base, 'app/servers/master'))) return true;
  const folders = [base];
  let seen = 0;
  for (const folder of folders) {
    for (const each of orElse([], () => readdirSync(folder, { withFileTypes: true }))) {
      if (++seen > MAX_ENTRIES) return false;
      const path = join(folder, each.name);
      if (each.isDirectory() && !HAS_NO_CODE.test(each.name)) folders.push(path);
      else if (each.isFile() && IS_CODE.test(each.name) && namesMaster(path)) return true;
    }
  }
  return false;
}

/** What cannot be read cannot be loaded either. */
function orElse<Result>(nothing: Result, read: () => Result): Result {
  try {
    return read();
  } catch {
    return nothing;
  }
}
