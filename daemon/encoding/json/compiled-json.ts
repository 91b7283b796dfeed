import { DATA, HEADER_BYTES } from '../../../protocol/packages.js';
import type { JsonSchema } from '../../schema/pointers.js';
import type { ByteString, ReplyTo } from '../frames.js';
import { Attempts } from './attempts.js';
import { type Reader, generateReader } from './reader.js';
import { scratch } from './scratch.js';
import { type Shape, shapeOf } from './shapes.js';
import { type Writer, generateWriter } from './writer.js';

/** Bun's own JSON is as quick as this code on small messages, and quicker on long ones. */
export const COMPILING_PAYS = process.versions.bun === undefined;

/** Returns `undefined` if the schema names no fields or items, or if this runtime forbids generated code. */
function compile<Code>(bundle: () => JsonSchema, generate: (shape: Shape) => Code): Code | undefined {
  try {
    const shape = shapeOf(bundle());
    return shape.fields || shape.items ? generate(shape) : undefined;
  } catch {
    return undefined;
  }
}

/** Reads the bodies of one route straight from their bytes. */
export class JsonReader {
  readonly #attempts = new Attempts();
  readonly #bundle: () => JsonSchema;
  #read: Reader | undefined;

  constructor(bundle: () => JsonSchema) {
    this.#bundle = bundle;
  }

  /** Returns `undefined` for a body that the general code must read. */
  read(bytes: Buffer, start: number, end: number): unknown {
    if (start === end || !this.#attempts.isDue()) return undefined;
    const value = (this.#read ??= compile(this.#bundle, generateReader) ?? (() => undefined))(
      bytes,
      start,
      end,
    );
    if (value === undefined) this.#attempts.onMiss();
    else this.#attempts.onHit();
    return value;
  }
}

/** A getter may cause another reply while the scratch buffer is in use. */
let isWriting = false;

/** Writes the replies of one route straight to bytes. */
export class JsonWriter {
  readonly #attempts = new Attempts();
  readonly #bundle: () => JsonSchema;
  #write: Writer | undefined;

  constructor(bundle: () => JsonSchema) {
    this.#bundle = bundle;
  }

  /** Returns a whole frame, or `undefined` for a value that the general code must write. */
  replyFrame(
    flag: number,
    { id, idBytes }: ReplyTo,
    value: object,
    escapesPairs: boolean,
  ): ByteString | undefined {
    if (isWriting || !this.#attempts.isDue()) return undefined;
    const bodyStart = HEADER_BYTES + 1 + idBytes;
    const end = this.#writeBody(value, bodyStart, escapesPairs);
    if (end < 0) return void this.#attempts.onMiss();
    this.#attempts.onHit();
    const length = end - HEADER_BYTES;
    scratch[0] = DATA;
    scratch[1] = length >> 16;
    scratch[2] = length >> 8;
    scratch[3] = length;
    scratch[HEADER_BYTES] = flag;
    for (let at = HEADER_BYTES + 1; at < bodyStart - 1; at++, id = Math.floor(id / 128))
      scratch[at] = id | 128;
    scratch[bodyStart - 1] = id;
    return scratch.toString('latin1', 0, end);
  }

  #writeBody(value: object, at: number, escapesPairs: boolean): number {
    const write = (this.#write ??= compile(this.#bundle, generateWriter) ?? (() => -1));
    isWriting = true;
    try {
      return write(value, at, escapesPairs);
    } catch {
      // A getter has thrown. The general code meets the same error, and knows what to do with it.
      return -1;
    } finally {
      isWriting = false;
    }
  }
}
