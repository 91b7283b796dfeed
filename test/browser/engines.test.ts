import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { runInContext } from 'node:vm';
import { build } from 'esbuild';
import { RpcError, Type, createApp } from 'pomelod';
import ts from 'typescript';
import { folderWith } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { ROOT } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { requirePeer } from '../support/stock.js';
import { EngineWebSocket, createBareHost, wx } from './bare-host.js';

const read = (path: string) => readFileSync(ROOT + path, 'utf8');

function createGame(t) {
  const Tile = { 'required string name': 1 };
  const folder = folderWith(t, { 'game.proto': 'syntax = "proto3"; message Wallet { int64 gold = 1; }' });
  const google = {
    source: `${folder}/game.proto`,
    client: { wallet: 'Wallet' },
    server: { wallet: 'Wallet' },
  };
  const input = Type.Object({ name: Type.String(), bytes: Type.Bytes() });
  const Runner = Type.Object({ name: Type.String(), metres: Type.Number() });
  return createApp({ protos: { client: { tile: Tile }, server: { tile: Tile, onTile: Tile }, google } })
    .method('repeat', ({ text, times }) => text.repeat(times))
    .method('tile', (tile, { session }) => {
      session.push('onTile', { ...tile, undeclared: 1 });
      return { name: Object.keys(tile).join() };
    })
    .method('derived', { input }, ({ name, bytes }) => [name, ...bytes])
    .method('wallet', (wallet) => wallet)
    .method('buy', () => Promise.reject(new RpcError('SOLD_OUT', 'None left', { details: { left: 0 } })))
    .method('hang', (_, { signal }) => new Promise((end) => (signal.onabort = end)))
    .stream('count', async function* ({ to }) {
      for (let item = 0; item < to; item++) yield item;
    })
    .room('race', { player: Runner, input: Type.Number(), tickRate: 50 }, (race) =>
      race
        .onJoin(() => ({ name: NAME, metres: 0 }))
        .onTick(({ seats }) => seats.forEach(({ player, input }) => (player.metres = input ?? 0)))
        .method('finish', (_params, { room }) => room.end('won')),
    )
    .channel('/room/:name', { subscribe: true, publish: true });
}

const NAME = 'grass and more grass and more 🌱';
const EXPECTED = {
  resumed: [false, true],
  items: Array.from({ length: 100 }, (_, index) => index),
  lines: [['hi', '/room/a']],
  pushes: [{ name: NAME }],
  text: { text: '\ufeff柚子 🍊', half: '\ud83c' },
  values: [true, [0, 255], [[1, [2]]], '1970-01-01T00:00:00.000Z'],
  large: true,
  pomelo: { name: 'name' },
  derived: [NAME, 7],
  google: { gold: '9223372036854775807' },
  tooRich: [true, true, 'INVALID_INPUT', null],
  soldOut: [true, true, 'SOLD_OUT', { left: 0 }],
  timeout: [true, true, 'TIMEOUT', { sent: true }],
  room: { added: [NAME], smoothed: { name: NAME, metres: 2.5 }, result: 'won' },
  hasRtt: true,
  closed: [true, true, 'CLOSED', { sent: false }],
};

/** Rewrites each matching file alone, as Cocos Creator and React Native do. */
const babelLoose = (filter: RegExp) => ({
  name: 'babel',
  setup: (bundler) =>
    bundler.onLoad({ filter }, ({ path }) => {
      const presets = [[requirePeer('@babel/preset-env'), { loose: true, modules: false }]];
      const options = { presets, compact: true, configFile: false, browserslistConfigFile: false };
      return { contents: requirePeer('@babel/core').transformSync(readFileSync(path, 'utf8'), options).code };
    }),
});

const BUNDLES = ['./dist/pomelod.js', './dist/pomelod-google.js'];
const MODULES = ['pomelod/client', 'pomelod/client/google'];
const FORMS = [
  ['the bundle', BUNDLES, []],
  ["the bundle after Babel's loose mode", BUNDLES, [babelLoose(/(pomelod|engine-game)\.js$/)]],
  ["the modules after Babel's loose mode", MODULES, [babelLoose(/dist.(sdk-ts|protocol|pako)|engine-game/)]],
] as const;

for (const [form, imports, plugins] of FORMS) {
  test(`${form} plays a whole game with only ES2017, timers and a socket`, async (t) => {
    const files = [...imports, './test/browser/engine-game.js'];
    const { outputFiles } = await build({
      stdin: { contents: files.map((file) => `export * from '${file}';`).join(''), resolveDir: ROOT },
      // React Native's test runner sets both.
      conditions: ['node', 'react-native'],
      bundle: true,
      write: false,
      globalName: 'game',
      target: 'es2017',
      plugins: [...plugins],
    });
    const proxy = await startProxy(t, (await startDaemon(t, createGame(t))).urlFor('ws'));
    const host = createBareHost({ WebSocket: EngineWebSocket, url: proxy.url, cut: () => proxy.cut() });
    const seen = await runInContext(`${outputFiles[0].text}; game.play(game, url, cut)`, host);
    assert.deepEqual(JSON.parse(seen), EXPECTED);
    assert.equal(runInContext('typeof TextDecoder', host), 'undefined');
    assert.ok(proxy.bytes.down < 20_000, 'the 220 kB of text came compressed');
  });
}

test('the script', async (t) => {
  const { urlFor } = await startDaemon(t, createApp(), { static: folderWith(t, {}) });
  const script = await (await fetch(`${urlFor('ws').replace('ws', 'http')}/pomelod-script.js`)).text();

  await t.test("runs the docs' example for connectSocket, and resumes", async (t) => {
    const proxy = await startProxy(t, urlFor('ws'));
    const host = createBareHost({ wx, module: {} });
    runInContext(`(function () { ${script} })()`, host);
    const [, example] = /```js\n(.*?)```/s.exec(read('docs/guides/client-engines.md'))!;
    const game = example.replace('wss://game.example.com', proxy.url);
    const client = runInContext(`const { Client } = module.exports; ${game}; client`, host);
    t.after(() => client.close());
    await client.connect();
    const reconnected = new Promise((resolve) =>
      client.once('connected', (_, info) => resolve(info.resumed)),
    );
    proxy.cut();
    assert.equal(await client.rpcPromise('sys.echo', 'hi'), 'hi');
    assert.equal(await reconnected, true);
  });

  await t.test("has pako's inflater and not its deflater", () => {
    assert.ok(script.includes('invalid distance too far back'));
    assert.ok(!script.includes('good_length'));
  });

  const attempt = (url: string, additions: object) =>
    runInContext(
      `${script}; new pomelod.Client('${url}', { maxRetries: 0 }).connect()`,
      createBareHost(additions),
    );

  await t.test('names the remedy on a host without WebSocket', () =>
    assert.rejects(attempt(urlFor('ws'), {}), /no WebSocket; set the option transport/),
  );

  await t.test('takes an error without a close as the end of an attempt', async (t) => {
    const proxy = await startProxy(t, urlFor('ws'));
    proxy.goDown();
    await assert.rejects(attempt(proxy.url, { WebSocket: EngineWebSocket }), { error: 'UNAVAILABLE' });
  });
});

test("the client's source", async (t) => {
  const roots = [
    'sdk-ts/browser.ts',
    'protocol/protobuf/index.ts',
    'protocol/protobuf/google.ts',
    'test/browser/host-globals.d.ts',
  ];
  const program = ts.createProgram(
    roots.map((path) => ROOT + path),
    {
      strict: true,
      module: ts.ModuleKind.NodeNext,
      target: ts.ScriptTarget.ES2017,
      lib: ['lib.es2017.d.ts'],
      types: [],
    },
  );
  const sources = program.getSourceFiles().filter((file) => !file.isDeclarationFile);

  await t.test('has no type error against the library of ES2017', () => {
    const faults = sources.flatMap((file) => program.getSemanticDiagnostics(file));
    assert.deepEqual(
      faults.map(
        ({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
      ),
      [],
    );
  });

  await t.test("spreads only arrays, since Babel's loose mode spoils other iterables", () => {
    const checker = program.getTypeChecker();
    const spreads: ts.SpreadElement[] = [];
    const visit = (node: ts.Node) => {
      if (ts.isSpreadElement(node)) spreads.push(node);
      ts.forEachChild(node, visit);
    };
    sources.forEach(visit);
    assert.ok(spreads.length > 0);
    const isArray = ({ expression }) => checker.isArrayLikeType(checker.getTypeAtLocation(expression));
    assert.deepEqual(
      spreads.filter((node) => !isArray(node)).map((node) => node.getText()),
      [],
    );
  });
});
