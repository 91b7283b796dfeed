import { compileFunction } from 'node:vm';
import { FIELDS_IN_MASK, FIRST_SLOT, isLastMask } from '../../../protocol/state/layout.js';
import type { Codec } from './codec.js';
import { assertDepth, assertKind, factorOf, hasFields, under } from './faults.js';
import { type Field, type ObjectType, type StateType, fieldOf, isInherited } from './types.js';
import type { StateWriter } from './writer.js';

const PLAIN_KINDS = ['boolean', 'text', 'enum', 'integer', 'number'];

/** Whether the value itself is its shadow. */
export const isOwnShadow = (type: StateType) => PLAIN_KINDS.includes(type.kind) && !('step' in type);

/**
 * Most changes of a rounded number are small, and this writes those without a call or a branch that is hard to guess.
 * It rounds as `Math.round` does. All else, such as a value that cannot be sent, is left to the number's own codec.
 */
const smallStep = (shadow: string, factor: number) => `
  if (typeof v === 'number' && d > -8000 && d < 8000 && (d = v * ${factor}) > -1e9 && d < 1e9 &&
      (count = Math.floor(d + 0.5) | 0) - 0.5 <= d) {
    const by = (count - ${shadow}) | 0, sign = by >>> 31;
    ${shadow} = count;
    out.shortVarint((((by ^ -sign) + sign) << 1) | sign);
  }`;

/** The pieces of source for one field. `v` is the field's value and `s` the object's shadow. */
function piecesOf({ name, type }: Field, index: number, isTuple: boolean) {
  const shadow = `s.f${index}`;
  const step = type.kind === 'number' ? type.step : undefined;
  // This says the same as rounding and comparing, and takes less time.
  const isNear =
    step && `typeof v === 'number' && (d = v * ${factorOf(step)} - ${shadow}) < 0.5 && d >= -0.5`;
  const quickSame = isOwnShadow(type) ? `v === ${shadow}` : isNear;
  const read = isTuple
    ? `value[${index}]`
    : isInherited(name)
      ? `fieldOf(value, n${index})`
      : `value[n${index}]`;
  const anyDiff = `field = ${index}; ${shadow} = c${index}.diff(v, ${shadow}, depth + 1);`;
  const diff =
    step && type.kind === 'number' ? `${smallStep(shadow, factorOf(step))} else { ${anyDiff} }` : anyDiff;
  return {
    make: `f${index}: (field = ${index}, c${index}.make(${read}, depth + 1)),`,
    write: `c${index}.write(${shadow});`,
    same: `v = ${read}; if (!(${quickSame ?? `c${index}.same(v, ${shadow})`})) break differs;`,
    diff: (bit: number) =>
      quickSame
        ? `v = ${read}; if (!(${quickSame})) { ${diff} mask |= ${bit}; }`
        : `v = ${read}; at = out.at; ${diff} if (out.at !== at) mask |= ${bit};`,
  };
}

/** Each mask gets its byte before its fields are looked at. Masks after the last change are taken back. */
function masksOf(pieces: ReturnType<typeof piecesOf>[]): string {
  const lines: string[] = [];
  for (let first = 0, number = 0; ; first += FIELDS_IN_MASK, number++) {
    const isLast = isLastMask(first, pieces.length);
    const fields = pieces.slice(first, isLast ? undefined : first + FIELDS_IN_MASK);
    lines.push(
      `const m${number} = out.at; out.byte(0); mask = 0;`,
      ...fields.map((field, index) => field.diff(1 << index)),
      `if (mask !== 0) { out.bytes[m${number}] = mask; end = out.at; last = ${number}; }`,
    );
    if (!isLast) continue;
    for (let earlier = 0; earlier < number; earlier++)
      lines.push(`if (last > ${earlier}) out.bytes[m${earlier}] |= 128;`);
    return lines.join('\n');
  }
}

/** Only numbers of our own go into the source. The names of fields are passed in as constants. */
function sourceOf({ kind, fields }: ObjectType): string {
  const pieces = fields.map((field, index) => piecesOf(field, index, kind === 'tuple'));
  const all = (piece: 'make' | 'write' | 'same') => pieces.map((each) => each[piece]).join('\n');
  const isOfKind =
    kind === 'tuple'
      ? `Array.isArray(value) && value.length === ${fields.length}`
      : `typeof value === 'object' && value !== null && (value.constructor === Object || hasFields(value))`;
  const ifSame = (then: string) =>
    `differs: { if (!(${isOfKind})) break differs; let v, d; ${all('same')} ${then}; }`;
  const visitEntry = `
    const s = entry.shadow;
    if (watcher !== undefined && entry.source !== value) entry.source = value;
    ${ifSame('index++; continue')}
    if (value === undefined) break;
    change(entry, value, depth, watcher);
    index++;`;
  return `'use strict';
    ${fields.map((_, index) => `const n${index} = names[${index}], c${index} = codecs[${index}];`).join('\n')}
    function diff(value, s, depth) {
      if (!(${isOfKind})) assertKind(type, value);
      let v, d, count = 0, at = 0, mask = 0, field = 0, last = 0, end = out.at;
      try { ${masksOf(pieces)} } catch (error) { throw under(error, names[field]); }
      out.at = end;
      return s;
    }
    function change(entry, value, depth, watcher) {
      const start = out.at;
      out.varint(entry.slot + ${FIRST_SLOT});
      const afterHead = out.at;
      try { diff(value, entry.shadow, depth + 1); } catch (error) { throw under(error, entry.key); }
      if (out.at === afterHead) out.at = start;
      else if (watcher !== undefined) watcher.changed(entry, start);
    }
    return {
      diff,
      make(value, depth) {
        assertKind(type, value); assertDepth(depth); out.spend(${fields.length});
        let field = 0;
        try { return { ${all('make')} }; } catch (error) { throw under(error, names[field]); }
      },
      write(s) { out.varint(${fields.length}); ${all('write')} },
      same(value, s) { ${ifSame('return true')} return false; },
      skipItems(items, shadows, index, to) {
        for (; index < to; index++) { const value = items[index], s = shadows[index]; ${ifSame('continue')} break; }
        return index;
      },
      scanRecord(record, keys, entries, depth, watcher) {
        let index = 0;
        for (const to = Math.min(keys.length, entries.length); index < to; ) {
          const entry = entries[index], key = keys[index];
          if (entry.key !== key) break;
          const value = record[key];
          ${visitEntry}
        }
        return index;
      },
      scanMap(map, entries, depth, watcher) {
        const keys = map.keys(), values = map.values();
        let index = 0;
        for (const to = Math.min(map.size, entries.length); index < to; ) {
          const entry = entries[index];
          if (entry.givenKey !== keys.next().value) break;
          const value = values.next().value;
          ${visitEntry}
        }
        return index;
      },
    };`;
}

/** Generates the codec of an object or a tuple, which the engine can then optimise for its one shape. */
export function objectCodec(type: ObjectType, codecs: Codec[], out: StateWriter): Codec {
  const names = type.fields.map(({ name }) => name);
  const given = { type, codecs, out, names, assertKind, assertDepth, hasFields, fieldOf, under };
  const build = compileFunction(sourceOf(type), Object.keys(given)) as (...values: unknown[]) => Codec;
  return build(...Object.values(given));
}
