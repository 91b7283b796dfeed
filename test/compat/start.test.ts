// What pomelo's and pinus's loaders do at the start, and what games lean on.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import querystring from 'node:querystring';
import { test } from 'node:test';
import ts from 'typescript';
import { Modules } from '../../daemon/compat/loading/modules.js';
import { Sources } from '../../daemon/compat/loading/sources.js';
import { folderWith } from '../support/command.js';
import { freePort } from '../support/processes.js';
import { FRONT, members, startGame } from './rig.js';

const ALONE = { front: [FRONT] };

/** A pinus project in plain JavaScript. */
const onPinus = (setUp: string, files = {}, first = '') => ({
  files: {
    'app.js': `
      const framework = require('pinus');
      ${first}
      const app = framework.pinus.createApp();
      const connector = { connector: framework.HybridConnector, distinctHost: true };
      app.set('connectorConfig', connector);
      ${setUp}
      app.start();`,
    ...files,
  },
});
const pinusMembers = (methods: string) => `exports.default = (app) => ({ ${methods} });`;

test("every server loads every type's remotes before its port opens", async (t) => {
  const { reports } = await startGame(t, {
    setUp: `app.load({ afterStart(cb) { report(app.serverId, app.get('walls')); cb(); } });`,
    files: { 'app/servers/back/remote/maps.js': `module.exports = (app) => (app.set('walls', 3), {});` },
  });
  assert.deepEqual(Object.fromEntries(reports.items), { 'front-1': 3, 'back-1': 3, 'back-2': 3 });
});

test('a remote that throws or takes a port on another type does not stop the start', async (t) => {
  const port = await freePort();
  const { logs, warnings } = await startGame(t, {
    servers: { ...ALONE, back: [{ id: 'back-1' }], web: [{ id: 'web-1' }] },
    setUp: `app.configure('all', 'back', () => app.set('db', {}));
            app.load({ stop(force, cb) { app.web?.close(); cb(); } });`,
    files: {
      'app/servers/back/remote/db.js': `module.exports = (app) => ({ table: app.get('db').table });`,
      'app/servers/web/remote/web.js': `module.exports = (app) => {
        app.web = require('net').createServer().listen(${port}, '127.0.0.1');
        return {};
      };`,
    },
  });
  await logs.find(({ msg }) => /remotes of web .*EADDRINUSE/.test(msg));
  assert.match(warnings()[0], /remotes of back .*db\.js:1: /);
});

test("another type's remote gets a port only after all servers have started", async (t) => {
  const listen = `app.web = require('net').createServer().listen(${await freePort()}, '127.0.0.1')`;
  const { logs, reports } = await startGame(t, {
    servers: { ...ALONE, web: [{ id: 'web-1' }] },
    setUp: `app.load({
      afterStart(cb) { app.serverType === 'web' ? ${listen}.on('listening', () => cb(report('own'))).on('error', cb) : cb(); },
      stop(force, cb) { app.web.close(); cb(); } });`,
    files: {
      'app/servers/web/remote/web.js': `module.exports = (app) => { if (app.isFrontend()) ${listen}; return {}; };`,
    },
  });
  await logs.find(({ msg }) => /remotes of web .*EADDRINUSE/.test(msg));
  assert.deepEqual(reports.items, ['own']);
});

test("pinus makes a handler at the first message, and no other type's decorated class", async (t) => {
  const { connect, reports } = await startGame(
    t,
    onPinus(`app.event.on('start_all', () => app.set('late', 'by then'));`, {
      'app/servers/front/handler/main.js': `exports.default = (app) => {
        const late = app.get('late');
        return { look: async () => ({ late, sum: await app.rpc.back.Sums.add.to('back-1')(1, 2) }) };
      };`,
      'app/servers/back/remote/sums.js': `
        exports.Sums = class Sums {
          constructor() { report(require('pinus').pinus.app.serverId); }
          async add(a, b) { return a + b; }
        };
        require('pinus-loader').remoter()(exports.Sums);`,
    }),
  );
  assert.deepEqual(await (await connect()).request('front.main.look'), { late: 'by then', sum: 3 });
  assert.deepEqual(reports.items.sort(), ['back-1', 'back-2']);
});

test("pomelo's afterStartup need not call back", async (t) => {
  const { reports } = await startGame(t, {
    servers: ALONE,
    files: { 'app/servers/front/lifecycle.js': `exports.afterStartup = (app) => report(app.state);` },
    setUp: `app.lifecycleCbs.afterStartAll = () => report('all');`,
  });
  assert.deepEqual(reports.items, [3, 'all']);
});

test('the toobusy filter asks the package of that name, and passes all without it', async (t) => {
  const sketch = (files = {}) => ({
    servers: ALONE,
    setUp: `app.before(pomelo.filters.toobusy(0.001));`,
    files: {
      'app/servers/front/handler/main.js': members('ping(m, s, next) { next(null, { code: 200 }); }'),
      ...files,
    },
  });
  const ping = async ({ connect }) => (await connect()).request('front.main.ping');
  assert.deepEqual(await ping(await startGame(t, sketch())), { code: 200 });
  const toobusy = `module.exports = Object.assign(() => true, { maxLag: (ms) => report(ms) });`;
  const busy = await startGame(t, sketch({ 'node_modules/toobusy/index.js': toobusy }));
  assert.deepEqual([await ping(busy), busy.reports.items], [{ code: 500 }, [0.001]]);
});

test("a remote's error is logged as itself, after one call or two", async (t) => {
  const { connect, logs } = await startGame(t, {
    files: {
      'app/servers/front/handler/main.js': members(
        `call(msg, session, next) { app.rpc.back.main[msg.method].toServer('back-1', next); }`,
      ),
      'app/servers/back/remote/main.js': members(`
        fail(cb) { cb(new Error('the database is down')); },
        passOn(cb) { app.rpc.back.main.fail.toServer('back-2', cb); },
        refuse(cb) { cb({ code: 401, why: 'no token' }); }`),
    },
  });
  const client = await connect();
  for (const method of ['fail', 'passOn', 'refuse']) await client.request('front.main.call', { method });
  const [first, second, third] = logs.items.filter(({ msg }) => msg === 'A message failed');
  for (const { err } of [first, second]) {
    assert.equal(err.message, 'the database is down');
    assert.match(err.stack, /remote.main\.js:2/);
  }
  assert.deepEqual(third.why, { code: 401, why: 'no token' });
});

test("a compiler gets its own server's files once, however it registers", async (t) => {
  const { reports } = await startGame(t, {
    files: {
      'node_modules/rules/index.js': `module.constructor._extensions['.rules'] = (module, file) =>
        module._compile('exports.lives = ' + require('fs').readFileSync(file, 'utf8'), file);`,
      'node_modules/doubler/index.js': `
        const { _extensions } = require('module'), before = _extensions['.js'];
        _extensions['.js'] = (module, file) => {
          const compile = module._compile;
          module._compile = (code) => compile.call(module, code.replace('SPEED', '2 * SPEED'), file);
          before(module, file);
        };`,
      'limits/index.rules': '3',
      'speed.js': 'exports.speed = SPEED;',
    },
    setUp: `global.SPEED = 5;
      require('rules');
      if (!app.isFrontend()) require('doubler');
      report(require('./limits').lives, require('./speed').speed);`,
  });
  assert.deepEqual(reports.items, [
    [3, 5],
    [3, 10],
    [3, 10],
  ]);
});

test("a file that the game's compiler refuses still loads, with a warning", async (t) => {
  const { reports, warnings } = await startGame(t, {
    files: { 'rules.ts': 'export const lives: number = 3;' },
    setUp: `require.extensions['.ts'] = () => { throw new Error('TS2307: no types of pinus'); };
            report(require('./rules').lives);`,
  });
  assert.deepEqual(reports.items, [3, 3, 3]);
  assert.match(
    warnings().join(),
    /^The compiler for \.ts failed on .*rules\.ts.*: TS2307: no types of pinus$/,
  );
});

test('a patch of a built-in takes effect once, however many servers make it', async (t) => {
  const { toFixed } = Number.prototype;
  const { escape } = querystring;
  t.after(() => {
    querystring.escape = escape;
    Number.prototype.toFixed = toFixed;
    Reflect.deleteProperty(Array.prototype, 'lastOfAll');
  });
  const { reports } = await startGame(t, {
    files: {
      'patches.js': `
        Object.defineProperty(Array.prototype, 'lastOfAll', { get() { return this[this.length - 1]; } });
        const { toFixed } = Number.prototype, { log } = console, { abs } = Math, id = require('pomelo').app.serverId;
        Number.prototype.toFixed = function (digits) { return (+this === 7 ? '$' : '') + toFixed.call(this, digits); };
        console.log = (text) => id + ' ' + (log.isOurs ? log(text) : text);
        console.log.isOurs = true;
        const querystring = require('querystring'), { escape } = querystring;
        querystring.escape = (text) => escape(text) + '!';
        Math.abs = (value) => abs(value) + 1;`,
      'node_modules/polyfill/index.js': `if (global._babelPolyfill) throw new Error('twice'); global._babelPolyfill = true;`,
    },
    setUp: `require('./patches'); require('polyfill');
      app.event.on('start_all', () => report([1, 2].lastOfAll, (7).toFixed(1), Math.abs(-1), console.log('hi'), require('querystring').escape('a')));`,
  });
  const expected = (id) => [2, '$7.0', 2, `${id} hi`, 'a!'];
  assert.deepEqual(reports.items, ['front-1', 'back-1', 'back-2'].map(expected));
});

test('TypeScript means what tsc makes of it', (t) => {
  const sources = {
    main: `
      export const steps: unknown[] = ['first'];
      (this as any).byThis = 1;
      exports.byExports = 2
      import * as late from './late';
      steps.push('second', (this as any).steps === steps, late.seen);
      export * from './last';
      import { Shape } from './late';
      const text = \`
import { none } from './none';\`;
      export const ready: Shape = text.length;
      (late as any).seen = 'replaced';
      steps.push(require('./late').seen);`,
    late: `
      import { steps, ready } from './main';
      export type Shape = number;
      export const seen = typeof ready;
      steps.push('late');`,
    last: `import { steps } from './main'; steps.push('last'); export const end = true;`,
  };
  const exportsOf = (ending: string, translate: (text: string) => string) => {
    const files = Object.entries(sources).map(([name, text]) => [name + ending, translate(text)]);
    const main = join(folderWith(t, Object.fromEntries(files)), `main${ending}`);
    return { ...(new Modules(new Sources(join(main, '..'), main)).load(main) as object) };
  };
  const compilerOptions = {
    module: ts.ModuleKind.CommonJS,
    target: ts.ScriptTarget.ES2017,
    esModuleInterop: false,
  };
  const byTsc = exportsOf('.js', (text) => ts.transpileModule(text, { compilerOptions }).outputText);
  assert.deepEqual(byTsc.steps, ['first', 'late', 'second', true, 'undefined', 'last', 'replaced']);
  assert.deepEqual(exportsOf('.ts', String), byTsc);
});

test("pinus's FILEPATH moves the crons, and its plugins find their folders", async (t) => {
  const { reports, connect } = await startGame(t, {
    servers: ALONE,
    ...onPinus(
      `const folder = __dirname + '/plugin';
       app.use({ handlerPath: framework.getPluginHandlerPath(folder), remoterPath: framework.getPluginRemotePath(folder) });`,
      {
        'timed/list.json': JSON.stringify({ front: [{ id: 1, time: {}, action: 'jobs.run' }] }),
        'app/servers/front/cron/jobs.js': pinusMembers(`run() { report('ran'); }`),
        'plugin/handler/hello.js': pinusMembers('async hello() { return { code: 0 }; }'),
      },
      `framework.FILEPATH.CRON = '/timed/list';`,
    ),
  });
  assert.deepEqual(await (await connect()).request('front.hello.hello'), { code: 0 });
  assert.equal(await reports.next(), 'ran');
});

test("pinus's manual reloads take changed handlers, remotes and crons", async (t) => {
  const version = (n: number) => ({
    'app/servers/front/handler/main.js': pinusMembers(`
      async look() { return [${n}, await app.rpc.front.main.look.to('front-1')()]; },
      async reload() { for (const kind of ['Handlers', 'Remoters', 'Proxies', 'Crons']) require('pinus')['manualReload' + kind](app); }`),
    'app/servers/front/remote/main.js': pinusMembers(`async look() { return ${n}; }`),
    'app/servers/front/cron/jobs.js': pinusMembers(`run() { report(${n}); }`),
    'config/crons.json': JSON.stringify({ front: [{ id: n, time: {}, action: 'jobs.run' }] }),
  });
  const { game, connect, reports } = await startGame(t, { servers: ALONE, ...onPinus('', version(1)) });
  const client = await connect();
  assert.deepEqual([await client.request('front.main.look'), await reports.next()], [[1, 1], 1]);
  for (const [name, text] of Object.entries(version(2))) writeFileSync(join(game.project.base, name), text);
  await client.request('front.main.reload');
  assert.deepEqual(await client.request('front.main.look'), [2, 2]);
  await reports.find((n) => n === 2);
});

test("the components tell a game the handshake's dictionary, its protos and who is logged in", async (t) => {
  const { connect } = await startGame(t, {
    servers: ALONE,
    setUp: 'connector.useDict = connector.useProtobuf = true;',
    files: {
      'config/dictionary.json': '["onMove"]',
      'config/serverProtos.json': '{ "onMove": { "required uInt32 x": 1 } }',
      'app/servers/front/handler/main.js': members(`look(msg, session, next) {
        const { __dictionary__, __protobuf__, __connection__ } = app.components;
        session.bind('ann', () => {
          __connection__.updateUserInfo('ann', { room: 4 });
          const [{ uid, room }] = __connection__.getStatisticsInfo().loginedList;
          const { remoteAddress } = session.__session__.__socket__.socket._socket;
          next(null, { dict: __dictionary__.getDict(), bytes: [...__protobuf__.encode('onMove', { x: 9 })], uid, room, remoteAddress });
        });
      }`),
    },
  });
  const client = await connect();
  const { dict, ...rest } = await client.request('front.main.look');
  assert.deepEqual(rest, { bytes: [8, 9], uid: 'ann', room: 4, remoteAddress: '127.0.0.1' });
  const told = Object.entries(client.answer.sys.dict).filter(([route]) => !/^(sys\.|#)/.test(route));
  assert.deepEqual(dict, Object.fromEntries(told));
  assert.equal(dict.onMove, 2);
});
