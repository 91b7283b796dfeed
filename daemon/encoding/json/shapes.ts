import { isObject } from '../../../protocol/json.js';
import { type JsonSchema, resolveRef } from '../../schema/pointers.js';

/** These keep the generated code small enough for the engine to optimise. */
const MAX_SHAPES = 128;
const MAX_FIELDS = 64;
const MAX_NAME_LENGTH = 48;

/** Deeper values are left to the general code, which knows the exact limit and notices a circle. */
export const MAX_DEPTH = 48;

/**
 * The names that a schema expects at one place in a value. A shape is only a guess at what will come: a wrong one
 * costs time, and never changes a result.
 */
export interface Shape {
  /** Set if an object is expected. */
  fields?: Map<string, Shape>;
  /** Set if an array is expected. */
  items?: Shape;
}

/** `root` is a bundle. The branches of a union make one shape, with the fields of them all. */
export function shapeOf(root: JsonSchema): Shape {
  const ids = new Map<JsonSchema, number>();
  const idOf = (part: JsonSchema) => ids.get(part) ?? ids.set(part, ids.size).size - 1;
  const shapes = new Map<string, Shape>();

  function shapeFor(schemas: unknown[]): Shape {
    const parts = withBranches(root, schemas).filter(isContainer);
    const key = parts.map(idOf).join();
    const known = shapes.get(key);
    if (known || shapes.size >= MAX_SHAPES) return known ?? {};
    const shape: Shape = {};
    shapes.set(key, shape);
    const tables = parts.flatMap(({ properties }) => (properties ? [properties] : []));
    const names = [...new Set(tables.flatMap(Object.keys))].filter(isUsualName).slice(0, MAX_FIELDS);
    if (tables.length > 0)
      shape.fields = new Map(names.map((name) => [name, shapeFor(tables.map((table) => table[name]))]));
    const items = parts.flatMap((part) => [part.items ?? [], part.prefixItems ?? []].flat());
    if (items.length > 0) shape.items = shapeFor(items);
    return shape;
  }

  return shapeFor([root]);
}

const isContainer = ({ properties, items, prefixItems }: JsonSchema) => properties ?? items ?? prefixItems;

/** Assigning to a name such as `__proto__` would not make a field. */
const isUsualName = (name: string) => name.length <= MAX_NAME_LENGTH && !(name in Object.prototype);

function withBranches(root: JsonSchema, schemas: unknown[]): JsonSchema[] {
  const parts = new Set<JsonSchema>(schemas.filter(isObject));
  for (const { $ref, anyOf, oneOf, allOf } of parts)
    for (const branch of [$ref && resolveRef(root, $ref), anyOf, oneOf, allOf].flat())
      if (isObject(branch)) parts.add(branch);
  return [...parts];
}
