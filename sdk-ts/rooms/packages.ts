import { ProtocolError } from '../../protocol/errors.js';
import { HEADER_BYTES, ROOM, allocatePackage } from '../../protocol/packages.js';
import { MAX_VARINT_BYTES, varintSize, writeVarint } from '../../protocol/varint.js';

/** Reads the numbers at the start of a room package. */
export class HeadReader {
  readonly bytes: Uint8Array;
  readonly end: number;
  at: number;

  constructor(bytes: Uint8Array, start: number, end: number) {
    this.bytes = bytes;
    this.at = start;
    this.end = end;
  }

  next(): number {
    const end = Math.min(this.end, this.at + MAX_VARINT_BYTES);
    for (let value = 0, scale = 1; this.at < end; scale *= 128) {
      const byte = this.bytes[this.at++]!;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new ProtocolError('A room package is cut short');
  }
}

export function roomPackage(numbers: number[], body = new Uint8Array(0) as Uint8Array): Uint8Array {
  const bytes = allocatePackage(
    ROOM,
    numbers.reduce((size, number) => size + varintSize(number), body.length),
  );
  bytes.set(
    body,
    numbers.reduce((at, number) => writeVarint(number, bytes, at), HEADER_BYTES),
  );
  return bytes;
}
