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

/** One client's byte stream, over TCP or TLS. What it writes are strings of one byte a character. */
export class Link {
  readonly socket: Socket;
  readonly address: string;
  receiver: LinkReceiver | undefined;

  constructor(socket: Socket) {
    this.socket = socket;
    this.address = addressOf(socket);
    socket.on('drain', () => this.receiver?.onDrain());
    socket.on('close', () => this.receiver?.onClosed());
  }

  get certificate(): ClientCertificate | undefined {
    if (!(this.socket instanceof TLSSocket) || !this.socket.authorized) return undefined;
    const { subject, fingerprint256 } = this.socket.getPeerCertificate();
    return { commonName: [subject?.CN].flat()[0], fingerprint: fingerprint256 };
  }

  /** One package, as it goes on this transport. */
  wrap(frame: string): string {
    return frame;
  }

  /** Takes wrapped packages. After false, wait for `onDrain`. */
  write(data: string): boolean {
    return this.socket.writable && this.socket.write(data, 'latin1');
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

  protected end(_reason: string): void {
    this.socket.end();
  }
}
