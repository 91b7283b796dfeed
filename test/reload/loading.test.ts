// Each app here reports facts about how it was loaded. They must be right at the start and after a reload.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { type TestContext, describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import { type Files, folderWith, writeFiles } from '../support/command.js';
import { connectClient } from '../support/daemon.js';
import { ON_BUN, startDaemonProcess } from '../support/processes.js';

/** A title, files, the source of a module whose default is the fact, and the right value. */
type Fact = [claim: string, files: Files, source: string, expected: unknown];

const LINE_OF = String.raw`(error) => /([\w.-]+:\d+):\d+\)?$/m.exec(error.stack)[1]`;
const esPackage = (name: string, code: string) => ({
  [`node_modules/${name}/package.json`]: '{ "type": "module", "exports": "./index.js" }',
  [`node_modules/${name}/index.js`]: code,
});

const ES_MODULES: Fact[] = [
  [
    'an imported variable follows its changes',
    { 'counter.ts': 'export let count = 0; export const add = () => ++count;' },
    "import { add, count } from './counter.js'; add(); export default { count };",
    { count: 1 },
  ],
  [
    'modules in a circle call each other early',
    {
      'ping.ts': "import { pong } from './pong'; export function ping() { return 1; } export { pong };",
      'pong.ts': "import { ping } from './ping'; export const pong = ping() + 1;",
    },
    "export { pong as default } from './ping';",
    2,
  ],
  [
    'a constant that is read too early throws',
    {
      'early.mjs': "import { seen } from './late.mjs'; export const value = 1; export default seen;",
      'late.mjs':
        "import { value } from './early.mjs'; export let seen; try { value.toFixed(); } catch (e) { seen = e.name; }",
    },
    "export { default } from './early.mjs';",
    'ReferenceError',
  ],
  [
    'an index passes names on while it is still loading',
    {
      'units/index.ts': "export * from './unit'; export * from 'node:path'; export * from './hero';",
      'units/unit.ts': 'export class Unit {}',
      'units/hero.ts':
        "import { Unit, basename } from '.'; export class Hero extends Unit { file = basename('a/b'); }",
    },
    "import * as units from './units'; export default [new units.Hero().file, units.Hero.name];",
    ['b', 'Hero'],
  ],
  [
    'files and packages run in the order of their imports',
    { 'set-up.ts': "process.env.ORDER = 'set';", ...esPackage('reads', 'export default process.env.ORDER;') },
    "import './set-up'; export { default } from 'reads';",
    'set',
  ],
  [
    'a top-level await ends before its importer runs',
    {
      'slow.ts':
        'export let done = false; for await (const _ of [new Promise((r) => setTimeout(r, 5))]) done = true;',
    },
    "import { done } from './slow'; export default (await (null as any)) ?? done;",
    true,
  ],
  [
    'a top-level await does not hold up the import after it',
    {
      'waits.mjs': 'export default await new Promise((resolve) => (globalThis.wake = resolve));',
      'wakes.mjs': "globalThis.wake('woken');",
    },
    "export { default } from './waits.mjs'; import './wakes.mjs';",
    'woken',
  ],
  [
    'a circle with a top-level await ends before a module that imports a part of it',
    {
      'whole.mjs': "import './part.mjs'; export const size = await new Promise((r) => setTimeout(r, 5, 3));",
      'part.mjs': "import { size } from './whole.mjs'; export const read = () => size;",
      'reader.mjs': "import { read } from './part.mjs'; export default read();",
    },
    "import './whole.mjs'; export { default } from './reader.mjs';",
    3,
  ],
  [
    'a failed top-level await fails each import that reaches it',
    { 'fails.mjs': "await 0; throw new Error('no');", 'above.mjs': "import './fails.mjs';" },
    "const load = () => import('./above.mjs').catch((error) => error.message); export default [await load(), await load()];",
    ['no', 'no'],
  ],
  [
    'a function that a circle calls early has its packages',
    {
      'rules.ts':
        "export { made } from './table'; import { Type } from 'pomelod'; import * as path from 'node:path'; export function make() { return [Type.String().type, path.extname('a.b')]; }",
      'table.ts': "import { make } from './rules'; export const made = make();",
    },
    "export { made as default } from './rules';",
    ['string', '.b'],
  ],
  [
    'a namespace lists all of its names, in sorted order',
    {
      'all.mjs': "export * from './some.cjs'; export * from './more.mjs'; export const m = 1;",
      'some.cjs': "exports.z = 1; Object.defineProperty(exports, 'a', { value: 1 });",
      'more.mjs': 'export const b = 1;',
    },
    "import * as all from './all.mjs'; export default Object.keys(all);",
    ['a', 'b', 'm', 'z'],
  ],
  [
    'import() runs its module after the code that called it',
    {
      'host.ts': "export const plugged = import('./guest'); export const name = 'host';",
      'guest.ts': "import { name } from './host'; export default name;",
    },
    "import { plugged } from './host'; export default (await plugged).default;",
    'host',
  ],
  [
    'an import by a computed name gets the same instance',
    { 'state.ts': 'export const state = {};', 'plugin.ts': "export { state } from './state';" },
    "import { state } from './state'; const name = './plug' + 'in.js'; export default (await import(name)).state === state;",
    true,
  ],
  [
    'an import with a query gets a new instance',
    { 'fresh.mjs': 'export default {};' },
    "import first from './fresh.mjs'; export default (await import('./fresh.mjs?again')).default === first;",
    false,
  ],
  [
    'a failed import can be caught',
    {},
    "export default await Promise.all(['./gone.js', 'gone'].map((name) => import(name).catch((error) => error.code)));",
    ['ERR_MODULE_NOT_FOUND', 'ERR_MODULE_NOT_FOUND'],
  ],
  [
    'text that looks like an import stays text',
    {},
    'const saves = { import(name: string) { return name; } };\nexport default [saves.import("import(1)"), `\nimport x from "y";\n${1}`];',
    ['import(1)', '\nimport x from "y";\n1'],
  ],
  [
    'names may be any text',
    { 'names.mjs': "const 名 = 1; export { 名, 名 as 'a, }b', 名 as as };" },
    "import { 名, 'a, }b' as b, as } from './names.mjs'; export default [名, b, as];",
    [1, 1, 1],
  ],
  [
    'an imported function gets no this',
    { 'this.ts': 'export function self() { return typeof this; }' },
    "import { self } from './this'; export default [self(), self``, typeof this];",
    ['undefined', 'undefined', 'undefined'],
  ],
  [
    'JavaScript keeps its names and the text of its functions',
    {
      'plain.mjs':
        'export class Pool { static one = new Pool(); } export function work() { const inner = () => 3; return inner(); }',
    },
    "import { Pool, work } from './plain.mjs'; export default [Pool.name, (0, eval)(`(${work})()`)];",
    ['Pool', 3],
  ],
  [
    'a type may be passed on like a value',
    {
      'kinds.ts': 'export interface Kind {} export const kind = 1;',
      'all-kinds.ts': "export { Kind, kind } from './kinds';",
    },
    "export { kind as default } from './all-kinds';",
    1,
  ],
  [
    'the default of CommonJS is all its exports, unless it is TypeScript',
    {
      'built.cjs': 'exports.__esModule = true; exports.default = 1;',
      'typed.ts': 'export default typeof __dirname;',
    },
    "import built from './built.cjs'; import typed from './typed'; export default [built.default, typed];",
    [1, 'string'],
  ],
  [
    'TypeScript may import with require',
    {
      'node_modules/for-require/package.json': '{ "exports": { "require": "./it.js" } }',
      'node_modules/for-require/it.js': 'exports.it = 2;',
      'equals.ts': "import path = require('node:path/posix'); export const { sep } = path;",
    },
    "import { sep } from './equals'; import { it } from 'for-require'; export default [sep, it];",
    ['/', 2],
  ],
  [
    'JSON is imported with or without its attribute',
    { 'levels.json': '{ "last": 9 }' },
    "import levels from './levels.json' with { type: 'json' }; import { last } from './levels.json'; export default [levels, last];",
    [{ last: 9 }, 9],
  ],
  [
    'createRequire gets the instance that import gets',
    { 'shared.cjs': 'module.exports = {};', 'shared-types.ts': 'export const one = {};' },
    `import { createRequire } from 'node:module'; import shared from './shared.cjs'; import { one } from './shared-types';
     const load = createRequire(import.meta.url); export default [load('./shared.cjs') === shared, load('./shared-types.ts').one === one];`,
    [true, true],
  ],
  [
    'import.meta describes the file',
    { 'meta/where.mjs': 'export default import.meta;' },
    `import meta from './meta/where.mjs'; import { basename } from 'node:path';
     export default [meta.url, meta.filename, meta.dirname, meta.resolve('./none.txt')].map((each) => basename(each));`,
    ['where.mjs', 'where.mjs', 'meta', 'none.txt'],
  ],
  [
    'the imports of package.json lead to TypeScript',
    {
      'inner/package.json': '{ "imports": { "#rule": "./rule.js" } }',
      'inner/rule.ts': 'export default 5;',
      'inner/use.ts': "export { default } from '#rule';",
    },
    "export { default } from './inner/use';",
    5,
  ],
  [
    'a package runs once, even one that is written in TypeScript',
    {
      'node_modules/typed/package.json': '{ "main": "index.ts" }',
      'node_modules/typed/index.ts':
        'enum E { One = 1 } export default (globalThis.typedRuns = (globalThis.typedRuns ?? 0) + E.One);',
    },
    "export { default } from 'typed';",
    1,
  ],
  [
    'packages get the pomelod that runs them',
    {
      ...esPackage('es-plugin', "export { createApp } from 'pomelod';"),
      'node_modules/old-plugin/index.js': "exports.createApp = require('pomelod').createApp;",
    },
    "import { createApp } from 'pomelod'; import * as a from 'es-plugin'; import b from 'old-plugin'; export default [a, b].map((each) => each.createApp === createApp);",
    [true, true],
  ],
  [
    'a stack trace has the lines of the source',
    {
      'throws.ts': "import 'node:fs';\ninterface A {\n}\n\nexport const make = () => new Error('x');",
      'throws.mjs': "import 'node:fs';\n\n// A comment\nexport const make = () => new Error('x');",
    },
    `import * as a from './throws.ts'; import * as b from './throws.mjs'; export default [a.make(), b.make()].map(${LINE_OF});`,
    ['throws.ts:5', 'throws.mjs:4'],
  ],
  [
    'the tsconfig.json beside the app applies',
    {
      'tsconfig.json':
        '{ "extends": "./settings/base", "compilerOptions": { "experimentalDecorators": true, }, }',
      'settings/base.json':
        '{ "compilerOptions": { "useDefineForClassFields": false, "paths": { "~/*": ["../lib/*"] } } }',
      '../tsconfig.json': '{ "compilerOptions": { "useDefineForClassFields": true } }',
      'lib/base.ts': 'export class Base { hp = 100 }',
    },
    `import { Base } from '~/base'; let marked; const mark = (_target, name) => void (marked = name);
     class Hero extends Base { hp!: number; @mark run() {} } export default [new Hero().hp, marked];`,
    [100, 'run'],
  ],
];

const COMMONJS: Fact[] = [
  [
    'TypeScript files in a circle get each other',
    {
      'a.ts': "import { b } from './b'; export const a = () => 'a'; export default b();",
      'b.ts': "import { a } from './a'; export const b = () => a() + typeof __filename;",
    },
    "export { default } from './a';",
    'astring',
  ],
  [
    'the default of a compiled package is its own',
    { 'node_modules/compiled/index.js': 'exports.__esModule = true; exports.default = 7;' },
    "export { default } from 'compiled';",
    7,
  ],
  [
    'a file that is deleted from require.cache runs again',
    { 'again.js': 'module.exports = {};' },
    `const first = require('./again'); const same = require('./again') === first;
     delete require.cache[require.resolve('./again')]; export default [same, require('./again') === first];`,
    [true, false],
  ],
  [
    'TypeScript that is deleted from require.cache runs again',
    { 'balance.ts': 'export const rules = {};' },
    `const { rules } = require('./balance'); const same = require('./balance').rules === rules;
     delete require.cache[require.resolve('./balance')]; export default [same, require('./balance').rules === rules];`,
    [true, false],
  ],
  [
    'require gives an ES module, unless it awaits',
    { 'es.mjs': "export { sep as value } from 'node:path/posix';", 'waits.mjs': 'await 1;' },
    "let code; try { require('./waits.mjs'); } catch (error) { code = error.code; } export default [require('./es.mjs').value, code];",
    ['/', 'ERR_REQUIRE_ASYNC_MODULE'],
  ],
  [
    'import() gets the instance that require gets',
    { 'both.mjs': 'export default {};', 'imports.js': "module.exports = import('./both.mjs');" },
    "export default require('./imports').then((both) => both.default === require('./both.mjs').default);",
    true,
  ],
  [
    'JavaScript may be sloppy',
    {
      'sloppy.js':
        '#!/usr/bin/env node\nwith ({ mode: 010 }) this.mode = mode; exports.hasParent = !!module.parent; return;',
    },
    "export default require('./sloppy');",
    { mode: 8, hasParent: true },
  ],
  [
    'a folder is loaded by its main',
    { 'part/package.json': '{ "main": "lib/start" }', 'part/lib/start.js': 'module.exports = 4;' },
    "export default require('./part');",
    4,
  ],
  [
    'a package that requires TypeScript gets the instance of the app',
    {
      'node_modules/finder/index.js': 'module.exports = (file) => require(file);',
      'entity.ts': 'export class Entity {}',
    },
    "import { Entity } from './entity'; export default require('finder')(__dirname + '/entity.ts').Entity === Entity;",
    true,
  ],
  [
    'a stack trace has the lines of the source',
    {
      'throws.cts': "type A = 1;\n\nexport = () => new Error('x');",
      'throws.js': "\nmodule.exports = () => new Error('x');",
    },
    `export default [require('./throws.cts')(), require('./throws.js')()].map(${LINE_OF});`,
    ['throws.cts:3', 'throws.js:2'],
  ],
];

/** Serves `game/app.ts` from the folder above it. */
async function serving(t: TestContext, files: Files, nodeFlags?: string[]) {
  const cwd = folderWith(t);
  const game = writeFiles(join(cwd, 'game'), files);
  const daemon = await startDaemonProcess(t, [join('game', Object.keys(files)[0])], { cwd, nodeFlags });
  const client = await connectClient(t, daemon.url);
  async function reload(changed: Files = {}): Promise<void> {
    const from = daemon.stderr.items.length;
    writeFiles(game, changed);
    daemon.child.kill('SIGHUP');
    const outcome = (lines: string[]) => lines.slice(from).find((line) => /Reloaded|The old code/.test(line));
    assert.match(
      outcome(await daemon.whileRunning(daemon.stderr.until((lines) => !!outcome(lines))))!,
      /Reloaded/,
    );
  }
  return { ...daemon, game, reload, give: () => client.rpcPromise('give') };
}

const appGiving = (result: string) =>
  `import { createApp } from 'pomelod'; export default createApp().method('give', async () => (${result}));`;

describe('loading', { concurrency: 2 }, () => {
  for (const [kind, facts, firstLine] of [
    ['ES modules', ES_MODULES, ''],
    ['CommonJS', COMMONJS, 'void __dirname;'],
  ] as const)
    test(kind, async (t) => {
      const imports = facts.map((_fact, index) => `import f${index} from './fact-${index}';`);
      const all = `Promise.all([${facts.map((_fact, index) => `f${index}`)}])`;
      const { give, reload, stderr } = await serving(t, {
        'app.ts': [firstLine, ...imports, appGiving(all)].join('\n'),
        ...Object.assign(
          {},
          ...facts.map(([, files, source], index) => ({ ...files, [`fact-${index}.ts`]: source })),
        ),
      });
      const first = await give();
      await reload();
      const second = await give();
      for (const [index, [claim, , , expected]] of facts.entries())
        await t.test(claim, () => assert.deepEqual([first[index], second[index]], [expected, expected]));
      await t.test('nothing is warned of', () =>
        assert.deepEqual(
          stderr.items.filter((line) => !line.startsWith('{"level":30')),
          [],
        ),
      );
    });

  test('a reload reaches every way in which one file loads another', async (t) => {
    const parts = (n: number) => ({
      'computed.mjs': `export default ${n};`,
      'required.mjs': `export default ${n};`,
      'imported.ts': `await 0; export default ${n};`,
      'created.cjs': `exports.default = ${n};`,
      'typed.cts': `export default ${n};`,
    });
    const { give, reload } = await serving(t, {
      'app.ts': `import old from './old.cjs'; import { createRequire } from 'node:module'; const name = './computed.mjs';
        ${appGiving("[await import(name), ...(await old()), createRequire(import.meta.url)('./created.cjs')].map((part) => part.default)")}`,
      'old.cjs':
        "module.exports = async () => [require('./required.mjs'), await import('./imported.js'), require('./typed.cts')];",
      ...parts(1),
    });
    assert.deepEqual(await give(), [1, 1, 1, 1, 1]);
    await reload(parts(2));
    assert.deepEqual(await give(), [2, 2, 2, 2, 2]);
  });

  test('a reload loads a package that was installed after a reload had missed it', async (t) => {
    const { give, reload } = await serving(t, { 'app.ts': appGiving('0') });
    await assert.rejects(
      reload({ 'app.ts': `import late from 'late'; ${appGiving('late')}` }),
      /Cannot find package 'late'/,
    );
    await reload({
      'node_modules/late/package.json': '{ "main": "main.js" }',
      'node_modules/late/main.js': 'module.exports = 1;',
    });
    assert.equal(await give(), 1);
  });

  test('an import() that is hidden from the compiler gets its package', { skip: ON_BUN }, async (t) => {
    const { give } = await serving(t, {
      'app.ts': appGiving(`new Function("return import('hidden')")().then((all) => all.default)`),
      ...esPackage('hidden', 'export default 1;'),
    });
    assert.equal(await give(), 1);
  });

  test('code that outlasts a reload keeps its own lines in stack traces', async (t) => {
    const app = (blanks: number) => ({
      'app.ts': `import { createApp } from 'pomelod';${'\n'.repeat(blanks)}const make = () => new Error('x');
        export default createApp().service('make', () => ({ make }))
          .method('give', (_params, ctx) => (gc(), [ctx.services.make.make(), make()].map(${LINE_OF})));`,
    });
    const { give, reload } = await serving(t, app(1), ['--expose-gc']);
    await reload(app(4));
    await reload(app(6));
    assert.deepEqual(await give(), ['app.ts:2', 'app.ts:7']);
  });

  test('the log has the line of an error that was made before a garbage collection', async (t) => {
    const { give, stderr } = await serving(t, {
      'app.ts': `import { createApp } from 'pomelod';\ntype A = 1;\n
        export default createApp().method('give', async () => { const error = (() => new Error('x'))();
          await new Promise((resolve) => setTimeout(resolve));
          globalThis.Bun?.gc(true);
          throw error;
        });`,
    });
    await assert.rejects(give());
    assert.match(await stderr.find((line) => line.includes('A handler failed')), /app\.ts:4:/);
  });

  test('old code that requires a file late does not hand its own modules to the new code', async (t) => {
    const { give, reload } = await serving(t, {
      'app.cjs': `const late = () => require('./late.cjs');
        module.exports = require('pomelod').createApp().service('old', () => ({ late })).method('give',
          (_params, ctx) => ctx.services.old.late !== late && [ctx.services.old.late(), late()]);
        require('./word.mjs');`,
      'late.cjs': "module.exports = require('./word.mjs').word;",
      'word.mjs': "export const word = 'old';",
    });
    await reload({ 'word.mjs': "export const word = 'new';" });
    assert.deepEqual(await give(), ['old', 'new']);
  });

  test('a compiler that the app registers gets its TypeScript', { skip: ON_BUN }, async (t) => {
    const { give } = await serving(t, {
      'app.cjs': `const before = require.extensions['.ts'] ?? require.extensions['.js'];
        require.extensions['.ts'] = (module, file) => {
          const compile = module._compile;
          module._compile = (code, name) => compile.call(module, code.replace('ours', 'theirs'), name);
          before(module, file);
        };
        const { word } = require('./word.ts');
        module.exports = require('pomelod').createApp().method('give', () => word);`,
      'word.ts': "exports.word = 'ours';",
    });
    assert.equal(await give(), 'theirs');
  });

  test('a built app follows its source map when Node is told to', { skip: ON_BUN }, async (t) => {
    const build = (name: string, format: 'esm' | 'cjs') => {
      const source = "type A = 1;\n\n\n\nexport const make = () => new Error('x');";
      const { code, map } = transformSync(source, {
        loader: 'ts',
        format,
        sourcemap: true,
        sourcefile: `${format}.ts`,
      });
      return { [name]: `${code}//# sourceMappingURL=${name}.map\n`, [`${name}.map`]: map };
    };
    const app = `import * as a from './a.mjs'; import b from './b.cjs'; ${appGiving(`[a.make(), b.make()].map(${LINE_OF})`)}`;
    const files = { 'app.mjs': app, ...build('a.mjs', 'esm'), ...build('b.cjs', 'cjs') };
    assert.deepEqual(await (await serving(t, files, ['--enable-source-maps'])).give(), [
      'esm.ts:5',
      'cjs.ts:5',
    ]);
  });

  test('a package that imports a file of the app gets its instance', { skip: ON_BUN }, async (t) => {
    const { give, reload, stderr, game } = await serving(t, {
      'app.ts': `import find from 'finder'; import { Entity } from './entity';
        ${appGiving("[(await find(import.meta.resolve('./entity'))).Entity === Entity, import.meta.resolve('./entity')]")}`,
      'entity.ts': 'export class Entity {}',
      ...esPackage('finder', 'export default (url) => import(url);'),
    });
    assert.deepEqual(await give(), [true, pathToFileURL(join(game, 'entity.ts')).href]);
    await reload();
    assert.match(stderr.items.join('\n'), /entity\.ts"\].*keeps their old code until a restart/);
  });

  test('JavaScript is served where the compiler cannot run', async (t) => {
    const cwd = folderWith(t, { 'app.mjs': appGiving('1'), compiler: '' });
    const { url } = await startDaemonProcess(t, ['app.mjs'], {
      cwd,
      env: { ESBUILD_BINARY_PATH: join(cwd, 'compiler') },
    });
    assert.equal(await (await connectClient(t, url)).rpcPromise('give'), 1);
  });
});
