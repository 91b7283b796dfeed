import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';

/** How long a closed link may take to deliver its last bytes. */
const LINGER_MS = 3000;

export interface LinkReceiver {
  /** `whole` says that the chunk is a WebSocket message, which must end with a package. */
  onBytes(chunk: Buffer, whole: boolean): void;
  /** A write that returned false has left the process. */
  onDrain(): void;
  /** The transport saw something wrong, and the link should be closed with this reason. */
  onFault(error: unknown): void;
  onClosed(): void;
}

/** What a client showed when `clientCa` demanded a certificate. */
export interface ClientCertificate {
  commonName: string | undefined;
  /** SHA-256, as pairs of hex digits with colons between. */
  fingerprint: string;
}

export function addressOf(socket: Socket): string {
  return (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
}

const LINK = Symbol('link');
type LinkedSocket = Socket & { [LINK]?: Link };

// All sockets share these listeners, where closures would be a tenth of an idle connection's memory.
function onData(this: LinkedSocket, chunk: Buffer): void {
  this[LINK]!.receiver?.onBytes(chunk, false);
}

function onDrain(this: LinkedSocket): void {
  this[LINK]!.receiver?.onDrain();
}

function onClose(this: LinkedSocket): void {
  this[LINK]!.receiver?.onClosed();
}

/** One client's byte stream, over TCP or TLS. */
export class Link {
  readonly socket: Socket;
  /** The client's, which behind a trusted proxy is not the socket's. */
  readonly address: string;
  receiver: LinkReceiver | undefined;
  /** What was added since the last flush. */
  batchBytes = 0;
  #text = '';
  #parts: (string | Buffer)[] | undefined;

  constructor(socket: Socket, address: string) {
    this.socket = socket;
    this.address = address;
    (socket as LinkedSocket)[LINK] = this;
    socket.on('drain', onDrain).on('close', onClose);
  }

  /** For a socket that carries bare packages. */
  readFrom(first: Buffer): void {
    this.socket.on('data', onData);
    this.receiver?.onBytes(first, false);
  }

  get certificate(): ClientCertificate | undefined {
    if (!(this.socket instanceof TLSSocket) || !this.socket.authorized) return undefined;
    const { subject, fingerprint256 } = this.socket.getPeerCertificate();
    return { commonName: [subject?.CN].flat()[0], fingerprint: fingerprint256 };
  }

  /** Adds a package to the next write: a Buffer, or a string of one byte a character. */
  add(frame: string | Buffer): void {
    const prefix = this.prefixFor(frame.length);
    this.batchBytes += prefix.length + frame.length;
    if (typeof frame === 'string') this.#text += prefix + frame;
    else {
      (this.#parts ??= []).push(this.#text + prefix, frame);
      this.#text = '';
    }
  }

  /** Adds packages that have their prefixes already. */
  addFramed(text: string): void {
    this.batchBytes += text.length;
    this.#text += text;
  }

  /** Writes all that was added, in one system call. After false, wait for `onDrain`. */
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
    const hasRoom = socket.write(text, 'latin1');
    socket.uncork();
    return hasRoom;
  }

  /** For a package that is not part of the session's stream. */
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

  /** Delivers what was written, then closes. The receiver hears nothing more. */
  close(reason: string): void {
    this.receiver = undefined;
    if (this.socket.destroyed) return;
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS);
    this.socket.once('close', () => clearTimeout(linger));
    // Unread input would turn our close into a reset, which can overtake the last bytes.
    this.resume();
    this.end(reason);
  }

  /** Cuts the link. The receiver hears nothing more. */
  destroy(): void {
    this.receiver = undefined;
    this.socket.destroy();
  }

  /** What this transport puts in front of a package. */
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
