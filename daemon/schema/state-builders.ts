// TypeBox forgets a builder's options in the type that it returns. These are the same builders, with types that keep
// `visible`, so that a room's hidden fields can be left out of the client's types.
import type * as T from 'typebox';
import { Type as TypeBox } from '#typebox';
import { Bytes as plainBytes, type BytesOptions } from './bytes.js';
import * as careful from './careful-builders.js';

/** An app may have keywords of its own with these names, so any value passes. */
type AnyValue = NonNullable<unknown> | null | undefined;

interface StateOptions {
  /** In a room, `'server'` hides the field from all clients, and `'owner'` shows it only to the player who has it. */
  visible?: 'server' | 'owner' | AnyValue;
}

type Options = T.TSchemaOptions & StateOptions;
type ObjectOptions = T.TObjectOptions & StateOptions;
type ArrayOptions = T.TArrayOptions & StateOptions;
type NumberOptions = T.TNumberOptions &
  StateOptions & {
    /** In a room, clients get the number rounded to this step. The server keeps it exact. */
    precision?: number | AnyValue;
  };

/** Without `visible` it is `unknown`, which leaves the schema's type as it is. */
type Kept<Given> = Given extends { visible: infer Who extends 'server' | 'owner' }
  ? { visible: Who }
  : unknown;

type Simple<Schema, Allowed = Options> = <O extends Allowed = Allowed>(options?: O) => Schema & Kept<O>;

/** Any value, typed as `any`. */
export const Any = TypeBox.Any as Simple<T.TAny>;
/** Any value, typed as `unknown`. */
export const Unknown = TypeBox.Unknown as Simple<T.TUnknown>;
/** The value `null`. */
export const Null = TypeBox.Null as Simple<T.TNull>;
/** `true` or `false`. */
export const Boolean = TypeBox.Boolean as Simple<T.TBoolean>;
/** Text. */
export const String = TypeBox.String as Simple<T.TString, T.TStringOptions & StateOptions>;
/** A number. */
export const Number = TypeBox.Number as Simple<T.TNumber, NumberOptions>;
/** A whole number. */
export const Integer = TypeBox.Integer as Simple<T.TInteger, NumberOptions>;
/** A `bigint`. */
export const BigInt = TypeBox.BigInt as Simple<T.TBigInt, NumberOptions>;

/**
 * A schema for binary data. It is a `Uint8Array` in handlers and in the TypeScript SDK, and a string in the Lua SDK.
 * Other clients send and get base64 text.
 *
 * @example
 * const Upload = Type.Object({ avatar: Type.Bytes({ maxByteLength: 65536 }) });
 */
export const Bytes = plainBytes as <Who extends 'server' | 'owner' | undefined = undefined>(
  options?: BytesOptions & { visible?: Who },
) => T.TUnsafe<Uint8Array> & Kept<{ visible: Who }>;

/** A list of values of one type. */
export const Array = TypeBox.Array as <S extends T.TSchema, O extends ArrayOptions = ArrayOptions>(
  items: S,
  options?: O,
) => T.TArray<S> & Kept<O>;
/** A list of a fixed length, with a type for each place. */
export const Tuple = TypeBox.Tuple as <
  List extends T.TSchema[],
  O extends T.TTupleOptions & StateOptions = T.TTupleOptions & StateOptions,
>(
  types: [...List],
  options?: O,
) => T.TTuple<List> & Kept<O>;
/** An object with the given fields. */
export const Object = TypeBox.Object as <
  Fields extends T.TProperties,
  O extends ObjectOptions = ObjectOptions,
>(
  properties: Fields,
  options?: O,
) => T.TObject<Fields> & Kept<O>;
/** An object with any number of keys of one type, and values of another. */
export const Record = careful.Record as <
  Key extends T.TSchema,
  S extends T.TSchema,
  O extends ObjectOptions = ObjectOptions,
>(
  key: Key,
  value: S,
  options?: O,
) => T.TRecordAction<Key, S> & Kept<O>;
/**
 * A record that a room's server holds in a `Map`, which costs less than a plain object when it has many entries.
 * Clients get a plain object. It works only in a room's `state` or `player`.
 *
 * @example
 * const State = Type.Object({ units: Type.Map(Type.Integer(), Type.Object({ hp: Type.Integer() })) });
 */
export function Map<
  Key extends T.TString | T.TInteger,
  S extends T.TSchema,
  O extends ObjectOptions = ObjectOptions,
>(
  key: Key,
  value: S,
  options?: O,
): T.TUnsafe<globalThis.Map<T.Static<Key>, T.Static<S>>> & { '~entry': S } & Kept<O> {
  const note = { value: key?.['~kind'] ?? 'unknown', writable: true, configurable: true };
  return globalThis.Object.defineProperty(Record(key, value, options), '~map', note) as never;
}
/** A value that passes at least one of the schemas. */
export const Union = TypeBox.Union as <List extends T.TSchema[], O extends Options = Options>(
  anyOf: [...List],
  options?: O,
) => T.TUnion<List> & Kept<O>;
/** A value that passes all of the schemas. */
export const Intersect = TypeBox.Intersect as <
  List extends T.TSchema[],
  O extends T.TIntersectOptions & StateOptions = T.TIntersectOptions & StateOptions,
>(
  types: [...List],
  options?: O,
) => T.TIntersect<List> & Kept<O>;
/** Exactly this value. */
export const Literal = TypeBox.Literal as <Value extends T.TLiteralValue, O extends Options = Options>(
  value: Value,
  options?: O,
) => T.TLiteral<Value> & Kept<O>;
/** One of the listed values, or of the values of a TypeScript enum. */
export const Enum: {
  <Values extends T.TEnumValue[], O extends Options = Options>(
    values: readonly [...Values],
    options?: O,
  ): T.TEnum<Values> & Kept<O>;
  <Values extends T.TTypeScriptEnumLike, O extends Options = Options>(
    value: Values,
    options?: O,
  ): T.TEnum<T.TTypeScriptEnumToEnumValues<Values>> & Kept<O>;
} = TypeBox.Enum;
/** Text that fits a template. */
export const TemplateLiteral: {
  <Template extends string, O extends Options = Options>(
    template: Template,
    options?: O,
  ): T.TTemplateLiteralFromString<Template> & Kept<O>;
  <List extends T.TSchema[], O extends Options = Options>(
    types: [...List],
    options?: O,
  ): T.TTemplateLiteralFromTypes<List> & Kept<O>;
} = TypeBox.TemplateLiteral;
/** A reference to a named schema. */
export const Ref = TypeBox.Ref as <Name extends string, O extends Options = Options>(
  ref: Name,
  options?: O,
) => T.TRef<Name> & Kept<O>;
/** One of some named schemas, which may refer to each other and to themselves. */
export const Cyclic = TypeBox.Cyclic as <
  Defs extends T.TProperties,
  Name extends string,
  O extends Options = Options,
>(
  $defs: Defs,
  $ref: Name,
  options?: O,
) => T.TCyclic<Defs, Name> & Kept<O>;
/** The name of one of an object's fields. */
export const KeyOf = TypeBox.KeyOf as <S extends T.TSchema, O extends Options = Options>(
  type: S,
  options?: O,
) => T.TKeyOf<S> & Kept<O>;
/** The same object, with every field optional. */
export const Partial = careful.Partial as <S extends T.TSchema, O extends Options = Options>(
  type: S,
  options?: O,
) => T.TPartial<S> & Kept<O>;
/** The same object, with every field required. */
export const Required = careful.Required as <S extends T.TSchema, O extends Options = Options>(
  type: S,
  options?: O,
) => T.TRequired<S> & Kept<O>;
/** Works out an intersection or a union, and returns the simplest schema of the same type. */
export const Evaluate = careful.Evaluate as <S extends T.TSchema, O extends Options = Options>(
  type: S,
  options?: O,
) => T.TEvaluate<S> & Kept<O>;
/** An object with only the named fields of another. */
export const Pick: {
  <S extends T.TSchema, Keys extends PropertyKey[], O extends Options = Options>(
    type: S,
    indexer: readonly [...Keys],
    options?: O,
  ): T.TPick<S, T.TKeysToIndexer<Keys>> & Kept<O>;
  <S extends T.TSchema, Keys extends T.TSchema, O extends Options = Options>(
    type: S,
    indexer: Keys,
    options?: O,
  ): T.TPick<S, Keys> & Kept<O>;
} = careful.Pick;
/** An object with all fields of another, except the named ones. */
export const Omit: {
  <S extends T.TSchema, Keys extends PropertyKey[], O extends Options = Options>(
    type: S,
    indexer: readonly [...Keys],
    options?: O,
  ): T.TOmit<S, T.TKeysToIndexer<Keys>> & Kept<O>;
  <S extends T.TSchema, Keys extends T.TSchema, O extends Options = Options>(
    type: S,
    indexer: Keys,
    options?: O,
  ): T.TOmit<S, Keys> & Kept<O>;
} = careful.Omit;
/** An object with the fields of the listed objects, and more of its own. */
export const Interface = careful.Interface as <
  List extends T.TSchema[],
  Fields extends T.TProperties,
  O extends Options = Options,
>(
  heritage: [...List],
  properties: Fields,
  options?: O,
) => T.TInterface<List, Fields> & Kept<O>;
