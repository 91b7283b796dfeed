// JSON alone would turn Infinity into null, lose a Map, and make two objects of one that stands in two places.
// A value that has any of these is stored as a table of its objects instead. This is stored data.
import { setOwn } from '../../../protocol/json.js';

type Primitive = null | boolean | number | string;
/** A primitive, or a tag with what it needs. The tag `at` refers to a row of the table. */
type Cell = Primitive | [tag: 'at' | 'number' | 'bigint' | 'undefined', detail?: string | number];
type Row = [kind: 'object' | 'array' | 'map' | 'set' | 'date' | 'bytes', ...cells: Cell[]];

export type Exact = { plain: unknown } | { root: Cell; rows: Row[] };

const MAX_PLAIN_DEPTH = 200;

const isJsonNumber = (value: number) => Number.isFinite(value) && !Object.is(value, -0);

function isPlainTree(value: unknown, seen: Set<object>, depth: number): boolean {
  if (typeof value === 'number') return isJsonNumber(value);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  if (value === null) return true;
  if (seen.size === seen.add(value).size || depth > MAX_PLAIN_DEPTH) return false;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++)
      if (!isPlainTree(value[index], seen, depth + 1)) return false;
    return true;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key];
    // A field that is `undefined` counts as missing in a state, so JSON may drop it.
    if (field !== undefined && !isPlainTree(field, seen, depth + 1)) return false;
  }
  return true;
}

/** `onLoss` hears of what has no exact form: a function, or the class of an object. */
export function toExact(value: unknown, onLoss: (what: string) => void): Exact {
  if (isPlainTree(value, new Set(), 0)) return { plain: value };
  const places = new Map<object, number>();
  const cellOf = (each: unknown): Cell => {
    if (typeof each === 'number')
      return isJsonNumber(each) ? each : ['number', each === 0 ? '-0' : String(each)];
    if (typeof each === 'bigint') return ['bigint', String(each)];
    if (each === null || typeof each === 'string' || typeof each === 'boolean') return each;
    if (typeof each === 'object') return ['at', places.get(each) ?? places.set(each, places.size).size - 1];
    if (each !== undefined) onLoss(`a ${typeof each}`);
    return ['undefined'];
  };
  const rowOfPairs = (kind: 'map' | 'object', pairs: Iterable<[unknown, unknown]>): Row => {
    const row: Row = [kind];
    for (const [key, field] of pairs) row.push(cellOf(key), cellOf(field));
    return row;
  };
  const rowOf = (each: object): Row => {
    if (Array.isArray(each)) return ['array', ...Array.from(each, cellOf)];
    if (each instanceof Map) return rowOfPairs('map', each);
    if (each instanceof Set) return ['set', ...[...each].map(cellOf)];
    if (each instanceof Date) return ['date', cellOf(each.getTime())];
    if (each instanceof Uint8Array) return ['bytes', Buffer.from(each).toString('base64')];
    const prototype = Object.getPrototypeOf(each) as object | null;
    if (prototype !== null && prototype !== Object.prototype)
      onLoss(`the class ${prototype.constructor?.name}`);
    return rowOfPairs('object', Object.entries(each));
  };
  const root = cellOf(value);
  const rows: Row[] = [];
  // The map grows while it is walked, so no depth can overflow the stack.
  for (const each of places.keys()) rows.push(rowOf(each));
  return { root, rows };
}

export function fromExact(exact: Exact): unknown {
  if ('plain' in exact) return exact.plain;
  const valueOf = (cell: Cell | undefined): unknown => {
    if (!Array.isArray(cell)) return cell;
    const [tag, detail] = cell;
    if (tag === 'at') return objects[detail as number];
    return tag === 'number' ? Number(detail) : tag === 'bigint' ? BigInt(detail!) : undefined;
  };
  const emptyFor = ([kind, first]: Row): object => {
    if (kind === 'date') return new Date(valueOf(first) as number);
    if (kind === 'bytes') return new Uint8Array(Buffer.from(first as string, 'base64'));
    return kind === 'array' ? [] : kind === 'map' ? new Map() : kind === 'set' ? new Set() : {};
  };
  const objects: object[] = exact.rows.map(emptyFor);
  for (const [index, [kind, ...cells]] of exact.rows.entries()) {
    const target = objects[index]!;
    const values = cells.map(valueOf);
    if (Array.isArray(target)) for (const value of values) target.push(value);
    else if (target instanceof Set) for (const value of values) target.add(value);
    else if (target instanceof Map)
      for (let at = 0; at < values.length; at += 2) target.set(values[at], values[at + 1]);
    else if (kind === 'object')
      for (let at = 0; at < values.length; at += 2)
        setOwn(target as Record<string, unknown>, values[at] as string, values[at + 1]);
  }
  return valueOf(exact.root);
}
