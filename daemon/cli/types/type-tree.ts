import { isObject } from '../../../protocol/json.js';
import { isBytesSchema } from '../../schema/bytes.js';
import {
  type JsonSchema,
  type Subschema,
  reachableFrom,
  resolveRef,
  stepsOf,
} from '../../schema/pointers.js';

export interface TypeField {
  name: string;
  type: TypeNode;
  optional: boolean;
  description: string | undefined;
}

/** A schema as a type, in no particular language. */
export type TypeNode =
  | { kind: 'any' | 'never' | 'null' | 'string' | 'number' | 'integer' | 'boolean' | 'bytes' }
  | { kind: 'literal'; value: string | number | boolean }
  | { kind: 'named'; name: string }
  | { kind: 'array'; of: TypeNode }
  | { kind: 'tuple'; parts: TypeNode[]; required: number; rest: TypeNode | undefined }
  | { kind: 'union' | 'intersection'; parts: TypeNode[] }
  | { kind: 'object'; fields: TypeField[]; rest: TypeNode | undefined };

const ANY: TypeNode = { kind: 'any' };
const SCALARS = ['null', 'string', 'number', 'integer', 'boolean'] as const;

/** Turns any text into a name that both languages take, such as `ChatRoomSay`. */
function identifier(text: string): string {
  const name = text.replace(/(?:[^A-Za-z0-9]+|^)([A-Za-z0-9]?)/g, (_match, first: string) =>
    first.toUpperCase(),
  );
  return /^[A-Z]/.test(name) ? name : `T${name}`;
}

/** Reads schemas into types, and gathers those that have a name. */
export class TypeReader {
  readonly named = new Map<string, TypeNode>();
  /** The key is the reference and the text of all that it leads to, since two schemas may each have their own definition of one name. */
  readonly #names = new Map<string, string>();
  readonly #taken: Set<string>;

  constructor(reserved: string[]) {
    this.#taken = new Set(reserved);
  }

  /** Reserves and returns a name that no other type has. */
  claim(wish: string): string {
    let name = identifier(wish);
    for (let count = 2; this.#taken.has(name); count++) name = identifier(wish) + count;
    this.#taken.add(name);
    return name;
  }

  /** A field with a default is optional, since whoever sends the value may leave it out. */
  read(schema: Subschema | undefined, root = schema): TypeNode {
    if (!isObject(schema)) return schema === false ? { kind: 'never' } : ANY;
    const union = (parts: TypeNode[]): TypeNode =>
      parts.length === 1 ? parts[0]! : { kind: 'union', parts };
    const values = 'const' in schema ? [schema.const] : schema.enum;
    if (values) return union(values.map(literal));
    const types = [schema.type ?? (schema.properties ? 'object' : [])].flat();
    const parts = [
      ...(schema.$ref === undefined ? [] : [this.#refer(schema.$ref, root!)]),
      ...(types.length === 0
        ? []
        : [
            union(
              [...types, ...(schema.nullable ? ['null'] : [])].map((type) =>
                this.#readAs(type, schema, root!),
              ),
            ),
          ]),
      ...[schema.anyOf, schema.oneOf].flatMap((branches) =>
        branches ? union(branches.map((branch) => this.read(branch, root))) : [],
      ),
      ...(schema.allOf ?? []).map((part) => this.read(part, root)),
    ];
    return parts.length > 1 ? { kind: 'intersection', parts } : (parts[0] ?? ANY);
  }

  #refer(ref: string, root: Subschema): TypeNode {
    const target = resolveRef(root, ref);
    const key =
      ref + JSON.stringify(isObject(target) && isObject(root) ? [...reachableFrom(root, [target])] : target);
    let name = this.#names.get(key);
    if (name === undefined) {
      this.#names.set(key, (name = this.claim(stepsOf(ref.slice(1)).at(-1) ?? 'Root')));
      this.named.set(name, this.read(target, root));
    }
    return { kind: 'named', name };
  }

  #readAs(type: string, schema: JsonSchema, root: Subschema): TypeNode {
    if (type === 'array') {
      const { items, prefixItems = Array.isArray(items) ? items : undefined } = schema;
      if (prefixItems) {
        const more = (Array.isArray(items) ? schema.additionalItems : items) as Subschema | undefined;
        return {
          kind: 'tuple',
          parts: prefixItems.map((part) => this.read(part, root)),
          required: schema.minItems ?? prefixItems.length,
          rest: isObject(more) ? this.read(more, root) : undefined,
        };
      }
      return { kind: 'array', of: this.read(items as Subschema | undefined, root) };
    }
    if (type === 'string' && isBytesSchema(schema)) return { kind: 'bytes' };
    if (type !== 'object') return { kind: SCALARS.find((scalar) => scalar === type) ?? 'any' };
    const { properties, required = [], additionalProperties, patternProperties = {} } = schema;
    const fields = Object.entries(properties ?? {}).map(([name, field]) => ({
      name,
      type: this.read(field, root),
      optional: !required.includes(name) || (isObject(field) && 'default' in field),
      description: isObject(field) && typeof field.description === 'string' ? field.description : undefined,
    }));
    const others = [
      ...Object.values(patternProperties),
      ...(additionalProperties ? [additionalProperties] : []),
    ];
    const open = others.length > 0 || (!properties && additionalProperties !== false);
    const rest = others.length === 1 && fields.length === 0 ? this.read(others[0], root) : ANY;
    return { kind: 'object', fields, rest: open ? rest : undefined };
  }
}

function literal(value: unknown): TypeNode {
  if (value === null) return { kind: 'null' };
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean'
    ? { kind: 'literal', value }
    : ANY;
}
