import { isBytes } from '../../../protocol/bytes.js';
import { END, MAX_WHOLE_NUMBER } from '../../../protocol/state/layout.js';
import type { Codec } from './codec.js';
import { StateError, assertKind, countOf, factorOf } from './faults.js';
import { jsonOf } from './json-values.js';
import type { EnumType, NumberType, StateType } from './types.js';
import type { StateWriter } from './writer.js';

/** For a value that is its own shadow, and whose change is the whole new value. */
export class PlainCodec<Value> implements Codec<Value> {
  readonly #type: StateType;
  readonly write: (value: Value) => void;

  constructor(type: StateType, write: (value: Value) => void) {
    this.#type = type;
    this.write = write;
  }

  make(value: unknown): Value {
    assertKind(this.#type, value);
    return value as Value;
  }

  same(value: unknown, shadow: Value): boolean {
    return value === shadow;
  }

  diff(value: unknown, shadow: Value): Value {
    if (value !== shadow) this.write(this.make(value));
    return value as Value;
  }
}

export function enumCodec(type: EnumType, out: StateWriter): Codec {
  const indexes = new Map<unknown, number>(type.values.map((value, index) => [value, index]));
  return new PlainCodec<unknown>(type, (value) => out.varint(indexes.get(value)!));
}

/** For an integer, and a number with a precision. The shadow is a whole count of steps, so nothing can drift. */
export class CountCodec implements Codec<number> {
  readonly #type: NumberType;
  readonly #out: StateWriter;
  readonly #factor: number;
  readonly #isInteger: boolean;

  constructor(type: NumberType, out: StateWriter) {
    this.#type = type;
    this.#out = out;
    this.#factor = type.step ? factorOf(type.step) : 1;
    this.#isInteger = type.kind === 'integer';
  }

  make(value: unknown): number {
    const count = this.#countOf(value);
    if (!(Math.abs(count) <= MAX_WHOLE_NUMBER)) assertKind(this.#type, value);
    return count;
  }

  write(count: number): void {
    this.#out.signed(count);
  }

  same(value: unknown, count: number): boolean {
    return this.#countOf(value) === count;
  }

  diff(value: unknown, before: number): number {
    const count = this.make(value);
    if (count !== before) this.#out.difference(count, before);
    return count;
  }

  #countOf(value: unknown): number {
    if (typeof value !== 'number' || (this.#isInteger && !Number.isInteger(value))) return NaN;
    return countOf(value, this.#factor);
  }
}

/** A new run costs two bytes, so runs with no more than that between them are joined. */
const JOINED_GAP = 2;
const BLOCK = 256;

export class BytesCodec implements Codec<Buffer> {
  readonly #out: StateWriter;

  constructor(out: StateWriter) {
    this.#out = out;
  }

  make(value: unknown): Buffer {
    assertKind({ kind: 'bytes' }, value);
    this.#out.spend((value as Uint8Array).length);
    const copy = Buffer.allocUnsafeSlow((value as Uint8Array).length);
    copy.set(value as Uint8Array);
    return copy;
  }

  write(shadow: Buffer): void {
    this.#out.varint(shadow.length);
    this.#out.copy(shadow, 0, shadow.length);
  }

  same(value: unknown, shadow: Buffer): boolean {
    return isBytes(value) && shadow.equals(value);
  }

  diff(value: unknown, old: Buffer): Buffer {
    if (this.same(value, old)) return old;
    const out = this.#out;
    const bytes = this.make(value);
    const common = Math.min(bytes.length, old.length);
    out.varint(bytes.length);
    for (let at = 0, written = 0; at < bytes.length;) {
      const blockEnd = at + BLOCK;
      if (at % BLOCK === 0 && blockEnd <= common && bytes.compare(old, at, blockEnd, at, blockEnd) === 0)
        at = blockEnd;
      else if (bytes[at] === old[at]) at++;
      else {
        let end = at + 1;
        for (let next = end; next < bytes.length && next <= end + JOINED_GAP; next++)
          if (bytes[next] !== old[next]) end = next + 1;
        out.varint(end - at);
        out.varint(at - written);
        out.copy(bytes, at, end);
        at = written = end;
      }
    }
    out.byte(END);
    return bytes;
  }
}

export class JsonCodec implements Codec<string> {
  readonly #out: StateWriter;

  constructor(out: StateWriter) {
    this.#out = out;
  }

  make(value: unknown): string {
    const json = jsonOf(value);
    this.#out.spend(json.length);
    return json;
  }

  write(json: string): void {
    this.#out.text(json);
  }

  same(value: unknown, json: string): boolean {
    try {
      return jsonOf(value) === json;
    } catch (error) {
      if (error instanceof StateError) return false;
      throw error;
    }
  }

  diff(value: unknown, before: string): string {
    const json = jsonOf(value);
    if (json !== before) this.write(json);
    return json;
  }
}
