// The package pinus-loader, whose names pinus exports too.
import { resolve } from 'node:path';
import { statOf } from '../../config/user-files.js';
import type { Bag } from '../callbacks.js';
import type { Class } from '../loading/container.js';
import { type FolderKind, loadFolder } from '../loading/folders.js';
import type { GameServer } from '../server/game-server.js';

/** The second value is spelled as pinus spells it. */
const PATH_TYPES = {
  PINUS_REMOTER: 'pinus:remoter',
  PINUS_HANDLER: 'pinus:hanlder',
  PINUS_CRONNER: 'pinus:cronner',
} as const;
const KINDS: Record<string, FolderKind> = {
  [PATH_TYPES.PINUS_REMOTER]: 'remote',
  [PATH_TYPES.PINUS_HANDLER]: 'handler',
  [PATH_TYPES.PINUS_CRONNER]: 'cron',
};

function notImplement(): never {
  throw new Error('A method that has the decorator @method has no code');
}

export function createPinusLoader(server: GameServer): Bag {
  const { container } = server;
  const marker = (kind: FolderKind) => () => (type: Class) => container.mark(type, kind);
  const isOf = (kind: FolderKind) => (type: unknown) => container.kindOf(type) === kind;

  function load(path: string, context: unknown, isAnew: boolean, makesInstances: boolean, type: string): Bag {
    const folder = [resolve(path), process.cwd() + path].find((each) => statOf(each)?.isDirectory());
    if (folder === undefined) throw new Error(`${path} is not a folder`);
    const how = { context, isAnew, namesOnly: !makesInstances, isPinus: true };
    return Object.fromEntries(loadFolder(server, folder, KINDS[type], how));
  }

  return {
    ...{ load, loadPath: load, notImplement },
    ...{ LoaderPathType: { ...PATH_TYPES }, DESIGN_PARAM_TYPES: 'design:paramtypes' },
    ...{ handler: marker('handler'), remoter: marker('remote'), cronner: marker('cron') },
    ...{ isHandler: isOf('handler'), isRemoter: isOf('remote'), isCronner: isOf('cron') },
    isDefined: (type: unknown, pathType: string) => pathType in KINDS && isOf(KINDS[pathType]!)(type),
    method: () => () => ({ value: notImplement, configurable: true, enumerable: true, writable: true }),
    loadFile(path: string, isAnew?: boolean): unknown {
      const file = server.modules.find(path);
      return file && isAnew ? server.modules.loadAnew(file) : server.modules.require(path);
    },
    checkFileType(name: string, type: string): boolean {
      const ending = type.toLowerCase().replace(/^\.?/, '.');
      return name.length > ending.length && name.toLowerCase().endsWith(ending);
    },
    defaultContainer: container.ours,
    useContainer: container.use.bind(container),
    isUseContainer: () => container.isTheirs,
    getFromContainer: container.get.bind(container),
    removeFromContainer: container.remove.bind(container),
  };
}
