import { cursor } from './cursor.js';
import { Generator } from './generator.js';
import { readNumber } from './read-number.js';
import { readString } from './read-string.js';
import { MAX_DEPTH, type Shape } from './shapes.js';

/** Returns what `readJson` would, or `undefined` if it is not sure. It keeps nothing of `bytes`. */
export type Reader = (bytes: Buffer, start: number, end: number) => unknown;

const QUOTE = 0x22;
const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const LETTER_F = 0x66;
const LETTER_N = 0x6e;
const LETTER_T = 0x74;

function readWord<Value>(bytes: Buffer, at: number, word: string, value: Value): Value | undefined {
  for (let index = 1; index < word.length; index++)
    if (bytes[at + index] !== word.charCodeAt(index)) return undefined;
  cursor.at = at + word.length;
  return value;
}

function readScalar(bytes: Buffer, at: number): unknown {
  const first = bytes[at];
  if (first === QUOTE) return readString(bytes, at + 1);
  if (first === LETTER_T) return readWord(bytes, at, 'true', true);
  if (first === LETTER_F) return readWord(bytes, at, 'false', false);
  if (first === LETTER_N) return readWord(bytes, at, 'null', null);
  return readNumber(bytes, at);
}

class ReaderGenerator extends Generator {
  /** A read may look past `end`, but it then cannot finish at `end`. */
  generate(root: Shape): Reader {
    const main = `(bytes, at, end) => {
      const depth = 0, value = ${this.#value(root, 'undefined')};
      return cursor.at === end ? value : undefined;
    }`;
    return this.build(main, { cursor, readScalar }) as Reader;
  }

  /**
   * One pass takes the fields that come in the schema's order, and any other order takes more passes. The constructor
   * makes ordinary objects that have room for all of their fields.
   */
  protected objectSource(index: number, fields: Map<string, Shape>): string {
    const steps = [...fields].map(([name, shape]) => {
      const key = [...Buffer.from(`${JSON.stringify(name)}:`)];
      return `if (${key.map((byte, offset) => `bytes[at + ${offset}] === ${byte}`).join(' && ')}) {
        at += ${key.length};
        if ((item = ${this.#value(shape)}) === undefined) return;
        value[${this.constantFor(name)}] = item;
        if (bytes[(at = cursor.at)] !== ${COMMA}) break;
        at++;
      }`;
    });
    return `const Made${index} = function Object() {};
      Made${index}.prototype = Object.prototype;
      function object${index}(bytes, at, depth) {
        if (depth > ${MAX_DEPTH}) return;
        const value = new Made${index}();
        if (bytes[at] !== ${CLOSE_OBJECT}) for (let item;;) {
          const before = at;
          ${steps.join('\n')}
          if (at === before) return;
        }
        cursor.at = at + 1;
        return bytes[at] === ${CLOSE_OBJECT} ? value : undefined;
      }`;
  }

  protected arraySource(index: number, items: Shape): string {
    return `function array${index}(bytes, at, depth) {
      if (depth > ${MAX_DEPTH}) return;
      const value = [];
      if (bytes[at] !== ${CLOSE_ARRAY}) for (;; at++) {
        const item = ${this.#value(items)};
        if (item === undefined) return;
        value.push(item);
        if (bytes[(at = cursor.at)] !== ${COMMA}) break;
      }
      cursor.at = at + 1;
      return bytes[at] === ${CLOSE_ARRAY} ? value : undefined;
    }`;
  }

  #value(shape: Shape, otherwise = 'readScalar(bytes, at)'): string {
    const index = this.indexOf(shape);
    const asObject = `bytes[at] === ${OPEN_OBJECT} ? object${index}(bytes, at + 1, depth + 1) : `;
    const asArray = `bytes[at] === ${OPEN_ARRAY} ? array${index}(bytes, at + 1, depth + 1) : `;
    return (shape.fields ? asObject : '') + (shape.items ? asArray : '') + otherwise;
  }
}

export const generateReader = (root: Shape): Reader => new ReaderGenerator().generate(root);
