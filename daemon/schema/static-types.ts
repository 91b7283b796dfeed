import type { Static, StaticDecode, TObject, TProperties, TRecord, TSchema } from 'typebox';

interface Standard {
  readonly '~standard': {
    readonly types?: { readonly input: unknown; readonly output: unknown } | undefined;
  };
}

/** The result of `z.toJSONSchema()` has `~standard` too, but it allows any key, and counts as JSON Schema. */
type IsStandard<S> = S extends Standard ? (string extends keyof S ? false : true) : false;

type Side<S, Name extends 'input' | 'output'> = S extends Standard
  ? NonNullable<S['~standard']['types']>[Name]
  : never;

/** The type of the values that a schema allows. */
export type Infer<S, Otherwise = unknown> = S extends object
  ? IsStandard<S> extends true
    ? Side<S, 'input'>
    : Static<S>
  : Otherwise;

/** The type that a handler gets: the schema's type after its conversions. */
export type InferParsed<S> = S extends object
  ? IsStandard<S> extends true
    ? Side<S, 'output'>
    : StaticDecode<S>
  : unknown;

/** The type after a library's transforms, but without TypeBox's decoders. The config and publications have it. */
export type InferChecked<S> = S extends object
  ? IsStandard<S> extends true
    ? Side<S, 'output'>
    : Static<S>
  : unknown;

type Hidden<Reader> = { readonly visible: Reader extends 'owner' ? 'server' : 'server' | 'owner' };

type ShownFields<Fields, Reader> = {
  [Name in keyof Fields as Fields[Name] extends Hidden<Reader> ? never : Name]: Shown<Fields[Name], Reader>;
};

type ShownNames<Names, Fields, Reader> = Names extends readonly [infer First, ...infer Rest]
  ? Fields extends { readonly [Name in First & string]: Hidden<Reader> }
    ? ShownNames<Rest, Fields, Reader>
    : [First, ...ShownNames<Rest, Fields, Reader>]
  : Names;

type EachShown<Schemas, Reader> = { [Key in keyof Schemas]: Shown<Schemas[Key], Reader> };

type Modifier = '~optional' | '~readonly' | '~immutable';
type HoldsSchemas =
  'anyOf' | 'oneOf' | 'allOf' | 'prefixItems' | 'patternProperties' | '$defs' | 'definitions';

/** The same schema, without the fields that are hidden from the reader. A `Type.Map` becomes a record. */
type Shown<S, Reader> = S extends readonly unknown[]
  ? EachShown<S, Reader>
  : S extends { '~entry': infer Entry }
    ? TRecord<'^.*$', Extract<Shown<Entry, Reader>, TSchema>> & Pick<S, keyof S & Modifier>
    : S extends { '~kind': 'Object'; properties: infer Fields }
      ? TObject<Extract<ShownFields<Fields, Reader>, TProperties>> & Pick<S, keyof S & Modifier>
      : {
          [Keyword in keyof S]: Keyword extends 'properties'
            ? ShownFields<S[Keyword], Reader>
            : Keyword extends 'required'
              ? ShownNames<S[Keyword], S[keyof S & 'properties'], Reader>
              : Keyword extends 'items' | 'additionalProperties'
                ? Shown<S[Keyword], Reader>
                : Keyword extends HoldsSchemas
                  ? EachShown<S[Keyword], Reader>
                  : S[Keyword];
        };

/** The type of a room's state or player as one reader gets it: without the fields that `visible` hides from them. */
export type Visible<S, Reader extends 'owner' | 'others'> = S extends object
  ? IsStandard<S> extends true
    ? Side<S, 'output'>
    : Static<Extract<Shown<S, Reader>, object>>
  : Record<never, never>;
