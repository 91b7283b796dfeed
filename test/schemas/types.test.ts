import assert from 'node:assert/strict';
import { appendFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { writeTypeScript } from '../../daemon/cli/types/typescript.js';
import { TOOL_FLAGS } from '../../scripts/node-flags.js';
import { tempFolder } from '../support/daemon.js';
import { ROOT, startCommand, startDaemonProcess, startProcess } from '../support/processes.js';
import { range } from '../support/waiting.js';
import { ROOM_CALLS, ROOM_DECLARATION } from './room-types.js';

const MANY = 300;

const APP = `
import { Type, createApp, createModels } from 'pomelod';
const models = createModels();
const Day = models.define('Day', Type.String(), { after: (text) => new Date(text) });
const Item = models.define('Item', Type.Object({ kind: Type.Enum(['sword', 'bow']), 'odd "name"': Type.Optional(Type.Boolean()) }));
export default createApp({ models })
  .method('shop.buy', {
    description: 'Buys. */ oops()\\n---@diagnostic disable',
    aliases: ['buy'],
    input: Type.Object({ item: Item.ref, on: Day.ref }),
    output: Type.Object({ year: Type.Integer(), bag: Type.Array(Item.ref), at: Type.Tuple([Type.Number(), Type.Number()]) }),
  }, ({ item, on }) => ({ year: on.getFullYear(), bag: [item], at: [1, 2] as [number, number] }))
  .method('file.put', { input: Type.Object({ data: Type.Bytes() }), output: Type.Object({ data: Type.Bytes() }) }, (file) => file)
  .method('world.look', () => ({
    scores: new Map([['ann', new Set([1n])]]),
    path: Float32Array.of(1),
    raw: new ArrayBuffer(1),
    hero: { born: new Date(), loose: JSON.parse('1'), attack: () => 1 },
  }))
  .method('bank.grant', { internal: true }, () => 1)
  .stream('shop.list', { input: Type.Object({}), output: Item.ref }, async function* () { yield { kind: 'bow' as const }; })
  .push('onGift', { schema: Type.Object({ from: Type.Union([Type.String(), Type.Null()]) }) })
  .channel('/room/:id', { subscribe: true, publish: true, input: Type.Object({ text: Type.String() }) })
  .channel('/guild/:id', { presence: () => ({ rank: 1 }), presenceInfo: Type.Object({ rank: Type.Integer() }) })
  .channel('/hall', { presence: async ({ session }) => (session.uid ? { since: new Date() } : undefined) })
${ROOM_DECLARATION}
${range(MANY)
  .map(
    (n) =>
      `  .method('many.m${n}', { input: Type.Object({ n${n}: Type.Number() }), output: Type.Object({ r${n}: Type.Number() }) }, ({ n${n} }) => ({ r${n}: n${n} }))`,
  )
  .join('\n')};
`;

/** Each line under an expect-error comment must fail to compile, or tsc reports the comment. */
const callsWith = (types: string) => `
import { Client } from 'pomelod/client';
${types}
const client = new Client<App>('tcp://127.0.0.1');
const bought = await client.rpcPromise('buy', { item: { kind: 'bow' }, on: '2024-01-01' });
bought.bag[0]!.kind satisfies 'sword' | 'bow';
bought.at satisfies [number, number];
(await client.rpcPromise('file.put', { data: Uint8Array.of(1) })).data satisfies Uint8Array;
// @ts-expect-error: bytes are no text
await client.rpcPromise('file.put', { data: 'AQ==' });
// @ts-expect-error: no such route
await client.rpcPromise('shop.sell', {});
// @ts-expect-error: internal
await client.rpcPromise('bank.grant', {});
// @ts-expect-error: a wrong parameter
await client.rpcPromise('shop.buy', { item: { kind: 'axe' }, on: '' });
// @ts-expect-error: the client sends what the schema says, not what the conversion gives
await client.rpcPromise('shop.buy', { item: { kind: 'bow' }, on: new Date() });
// @ts-expect-error: missing parameters
await client.rpcPromise('shop.buy');
// @ts-expect-error: a wrong use of the result
bought.year.toUpperCase();
for await (const item of client.stream('shop.list')) item.kind satisfies string;
// @ts-expect-error: a method is no stream
client.stream('shop.buy');
// @ts-expect-error: it may be null
client.onPush('onGift', ({ from }) => from.length);
await client.subscribe('/room/a', ({ text }) => text.length);
// @ts-expect-error: a wrong publication
await client.publish('/room/a', { text: 1 });
await client.presence('/guild/7', ([member]) => member!.info.rank satisfies number);
// @ts-expect-error: no such field of info
await client.presence('/guild/7', ([member]) => member!.info.name);
${ROOM_CALLS}
${range(MANY)
  .map((n) => `(await client.rpcPromise('many.m${n}', { n${n}: 1 })).r${n} satisfies number;`)
  .join('\n')}
// @ts-expect-error: another method's field
await client.rpcPromise('many.m299', { n298: 1 });
`;

/** Only `typeof app` knows the result of a method that has no output schema. */
const FORMS = `
const world = await client.rpcPromise('world.look');
world satisfies { scores: [string, string[]][]; path: number[]; raw: Uint8Array; hero: { born: string } };
world.hero.loose.anything;
// @ts-expect-error: a function is not sent
world.hero.attack;
await client.presence('/hall', ([member]) => member!.info.since satisfies string);
`;

test('a written tuple shows its optional items and its rest', () => {
  const schema = {
    type: 'array',
    prefixItems: [{ type: 'string' }, { type: 'number' }],
    minItems: 1,
    items: { type: 'boolean' },
  };
  const text = writeTypeScript({ methods: [], streams: [], pushes: [{ route: 'a', schema }], channels: [] });
  assert.match(text, /output: \[string, number\?, \.\.\.boolean\[\]\];/);
});

test("a model with an owner's field gets one type for its owner and one for the others", () => {
  const object = (properties) => ({ type: 'object', properties, required: Object.keys(properties) });
  const definitions = {
    Bag: object({ top: { $ref: '#/definitions/Card' } }),
    Card: object({ back: { type: 'string' }, face: { type: 'string', visible: 'owner' } }),
  };
  const player = { ...object({ bag: { $ref: '#/definitions/Bag' } }), definitions };
  const rooms = [{ kind: 'a', seats: 2, listed: false, state: object({}), player, methods: [], pushes: [] }];
  const text = writeTypeScript({ methods: [], streams: [], pushes: [], channels: [], rooms }).replace(
    /\s+/g,
    ' ',
  );
  assert.match(text, /player: { bag: Bag; }; me: { bag: Bag2; };/);
  assert.match(
    text,
    /type Card = { back: string; };.* Bag = { top: Card; };.* face: string; .* Bag2 = { top: Card2; };/,
  );
});

test('pomelod types', async (t) => {
  const cwd = tempFolder(t);
  const write = (name: string, content: string) => writeFileSync(join(cwd, name), content);
  const read = (name: string) => readFileSync(join(cwd, name), 'utf8');
  const run = async (...args: string[]) => {
    const command = startCommand(t, ['types', ...args], { cwd });
    return [await command.exited, [...command.stdout.items, ...command.stderr.items].join()];
  };
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/pomelod'));
  write('package.json', '{ "type": "module" }');
  write('app.ts', APP);
  const targets = ['--ts', 'out/api.ts', '--lua', 'out/api.lua'];
  assert.deepEqual(await run('app.ts', ...targets), [0, '{"written":["out/api.ts","out/api.lua"]}']);

  await t.test(
    `wrong calls fail to compile and ${MANY} right ones pass, with typeof app and with the written types`,
    async (t) => {
      write('inferred.ts', callsWith("import type app from './app.js';\ntype App = typeof app;") + FORMS);
      write('written.ts', callsWith("import type { App } from './out/api.js';"));
      const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022'];
      const began = performance.now();
      const tsc = startProcess(
        t,
        process.execPath,
        [...TOOL_FLAGS, `${ROOT}node_modules/typescript/bin/tsc`, ...flags, 'inferred.ts', 'written.ts'],
        { cwd },
      );
      assert.deepEqual([await tsc.exited, tsc.stdout.items], [0, []]);
      t.diagnostic(`tsc took ${((performance.now() - began) / 1000).toFixed(1)} s`);
    },
  );

  await t.test(
    'the Lua file is comments alone, with a class for each object and an overload for each route',
    () => {
      const lines = read('out/api.lua').split('\n');
      assert.deepEqual(
        lines.filter((line) => !/^(--|$)/.test(line) || line.startsWith('---@diagnostic')),
        [],
      );
      const expected = [
        '---@class app.Item\n---@field kind "sword"|"bow"\n---@field ["odd \\"name\\""]? boolean',
        '---@alias app.Day string',
        '---@class app.FilePutResult\n---@field data string',
        '---@class app.ShopBuyResult\n---@field year integer\n---@field bag app.Item[]\n---@field at [number, number]',
        '---@field await fun(self: app.Client, route: "shop.buy"|"buy", params: app.ShopBuyParams, options?: pomelod.CallOptions): (app.ShopBuyResult), (pomelod.Error?)',
        '---@class app.OnGift\n---@field from string|pomelod.Null',
        '---@class app.ArenaPlayer\n---@field score integer\n',
        '---@class app.ArenaMe\n---@field score integer\n---@field hand integer[]\n',
        '---@class app.ArenaStatePickupsValue\n---@field x number\n',
        '---@field on_add fun(self: app.ArenaRoom, path: "pickups", listener: fun(entry: app.ArenaStatePickupsValue, key: string)): fun()',
        '---@field rooms fun(self: app.Client, kind: "arena"): app.ArenaRooms',
        '---@class app.GuildIdInfo\n---@field rank integer',
        '---@class app.RoomIdData\n---@field text string',
      ];
      for (const block of expected) assert.ok(read('out/api.lua').includes(`\n${block}\n`), block);
      const declared = new Set(
        lines.flatMap((line) => /^---@(?:class|alias) (app\.\w+)/.exec(line)?.[1] ?? []),
      );
      for (const [name] of lines
        .slice(3)
        .join('\n')
        .matchAll(/app\.\w+/g))
        assert.ok(declared.has(name), name);
    },
  );

  await t.test('a running daemon gives the same, and --check fails only when a file is stale', async (t) => {
    const { url } = await startDaemonProcess(t, ['app.ts'], { cwd });
    write('out/api.ts', read('out/api.ts').replaceAll('\n', '\r\n'));
    assert.deepEqual(await run(url, ...targets, '--check'), [0, '{"written":[]}']);
    appendFileSync(join(cwd, 'out/api.lua'), '-- edited');
    assert.deepEqual(await run(url, ...targets, '--check'), [
      1,
      'pomelod: Stale: out/api.lua; run this command again without --check',
    ]);
    assert.ok(read('out/api.lua').endsWith('-- edited'));
    assert.match((await run(url))[1], /with --ts FILE, --lua FILE or both/);
  });
});
