import { ProtocolError } from '../../protocol/errors.js';
import type { Offer } from '../../protocol/handshake.js';
import { readJson } from './body-reading.js';
import type { CachedVersions } from './dialect.js';
import isHello from './hello.check.js';

/** The `sys.type` in the handshake that the daemon writes for a socket.io client, which sends none. */
export const SOCKET_IO_CLIENT = 'socket.io';

/** A client's handshake. */
export interface Hello {
  sys: CachedVersions & {
    type?: unknown;
    version?: unknown;
    libVersion?: unknown;
    rsa?: unknown;
    ext?: Offer;
  };
  user?: unknown;
}

export function readHello(bytes: Buffer, start: number, end: number): Hello {
  const hello = readJson(bytes, start, end);
  if (isHello(hello)) return hello;
  const { instancePath = '', message = '' } = isHello.errors?.[0] ?? {};
  throw new ProtocolError(`The handshake${instancePath.replaceAll('/', '.')} ${message}`);
}
