import { setOwn } from '../../../protocol/json.js';
import type { Bag } from '../callbacks.js';

const MAX_DEPTH = 32;

/** What JSON would make of a value. Plain data is copied directly, in a fraction of the time that text takes. */
export function copyAsJson(value: unknown, depth = 0): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null || value === undefined)
    return value;
  // Adding 0 turns -0 into 0.
  if (typeof value === 'number') return Number.isFinite(value) ? value + 0 : null;
  if (typeof value === 'object' && depth < MAX_DEPTH && (value as Bag).toJSON === undefined) {
    if (Array.isArray(value)) {
      const items: unknown[] = [];
      for (const item of value) items.push(copyAsJson(item, depth + 1) ?? null);
      return items;
    }
    if (Object.getPrototypeOf(value) === Object.prototype) return copyFields(value as Bag, depth);
  }
  const json = JSON.stringify(value) as string | undefined;
  return json === undefined ? undefined : JSON.parse(json);
}

function copyFields(fields: Bag, depth: number): Bag {
  const copy: Bag = {};
  for (const key of Object.keys(fields)) {
    const value = copyAsJson(fields[key], depth + 1);
    if (value !== undefined) setOwn(copy, key, value);
  }
  return copy;
}
