import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { ClientCertificate } from '../api/session.js';
import { bytesJustRead, descriptorOf, readDirectly, writeDirectly } from './direct-io.js';
import type { Link, LinkReceiver } from './link.js';

/** How long a closed link may take to deliver its last bytes. */
export const LINGER_MS = 3000;

export function addressOf(socket: Socket): string {
  return (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
}

export function certificateOf(socket: Socket): ClientCertificate | undefined {
  if (!(socket instanceof TLSSocket) || !socket.authorized) return undefined;
  const { subject, fingerprint256 } = socket.getPeerCertificate();
  return { commonName: [subject?.CN].flat()[0], fingerprint: fingerprint256 };
}

const LINK = Symbol('link');
type LinkedSocket = Socket & { [LINK]?: SocketLink };

// All sockets share these listeners. A closure for each socket would be a tenth of an idle connection's memory.
function onData(this: LinkedSocket, chunk: Buffer): void {
  this[LINK]!.readFromStream(chunk);
}

function onRead(this: LinkedSocket, length: number): boolean {
  return this[LINK]!.read(bytesJustRead(length));
}

function resumeSoon(link: SocketLink): void {
  if (!link.isPaused) link.socket.resume();
}

function onDrain(this: LinkedSocket): void {
  this[LINK]!.receiver?.onDrain();
}

function onClose(this: LinkedSocket): void {
  this[LINK]!.receiver?.onClosed();
}

/** A link over a TCP or TLS socket. */
export class SocketLink implements Link {
  readonly socket: Socket;
  readonly address: string;
  receiver: LinkReceiver | undefined;
  batchBytes = 0;
  bytesRead = 0;
  isPaused = false;
  readonly #descriptor: number;
  #readsDirectly = false;
  #text = '';
  #parts: (string | Buffer)[] | undefined;

  constructor(socket: Socket, address: string) {
    this.socket = socket;
    this.address = address;
    this.#descriptor = descriptorOf(socket);
    (socket as LinkedSocket)[LINK] = this;
    socket.on('drain', onDrain).on('close', onClose);
  }

  /** Starts to read, beginning with the bytes that were read already. */
  readFrom(first: Buffer): void {
    this.socket.on('data', onData);
    this.readFromStream(first);
  }

  readFromStream(chunk: Buffer): void {
    if (chunk.length > 0) this.read(chunk);
    // An app may listen to the sockets of its own server, and a direct read emits no `data`.
    if (!this.#readsDirectly && this.socket.readableLength === 0 && this.socket.listenerCount('data') === 1)
      this.#readsDirectly = readDirectly<LinkedSocket>(this.socket, onRead);
  }

  /** Returns whether more may be read. */
  read(chunk: Buffer): boolean {
    this.bytesRead += chunk.length;
    this.take(chunk);
    return !this.isPaused;
  }

  get framing(): string {
    return 'bare';
  }

  get localPort(): number {
    return this.socket.localPort ?? 0;
  }

  get remotePort(): number {
    return this.socket.remotePort ?? 0;
  }

  get certificate(): ClientCertificate | undefined {
    return certificateOf(this.socket);
  }

  add(frame: string | Buffer): void {
    const prefix = this.prefixFor(frame.length);
    this.batchBytes += prefix.length + frame.length;
    if (typeof frame === 'string') this.#text += prefix + frame;
    else {
      (this.#parts ??= []).push(this.#text + prefix, frame);
      this.#text = '';
    }
  }

  addFramed(text: string): void {
    this.batchBytes += text.length;
    this.#text += text;
  }

  flush(): boolean {
    const { socket } = this;
    const text = this.#text;
    const parts = this.#parts;
    this.#text = '';
    this.#parts = undefined;
    this.batchBytes = 0;
    if (!this.isWritable()) return false;
    if (!parts) return this.write(text);
    socket.cork();
    for (const part of parts) socket.write(part, 'latin1');
    const hasSpace = socket.write(text, 'latin1');
    socket.uncork();
    return hasSpace;
  }

  sendNow(frame: string): void {
    this.add(frame);
    this.flush();
  }

  pause(): void {
    this.isPaused = true;
    this.socket.pause();
  }

  resume(): void {
    this.isPaused = false;
    // Another socket's bytes may be in the shared buffer now, and TLS may deliver what it holds as soon as it can.
    process.nextTick(resumeSoon, this);
  }

  close(reason: string): void {
    this.receiver = undefined;
    if (this.socket.destroyed) return;
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS);
    this.socket.once('close', () => clearTimeout(linger));
    // Unread input would turn our close into a reset, which can overtake the last bytes.
    this.resume();
    this.end(reason);
  }

  destroy(): void {
    this.receiver = undefined;
    this.socket.destroy();
  }

  prefixFor(_length: number): string {
    return '';
  }

  protected take(chunk: Buffer): void {
    this.receiver?.onBytes(chunk, 0, chunk.length, false);
  }

  /** The socket must be writable. Returns false if it has no more space. */
  protected write(text: string): boolean {
    const isDirect = this.#descriptor >= 0 && this.socket.writableLength === 0;
    const written = isDirect ? writeDirectly(this.#descriptor, text) : 0;
    return written === text.length || this.socket.write(text.slice(written), 'latin1');
  }

  protected isWritable(): boolean {
    return this.socket.writable;
  }

  protected end(_reason: string): void {
    this.socket.end();
  }
}
