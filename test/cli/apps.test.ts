import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { FREE_PORT, type Files, SHORT_LIVED, complaintOf, folderWith } from '../support/command.js';
import { connectClient } from '../support/daemon.js';
import { startDaemonProcess } from '../support/processes.js';
import { failureOf } from '../support/waiting.js';

const IMPORT = "import { RpcError, Type, createApp } from 'pomelod';";
const REQUIRE = "const { RpcError, Type, createApp } = require('pomelod');";
const appGiving = (result: string) => `createApp()
  .method('give', { input: Type.Object({}) }, () => (${result}))
  .method('refuse', () => { throw new RpcError('NO'); })`;

const esm = (sibling: string) => `${IMPORT}
  import { word } from '${sibling}';
  // Players require (as a rule) no __dirname.
  const waited = await Promise.resolve(word);
  export default ${appGiving('[waited, import.meta.url]')};`;
const commonJs = (sibling: string) => `${REQUIRE}
  const { word } = require('${sibling}');
  module.exports = ${appGiving('[word, __filename]')};`;
const TYPED_WORD = "enum Words { First = 'sibling' }\nexport const word: string = Words.First;";
const ESM_WORD = "export const word = 'sibling';";
const COMMONJS_WORD = "exports.word = 'sibling';";

/** The first file of each is the app. */
const FORMS: Record<string, Files> = {
  '.ts in a module package': {
    'app.ts': esm('./word.js'),
    'word.ts': TYPED_WORD,
    'package.json': '{"type":"module"}',
  },
  '.ts with no package.json': { 'my game #1/app.ts': esm('./word'), 'my game #1/word.ts': TYPED_WORD },
  '.ts in a CommonJS package': {
    'app.ts': esm('./word.ts'),
    'word.ts': TYPED_WORD,
    'package.json': '{"type":"commonjs"}',
  },
  '.ts that uses __filename': {
    'app.ts': `${IMPORT} import { word } from './word'; export const app = ${appGiving('[word, __filename]')};`,
    'word.ts': TYPED_WORD,
  },
  '.ts with export =': {
    'app.ts': `${IMPORT} import sibling = require('./word'); export = ${appGiving("[sibling.word, 'app.ts']")};`,
    'word.ts': TYPED_WORD,
  },
  '.mts': { 'app.mts': esm('./word.mjs'), 'word.mts': TYPED_WORD },
  '.cts': { 'app.cts': commonJs('./word.cts'), 'word.cts': TYPED_WORD },
  '.mjs': { 'app.mjs': esm('./word.cjs'), 'word.cjs': COMMONJS_WORD },
  '.cjs': { 'app.cjs': commonJs('./word.cjs'), 'word.cjs': COMMONJS_WORD },
  '.js as ESM': { 'app.js': esm('./word.js'), 'word.js': ESM_WORD, 'package.json': '{"type":"module"}' },
  '.js as CommonJS': { 'app.js': commonJs('./word'), 'word.js': COMMONJS_WORD },
};

describe('an app loads with no node_modules beside it', { concurrency: 2 }, () => {
  for (const [form, files] of Object.entries(FORMS)) {
    test(form, async (t) => {
      const [path] = Object.keys(files);
      const { url } = await startDaemonProcess(t, [path], {
        cwd: folderWith(t, files),
        nodeFlags: SHORT_LIVED,
      });
      const client = await connectClient(t, url);
      const [word, ownPlace] = await client.rpcPromise('give');
      assert.equal(word, 'sibling');
      assert.ok(decodeURIComponent(ownPlace).endsWith(path), ownPlace);
      assert.equal((await failureOf(client.rpcPromise('refuse'))).error, 'NO');
    });
  }
});

const app = (rest: string) => `${IMPORT}\nexport default createApp${rest};`;
const withProtos = (content: string) => ({
  'app.mjs': app("({ protos: { server: 'p.json' } })"),
  'p.json': content,
});

const MISTAKES: Record<string, [Files, RegExp]> = {
  'bad TypeScript': [{ 'app.ts': app('(;') }, /^Cannot load app\.ts:2: Unexpected ";"$/],
  'bad JavaScript in a sibling': [
    { 'app.mjs': "import './rules.mjs';", 'rules.mjs': '\n\nlet x = ;' },
    /^Cannot load rules\.mjs:3: Unexpected ";"$/,
  ],
  'a missing package': [
    { 'app.cjs': "require('dice');" },
    /^Cannot load app\.cjs:1: Cannot find module 'dice'; install it with npm$/,
  ],
  'a misspelt entry point of pomelod': [
    { 'app.mjs': "import 'pomelod/clinet';" },
    /^Cannot load app\.mjs:1: .*\/clinet/,
  ],
  'an exception': [
    { 'app.ts': "type A = 1;\n\nthrow new Error('no\\ndatabase');" },
    /^Cannot load app\.ts:3: no database$/,
  ],
  'an exception that was made before a garbage collection': [
    {
      'app.ts': `type A = 1;\n\nconst error = (() => new Error('no database'))();
        await new Promise((resolve) => setTimeout(resolve));
        globalThis.Bun?.gc(true);
        throw error;`,
    },
    /^Cannot load app\.ts:3: no database$/,
  ],
  'an await that never ends': [
    { 'app.mjs': 'await new Promise(() => {});' },
    /^Cannot load app\.mjs: a top-level await/,
  ],
  'no export': [
    { 'app.mjs': `${IMPORT} createApp();` },
    /^app\.mjs exports no app; end it with "export default app"/,
  ],
  'no handler': [
    { 'app.mjs': app("().method('a', {})") },
    /^Cannot load app\.mjs:2: .*"a".* must be a function$/,
  ],
  'a misspelt option': [
    { 'app.mjs': app("().method('a', { inptu: {} }, () => 1)") },
    /^app\.mjs: The method "a": unknown option "inptu"; did you mean "input"\?$/,
  ],
  'a bad schema': [
    { 'app.mjs': app("().method('a', { input: { type: 'text' } }, () => 1)") },
    /^app\.mjs: The method "a": input is not a usable schema: .*type/,
  ],
  'an unknown type in protos': [
    withProtos('{ "onHit": { "required uint32 hp": 1 } }'),
    /^app\.mjs: p\.json: .*onHit.*hp.*uint32.*uInt32/,
  ],
  'protos that are no JSON': [
    withProtos('{\n  "onHit": {}\n  "onMiss": {}\n}'),
    /p\.json:3:3: comma expected/,
  ],
  'a dictionary of the wrong shape': [
    { 'app.mjs': app("({ dictionary: 'd.json' })"), 'd.json': '{ "onHit": 1 }' },
    /d\.json must be an array of routes, such as/,
  ],
};

describe('a mistake in an app stops the start with one line', { concurrency: 2 }, () => {
  for (const [mistake, [files, expected]] of Object.entries(MISTAKES)) {
    test(mistake, async (t) => {
      const args = ['serve', Object.keys(files)[0], ...FREE_PORT];
      assert.match(await complaintOf(t, args, { cwd: folderWith(t, files) }), expected);
    });
  }

  test('no such file', async (t) => {
    const cwd = folderWith(t, { game: '' });
    assert.match(
      await complaintOf(t, ['serve', 'game/app.ts', ...FREE_PORT], { cwd }),
      /^There is no app file game\/app\.ts;/,
    );
  });

  test("a port in use is not laid at the app's door", async (t) => {
    const cwd = folderWith(t, { 'app.mjs': app('()') });
    const { url } = await startDaemonProcess(t);
    assert.match(
      await complaintOf(t, ['serve', 'app.mjs', '--listen', url], { cwd }),
      /^Cannot listen on .* in use/,
    );
  });
});
