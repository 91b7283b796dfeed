import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { RpcError, Type, createApp, createModels } from 'pomelod';
import { Type as TypeBox } from '#typebox';
import { Template } from '../../daemon/schema/templates.js';
import { TOOL_FLAGS } from '../../scripts/node-flags.js';
import { startDaemon } from '../support/daemon.js';
import { ROOT, startProcess } from '../support/processes.js';
import { Collector, failureOf } from '../support/waiting.js';
import { ENFORCED, NO_BUILDER, REFUSED } from './builders.js';
import { assertVerdicts, serveSchemas, startWith } from './trials.js';

const Gold = Type.Refine(
  Type.Integer(),
  (gold) => gold > 0,
  () => 'must be more than 0',
);
const Day = Type.Decode(Type.String({ format: 'date' }), (text) => new Date(text));

test('each name in Type has a row in the tables of builders', () => {
  const covered = new Set(Object.keys({ ...ENFORCED, ...REFUSED }).map((name) => name.split(' ')[0]));
  assert.deepEqual(
    Object.keys(Type).filter((name) => !covered.has(name) && !NO_BUILDER.test(name)),
    [],
  );
});

test('Type offers all that TypeBox does', () => {
  assert.deepEqual(
    Object.keys(TypeBox).filter((name) => !(name in Type)),
    [],
  );
});

test('the daemon enforces each builder', (t) => assertVerdicts(t, ENFORCED));

test('tsc judges the same values as the daemon does', async (t) => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node';
  const tsc = startProcess(
    t,
    process.execPath,
    [
      ...TOOL_FLAGS,
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      ...flags.split(' '),
      'test/schemas/builders.ts',
    ],
    { cwd: ROOT },
  );
  assert.deepEqual([await tsc.exited, tsc.stdout.items], [0, []]);
});

test('a builder that cannot be checked stops the start by name', async (t) => {
  for (const [name, field] of Object.entries(REFUSED))
    await assert.rejects(
      startWith(t, Type.Object({ field })),
      new RegExp(`at properties.field, Type.${name} `),
    );
});

test('what is not a schema stops the start, wherever it stands in one', async (t) => {
  const circle = { type: 'array' };
  circle.items = circle;
  for (const [input, message] of [
    [Type.Object({ x: Type.Number }), /at properties.x, Number is a function.* Type.Number\(…\)/],
    [Type.Array(Type.String), /at items, String is a function/],
    [Type.Union([Type.Null(), Type.Object]), /at anyOf.1, Object is a function/],
    [Type.Object({ x: Type.Optional(Type.Number) }), /at properties.x, Number is a function/],
    [Type.Record(Type.String, Type.Number()), /String is a function/],
    [Type.Record(Type.String(), Type.Number), /Number is a function/],
    [Type.Object({}, { additionalProperties: Type.Never }), /Never is a function/],
    [Type.Object({ x: 'string' }), /"string" is not a schema/],
    [{ properties: { x: Promise.resolve({}) } }, /a Promise is not a schema/],
    [Type.Array(Type.Codec(Type.String())), /Type.Codec is not finished/],
    [Type.Array(createModels().define('A', {})), /at items, .*give its ref/],
    [Type.Partial(Type.Ref('A')), /Type.Partial cannot see through a Type.Ref/],
    [Type.Literal(1n), /Type.Literal of a BigInt/],
    [Type.String({ pattern: /a/i }), /a pattern cannot have flags/],
    [{ $async: true, type: 'string' }, /\$async is not supported/],
    [circle, /contains itself/],
  ])
    await assert.rejects(startWith(t, input), message);
});

test('every place that takes a schema refuses an uncalled builder', async (t) => {
  const bad = Type.Object({ x: Type.Number });
  const models = createModels();
  models.define('Bad', bad);
  for (const app of [
    createApp().method('m', { output: bad }, () => 1),
    createApp().stream('m', { input: bad }, async function* () {}),
    createApp().push('p', { schema: bad }),
    createApp().channel('/c', { input: bad }),
    createApp().channel('/c', { output: bad }),
    createApp({ config: bad }),
    createApp({ models }),
  ])
    await assert.rejects(startDaemon(t, app), /Number is a function/);
});

test('what started before and cannot be enforced gets one warning', async (t) => {
  const models = createModels().constraint('slow', { check: async () => false, message: 'is slow' });
  const Odd = models.define(
    'Odd',
    Type.Refine(Type.Integer(), async () => false),
  );
  const { send, warnings } = await serveSchemas(
    t,
    {
      first: Odd.ref,
      second: Type.Array(Odd.ref),
      partial: Type.Partial(Odd.ref),
      dropped: Type.Pick(
        Type.Refine(Type.Object({ a: Gold }), () => false),
        ['a'],
      ),
      key: Type.Record(Odd.ref, Gold),
      nullable: Type.String({ nullable: true }),
      byDefault: Type.Object({ at: Type.Number({ default: Date.now }) }),
      missing: { properties: { a: undefined } },
    },
    { models },
  );
  assert.deepEqual(await send('first', 1), { got: 1 });
  await send('second', ['wrong']);
  const expected = [
    /"slow": an async check/,
    /"Odd": an async Type.Refine/,
    /Type.Partial cannot see/,
    /Type.Pick drops/,
    /cannot use this key/,
    /nullable lets null in/,
    /default, a function is ignored/,
    /properties.a, the schema is undefined/,
  ];
  assert.equal(warnings().length, expected.length, warnings().join('\n'));
  expected.forEach((pattern, index) => assert.match(warnings()[index], pattern));
});

test('a refinement holds through models and constraints, and sees only values of its type', async (t) => {
  const models = createModels().constraint('paid', { compose: () => Gold, message: 'is unpaid' });
  const seen = [];
  const name = Type.Refine(Type.String(), (text) => seen.push(text) && JSON.parse(text));
  const Price = models.define('Price', Gold);
  const input = Type.Object({ name, gold: Price.ref, tip: { paid: true } });
  const { send } = await serveSchemas(t, { input }, { models });
  assert.deepEqual(await send('input', { name: 5, gold: -500, tip: 0 }), {
    faults: ['name must be string', 'gold must be more than 0', 'tip is unpaid'],
  });
  assert.deepEqual(await send('input', { name: '{', gold: 1, tip: 1 }), { faults: ['name is not valid'] });
  assert.deepEqual([...new Set(seen)], ['{']);
});

test('a refinement holds for results, pushes, publications and the config', async (t) => {
  const Purse = Type.Object({ gold: Gold });
  const app = createApp({ config: Purse })
    .method('result', { output: Purse }, (purse) => purse)
    .method('push', (purse, { session }) => session.push('onPurse', purse))
    .push('onPurse', { schema: Purse })
    .channel('/purse', { publish: true, input: Purse });
  await assert.rejects(startDaemon(t, app, { appConfig: { gold: 0 } }), /appConfig.gold must be more than 0/);
  const client = await (await startDaemon(t, app, { appConfig: { gold: 1 } })).connect();
  const empty = { gold: 0 };
  const calls = [
    client.rpcPromise('result', empty),
    client.rpcPromise('push', empty),
    client.publish('/purse', empty),
  ];
  for (const { message } of await Promise.all(calls.map(failureOf)))
    assert.match(message, /gold must be more than 0/);
});

test('a decoder runs once, for the branch that matches', async (t) => {
  const double = Type.Decode(Type.Number(), (n) => n * 2);
  const { send } = await serveSchemas(t, {
    union: Type.Array(Type.Union([Day, double, Type.String()])),
    outer: Type.Decode(Type.Tuple([double, Type.Rest(Type.Array(double))]), (all) => all.join()),
    twice: Type.Intersect([Type.Object({ a: double }), Type.Object({ b: double })]),
    shared: Type.Intersect([Type.Object({ a: double }), Type.Object({ a: double })]),
    encode: Type.Encode(Type.String(), String),
    throws: Type.Object({ a: Type.Decode(Type.String(), () => assert.fail(new RpcError('NO', 'is taken'))) }),
  });
  assert.deepEqual(await send('union', ['2024-01-02', 2, 'soon']), {
    got: [new Date('2024-01-02'), 4, 'soon'],
  });
  assert.deepEqual(await send('outer', [1, 2, 3]), { got: '2,4,6' });
  assert.deepEqual(await send('twice', { a: 1, b: 2 }), { got: { a: 2, b: 4 } });
  assert.deepEqual(await send('shared', { a: 1 }), { got: { a: 2 } });
  assert.deepEqual(await send('encode', 'a'), { got: 'a' });
  assert.deepEqual(await send('throws', { a: '' }), { faults: ['a is taken'] });
});

test("a channel's hook gets the decoded value, and its subscribers the one that was sent", async (t) => {
  const [hooked, heard] = [new Collector(), new Collector()];
  const app = createApp().channel('/days', {
    subscribe: true,
    publish: true,
    input: Type.Object({ on: Day }),
    onPublish: ({ data }) => void hooked.add(data),
  });
  const client = await (await startDaemon(t, app)).connect();
  await client.subscribe('/days', (data) => heard.add(data));
  await client.publish('/days', { on: '2024-01-02' });
  await client.rpcPromise('sys.ping');
  assert.deepEqual([hooked.items, heard.items], [[{ on: new Date('2024-01-02') }], [{ on: '2024-01-02' }]]);
});

test('a template takes the same texts as its regular expression', () => {
  const piece = fc.constantFrom('${string}', '${number}', '${integer}', '${1|"-a"}', '-', '.', '1', '(');
  const text = fc.string({ unit: fc.constantFrom(...'01-.a(\n'), maxLength: 7 });
  const property = fc.property(
    fc.array(piece, { maxLength: 4 }),
    fc.array(text, { minLength: 30 }),
    (pieces, texts) => {
      const template = new Template(Type.TemplateLiteral(`\${string}${pieces.join('')}`).pattern);
      for (const each of texts)
        assert.equal(template.test(each), new RegExp(template.source, 'u').test(each));
    },
  );
  fc.assert(property, { seed: 14, numRuns: 200 });
});

test('a refinement and a decoder survive a spread of their schema', async (t) => {
  const described = (schema) => ({ ...schema, description: 'text' });
  const input = Type.Object({
    gold: Type.Optional(described(Gold)),
    small: Type.Refine(described(Gold), (gold) => gold < 9),
    day: described(Day),
    size: described(Type.Codec(described(Gold)).Decode(String).Encode(Number)),
  });
  const { send } = await serveSchemas(t, { input });
  assert.deepEqual(await send('input', { gold: 0, small: 0, day: '2020-01-02', size: 0 }), {
    faults: ['gold', 'small', 'size'].map((name) => `${name} must be more than 0`),
  });
  assert.deepEqual(await send('input', { small: 1, day: '2020-01-02', size: 1 }), {
    got: { small: 1, day: new Date('2020-01-02'), size: '1' },
  });
  assert.equal(JSON.stringify(Gold), '{"type":"integer"}');
});

test('a schema that checks less than it seems to gets a warning', async (t) => {
  const [Rich, Capped] = [Gold, Type.Integer({ maximum: 5 })].map((gold) => Type.Object({ gold }));
  const slips = [
    [Type.Array(Gold, { maxLength: 3 }), /maxLength checks nothing on the type array.* maxItems/],
    [Type.String({ minimum: 3 }), /minimum checks nothing on the type string.* minLength/],
    [Type.Object({ item: { id: Type.String() } }), /properties.item, id is read as a keyword.*Type.Object/],
    [Type.Evaluate(Type.Intersect([Rich, Capped])), /Type.Evaluate drops the Type.Refine of gold/],
    [Type.Partial(Type.Intersect([Capped, Rich])), /Type.Partial drops the maximum of gold/],
    [Type.Interface([Capped], { gold: Type.Integer() }), /Type.Interface drops the maximum of gold/],
    [Type.Decode(Type.String(), async (text) => text), /async decoder/],
  ];
  const { warnings } = await serveSchemas(t, {
    ...Object.fromEntries(slips.map(([schema], index) => [`slip${index}`, schema])),
    either: { type: ['string', 'integer'], maxLength: 3, maximum: 3 },
    merged: Type.Interface([Rich], { name: Type.String() }),
    partial: Type.Partial(Type.Intersect([Rich, Type.Object({ name: Type.String({ maxLength: 9 }) })])),
  });
  assert.equal(warnings().length, slips.length, warnings().join('\n'));
  slips.forEach(([, pattern], index) => assert.match(warnings()[index], pattern));
});

test('fields without Type.Object stop the start with the remedy', (t) =>
  assert.rejects(startWith(t, { gold: Type.Number() }), /"gold"; .*put the fields in Type.Object/));

test('a refinement that returns an error refuses, and one that returns text is named', async (t) => {
  const { send, warnings } = await serveSchemas(t, {
    error: Type.Refine(Type.Integer(), (gold) => gold > 0 || new RpcError('POOR', 'is too little')),
    text: Type.Refine(Type.Integer(), (gold) => gold > 0 || 'is too little'),
  });
  assert.deepEqual(await send('error', 0), { faults: ['is too little'] });
  await send('text', 0);
  assert.match(warnings().join('\n'), /Type.Refine returned text/);
});

test('an async decoder that fails leaves no unhandled rejection', async (t) => {
  const input = Type.Decode(Type.String(), () => Promise.reject(new Error('bad')));
  const { got } = await (
    await serveSchemas(t, { input: Type.Object({ input }) })
  ).send('input', { input: '' });
  await assert.rejects(got.input, /bad/);
});
