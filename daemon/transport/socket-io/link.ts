import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { ProtocolError, limitError } from '../../../protocol/errors.js';
import { HANDSHAKE_OK } from '../../../protocol/handshake.js';
import {
  DATA,
  GOODBYE,
  HANDSHAKE,
  HANDSHAKE_ACK,
  HEADER_BYTES,
  KICK,
  encodePackage,
} from '../../../protocol/packages.js';
import type { ClientCertificate } from '../../api/session.js';
import { frameText } from '../../encoding/frames.js';
import type { Link, LinkReceiver } from '../link.js';
import { LINGER_MS, certificateOf } from '../socket-link.js';
import { asAscii, decodeAgain, helloFrom, kickText, packageFrom, textFrom } from './messages.js';
import type { EngineSocket, IoSocket } from './package.js';

/** A client needs three at a time: a poll, a post, and the WebSocket that it tries. The rest are closing. */
const MAX_SOCKETS = 16;
/** How many of socket.io's own answers, such as pongs, may wait for a client that does not read. */
const MAX_WAITING_ANSWERS = 64;

/** A link to a client of pomelo's socket.io connector. To `session/`, it looks like a stock client that reads JSON. */
export class SocketIoLink implements Link {
  readonly address: string;
  readonly localPort: number;
  readonly remotePort: number;
  readonly certificate: ClientCertificate | undefined;
  readonly framing = 'bare';
  receiver: LinkReceiver | undefined;
  /** It counts packets, since socket.io reads the bytes. */
  bytesRead = 0;
  /** Whether socket.io has closed its side. */
  isOver = false;
  /** The WebSocket and the HTTP requests that are open now. */
  readonly sockets = new Set<Socket>();
  readonly #engine: EngineSocket;
  readonly #maxMessageBytes: number;
  #client: IoSocket | undefined;
  #decide: ((refusal?: Error) => void) | undefined;
  #isAdmitted = false;
  #batch = '';
  #isSending = false;
  /** What waits in socket.io's queue: our messages, and its own answers. */
  #hasWaitingMessages = false;
  #waitingAnswers = 0;
  #isBlocked = false;
  #isPaused = false;
  #heldPost: (() => void) | undefined;
  #kickReason: string | undefined;
  #linger: NodeJS.Timeout | undefined;
  /** Version 1 of the client encodes a post of text in UTF-8 twice. Version 2 does not, and looks the same until then. */
  #mayEncodeTwice: boolean;
  #postIsText = false;

  constructor(engine: EngineSocket, address: string, maxMessageBytes: number) {
    const { socket } = engine.request;
    this.address = address;
    this.localPort = socket.localPort ?? 0;
    this.remotePort = socket.remotePort ?? 0;
    this.certificate = certificateOf(socket);
    this.#engine = engine;
    this.#maxMessageBytes = maxMessageBytes;
    this.#mayEncodeTwice = engine.protocol === 3;
    engine.transport.closeTimeout = LINGER_MS;
    engine
      .on('packet', ({ data }) => this.#onPacket(data))
      .on('packetCreate', () => this.#onQueued())
      .on('drain', () => this.#onQueueEmpty())
      .on('upgrade', () => this.#isPaused && this.pause())
      .on('close', (_reason, cause) => this.#onEngineClosed(cause));
  }

  get batchBytes(): number {
    return this.#batch.length;
  }

  get polls(): boolean {
    return this.#engine.transport.name === 'polling';
  }

  /** Makes a socket this link's own, so that it ends with the link. Returns false if the link has too many. */
  adopt(socket: Socket): boolean {
    if (this.sockets.size >= MAX_SOCKETS) {
      this.receiver?.onFault(new ProtocolError(`A socket.io client has over ${MAX_SOCKETS} open requests`));
      return false;
    }
    this.sockets.add(socket);
    socket.once('close', () => this.sockets.delete(socket));
    return true;
  }

  /** Calls `handle` when the link reads, which is at once unless it is paused. */
  takePost(request: IncomingMessage, handle: () => void): void {
    if (this.#heldPost) return void request.destroy();
    this.#heldPost = () => {
      this.#heldPost = undefined;
      this.#postIsText = request.headers['content-type'] !== 'application/octet-stream';
      if (!request.destroyed) handle();
    };
    if (!this.#isPaused) this.#heldPost();
  }

  /** The client asks to connect. `decide` gets the answer of the daemon's handshake. */
  greet(client: IoSocket, decide: (refusal?: Error) => void): void {
    if (this.#client || !this.receiver) {
      decide(new Error('This connection has asked to connect before'));
      return this.receiver?.onFault(new ProtocolError('A socket.io client asked to connect twice'));
    }
    this.#client = client;
    this.#decide = decide;
    this.#deliver(() => helloFrom(client.handshake));
  }

  /** socket.io has told the client that it is connected. */
  open(client: IoSocket): void {
    // No event goes further than this, because some releases of socket.io spread a list of any length over a listener's parameters.
    client.use(([name, text]) => name === 'message' && this.#deliver(() => packageFrom(this.#read(text))));
    client.on('error', ({ message }) =>
      this.receiver?.onFault(new ProtocolError(`A socket.io packet cannot be read: ${message}`)),
    );
    client.on('disconnect', (reason) => {
      if (reason === 'client namespace disconnect') this.#deliver(() => encodePackage(GOODBYE));
      else if (reason === 'forced server close') this.receiver?.onClosed();
    });
    this.#deliver(() => encodePackage(HANDSHAKE_ACK));
  }

  prefixFor(): string {
    return '';
  }

  add(frame: string | Buffer): void {
    this.#batch += frameText(frame);
  }

  addFramed(text: string): void {
    this.#batch += text;
  }

  flush(): boolean {
    const bytes = Buffer.from(this.#batch, 'latin1');
    this.#batch = '';
    for (let at = 0, end; at < bytes.length; at = end) {
      end = at + HEADER_BYTES + bytes.readUIntBE(at + 1, 3);
      this.#write(bytes[at]!, bytes, at + HEADER_BYTES, end);
    }
    this.#isBlocked = this.#hasWaitingMessages;
    return !this.#isBlocked;
  }

  sendNow(frame: string): void {
    this.add(frame);
    this.flush();
  }

  pause(): void {
    this.#isPaused = true;
    this.#engine.transport.socket?.pause?.();
  }

  resume(): void {
    this.#isPaused = false;
    this.#engine.transport.socket?.resume?.();
    this.#heldPost?.();
  }

  close(reason: string): void {
    this.receiver = undefined;
    if (this.#linger) return;
    this.#linger = setTimeout(() => this.destroy(), LINGER_MS).unref();
    if (this.isOver) return;
    this.resume();
    // A client that is refused or kicked closes the connection itself, and does not come back.
    if (this.#client && !this.#isAdmitted) return this.#answer(new Error(reason));
    if (this.#kickReason === undefined) return this.#engine.close();
    this.#send(kickText(this.#kickReason));
    this.#client?.disconnect();
  }

  /** Ends the link at once, with a line in the log. */
  expel(why: Error): void {
    this.#engine.transport.discard();
    this.receiver?.onFault(why);
    this.destroy();
  }

  destroy(): void {
    this.receiver = undefined;
    clearTimeout(this.#linger);
    this.#engine.close(true);
    // That does nothing if a close is waiting for a poll already.
    if (!this.isOver) this.#engine.transport.onClose();
    for (const socket of this.sockets) socket.destroy();
  }

  /** socket.io has heartbeats of its own, so ours are left out. */
  #write(type: number, bytes: Buffer, start: number, end: number): void {
    if (type === DATA) return this.#send(textFrom(bytes, start, end));
    if (type !== HANDSHAKE && type !== KICK) return;
    const body = JSON.parse(bytes.toString('utf8', start, end)) as Record<string, unknown>;
    if (type === KICK) this.#kickReason = String(body.reason);
    else if (body.code === HANDSHAKE_OK) this.#answer();
    else this.#answer(Object.assign(new Error(String(body.message)), { data: body }));
  }

  #answer(refusal?: Error): void {
    const decide = this.#decide;
    this.#decide = undefined;
    if (!refusal) this.#isAdmitted = true;
    decide?.(refusal);
  }

  #send(json: string): void {
    this.#isSending = true;
    this.#client?.send(this.#engine.protocol === 3 && this.polls ? asAscii(json) : json);
    this.#isSending = false;
  }

  #read(text: unknown): string {
    if (typeof text !== 'string') throw new ProtocolError('A socket.io message must be text');
    if (!this.#mayEncodeTwice || !this.#postIsText || !this.polls) return text;
    const decoded = decodeAgain(text);
    this.#mayEncodeTwice = decoded !== undefined;
    return decoded ?? text;
  }

  #deliver(encode: () => Uint8Array): void {
    try {
      const { buffer, byteOffset, length } = encode();
      this.receiver?.onBytes(Buffer.from(buffer, byteOffset, length), 0, length, false);
    } catch (error) {
      this.receiver?.onFault(error);
    }
  }

  #onPacket(data: unknown): void {
    this.bytesRead++;
    if (data === undefined || typeof data === 'string') return;
    // socket.io would collect the parts of a binary message without a limit on their sum.
    this.receiver?.onFault(new ProtocolError('A socket.io message must be text'));
    this.#engine.close();
  }

  #onQueued(): void {
    if (this.#isSending) this.#hasWaitingMessages = true;
    else if (++this.#waitingAnswers === MAX_WAITING_ANSWERS)
      this.expel(new ProtocolError('A socket.io client sends, and does not read the answers'));
  }

  #onQueueEmpty(): void {
    this.#hasWaitingMessages = false;
    this.#waitingAnswers = 0;
    if (!this.#isBlocked) return;
    this.#isBlocked = false;
    this.receiver?.onDrain();
  }

  #onEngineClosed(cause: Error | undefined): void {
    this.isOver = true;
    this.#answer(new Error('The connection closed'));
    // These are the words of ws and of Engine.IO.
    if (/payload (size exceeded|too large)/.test(cause?.message ?? '')) {
      const what = 'A socket.io message is too large';
      this.receiver?.onFault(limitError('TOO_LARGE', what, 'maxMessageBytes', this.#maxMessageBytes));
    }
    // socket.io hands on a message one tick after it came, and the close may have come with it.
    process.nextTick(() => this.receiver?.onClosed());
    this.resume();
  }
}
