import { ProtocolError, limitError } from './errors.js';

export const HANDSHAKE = 1;
export const HANDSHAKE_ACK = 2;
export const HEARTBEAT = 3;
export const DATA = 4;
export const KICK = 5;
export const RECEIPT = 6;
export const GOODBYE = 7;
export const ROOM = 8;

export const HEADER_BYTES = 4;
export const MAX_BODY_BYTES = 0xffffff;

export function checkBodyLength(length: number): void {
  if (length > MAX_BODY_BYTES) {
    throw new ProtocolError(`A message of ${length} bytes is over the protocol's limit of ${MAX_BODY_BYTES}`);
  }
}

/** Gives that many bytes, which need not be zeros. */
export type Allocate = (size: number) => Uint8Array;

export const allocateBytes: Allocate = (size) => new Uint8Array(size);

/** Makes a package whose body is still to be written. */
export function allocatePackage(type: number, bodyLength: number, allocate = allocateBytes): Uint8Array {
  checkBodyLength(bodyLength);
  const bytes = allocate(HEADER_BYTES + bodyLength);
  bytes[0] = type;
  bytes[1] = bodyLength >> 16;
  bytes[2] = bodyLength >> 8;
  bytes[3] = bodyLength;
  return bytes;
}

export function encodePackage(type: number, body?: Uint8Array): Uint8Array {
  const bytes = allocatePackage(type, body?.length ?? 0);
  if (body) bytes.set(body, HEADER_BYTES);
  return bytes;
}

export interface PackageSink<Bytes extends Uint8Array> {
  /** The largest body to accept next, and the name of that limit. */
  readonly maxBodyBytes: number;
  readonly limitName: string;
  /** The body is `bytes[start, end)`, valid during the call only. Returning false discards all that follows. */
  onPackage(type: number, bytes: Bytes, start: number, end: number): boolean;
}

/** Cuts a byte stream into packages. It copies only a package that spans chunks. */
export class PackageReader<Bytes extends Uint8Array> {
  readonly #sink: PackageSink<Bytes>;
  readonly #allocate: (size: number) => Bytes;
  #partial: Bytes | undefined;
  #filled = 0;

  constructor(sink: PackageSink<Bytes>, allocate: (size: number) => Bytes) {
    this.#sink = sink;
    this.#allocate = allocate;
  }

  /** How many bytes of an unfinished package are held. */
  get buffered(): number {
    return this.#filled;
  }

  /** Throws a ProtocolError or TOO_LARGE as soon as a header is bad; the reader is then of no more use. */
  push(chunk: Bytes, at = 0, end = chunk.length): void {
    if (this.#partial) {
      at = this.#fill(chunk, at, end, HEADER_BYTES);
      if (this.#filled < HEADER_BYTES) return;
      const size = this.#sizeAt(this.#partial, 0);
      at = this.#fill(chunk, at, end, size);
      if (this.#filled < size) return;
      const whole = this.#partial;
      this.#partial = undefined;
      this.#filled = 0;
      if (!this.#sink.onPackage(whole[0]!, whole, HEADER_BYTES, size)) return;
    }
    let size = HEADER_BYTES;
    while (end - at >= HEADER_BYTES) {
      size = this.#sizeAt(chunk, at);
      if (at + size > end) break;
      if (!this.#sink.onPackage(chunk[at]!, chunk, at + HEADER_BYTES, at + size)) return;
      at += size;
    }
    if (at < end) this.#fill(chunk, at, end, size);
  }

  #sizeAt(bytes: Bytes, at: number): number {
    const type = bytes[at]!;
    if (type < HANDSHAKE || type > ROOM) throw new ProtocolError(`Unknown package type ${type}`);
    const length = (bytes[at + 1]! << 16) | (bytes[at + 2]! << 8) | bytes[at + 3]!;
    const max = this.#sink.maxBodyBytes;
    if (length > max)
      throw limitError('TOO_LARGE', `A package has ${length} bytes`, this.#sink.limitName, max);
    return HEADER_BYTES + length;
  }

  /** Room grows with what has arrived, never with what a header claims. */
  #fill(chunk: Bytes, at: number, end: number, size: number): number {
    const count = Math.min(size - this.#filled, end - at);
    if (count <= 0) return at;
    const filled = this.#filled + count;
    if (!this.#partial || this.#partial.length < filled) {
      const larger = this.#allocate(Math.min(size, Math.max(filled * 2, 1024)));
      if (this.#partial) larger.set(this.#partial.subarray(0, this.#filled));
      this.#partial = larger;
    }
    this.#partial.set(chunk.subarray(at, at + count), this.#filled);
    this.#filled = filled;
    return at + count;
  }
}
