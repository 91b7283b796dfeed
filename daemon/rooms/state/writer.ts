import { MAX_WHOLE_NUMBER, OTHER_FORM } from '../../../protocol/state/layout.js';
import { isWellFormed } from '../../../protocol/text.js';
import { writeVarint } from '../../../protocol/varint.js';
import type { ByteString } from '../../encoding/frames.js';

const FIRST_SIZE = 4096;
/** A larger buffer is given up after use. */
const KEPT_SIZE = 1024 * 1024;
const LONGEST_NUMBER = 10;
const SHORT_TEXT = 32;
const LONE_SURROGATE = /([\ud800-\udfff])/u;

const PIECE = 12;

/** The next `PIECE` bytes as a string. For a view's short patch, this takes half as long as a call of `toString`. */
// prettier-ignore
const pieceAt = (bytes: Uint8Array, at: number): ByteString =>
  String.fromCharCode(
    bytes[at]!, bytes[at + 1]!, bytes[at + 2]!, bytes[at + 3]!, bytes[at + 4]!, bytes[at + 5]!,
    bytes[at + 6]!, bytes[at + 7]!, bytes[at + 8]!, bytes[at + 9]!, bytes[at + 10]!, bytes[at + 11]!,
  );

/** Thrown when a state has passed the writer's limit. */
export class Overflow extends Error {}

/** Collects bytes. The rooms of a kind share one, so what it holds is valid only until the next `begin`. */
export class StateWriter {
  bytes = Buffer.allocUnsafeSlow(FIRST_SIZE);
  /** The same memory. */
  words = new DataView(this.bytes.buffer);
  at = 0;
  #limit = 0;
  /** How many more values may be copied. Each takes at least a byte later. */
  #values = 0;

  begin(limit: number): void {
    if (this.bytes.length > KEPT_SIZE && this.at * 4 < this.bytes.length)
      this.#use(Buffer.allocUnsafeSlow(FIRST_SIZE));
    this.at = 0;
    this.#limit = this.#values = limit;
  }

  /** Call it before `count` values or bytes are copied. */
  spend(count: number): void {
    if ((this.#values -= count) < 0) throw new Overflow();
  }

  ensure(count: number): void {
    if (this.at + count > this.bytes.length) this.#grow(count);
  }

  byte(value: number): void {
    this.ensure(1);
    this.bytes[this.at++] = value;
  }

  varint(value: number): void {
    if (value < 2 ** 14) return this.shortVarint(value);
    this.ensure(LONGEST_NUMBER);
    this.at = writeVarint(value, this.bytes, this.at);
  }

  /** For a number below 2^14. Whether it needs a second byte is hard for the processor to guess, so that is no branch. */
  shortVarint(value: number): void {
    this.ensure(2);
    const { bytes, at } = this;
    const more = (127 - value) >>> 31;
    bytes[at] = (value & 127) | (more << 7);
    bytes[at + 1] = value >> 7;
    this.at = at + 1 + more;
  }

  /** The lowest bit is the sign, and the others are the size. */
  signed(value: number): void {
    const size = Math.abs(value);
    const sign = value < 0 ? 1 : 0;
    if (size < 2 ** 29) return this.varint((size << 1) | sign);
    this.byte(128 | ((size % 64) << 1) | sign);
    this.varint(Math.floor(size / 64));
  }

  difference(value: number, before: number): void {
    // A larger difference is not exact in a double.
    if (Math.abs(value - before) < MAX_WHOLE_NUMBER) return this.signed(value - before);
    this.byte(OTHER_FORM);
    this.signed(value);
  }

  exactNumber(value: number): void {
    if (Number.isSafeInteger(value)) return this.signed(value);
    this.byte(OTHER_FORM);
    this.ensure(8);
    this.at = this.bytes.writeDoubleLE(value, this.at);
  }

  text(text: string): void {
    const { length } = text;
    if (length < SHORT_TEXT) {
      this.ensure(SHORT_TEXT);
      const { bytes, at } = this;
      let index = 0;
      for (let unit; index < length && (unit = text.charCodeAt(index)) < 0x80; index++)
        bytes[at + 1 + index] = unit;
      if (index === length) {
        bytes[at] = length;
        this.at = at + 1 + length;
        return;
      }
    }
    const size = Buffer.byteLength(text);
    this.varint(size);
    this.ensure(size);
    if (isWellFormed(text)) this.at += this.bytes.write(text, this.at);
    else this.#withLoneSurrogates(text);
  }

  copy(source: Uint8Array, start: number, end: number): void {
    this.ensure(end - start);
    const { bytes } = this;
    let { at } = this;
    if (end - start > SHORT_TEXT) bytes.set(source.subarray(start, end), at);
    else for (let from = start; from < end;) bytes[at++] = source[from++]!;
    this.at += end - start;
  }

  /** Returns the bytes from `start` on, and forgets them. */
  take(start = 0): ByteString {
    const end = this.at;
    this.at = start;
    const { bytes } = this;
    const length = end - start;
    if (length === 0) return '';
    if (length > 2 * PIECE) return bytes.toString('latin1', start, end);
    if (length <= PIECE) return pieceAt(bytes, start).slice(0, length);
    return pieceAt(bytes, start) + pieceAt(bytes, start + PIECE).slice(0, length - PIECE);
  }

  /** Half of a surrogate pair is written as its three bytes, where UTF-8 would replace it. */
  #withLoneSurrogates(text: string): void {
    text.split(LONE_SURROGATE).forEach((piece, index) => {
      const unit = piece.charCodeAt(0);
      if (index % 2 === 0) this.at += this.bytes.write(piece, this.at);
      else for (const byte of [0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f)]) this.byte(byte);
    });
  }

  #grow(count: number): void {
    if (this.at + count > this.#limit) throw new Overflow();
    const larger = Buffer.allocUnsafeSlow(Math.max(this.bytes.length * 2, this.at + count));
    this.bytes.copy(larger, 0, 0, this.at);
    this.#use(larger);
  }

  #use(bytes: Buffer<ArrayBuffer>): void {
    this.bytes = bytes;
    this.words = new DataView(bytes.buffer);
  }
}
