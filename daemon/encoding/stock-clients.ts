import { MAX_BODY_BYTES } from '../../protocol/packages.js';
import type { StockOptions } from '../config/stock-options.js';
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

/** No body is this large, so the client may send zlib and is never sent any. */
const NEVER = MAX_BODY_BYTES + 1;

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
