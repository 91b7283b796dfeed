import { Generator } from './generator.js';
import { LIMIT, scratch, scratchView } from './scratch.js';
import { MAX_DEPTH, type Shape } from './shapes.js';
import { writeNumber } from './write-number.js';
import { writeAscii, writeString } from './write-string.js';

/** Writes the UTF-8 of what `writeValue` would give into the scratch buffer. Returns the end, or -1 if it is not sure. */
export type Writer = (value: object, at: number, escapesPairs: boolean) => number;

const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** The shape of all that the schema does not name. Writing it here saves a second run of the getters before it. */
const ANYTHING: Shape = { fields: new Map() };
ANYTHING.items = ANYTHING;

/** A field that is `undefined` is left out before this, so here it is an item of an array. */
function writeScalar(value: unknown, at: number, escapesPairs: boolean): number {
  if (typeof value === 'number') return writeNumber(value, at);
  if (typeof value === 'string') return writeString(value, at, escapesPairs);
  if (typeof value === 'boolean') return writeAscii(value ? 'true' : 'false', at);
  return value === null || value === undefined ? writeAscii('null', at) : -1;
}

function writeKey(key: string, at: number, escapesPairs: boolean): number {
  scratch[at] = COMMA;
  const end = writeString(key, at + 1, escapesPairs);
  if (end < 0) return -1;
  scratch[end] = COLON;
  return end + 1;
}

const ANY_KEY = 'if ((at = writeKey(key, at, escapesPairs)) < 0) return -1;';

/** Writes four bytes at a time. What follows a key overwrites the padding. */
function keySource(name: string): string {
  // How a surrogate pair is written depends on the client.
  if (/[\ud800-\udfff]/.test(name)) return ANY_KEY;
  const key = Buffer.from(`,${JSON.stringify(name)}:`);
  const padded = Buffer.concat([key, Buffer.alloc(3)]);
  let source = '';
  for (let offset = 0; offset < key.length; offset += 4)
    source += `view.setInt32(at + ${offset}, ${padded.readInt32LE(offset)}, true); `;
  return `${source}at += ${key.length};`;
}

/** Each field and each item begins with a comma, and the opening bracket then takes the place of the first. */
const bracketsSource = (open: number, close: number) =>
  `out[start] = ${open}; if (at === start) at++; out[at] = ${close}; return at + 1;`;

class WriterGenerator extends Generator {
  generate(root: Shape): Writer {
    const main = `(item, at, escapesPairs) => { const depth = 0; return ${this.#value(root)}; }`;
    const tools = { out: scratch, view: scratchView, writeScalar, writeKey };
    return this.build(main, tools) as Writer;
  }

  /**
   * The object gives the order of its fields. Its tag tells it from a Map, a Date, bytes, a boxed value and the like.
   * An instance of a class without any field is left to the general code, which warns of it.
   */
  protected objectSource(index: number, fields: Map<string, Shape>): string {
    const steps = [...fields].map(
      ([name, shape]) =>
        `if (key === ${this.constantFor(name)}) { ${keySource(name)} at = ${this.#value(shape)}; } else`,
    );
    return `function object${index}(value, at, depth, escapesPairs) {
      if (value.toJSON !== undefined || depth > ${MAX_DEPTH} || at > ${LIMIT}) return -1;
      if (toString.call(value) !== '[object Object]' || value instanceof Error) return -1;
      const start = at;
      for (const key in value) {
        if (!hasOwnProperty.call(value, key)) continue;
        const item = value[key];
        if (item === undefined) continue;
        ${steps.join('\n')} { ${ANY_KEY} at = ${this.#value(ANYTHING)}; }
        if (at < 0 || at > ${LIMIT}) return -1;
      }
      if (at === start && Object.getPrototypeOf(value) !== Object.prototype) return -1;
      ${bracketsSource(OPEN_OBJECT, CLOSE_OBJECT)}
    }`;
  }

  protected arraySource(index: number, items: Shape): string {
    return `function array${index}(value, at, depth, escapesPairs) {
      if (value.toJSON !== undefined || depth > ${MAX_DEPTH} || at > ${LIMIT}) return -1;
      const start = at;
      for (let index = 0, length = value.length; index < length; index++) {
        const item = value[index];
        out[at++] = ${COMMA};
        at = ${this.#value(items)};
        if (at < 0 || at > ${LIMIT}) return -1;
      }
      ${bracketsSource(OPEN_ARRAY, CLOSE_ARRAY)}
    }`;
  }

  #value(shape: Shape): string {
    const object = `object${this.indexOf(shape.fields ? shape : ANYTHING)}`;
    const array = `array${this.indexOf(shape.items ? shape : ANYTHING)}`;
    return `typeof item !== 'object' || item === null ? writeScalar(item, at, escapesPairs)
      : Array.isArray(item) ? ${array}(item, at, depth + 1, escapesPairs) : ${object}(item, at, depth + 1, escapesPairs)`;
  }
}

export const generateWriter = (root: Shape): Writer => new WriterGenerator().generate(root);
