import type { Socket } from 'node:net';
import { ProtocolError, limitError } from '../../../protocol/errors.js';
import { MAX_HANDSHAKE_BYTES } from '../../../protocol/handshake.js';
import { HEADER_BYTES } from '../../../protocol/packages.js';
import type { Meter } from '../../base/meter.js';
import { SocketLink } from '../socket-link.js';
import {
  BINARY,
  CLOSE,
  type Ending,
  FINAL,
  FrameReader,
  type FrameSink,
  LONG,
  MEDIUM,
  PONG,
} from './frame-reader.js';

const NORMAL_CLOSURE = 1000;
/** The most that a closing frame has room for after its code. */
const MAX_REASON_BYTES = 123;
/** A client that pings and never reads must not grow the socket's buffer. */
export const MAX_PONG_BACKLOG = 1024 * 1024;

const char = String.fromCharCode;
const SHORT_PREFIXES = Array.from({ length: MEDIUM }, (_, length) => char(FINAL | BINARY, length));

const controlFrame = (opcode: number, payload: string) => char(FINAL | opcode, payload.length) + payload;

/** Our reason is the name of an error. An app may choose any, and the frame must hold short, valid text. */
const fitReason = (reason: string) => reason.replace(/[^ -~]/g, '?').slice(0, MAX_REASON_BYTES);

const closeFrame = (code: number | undefined, reason: string) =>
  controlFrame(CLOSE, code === undefined ? '' : char(code >> 8, code & 0xff) + reason);

function endInReturn(this: Socket): void {
  this.end();
}

/** What all WebSockets of a daemon share. */
export interface WebSocketSettings {
  readonly maxMessageBytes: number;
  readonly meter: Meter | undefined;
}

/** A link over a socket that has been upgraded. Each package that it sends is one binary message. */
export class WebSocketLink extends SocketLink implements FrameSink {
  readonly #settings: WebSocketSettings;
  readonly #reader = new FrameReader(this);
  #closeCode: number | undefined = NORMAL_CLOSURE;
  /** A client that closes gets its own reason back, because that is what a browser's `close` event shows. */
  #clientsReason: string | undefined;
  #hasSentClose = false;

  constructor(socket: Socket, address: string, settings: WebSocketSettings) {
    super(socket, address);
    this.#settings = settings;
    // An app's own HTTP server leaves a socket half open when the client has ended its side.
    if (socket.allowHalfOpen) socket.on('end', endInReturn);
  }

  override get framing(): string {
    return 'websocket';
  }

  get maxPayloadBytes(): number {
    return HEADER_BYTES + Math.max(this.#settings.maxMessageBytes, MAX_HANDSHAKE_BYTES);
  }

  override prefixFor(length: number): string {
    if (length < MEDIUM) return SHORT_PREFIXES[length]!;
    const [middle, low] = [(length >> 8) & 0xff, length & 0xff];
    if (length < 0x10000) return char(FINAL | BINARY, MEDIUM, middle, low);
    return char(FINAL | BINARY, LONG, 0, 0, 0, 0, length >> 24, (length >> 16) & 0xff, middle, low);
  }

  onData(bytes: Buffer, start: number, end: number, endsMessage: boolean): void {
    this.receiver?.onBytes(bytes, start, end, endsMessage);
  }

  onPing(payload: Buffer): void {
    if (this.isWritable() && this.socket.writableLength < MAX_PONG_BACKLOG)
      this.write(controlFrame(PONG, payload.toString('latin1')));
  }

  onEnd(ending: Ending): void {
    if ('code' in ending) this.#closeCode = ending.code;
    if (ending.kind === 'closed') this.#clientsReason = ending.reason;
    if (!this.receiver) this.end('');
    else if (ending.kind === 'closed') this.receiver.onClosed();
    else this.receiver.onFault(this.#faultFor(ending));
  }

  protected override take(chunk: Buffer): void {
    // The messages of one read share one reading of the clock.
    const { meter } = this.#settings;
    meter?.beginRead();
    this.#reader.push(chunk);
    meter?.endRead();
  }

  protected override isWritable(): boolean {
    return !this.#hasSentClose && super.isWritable();
  }

  /** The socket ends once both sides have sent their closing frames. */
  protected override end(reason: string): void {
    if (this.isWritable()) this.write(closeFrame(this.#closeCode, this.#clientsReason ?? fitReason(reason)));
    this.#hasSentClose = true;
    if (this.#reader.isOver) super.end(reason);
  }

  #faultFor(ending: Ending): Error {
    if (ending.kind === 'broken') return new ProtocolError(`A WebSocket frame ${ending.why}`);
    if (ending.kind === 'text') return new ProtocolError('WebSocket messages must be binary, not text');
    const { maxMessageBytes } = this.#settings;
    return limitError('TOO_LARGE', 'A WebSocket message is too large', 'maxMessageBytes', maxMessageBytes);
  }
}
