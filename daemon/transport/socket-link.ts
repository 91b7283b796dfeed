import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { ClientCertificate } from '../api/session.js';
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
type LinkedSocket = Socket & { [LINK]?: Link };

// All sockets share these listeners. A closure for each socket would be a tenth of an idle connection's memory.
function onData(this: LinkedSocket, chunk: Buffer): void {
  this[LINK]!.receiver?.onBytes(chunk, false);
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
  #text = '';
  #parts: (string | Buffer)[] | undefined;

  constructor(socket: Socket, address: string) {
    this.socket = socket;
    this.address = address;
    (socket as LinkedSocket)[LINK] = this;
    socket.on('drain', onDrain).on('close', onClose);
  }

  /** Starts to read a socket that carries bare packages, beginning with the bytes that were read already. */
  readFrom(first: Buffer): void {
    this.socket.on('data', onData);
    this.receiver?.onBytes(first, false);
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

  get bytesRead(): number {
    return this.socket.bytesRead;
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
    if (!parts) return socket.write(text, 'latin1');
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
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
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

  protected isWritable(): boolean {
    return this.socket.writable;
  }

  protected end(_reason: string): void {
    this.socket.end();
  }
}
