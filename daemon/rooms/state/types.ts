// A room's schema, reduced to what decides how a value travels.

export type Constant = string | number | boolean | null;
export type Step = readonly [units: number, scale: number];
export type Visibility = 'owner' | 'server';

export interface NumberType {
  kind: 'integer' | 'number';
  step?: Step;
}

export interface EnumType {
  kind: 'enum';
  values: Constant[];
}

export interface Field {
  name: string;
  /** For an optional field, it is a union with the branch `absent`. */
  type: StateType;
  visible?: Visibility;
  byDefault?: unknown;
}

/** A tuple is like an object whose fields are named by their index. */
export interface ObjectType {
  kind: 'object' | 'tuple';
  fields: Field[];
  /** The names of the fields that the schema has, and this audience does not see. */
  unseen?: Set<string>;
}

export interface ListType {
  kind: 'list';
  head: StateType[];
  item: StateType;
  /** The items have hidden fields, so clients must not learn which of two items that look alike went where. */
  hidesItems?: boolean;
}

export interface RecordType {
  kind: 'record';
  item: StateType;
  hasView?: boolean;
  /** Set if the server holds the record in a Map. It is the kind of the Map's keys. */
  mapKeys?: 'text' | 'integer';
}

export interface UnionType {
  kind: 'union';
  /** None of them is a union. */
  branches: StateType[];
}

export type StateType =
  | { kind: 'boolean' | 'text' | 'bytes' | 'json' | 'absent' }
  | NumberType
  | EnumType
  | ObjectType
  | ListType
  | RecordType
  | UnionType;

export const ABSENT: StateType = { kind: 'absent' };

export const branchesOf = (type: StateType) => (type.kind === 'union' ? type.branches : [type]);

const FAMILIES: Partial<Record<StateType['kind'], string>> = {
  integer: 'number',
  record: 'object',
  tuple: 'list',
};

/** One value can be of several types of the same family. */
export const familyOf = ({ kind }: StateType): string => FAMILIES[kind] ?? kind;

function typesWithin(type: StateType): StateType[] {
  switch (type.kind) {
    case 'object':
    case 'tuple':
      return type.fields.map((field) => field.type);
    case 'list':
      return [...type.head, type.item];
    case 'record':
      return [type.item];
    case 'union':
      return type.branches;
    default:
      return [];
  }
}

/** The type, and all that it has at any depth. */
export function typesFrom(root: StateType): StateType[] {
  const found = new Set([root]);
  for (const type of found) for (const inner of typesWithin(type)) found.add(inner);
  return [...found];
}

export const itemTypeAt = (list: ListType, index: number) => list.head[index] ?? list.item;

/** A name such as `constructor` must not be found on Object.prototype. */
export const isInherited = (name: string) => name in Object.prototype;

export function fieldOf(holder: object, name: string): unknown {
  return isInherited(name) && !Object.hasOwn(holder, name)
    ? undefined
    : (holder as Record<string, unknown>)[name];
}
