import { Ajv } from 'ajv';
import { ProtocolError } from '../../protocol/errors.js';
import type { Offer } from '../../protocol/handshake.js';
import schema from '../../schemas/handshake.json' with { type: 'json' };
import { readJson } from './body-reading.js';
import type { CachedVersions } from './dialect.js';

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

const isHello = new Ajv({ allowUnionTypes: true, validateSchema: false }).compile<Hello>(schema);

export function readHello(bytes: Buffer, start: number, end: number): Hello {
  const hello = readJson(bytes, start, end);
  if (isHello(hello)) return hello;
  const { instancePath = '', message = '' } = isHello.errors?.[0] ?? {};
  throw new ProtocolError(`The handshake${instancePath.replaceAll('/', '.')} ${message}`);
}
