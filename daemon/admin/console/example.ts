import { isObject } from '../../../protocol/json.js';

/** A model may refer to itself. */
const MAX_DEPTH = 6;

const listIn = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

function resolve(schema: unknown, root: unknown): Record<string, unknown> {
  if (!isObject(schema)) return {};
  if (typeof schema.$ref !== 'string' || !schema.$ref.startsWith('#')) return schema;
  const keys = schema.$ref.split('/').slice(1);
  const target = keys.reduce((at, key) => (isObject(at) ? at[decodeURIComponent(key)] : undefined), root);
  return isObject(target) ? target : {};
}

/** A value to start from, with the fields that a schema requires or has defaults for. */
export function exampleOf(given: unknown, root = given, depth = 0): unknown {
  if (depth > MAX_DEPTH) return null;
  const schema = resolve(given, root);
  const stated = [listIn(schema.examples)[0], schema.default, schema.const, listIn(schema.enum)[0]];
  if (stated.some((value) => value !== undefined)) return stated.find((value) => value !== undefined);
  const [choice] = listIn(schema.anyOf ?? schema.oneOf ?? schema.allOf);
  if (choice && !schema.properties) return exampleOf(choice, root, depth + 1);
  const [type] = [schema.type].flat();
  if (type === 'string') return '';
  if (type === 'integer' || type === 'number') return schema.minimum ?? 0;
  if (type === 'boolean') return false;
  if (type === 'array') return [];
  const fields = Object.entries(isObject(schema.properties) ? schema.properties : {}).filter(
    ([name, field]) => listIn(schema.required).includes(name) || 'default' in resolve(field, root),
  );
  return Object.fromEntries(fields.map(([name, field]) => [name, exampleOf(field, root, depth + 1)]));
}

/** Each field of an object's schema, with its type and what else the schema says of it. */
export function fieldsOf(root: unknown): { name: string; required: boolean; facts: string }[] {
  const { properties, required } = resolve(root, root);
  return Object.entries(isObject(properties) ? properties : {}).map(([name, field]) => {
    const { type, description, ...rest } = resolve(field, root);
    const limits = Object.entries(rest).map(([key, value]) => `${key} ${JSON.stringify(value)}`);
    const facts = [[type].flat().join(' or '), description, ...limits].filter(Boolean).join(' · ');
    return { name, required: listIn(required).includes(name), facts };
  });
}
