import { isUtf8 } from 'node:buffer';
import { ProtocolError } from '../../../protocol/errors.js';
import { NOTIFY, REQUEST, RESPONSE, encodeMessage, readMessageHead } from '../../../protocol/messages.js';
import { HANDSHAKE, encodePackage } from '../../../protocol/packages.js';
import { readBufferText } from '../../encoding/body-reading.js';
import { SOCKET_IO_CLIENT } from '../../encoding/hello.js';
import type { IoSocket } from './package.js';

// The messages of pomelo's socket.io connector are text. This file turns them into packages, and back.

const ID_CHARACTERS = 4;
const ROUTE_START = ID_CHARACTERS + 1;
const OWN_QUERY_KEYS = new Set(['EIO', 'transport', 't', 'b64']);
const NOT_ASCII = /[\x80-\uffff]/g;

const allocate = (size: number) => Buffer.allocUnsafe(size);

/** The client's query and its `auth` become the `user` of a handshake. */
export function helloFrom({ query, auth }: IoSocket['handshake']): Uint8Array {
  const given = Object.entries(query).filter(([key]) => !OWN_QUERY_KEYS.has(key));
  const hello = { sys: { type: SOCKET_IO_CLIENT }, user: { ...Object.fromEntries(given), ...auth } };
  try {
    return encodePackage(HANDSHAKE, Buffer.from(JSON.stringify(hello)));
  } catch {
    throw new ProtocolError("A socket.io client's auth is too large, or nests too deep");
  }
}

/** A client writes its id in four characters, the route's length in one, the route, and JSON. The id 0 is a notify. */
export function packageFrom(text: string): Buffer {
  const bodyStart = ROUTE_START + (text.charCodeAt(ID_CHARACTERS) & 0xff);
  if (text.length < bodyStart) throw new ProtocolError('A socket.io message ends inside its id or its route');
  const id = Buffer.from(text.slice(0, ID_CHARACTERS), 'latin1').readUInt32BE();
  const route = text.slice(ROUTE_START, bodyStart);
  const body = Buffer.from(text.slice(bodyStart));
  return encodeMessage({ type: id === 0 ? NOTIFY : REQUEST, id, route, body }, allocate) as Buffer;
}

/** Turns a response or a push, whose body is JSON, into the text that the client reads. */
export function textFrom(bytes: Buffer, start: number, end: number): string {
  const { type, id, route, bodyStart } = readMessageHead(bytes, start, end, readBufferText);
  const head = type === RESPONSE ? `"id":${id}` : `"route":${JSON.stringify(route)}`;
  return `{${head},"body":${bytes.toString('utf8', bodyStart, end)}}`;
}

export const kickText = (reason: string) => JSON.stringify({ route: 'onKick', reason: reason || undefined });

/** JSON of ASCII alone reads the same whether a client decodes UTF-8 once or twice. */
export const asAscii = (json: string) =>
  json.replace(NOT_ASCII, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** Takes off a second layer of UTF-8. Returns `undefined` if the text cannot have one. */
export function decodeAgain(text: string): string | undefined {
  const bytes = Buffer.from(text, 'latin1');
  return bytes.toString('latin1') === text && isUtf8(bytes) ? bytes.toString() : undefined;
}
