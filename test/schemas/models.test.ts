import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { RpcError, Type, createApp, createModels } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { startDaemon, tempFolder } from '../support/daemon.js';
import { Collector, failureOf } from '../support/waiting.js';

function gameModels() {
  const models = createModels()
    .constraint('without', {
      type: 'string',
      argument: Type.Array(Type.String()),
      check: (text, words) => !words.some((word) => text.includes(word)),
      message: (words) => `must not hold ${words.join(' or ')}`,
    })
    .constraint('nickname', {
      compose: (longest) => ({ type: 'string', maxLength: longest, without: ['admin'] }),
      message: 'is no good nickname',
    });
  const Day = models.define('Day', Type.String({ format: 'date' }), {
    before: (value) => (typeof value === 'string' ? value.trim() : value),
    after: (text) => (text < '1970' ? assert.fail(new RpcError('OLD', 'is too long ago')) : new Date(text)),
  });
  const Player = models.define(
    'Player',
    Type.Object({
      name: { nickname: 8 },
      motto: Type.String({ without: ['gold', 'cheap'], default: 'hello' }),
      visits: Type.Array(Day.ref),
      banned: Type.Optional(Type.Union([Day.ref, Type.Null()])),
    }),
  );
  return { models, Player };
}

const GOOD = { name: 'hero', visits: [' 2024-01-02 '], banned: null };
const BAD = { name: 'admin1', motto: 'cheap', visits: ['2024-01-02', 'soon'] };
const BAD_FIELDS = [
  { field: 'name', message: 'is no good nickname' },
  { field: 'motto', message: 'must not hold gold or cheap' },
  { field: 'visits.1', message: 'must match format "date"' },
];

test('a model checks a copy of a value, fills in defaults and converts, outside any call', () => {
  const { Player } = gameModels();
  assert.deepEqual(Player.parse(GOOD), {
    name: 'hero',
    motto: 'hello',
    visits: [new Date('2024-01-02')],
    banned: null,
  });
  assert.deepEqual(GOOD, { name: 'hero', visits: [' 2024-01-02 '], banned: null });
  assert.deepEqual(Player.parse({ ...GOOD, banned: '2030-01-01' }).banned, new Date('2030-01-01'));
  assert.throws(() => Player.parse(BAD), { error: 'INVALID_INPUT', details: BAD_FIELDS });
  assert.throws(() => Player.parse({ ...GOOD, name: 'far too long' }), { details: BAD_FIELDS.slice(0, 1) });
  assert.throws(() => Player.parse({ ...GOOD, visits: ['1900-01-01'] }), {
    details: [{ field: 'visits.0', message: 'is too long ago' }],
  });
});

test('a call gives the same, in one process and across a hop', async (t) => {
  const { models, Player } = gameModels();
  const app = createApp({ models }).method('game.join', { input: Player.ref }, ({ visits, motto }) => [
    visits[0].getUTCFullYear(),
    motto,
  ]);
  const cluster = await startCluster(t, app);
  await cluster.backend('back', 'game');
  for (const server of [await startDaemon(t, app), await cluster.frontend('front')]) {
    const client = await server.connect();
    assert.deepEqual(
      [await client.rpcPromise('game.join', GOOD), await server.daemon.call('game.join', GOOD)],
      Array(2).fill([2024, 'hello']),
    );
    assert.deepEqual((await failureOf(client.rpcPromise('game.join', BAD))).details, BAD_FIELDS);
  }
});

test('a folder of JSON Schema files gives models that refer to each other, and sys.describe includes them', async (t) => {
  const folder = tempFolder(t);
  mkdirSync(join(folder, 'parts'));
  const Item = {
    $id: 'https://game.example/Item.json',
    type: 'object',
    properties: { count: { $ref: '#/$defs/count' } },
    $defs: { count: { type: 'integer', minimum: 1 } },
  };
  writeFileSync(
    join(folder, 'parts/Item.schema.json'),
    Buffer.from(`\ufeff// saved on Windows\r\n${JSON.stringify(Item)}`, 'utf16le'),
  );
  writeFileSync(
    join(folder, 'Bag.json'),
    '{ "type": "array", "items": { "$ref": "parts/Item.schema.json" }, }',
  );
  writeFileSync(join(folder, 'notes.txt'), 'not a model');
  const models = createModels(folder);
  assert.throws(() => models.get('Bag').parse([{ count: 0 }]), {
    details: [{ field: '0.count', message: 'must be >= 1' }],
  });
  const client = await (
    await startDaemon(
      t,
      createApp({ models }).method('pack', { input: { $ref: 'Bag' } }, (bag) => bag.length),
    )
  ).connect();
  assert.equal(await client.rpcPromise('pack', [{ count: 2 }]), 1);
  const { input } = (await client.rpcPromise('sys.describe')).methods[0];
  assert.deepEqual(
    [input.$ref, input.definitions.Bag.items, input.definitions.Item.properties.count],
    ['#/definitions/Bag', { $ref: '#/definitions/Item' }, { $ref: '#/definitions/Item/$defs/count' }],
  );
});

test('a mistake in a model or a constraint stops the start, and names it', async (t) => {
  const { models, Player } = gameModels();
  const start = (input, own = models) =>
    startDaemon(
      t,
      createApp({ models: own }).method('m', { input }, () => 1),
    );
  await assert.rejects(
    start({ $ref: 'Playr' }),
    /method "m": input .* no model "Playr"; the models are Day, Player/,
  );
  await assert.rejects(start(Player), /for a model, give its ref/);
  await assert.rejects(
    start({ type: 'string', without: 'gold' }),
    /"without" value is invalid.*must be array/,
  );
  await assert.rejects(start(Type.Union([Player.ref, Type.String()])), /conversions .* only beside null/);
  const broken = createModels();
  broken.define('Unused', { type: 'strng' });
  await assert.rejects(start({}, broken), /The model "Unused" is not a usable schema/);
  assert.throws(() => models.define('Day', {}), /"Day" is declared twice/);
  assert.throws(
    () => models.constraint('maxLength', { check: () => true, message: 'x' }),
    /no keyword has yet/,
  );
  assert.throws(() => createModels('no/such/folder'), /is not a folder of models/);
});

test('in development, a result, item or push that breaks its schema names route and field, and the link stays up', async (t) => {
  const Score = Type.Object({ score: Type.Integer({ default: 0 }), at: Type.String() });
  const app = createApp()
    .method('result', { output: Score }, async (score) => ({ ...score, at: new Date(0) }))
    .stream('items', { output: Score }, async function* () {
      yield* [{ score: 1, at: '' }, { score: 1 }];
    })
    .method('push', (score, { session }) => session.push('onScore', score))
    .method('publish', (score, { channel }) => channel('/scores/a').publish(score))
    .push('onScore', { schema: Score })
    .channel('/scores/:id', { output: Score });
  const client = await (await startDaemon(t, app)).connect();
  const pushes = new Collector();
  client.onPush('onScore', pushes.add);
  const items = client.stream('items');
  assert.equal((await items.next()).value.score, 1);
  const errors = await Promise.all(
    [items.next(), ...['result', 'push', 'publish'].map((route) => client.rpcPromise(route, { at: '' }))].map(
      failureOf,
    ),
  );
  assert.deepEqual(
    errors.map(({ error, message }) => `${error}: ${message}`),
    [
      'INTERNAL: The output of "items" breaks its schema: at is required',
      'INTERNAL: The output of "result" breaks its schema: score is required',
      'INTERNAL: The push "onScore" breaks its schema: score is required',
      'INTERNAL: A publication on "/scores/:id" breaks its schema: score is required',
    ],
  );
  assert.deepEqual([(await client.rpcPromise('result', { score: 1 })).score, pushes.items], [1, []]);

  process.env.NODE_ENV = 'production';
  t.after(() => delete process.env.NODE_ENV);
  assert.equal(
    (await (await (await startDaemon(t, app)).connect()).rpcPromise('result', { score: 'high' })).score,
    'high',
  );
});

test('an app can turn sys.describe off, or choose what each caller sees', async (t) => {
  const declare = (describe) =>
    createApp({ describe })
      .onConnect(({ user, session }) => session.bind(user.name ?? 'player'))
      .method('admin.ban', () => 1)
      .channel('/news');
  assert.equal(
    (await failureOf((await (await startDaemon(t, declare(false))).connect()).rpcPromise('sys.describe')))
      .error,
    'FORBIDDEN',
  );
  const server = await startDaemon(
    t,
    declare(
      ({ kind, route }, { session }) =>
        kind === 'channel' || (route === 'admin.ban' && session.uid === 'staff'),
    ),
  );
  const seenBy = async (name: string) => {
    const { methods, channels } = await (await server.connect({ user: { name } })).rpcPromise('sys.describe');
    return [...methods.map(({ route }) => route), ...channels.map(({ pattern }) => pattern)];
  };
  assert.deepEqual([await seenBy('player'), await seenBy('staff')], [['/news'], ['admin.ban', '/news']]);
});
