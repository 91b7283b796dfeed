import { bytesAsText } from '../../protocol/bytes.js';
import { FLAG_CODED_ROUTE, PUSH } from '../../protocol/messages.js';
import { DATA, checkBodyLength } from '../../protocol/packages.js';
import { writeValue } from '../../protocol/values.js';

/**
 * Bytes held in a string, one a character. Unlike Buffers, strings join for free, reach the socket with no
 * allocation of their own, and never keep a pooled slab alive while they wait for a slow reader.
 */
export type ByteString = string;

/** A whole package. */
export type Frame = ByteString | Buffer;

/** From this size, copying a string for each socket costs more than a Buffer does. */
const SHARE_AS_BUFFER_FROM = 8 * 1024;

const char = String.fromCharCode;

export function textBytes(text: string): ByteString {
  return Buffer.byteLength(text) === text.length ? text : utf8Bytes(text);
}

const spare = Buffer.allocUnsafeSlow(12 * 1024);

/** Does what `textBytes` does, for text that is known not to be ASCII. Short text needs no Buffer of its own. */
export function utf8Bytes(text: string): ByteString {
  if (text.length * 3 > spare.length) return Buffer.from(text).toString('latin1');
  return spare.toString('latin1', 0, spare.write(text));
}

export function byteString(bytes: Uint8Array): ByteString {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

/** V8 keeps a joined string as a tree, which every socket's write would walk again. Measuring its length makes it flat. */
export function flattened(frame: Frame): Frame {
  Buffer.byteLength(frame);
  return frame;
}

export function frameText(frame: Frame): ByteString {
  return typeof frame === 'string' ? frame : frame.toString('latin1');
}

export function packageFrame(type: number, body: ByteString = ''): ByteString {
  const { length } = body;
  checkBodyLength(length);
  return char(type, length >> 16, (length >> 8) & 0xff, length & 0xff) + body;
}

/** For a handshake or a kick. Any kind of client may read it, so bytes are base64 text. */
export function jsonFrame(type: number, value: object): ByteString {
  return packageFrame(type, textBytes(bytesAsText(writeValue(value)!)));
}

/** The request that a response or a stream item answers. */
export interface ReplyTo {
  readonly id: number;
  readonly idBytes: number;
}

export function replyFrame(flag: number, { id, idBytes }: ReplyTo, body: ByteString): Frame {
  const length = 1 + idBytes + body.length;
  checkBodyLength(length);
  const high = length >> 16;
  const middle = (length >> 8) & 0xff;
  const low = length & 0xff;
  // A short id is written with the head in one step, since each join of short strings makes a copy.
  if (idBytes === 1) return char(DATA, high, middle, low, flag, id) + body;
  if (idBytes === 2) return char(DATA, high, middle, low, flag, (id & 127) | 128, id >> 7) + body;
  let head = char(DATA, high, middle, low, flag);
  for (let left = idBytes; left > 1; left--, id = Math.floor(id / 128)) head += char((id & 127) | 128);
  return head + char(id) + body;
}

export function pushFrame(flags: number, route: number | ByteString, body: ByteString): Frame {
  const flag = flags | (PUSH << 1);
  const head =
    typeof route === 'number'
      ? char(flag | FLAG_CODED_ROUTE, route >> 8, route & 0xff)
      : char(flag, route.length) + route;
  const frame = packageFrame(DATA, head + body);
  return frame.length < SHARE_AS_BUFFER_FROM ? frame : Buffer.from(frame, 'latin1');
}
