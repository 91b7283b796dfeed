// These TypeBox builders make a schema anew, and forget some of its options. A forgotten `visible` would show a hidden
// field to all. So ours leave a note in the result, and a room refuses a schema that has one.
import { Type as TypeBox } from '#typebox';
import { getOwn, isObject } from '../../protocol/json.js';
import type { Given } from './typebox-kinds.js';

/** The path of the first part that has `visible` in `from`, and lacks it in `to`. */
function lostAt(from: unknown, to: unknown, path: string[] = []): string[] | undefined {
  if (typeof from !== 'object' || typeof to !== 'object' || !from || !to || from === to) return undefined;
  const [before, after] = [from as Given, to as Given];
  if (typeof before.visible === 'string' && after.visible === undefined) return path;
  for (const [key, inner] of Object.entries(before)) {
    const lost = lostAt(inner, getOwn(after, key), key === 'properties' ? path : [...path, key]);
    if (lost) return lost;
  }
  return undefined;
}

function noteLoss(builder: string, from: unknown, to: unknown): void {
  const lost = lostAt(from, to);
  const earlier = isObject(from) ? from['~loss'] : undefined;
  const value = lost
    ? `Type.${builder} drops the \`visible\` of ${lost.join('.') || 'its schema'}; set it on the result, or in an object around the result`
    : earlier;
  if (value !== undefined && isObject(to))
    Object.defineProperty(to, '~loss', { value, writable: true, configurable: true });
}

/** `pairsOf` gives each schema that went into the builder, with what became of it. */
export function watched<Builder>(
  name: string,
  build: Builder,
  pairsOf = (given: Given[], result: Given): unknown[][] => [[given[0], result]],
): Builder {
  const wrapped = (...given: Given[]) => {
    const result = (build as (...given: unknown[]) => Given)(...given);
    for (const [from, to] of pairsOf(given, result)) noteLoss(name, from, to);
    return result;
  };
  return Object.defineProperty(wrapped, 'name', { value: name }) as Builder;
}

/** Schemas that may refer to each other by name. */
export const Module = watched('Module', TypeBox.Module, ([schemas], result) =>
  Object.entries(schemas!).map(([name, schema]) => [schema, result[name]]),
);
/** A schema with each of its references replaced by the schema of that name. */
export const Instantiate = watched('Instantiate', TypeBox.Instantiate, ([, schema], result) => [
  [schema, result],
]);
/** A generic schema with its arguments filled in. */
export const Call = watched('Call', TypeBox.Call, ([generic], result) => [[generic?.expression, result]]);
/** The same union without `null`. */
export const NonNullable = watched('NonNullable', TypeBox.NonNullable);
/** The branches of a union that are not of a given type. */
export const Exclude = watched('Exclude', TypeBox.Exclude);
/** The branches of a union that are of a given type. */
export const Extract = watched('Extract', TypeBox.Extract);
