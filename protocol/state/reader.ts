import { ProtocolError } from '../errors.js';
import { decoder } from '../utf8.js';
import { MAX_WHOLE_NUMBER, OTHER_FORM } from './layout.js';

const SHORT_TEXT = 24;
const NO_BYTES: Uint8Array = new Uint8Array(0);
const double = new DataView(new ArrayBuffer(8));

export const badState = (problem: string) => new ProtocolError(`A room's state ${problem}`);

/** Reads the numbers, text and bytes of a state. Each method throws a ProtocolError for bad bytes. */
export class StateReader {
  private bytes = NO_BYTES;
  private at = 0;
  private end = 0;

  open(bytes: Uint8Array, start: number, end: number): void {
    this.bytes = bytes;
    this.at = start;
    this.end = Math.min(end, bytes.length);
  }

  close(): void {
    this.bytes = NO_BYTES;
  }

  left(): number {
    return this.end - this.at;
  }

  byte(): number {
    if (this.at >= this.end) throw badState('is cut short');
    return this.bytes[this.at++]!;
  }

  flag(): boolean {
    return this.below(2) === 1;
  }

  varint(): number {
    const first = this.byte();
    return first < 128 ? first : this.continued(first & 127, 128);
  }

  below(bound: number): number {
    const value = this.varint();
    if (value >= bound) throw badState('has a number that is out of range');
    return value;
  }

  /** Reads how many things follow, each of which takes at least a byte. */
  count(): number {
    const count = this.varint();
    if (count > this.left()) throw badState('is cut short');
    return count;
  }

  /** Reads a whole number, which comes as its difference from `before` or in full. */
  wholeNumber(before: number): number {
    const first = this.byte();
    const value = first === OTHER_FORM ? this.signed(this.byte()) : before + this.signed(first);
    if (Math.abs(value) > MAX_WHOLE_NUMBER) throw badState('has a number beyond 2^53');
    return value;
  }

  exactNumber(): number {
    const first = this.byte();
    if (first !== OTHER_FORM) return this.signed(first);
    for (let index = 0; index < 8; index++) double.setUint8(index, this.byte());
    const value = double.getFloat64(0, true);
    if (!Number.isFinite(value)) throw badState('has a number that is not finite');
    return value;
  }

  /** The result shares its memory with the package. */
  take(count: number): Uint8Array {
    if (count > this.left()) throw badState('is cut short');
    return this.bytes.subarray(this.at, (this.at += count));
  }

  text(): string {
    const length = this.count();
    if (length < SHORT_TEXT) {
      let text = '';
      let at = this.at;
      const end = at + length;
      while (at < end && this.bytes[at]! < 0x80) text += String.fromCharCode(this.bytes[at++]!);
      if (at === end) {
        this.at = end;
        return text;
      }
    }
    const bytes = this.take(length);
    const text = decoder.decode(bytes);
    return text.includes('\ufffd') ? withLoneSurrogates(bytes) : text;
  }

  private signed(first: number): number {
    const low = (first & 127) >> 1;
    const size = first < 128 ? low : this.continued(low, 64);
    return first & 1 ? 0 - size : size;
  }

  private continued(low: number, firstScale: number): number {
    let value = low;
    for (let scale = firstScale; scale <= MAX_WHOLE_NUMBER; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (value > MAX_WHOLE_NUMBER) break;
      if (byte < 128) return value;
    }
    throw badState('has a number beyond 2^53');
  }
}

/** Half of a surrogate pair travels as its three bytes, so that two keys never become one. */
function withLoneSurrogates(bytes: Uint8Array): string {
  let text = '';
  let from = 0;
  for (let at = 0; at + 2 < bytes.length; at++) {
    if (bytes[at] !== 0xed || (bytes[at + 1]! & 0xe0) !== 0xa0) continue;
    if (at > from) text += decoder.decode(bytes.subarray(from, at));
    text += String.fromCharCode(0xd000 | ((bytes[at + 1]! & 0x3f) << 6) | (bytes[at + 2]! & 0x3f));
    at += 2;
    from = at + 1;
  }
  return text + decoder.decode(bytes.subarray(from));
}
