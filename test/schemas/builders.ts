// What each builder of `Type` must do. A test gives this file to tsc too, so the values must agree with the types.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { type Static, Type, createApp, createModels } from 'pomelod';
import { Client } from 'pomelod/client';
import * as v from 'valibot';
import { z } from 'zod';

type Mutable<Value> = { -readonly [Key in keyof Value]: Mutable<Value[Key]> };
type NoneOf<Values, Allowed> = {
  [At in keyof Values]: Mutable<Values[At]> extends Allowed ? never : Values[At];
};

/** Both tsc and the daemon must take the first values and refuse the second. Only the daemon can refuse the third. */
function checks<const Schema extends Type.TSchema, const Refused extends readonly unknown[]>(
  schema: Schema,
  taken: NoInfer<Static<Schema>>[],
  refused: Refused & NoneOf<Refused, Static<Schema>>,
  refusedLater: unknown[] = [],
) {
  return { schema, taken: taken as unknown[], refused: [...refused, ...refusedLater] };
}

const [text, number] = [Type.String(), Type.Number()];
const Point = Type.Object({ x: number, y: Type.Optional(number) });
const AB = Type.Union([Type.Literal('a'), Type.Literal('b')]);
const Fn = Type.Function([text], number);
const Ctor = Type.Constructor([text], Point);
const List = Type.Generic([Type.Parameter('T')], Type.Array(Type.Ref('T')));
const Counts = Type.Record(text, number);
const chainOf = <Value extends Type.TSchema>(value: Value) =>
  Type.Cyclic({ Link: Type.Object({ value, next: Type.Optional(Type.Ref('Link')) }) }, 'Link');

/** The first word of each name is the builder. */
export const ENFORCED = {
  Any: checks(Type.Any(), [1, null, {}], []),
  Array: checks(Type.Array(number), [[], [1]], [['1'], {}]),
  Boolean: checks(Type.Boolean(), [false], [0]),
  Bytes: checks(Type.Bytes({ maxByteLength: 1 }), [new Uint8Array(1)], [1], [new Uint8Array(2)]),
  Call: checks(Type.Call(List, [text]), [['a']], [[1]]),
  Capitalize: checks(Type.Capitalize(AB), ['A'], ['a']),
  Codec: checks(Type.Codec(text).Decode(Number).Encode(String), ['1'], [1]),
  Conditional: checks(Type.Conditional(AB, text, number, text), [1], ['a']),
  ConstructorParameters: checks(Type.ConstructorParameters(Ctor), [['a']], [[1]]),
  Cyclic: checks(chainOf(text), [{ value: '', next: { value: '' } }], [{ value: '', next: { value: 1 } }]),
  'Cyclic twice under one name': checks(
    Type.Tuple([chainOf(text), chainOf(number)]),
    [
      [
        { value: '', next: { value: '' } },
        { value: 1, next: { value: 2 } },
      ],
    ],
    [[{ value: 1 }, { value: 1 }]],
  ),
  Decode: checks(Type.Decode(text, Number), ['1'], [1]),
  Dependent: checks(Type.Dependent(text, AB, number), ['a', 1], ['c', true]),
  Encode: checks(Type.Encode(text, String), ['a'], [1]),
  Enum: checks(Type.Enum(['a', 1]), ['a', 1], ['1']),
  Evaluate: checks(
    Type.Evaluate(Type.Intersect([Point, Type.Object({ z: text })])),
    [{ x: 1, z: '' }],
    [{ x: 1 }],
  ),
  Exclude: checks(Type.Exclude(AB, Type.Literal('a')), ['b'], ['a']),
  Extract: checks(Type.Extract(AB, Type.Literal('a')), ['a'], ['b']),
  Immutable: checks(Type.Immutable(Type.Array(text)), [['a']], [[1]]),
  Index: checks(Type.Index(Point, ['x']), [1], ['a']),
  InstanceType: checks(Type.InstanceType(Ctor), [{ x: 1 }], [{}]),
  Instantiate: checks(Type.Instantiate({ T: text }, Type.Array(Type.Ref('T'))), [['a']], [[1]]),
  Integer: checks(Type.Integer(), [1], ['1'], [1.5]),
  Interface: checks(Type.Interface([Point], { z: text }), [{ x: 1, z: '' }], [{ z: '' }]),
  Intersect: checks(
    Type.Intersect([Point, Type.Object({ z: text })], { unevaluatedProperties: false }),
    [{ x: 1, z: '' }],
    [{ x: 1 }],
    [{ x: 1, z: '', more: 1 }],
  ),
  'Intersect with a record of numbers': checks(
    Type.Intersect([Point, Type.Record(Type.Integer(), text)]),
    [{ x: 1, 7: 'a' }],
    [{ x: 1, 7: 1 }],
  ),
  KeyOf: checks(Type.KeyOf(Point), ['x', 'y'], ['z']),
  Literal: checks(Type.Literal(1), [1], [2, '1']),
  Lowercase: checks(Type.Lowercase(Type.Literal('A')), ['a'], ['A']),
  Mapped: checks(Type.Mapped(Type.Identifier('K'), AB, Type.Ref('K'), number), [{ a: 1, b: 2 }], [{ a: 1 }]),
  Module: checks(Type.Module({ Point, Path: Type.Array(Type.Ref('Point')) }).Path, [[{ x: 1 }]], [[{}]]),
  Never: checks(Type.Never(), [], [1, null]),
  NonNullable: checks(Type.NonNullable(Type.Union([text, Type.Null()])), ['a'], [null]),
  Null: checks(Type.Null(), [null], [0]),
  Number: checks(Type.Number({ maximum: Infinity }), [1.5], ['1', null]),
  Object: checks(Point, [{ x: 1 }], [{}, [], { x: '1' }]),
  Omit: checks(Type.Omit(Point, ['x']), [{}], [{ y: 'a' }]),
  Optional: checks(Type.Object({ a: Type.Optional(text) }), [{}], [{ a: null }]),
  Parameters: checks(Type.Parameters(Fn), [['a']], [[1]]),
  Partial: checks(
    Type.Partial(Type.Object({ n: Type.Refine(number, (n) => n > 0) })),
    [{}],
    [{ n: '' }],
    [{ n: 0 }],
  ),
  Pick: checks(Type.Pick(Point, ['x']), [{ x: 1 }], [{}]),
  Readonly: checks(Type.Object({ a: Type.Readonly(text) }), [{ a: '' }], [{}]),
  ReadonlyObject: checks(Type.ReadonlyObject(Point), [{ x: 1 }], [{}]),
  ReadonlyType: checks(Type.ReadonlyType(Point), [{ x: 1 }], [{}]),
  Record: checks(Counts, [{ 'a\nb': 1, '': 2 }], [{ a: '1' }, { 'a\nb': '1' }]),
  'Record with numbers as keys': checks(Type.Record(number, text), [{ 1.5: '' }], [{ 1: 1 }], [{ a: 1 }]),
  'Record with a pattern': checks(
    Type.Record(Type.String({ pattern: /^a+$/ }), number),
    [{ aa: 1 }],
    [{ aa: '' }, { b: '' }],
  ),
  'Record with limits on its keys': checks(
    Type.Record(
      Type.Refine(Type.String({ maxLength: 2 }), (key) => key !== 'no'),
      number,
    ),
    [{ ab: 1 }],
    [],
    [{ abc: 1 }, { no: 1 }],
  ),
  'Record with a template': checks(
    Type.Record(Type.TemplateLiteral('slot.${number}+'), text),
    [{ 'slot.1+': '' }],
    [{ 'slot.1+': 1 }],
    [{ 'slotx1+': '' }],
  ),
  'Record with fixed keys': checks(Type.Record(AB, number), [{ a: 1, b: 1 }], [{ a: 1 }]),
  RecordKey: checks(Type.RecordKey(Counts), ['a'], [1]),
  RecordValue: checks(Type.RecordValue(Counts), [1], ['a']),
  Ref: checks(Type.Cyclic({ A: Type.Array(Type.Ref('B')), B: text }, 'A'), [['a']], [[1]]),
  Refine: checks(
    Type.Refine(
      Type.Refine(number, (n) => n > 0),
      (n) => n < 9,
    ),
    [1],
    ['1'],
    [0, 9],
  ),
  Required: checks(Type.Required(Point), [{ x: 1, y: 1 }], [{ x: 1 }]),
  Rest: checks(Type.Tuple([text, Type.Rest(Type.Array(number))]), [['a'], ['a', 1, 2]], [[], ['a', 1, 'b']]),
  ReturnType: checks(Type.ReturnType(Fn), [1], ['a']),
  Script: checks(Type.Script('{ a: string, b?: number[] }'), [{ a: '' }], [{ a: '', b: [''] }]),
  String: checks(Type.String({ pattern: /^a/ }), ['ab'], [1], ['b']),
  TemplateLiteral: checks(
    Type.TemplateLiteral('v${number}.x+${string}'),
    ['v1.x+', 'v1.5.x+a\nb'],
    ['v1-x+', 'v1.xx'],
  ),
  'TemplateLiteral with a choice': checks(Type.TemplateLiteral([AB, Type.Literal('?')]), ['a?'], ['a', '']),
  This: checks(
    Type.Object({ list: Type.Object({ n: number, next: Type.Optional(Type.This()) }) }),
    [{ list: { n: 1, next: { n: 2 } } }],
    [{ list: { n: 1, next: { list: { n: 2 } } } }],
  ),
  Tuple: checks(Type.Tuple([text, Type.Optional(number)]), [['a'], ['a', 1]], [[], ['a', 'b'], ['a', 1, 2]]),
  'Tuple that is empty': checks(Type.Tuple([]), [[]], [[1]]),
  Uncapitalize: checks(Type.Uncapitalize(Type.Literal('AB')), ['aB'], ['AB']),
  Union: checks(Type.Union([Type.Refine(text, (word) => word !== ''), number]), ['a', 1], [null], ['']),
  Unknown: checks(Type.Unknown(), [1, null], []),
  Unsafe: checks(Type.Unsafe<'a'>({ const: 'a' }), ['a'], ['b']),
  Uppercase: checks(Type.Uppercase(AB), ['A'], ['a']),
  With: checks(Type.With(text, { maxLength: 1 }), ['a'], [1], ['ab']),
};

/** Each of these stops the start, with its name in the message. */
export const REFUSED = {
  BigInt: Type.BigInt(),
  Constructor: Ctor,
  Function: Fn,
  Generic: List,
  Identifier: Type.Identifier('K'),
  Infer: Type.Infer('T'),
  Map: Type.Map(text, number),
  Parameter: Type.Parameter('T'),
  Symbol: Type.Symbol(),
  Undefined: Type.Undefined(),
  Void: Type.Void(),
};

/** These answer questions about schemas, or are steps of `Codec`. None of them makes a schema. */
export const NO_BUILDER = /^(Is[A-Z]\w+|Extends|ExtendsResult|RecordPattern|DecodeBuilder|EncodeBuilder)$/;

/** One order in each library: a refinement, a transform, a default and a list. */
export const ORDERS = {
  zod: z.object({
    gold: z.number().refine((gold) => gold > 0),
    name: z.string().transform((name) => name.length),
    count: z.number().default(1),
    tags: z.array(z.string()),
  }),
  valibot: toStandardJsonSchema(
    v.object({
      gold: v.pipe(
        v.number(),
        v.check((gold) => gold > 0),
      ),
      name: v.pipe(
        v.string(),
        v.transform((name) => name.length),
      ),
      count: v.optional(v.number(), 1),
      tags: v.array(v.string()),
    }),
  ),
  arktype: type({
    gold: type('number').narrow((gold) => gold > 0),
    name: type('string').pipe((name) => name.length),
    count: 'number = 1',
    tags: 'string[]',
  }),
};

/** Only tsc looks at this function. */
export async function typesOfLibraries() {
  const Order = createModels().define('Order', ORDERS.zod);
  const app = createApp({ config: ORDERS.zod })
    .service('name', (_services, { config }) => config.name satisfies number)
    .method('zod', { input: ORDERS.zod, output: z.number() }, ({ name, count }) => name * count)
    .method('valibot', { input: ORDERS.valibot }, ({ name, count }) => name * count)
    .method('arktype', { input: ORDERS.arktype }, ({ name, count }) => name * count)
    .method('model', { input: Type.Array(Order.ref) }, (orders) => orders[0]!.name satisfies number)
    // @ts-expect-error: the result is not what the schema says
    .method('wrong', { output: z.number() }, () => 'text')
    .channel('/orders', { input: ORDERS.zod });
  const client = new Client<typeof app>('tcp://127.0.0.1');
  const order = { gold: 1, name: 'Ann', tags: [] };
  await client.subscribe('/orders', ({ name }) => name satisfies number);
  await client.rpcPromise('model', [order]);
  await Promise.all([
    client.rpcPromise('zod', order),
    client.rpcPromise('valibot', order),
    client.rpcPromise('arktype', order),
  ]);
  // @ts-expect-error: a client sends the value from before the transform
  await client.rpcPromise('zod', { ...order, name: 3 });
  // @ts-expect-error: the same
  await client.rpcPromise('valibot', { ...order, name: 3 });
  // @ts-expect-error: the same
  await client.rpcPromise('arktype', { ...order, name: 3 });
  return app;
}
