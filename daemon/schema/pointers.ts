import { getOwn, isObject } from '../../protocol/json.js';

/** A JSON Schema, with the keywords that pomelod itself looks at. */
export interface JsonSchema {
  $ref?: string;
  $id?: string;
  $schema?: string;
  type?: string | string[];
  description?: string;
  default?: unknown;
  const?: unknown;
  enum?: unknown[];
  properties?: Record<string, Subschema>;
  patternProperties?: Record<string, Subschema>;
  additionalProperties?: Subschema;
  required?: string[];
  items?: Subschema | Subschema[];
  prefixItems?: Subschema[];
  minItems?: number;
  minimum?: number;
  maximum?: number;
  anyOf?: Subschema[];
  oneOf?: Subschema[];
  allOf?: Subschema[];
  definitions?: Record<string, Subschema>;
  [keyword: string]: unknown;
}

export type Subschema = JsonSchema | boolean;

/** The steps of a JSON pointer such as `/a/b`. */
export function stepsOf(pointer: string): string[] {
  return pointer
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
}

/** Follows a `$ref` of the form `#/…`. Gives nothing for any other, or if it leads nowhere. */
export function resolveRef(root: Subschema, ref: string): Subschema | undefined {
  if (!/^#(\/|$)/.test(ref)) return undefined;
  let node: unknown = root;
  for (const step of stepsOf(decodeURIComponent(ref.slice(1)))) {
    node =
      typeof node === 'object' && node !== null ? getOwn(node as Record<string, unknown>, step) : undefined;
  }
  return node as Subschema | undefined;
}

// Where schemas stand within a schema, in every draft that ajv reads.
const ONE_OR_LIST = new Set(
  'items prefixItems additionalItems unevaluatedItems contains additionalProperties unevaluatedProperties propertyNames allOf anyOf oneOf not if then else'.split(
    ' ',
  ),
);
const BY_NAME = new Set([
  'properties',
  'patternProperties',
  'dependencies',
  'dependentSchemas',
  'definitions',
  '$defs',
]);

function subschemasOf(schema: JsonSchema): [pointer: string, schema: JsonSchema][] {
  const escape = (step: string) => encodeURIComponent(step.replaceAll('~', '~0').replaceAll('/', '~1'));
  const found = Object.entries(schema).flatMap(([keyword, value]): [string, unknown][] => {
    if (ONE_OR_LIST.has(keyword) && !Array.isArray(value)) return [[`/${keyword}`, value]];
    if (!ONE_OR_LIST.has(keyword) && !BY_NAME.has(keyword)) return [];
    return Object.entries(value ?? {}).map(([name, part]) => [`/${keyword}/${escape(name)}`, part]);
  });
  return found.filter((entry): entry is [string, JsonSchema] => isObject(entry[1]));
}

/** Visits a schema and all within it, outermost first. */
export function visit(
  schema: JsonSchema,
  visitor: (part: JsonSchema, pointer: string) => void,
  pointer = '',
): void {
  const parts = subschemasOf(schema);
  visitor(schema, pointer);
  for (const [step, part] of parts) visit(part, visitor, pointer + step);
}
