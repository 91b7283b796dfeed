// Reads and writes past Node's streams. This is the only file that uses private parts of a socket. Each function
// says when it can do nothing, and its caller then uses the stream.
import { writeSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';

/** A newer Node may give the same fields another meaning, so it uses the streams until it has been tested. */
const NEWEST_TESTED_NODE = 26;
const BUFFER_BYTES = 64 * 1024;

interface Handle {
  fd?: number;
  useUserBuffer?(buffer: Buffer): void;
}

type PrivateSocket = Socket & Record<symbol, unknown> & { _handle?: Handle | null };

/** Gets the number of bytes that were read. Returning false stops reading until `socket.resume()`. */
export type OnRead<Reading extends Socket> = (this: Reading, length: number) => boolean;

const readBuffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
const writeBuffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
/** The text that `writeBuffer` holds. The members of a channel get the same text, so it is copied once. */
let bufferedText = '';

/** Node offers the option `onread` only for a socket that we construct. This finds where such a socket keeps it. */
function findOnreadFields(): { buffer: symbol; callback: symbol } | undefined {
  const { bun, deno, node } = process.versions;
  if (bun || deno || parseInt(node) > NEWEST_TESTED_NODE) return undefined;
  const onread = { buffer: readBuffer, callback: () => true };
  const sample = new Socket({ onread } as SocketConstructorOpts) as PrivateSocket;
  const fieldOf = (value: unknown) =>
    Object.getOwnPropertySymbols(sample).find((field) => sample[field] === value);
  const [buffer, callback] = [fieldOf(onread.buffer), fieldOf(onread.callback)];
  sample.destroy();
  return buffer && callback && { buffer, callback };
}

const fields = findOnreadFields();

const handleOf = (socket: Socket) =>
  fields && socket instanceof Socket ? (socket as PrivateSocket)._handle : undefined;

/** From now on the socket reads into one shared buffer, and emits no `data`. Its stream must hold no bytes. */
export function readDirectly<Reading extends Socket>(socket: Reading, onRead: OnRead<Reading>): boolean {
  const handle = handleOf(socket);
  if (!handle?.useUserBuffer) return false;
  const opened = socket as Socket as PrivateSocket;
  opened[fields!.buffer] = readBuffer;
  opened[fields!.callback] = onRead;
  handle.useUserBuffer(readBuffer);
  return true;
}

/** The bytes of the read that is being reported. The next read of any socket overwrites them. */
export const bytesJustRead = (length: number) => readBuffer.subarray(0, length);

/** Returns -1 unless this is a plain TCP socket with a file descriptor. Under TLS, a write to it would skip the encryption. */
export function descriptorOf(socket: Socket): number {
  const handle = handleOf(socket);
  return handle?.constructor.name === 'TCP' ? (handle.fd ?? -1) : -1;
}

/**
 * Writes a string of one byte a character, and returns how many bytes the system took. The socket must be open, since
 * the descriptor of a closed one may belong to another, and nothing may wait in its stream.
 */
export function writeDirectly(descriptor: number, text: string): number {
  if (text.length > BUFFER_BYTES) return 0;
  if (text !== bufferedText) writeBuffer.write((bufferedText = text), 'latin1');
  try {
    return writeSync(descriptor, writeBuffer, 0, text.length);
  } catch {
    // The socket is full or broken. The stream then waits, or reports the fault.
    return 0;
  }
}
