import { isObject } from '../../protocol/json.js';
import { MAX_BODY_BYTES } from '../../protocol/packages.js';
import type { StockOptions } from '../api/stock-options.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import type { DialectSpec } from './dialect.js';
import { type Hello, SOCKET_IO_CLIENT } from './hello.js';

/** How one port treats stock clients, where that differs from the rest of the daemon. */
export interface StockTerms extends StockOptions, Pick<DialectSpec, 'heartbeat' | 'heartbeatTimeout'> {
  dictionary?: boolean;
  protos?: boolean;
}

/** What an app gives its stock clients. */
export interface StockDefaults extends StockOptions {
  dictionary: boolean;
}

/** What one stock client can read, as far as its handshake and the options tell. */
export interface StockClient {
  traits: Pick<DialectSpec, 'cesu8' | 'zlibFrom' | 'nonObjects' | 'heartbeat' | 'heartbeatTimeout'>;
  dictionary: boolean;
  pomeloProtos: boolean;
  google: boolean;
  isLibpomelo: boolean;
}

export const STOCK_OPTIONS = ['utf8', 'objectBodies'] as const;

/** No body is this large, so the client may send zlib and is never sent any. */
const NEVER = MAX_BODY_BYTES + 1;

export function checkStockOptions(options: StockOptions, where: string): void {
  const wrong = STOCK_OPTIONS.find((name) => typeof (options[name] ?? false) !== 'boolean');
  if (wrong) throw new SetupError(`${where}: ${wrong} must be true or false`);
}

/** An option is on if the app, or an app that it mounts, turns it on. */
export function gatherStockOptions(given: StockOptions[]): StockOptions {
  const where = 'createApp({ stock })';
  for (const options of given) {
    if (!isObject(options)) throw new SetupError(`${where}: stock must be like { utf8: true }`);
    checkKeys(options, STOCK_OPTIONS, where);
    checkStockOptions(options, where);
  }
  return Object.fromEntries(STOCK_OPTIONS.map((name) => [name, given.some((options) => options[name])]));
}

/** `usesGoogle` says that the app gives Google's protobuf to every client, as a pitaya server does. */
export function recognise(
  { sys }: Hello,
  app: StockDefaults,
  port: StockTerms,
  usesGoogle: boolean,
): StockClient {
  const {
    dictionary = app.dictionary,
    utf8 = app.utf8,
    objectBodies = app.objectBodies,
    protos = true,
  } = port;
  const isSocketIo = sys.type === SOCKET_IO_CLIENT;
  // libpitaya aborts on a dictionary, ignores pomelo's protos, and compresses without asking.
  const isPitaya = typeof sys.libVersion === 'string' && sys.type === undefined;
  const google = usesGoogle && protos && !isSocketIo;
  const unwrapped = sys.type === 'unity-socket' ? 'warn' : undefined;
  return {
    traits: {
      zlibFrom: isPitaya || google ? NEVER : undefined,
      // Only pomelo's browser client and its copy for Cocos send `rsa`.
      cesu8: sys.rsa !== undefined && !utf8,
      heartbeat: port.heartbeat,
      heartbeatTimeout: port.heartbeatTimeout,
      nonObjects: objectBodies ? 'wrap' : unwrapped,
    },
    dictionary: dictionary && !isSocketIo && !isPitaya,
    pomeloProtos: protos && !isSocketIo && !isPitaya,
    google,
    // Only libpomelo2 has such a version.
    isLibpomelo: typeof sys.version === 'string' && sys.version.endsWith('-release'),
  };
}
