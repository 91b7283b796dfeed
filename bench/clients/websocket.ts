import { randomBytes } from 'node:crypto';
import { type Address, HOST } from './connection.js';
import { Wire } from './wire.js';

export const TEXT = 1;
export const BINARY = 2;
const PING = 9;
const PONG = 10;
const FINAL = 0x80;
const MASKED = 0x80;
const LENGTH_FOLLOWS = 126;

/** Not zeros, for which `ws` would skip the unmasking that real clients cost it. */
const MASK = [0x5d, 0xc1, 0x37, 0x9a];

/** A client's frame of up to 64 KiB. */
export function frame(opcode: number, payload: Uint8Array): Buffer {
  const { length } = payload;
  const size = length < LENGTH_FOLLOWS ? [MASKED | length] : [MASKED | LENGTH_FOLLOWS, length >> 8, length];
  const masked = Uint8Array.from(payload, (byte, at) => byte ^ MASK[at % 4]!);
  return Buffer.concat([Buffer.from([FINAL | opcode, ...size, ...MASK]), masked]);
}

/** As much of a WebSocket client as the benchmark's servers need: whole frames of up to 64 KiB, and pings. */
export class WebSocketWire {
  /** The message is `bytes[start, end)`, valid during the call only. */
  onMessage: (bytes: Buffer, start: number, end: number) => void = () => undefined;
  readonly opened: Promise<void>;
  readonly #wire: Wire;
  #onUpgraded: (() => void) | undefined;
  #rest: Buffer | undefined;

  constructor(address: Address, path: string) {
    const request = [
      `GET ${path} HTTP/1.1`,
      `Host: ${HOST}:${address.port}`,
      'Connection: Upgrade',
      'Upgrade: websocket',
      'Sec-WebSocket-Version: 13',
      `Sec-WebSocket-Key: ${randomBytes(16).toString('base64')}`,
    ];
    this.opened = new Promise((resolve) => (this.#onUpgraded = resolve));
    this.#wire = new Wire(address);
    this.#wire.onBytes = (chunk) => {
      const bytes = this.#rest ? Buffer.concat([this.#rest, chunk]) : chunk;
      const taken = this.#onUpgraded ? this.#readUpgrade(bytes) : this.#readFrames(bytes, 0);
      this.#rest = taken < bytes.length ? Buffer.from(bytes.subarray(taken)) : undefined;
    };
    this.#wire.send(Buffer.from(`${request.join('\r\n')}\r\n\r\n`));
  }

  /** Takes what `frame` made. */
  send(bytes: Buffer): void {
    this.#wire.send(bytes);
  }

  #readUpgrade(bytes: Buffer): number {
    const end = bytes.indexOf('\r\n\r\n');
    if (end < 0) return 0;
    const response = bytes.toString('latin1', 0, end);
    if (!response.startsWith('HTTP/1.1 101')) throw new Error(`The server refused a WebSocket: ${response}`);
    this.#onUpgraded?.();
    this.#onUpgraded = undefined;
    return this.#readFrames(bytes, end + 4);
  }

  #readFrames(bytes: Buffer, at: number): number {
    while (at + 2 <= bytes.length) {
      const size = bytes[at + 1]!;
      if (size > LENGTH_FOLLOWS) throw new Error('The server sent a masked frame, or one over 64 KiB');
      const start = at + (size < LENGTH_FOLLOWS ? 2 : 4);
      if (start > bytes.length) break;
      const end = start + (size < LENGTH_FOLLOWS ? size : bytes.readUInt16BE(at + 2));
      if (end > bytes.length) break;
      const opcode = bytes[at]! ^ FINAL;
      if (opcode === TEXT || opcode === BINARY) this.onMessage(bytes, start, end);
      else if (opcode === PING) this.send(frame(PONG, bytes.subarray(start, end)));
      else throw new Error(`The server closed a WebSocket, or split a message (first byte ${bytes[at]})`);
      at = end;
    }
    return at;
  }
}
