import { getOwn } from '../../../protocol/json.js';
import { SetupError } from '../../base/setup-error.js';
import type { Bag } from '../callbacks.js';
import type { StandIns } from '../loading/modules.js';
import type { GameServer } from '../server/game-server.js';
import { EVENTS } from './constants.js';
import { frameworkFor, versionOf } from './framework.js';
import { part } from './inner-parts.js';
import { createLoggerPackage } from './logger.js';
import { PATHS } from './paths.js';
import { pinusFor } from './pinus.js';
import { createPinusLoader } from './pinus-loader.js';
import { UTILITIES, createCountDownLatch } from './utilities.js';

export type { Part } from './inner-parts.js';

/** The package, and the path within it. Old projects reach into node_modules, and into pomelo's own. */
const OURS =
  /(?:^|\/node_modules\/)((?:pomelo|pinus)(?:-logger)?|pinus-loader)(?:\/(?!node_modules\/)(.*?)(?:\.js)?)?$/;

/** The files of pinus that have no name but those of its main file. The interfaces are empty. */
const IN_PINUS_MAIN =
  /^lib\/(application|(common\/service|components|interfaces|pushSchedulers|filters\/\w+)\/\w+|connectors\/\w+connector|util\/\w+Helper)$/;

/** The inner files that both frameworks have. */
function innerFilesOf(server: GameServer): Bag {
  const events = { ...EVENTS };
  const files = {
    'lib/util/utils': { ...UTILITIES },
    'lib/util/pathUtil': { ...PATHS },
    'lib/util/constants': server.constants,
    'lib/util/events': events,
    'lib/util/countDownLatch': { createCountDownLatch, CountDownLatch: part('CountDownLatch') },
    'lib/common/manager/taskManager': server.tasks,
    'lib/common/manager/appManager': {
      transaction: (...args: Parameters<GameServer['app']['transaction']>) => server.app.transaction(...args),
    },
  };
  // These are pinus's names for the events.
  Object.defineProperties(events, { default: { value: events }, AppEvents: { value: events } });
  return files;
}

/** In pomelo, a filter, a connector or a scheduler is all that its file exports. */
function inPomelosFile(pomelo: ReturnType<typeof frameworkFor>, path: string): unknown {
  const [, folder = '', name = ''] = /^lib\/(.+)\/(\w+)$/.exec(path) ?? [];
  const { filters, rpcFilters, connectors, pushSchedulers } = pomelo;
  const folders = { 'filters/handler': filters, 'filters/rpc': rpcFilters, connectors, pushSchedulers };
  return path === 'lib/application' ? pomelo.app : getOwn(getOwn<Bag>(folders, folder) ?? {}, name);
}

/** What one server gets for pomelo, pinus, their loggers and pinus-loader, whether or not they are installed. */
export function createStandIns(server: GameServer): StandIns {
  const { base, sources } = server.project;
  const logger = createLoggerPackage(server.log, base);
  const loader = createPinusLoader(server);
  const innerFiles = innerFilesOf(server);
  let pomelo: ReturnType<typeof frameworkFor> | undefined;
  let pinus: Bag | undefined;

  function find(name: string, path: string): unknown {
    const isMain = /^(|index|lib|lib\/(index|pomelo|pinus))$/.test(path);
    if (name === 'pomelo') {
      pomelo ??= frameworkFor(server, false);
      return isMain ? pomelo : inPomelosFile(pomelo, path);
    }
    return isMain || IN_PINUS_MAIN.test(path)
      ? (pinus ??= pinusFor(server, { ...logger, ...loader }))
      : undefined;
  }

  return (request, installed) => {
    // It would look for maps in files that have none, and hide those that Node has.
    if (sources.isTypeScript && /^source-map-support(\/register)?$/.test(request)) return { install() {} };
    const [, name, path = ''] = OURS.exec(request) ?? [];
    if (name === undefined) return undefined;
    if (name.endsWith('-logger')) return logger;
    if (name === 'pinus-loader') return loader;
    const inner = path.replace(/^dist\//, '');
    try {
      return getOwn(innerFiles, inner) ?? find(name, inner) ?? installed();
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
      if (/^package(\.json)?$/.test(inner)) return { name, version: versionOf(name === 'pinus') };
      throw new SetupError(
        `${request} is an inner file that pomelod does not have; install ${name}, or copy the file`,
      );
    }
  };
}
