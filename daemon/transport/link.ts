import type { ClientCertificate } from '../api/session.js';

export interface LinkReceiver {
  /** `bytes[start, end)` is valid during the call only. The end of a WebSocket message must be that of a package. */
  onBytes(bytes: Buffer, start: number, end: number, endsMessage: boolean): void;
  /** A write that returned false has left the process. */
  onDrain(): void;
  /** The transport saw something wrong, and the link should be closed with this reason. */
  onFault(error: unknown): void;
  onClosed(): void;
}

/** One client's byte stream. This is all that `session/` knows of a transport. */
export interface Link {
  /** The client's IP address. Behind a trusted proxy, it is the address that the proxy reports. */
  readonly address: string;
  readonly localPort: number;
  readonly remotePort: number;
  readonly certificate: ClientCertificate | undefined;
  /** Grows whenever bytes arrive, even while a message is not complete. It shows that the client is alive. */
  readonly bytesRead: number;
  /** The bytes that were added since the last flush. */
  readonly batchBytes: number;
  /** Links with the same `framing` put the same prefix in front of a package, so they can share a framed batch. */
  readonly framing: string;
  receiver: LinkReceiver | undefined;
  /** Returns the bytes that this transport puts in front of a package of this length. */
  prefixFor(length: number): string;
  /** Adds a package to the next write: a Buffer, or a string of one byte a character. */
  add(frame: string | Buffer): void;
  /** Adds packages that have their prefixes already. */
  addFramed(text: string): void;
  /** Writes all that was added, in one system call. When it returns false, wait for `onDrain`. */
  flush(): boolean;
  /** Writes at once a package that is not part of the session's stream. */
  sendNow(frame: string): void;
  /** Stops reading until `resume`. */
  pause(): void;
  resume(): void;
  /** Delivers what was written, then closes. The receiver hears nothing more. */
  close(reason: string): void;
  /** Cuts the link at once. The receiver hears nothing more. */
  destroy(): void;
}
