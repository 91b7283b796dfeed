import assert from 'node:assert/strict';
import { createPrivateKey } from 'node:crypto';
import { test } from 'node:test';
import { Cron } from 'croner';
import { createApp } from 'pomelod';
import { toStandardCron } from '../../daemon/compat/server/scheduler.js';
import { certificate, connectClient } from '../support/daemon.js';
import { connectRaw } from '../support/raw-client.js';
import { connectStock, requirePeer } from '../support/stock.js';
import { failureOf } from '../support/waiting.js';
import { freePort } from '../support/processes.js';
import { FRONT, members, pushesOf, startGame } from './rig.js';

const ALONE = { front: [FRONT] };
const ECHO = {
  'app/servers/front/handler/main.js': members(
    'echo(msg, session, next) { delete msg.__route__; next(null, msg); }',
  ),
};

test('each server has its own modules, packages, globals and arguments', async (t) => {
  const { reports } = await startGame(t, {
    files: {
      'state.js': 'exports.count = 0; undeclared = require("pomelo").app.serverId;',
      'node_modules/library/index.js':
        'module.exports = { count: 0, app: require("pomelo").app, install() { global.installed = 1; } };',
      'node_modules/modern/package.json': '{ "type": "module", "exports": "./index.js" }',
      'node_modules/modern/index.js': 'export const kind = "module";',
      'config/development/rules.json': '\ufeff{ "lives": 3 }',
    },
    setUp: `
      const state = require('./state'), library = require('library');
      global.mine = app.serverId; globalThis.Promise = 'another';
      library.install();
      state.count++; library.count++;
      app.loadConfigBaseApp('rules', '/config/rules.json');
      require('pomelo/node_modules/pomelo-logger').getLogger('x').debug('unseen');
      app.event.on('start_all', () => require('pomelo/lib/util/utils').invokeCallback(report,
        mine, undeclared, library.app.serverId, process.argv.find((arg) => arg.startsWith('id=')),
        state.count + library.count, Promise, require('modern').kind, app.get('rules').lives, require.main === module));`,
  });
  assert.ok(Reflect.has(globalThis, 'installed'));
  const expected = (id) => [id, id, id, `id=${id}`, 2, 'another', 'module', 3, true];
  assert.deepEqual(reports.items, ['front-1', 'back-1', 'back-2'].map(expected));
  assert.deepEqual(
    [typeof Promise, 'mine' in globalThis, 'undeclared' in globalThis],
    ['function', false, false],
  );
});

test("a server's life: lifecycle, components, plugins and events, in pomelo's order", async (t) => {
  const { game, reports, connect } = await startGame(t, {
    servers: ALONE,
    files: {
      'app/servers/front/lifecycle.js': `
        for (const step of ['beforeStartup', 'afterStartup', 'afterStartAll', 'beforeShutdown'])
          exports[step] = (app, cb) => { report(step); if (cb) setImmediate(cb); };`,
      'app/servers/front/handler/main.js': `
        const set = require('pomelo').app.get('late');
        module.exports = { look(msg, session, next) { session.on('closed', () => report('closed')); next(null, { set }); } };`,
      'plugin/components/sync.js': `module.exports = (app, { label }) => {
        const step = (name) => (...args) => { report(label + ' ' + name); args.pop()(); };
        return { start: step('start'), afterStart: step('afterStart'), stop: step('stop') };
      };`,
      'plugin/events/watch.js': `module.exports = function () {}; module.exports.prototype.add_servers = (all) => report('added ' + all[0].id);`,
    },
    setUp: `
      connector.useDict = true;
      app.use({ components: __dirname + '/plugin/components', events: __dirname + '/plugin/events' }, { sync: { label: 'sync' } });
      app.event.on('start_all', () => report('start_all'));
      const { start } = app;
      app.start = () => setImmediate(() => start.call(app, () => { app.set('late', 'by then'); report('started'); }));`,
  });
  assert.deepEqual(await (await connect()).request('front.main.look'), { set: 'by then' });
  await game.close();
  assert.deepEqual(reports.items, [
    ...['beforeStartup', 'sync start', 'added front-1', 'sync afterStart', 'afterStartup', 'started'],
    ...['afterStartAll', 'start_all', 'beforeShutdown', 'closed', 'sync stop'],
  ]);
});

test('a stop answers running requests, and lets the end of a session reach a backend', async (t) => {
  const { game, reports, connect } = await startGame(
    t,
    {
      setUp: `app.load({ stop(force, cb) { if (app.serverId === 'back-1') report('stopped'); cb(); } });
              app.beforeStopHook((app, cb) => { cb(); setImmediate(() => app.finish && app.finish(null, { done: true })); });`,
      files: {
        'app/servers/front/handler/main.js': members(`work(msg, session, next) {
          session.on('closed', () => app.rpc.back.main.save.toServer('back-1', () => report('saved')));
          app.finish = next; report('working');
        }`),
        'app/servers/back/remote/main.js': members('save(cb) { setImmediate(cb); }'),
      },
    },
    { drainTimeout: '30s' },
  );
  const answer = (await connect()).request('front.main.work');
  await reports.count(1);
  await game.close();
  assert.deepEqual([await answer, reports.items], [{ done: true }, ['working', 'saved', 'stopped']]);
});

test("cron times mean what they mean to pomelo's scheduler", () => {
  const { createTrigger } = requirePeer('pomelo-scheduler/lib/cronTrigger.js');
  for (const time of [
    '0/30 * * * * *',
    '5/20 1-3 4,16 * * *',
    '0 0 0 1 0 *',
    '0 30 10 * 11 0',
    '0 0 12 13 * 5',
    '0 0 0 0/10 1/3 *',
  ]) {
    const [theirs, ours] = [createTrigger(time, {}), new Cron(toStandardCron(time), { domAndDow: true })];
    let at = new Date(2030, 5, 15).getTime();
    for (let run = 0; run < 8; run++) {
      const next = ours.nextRun(new Date(at)).getTime();
      assert.equal(next, theirs.nextExcuteTime(at), time);
      at = next;
    }
  }
  for (const time of ['* * * * *', '0 0 0 1 12 *', 'x * * * * *'])
    assert.throws(() => toStandardCron(time), /Cannot read the time/);
});

test('crons run on their own servers, and can be added and removed', async (t) => {
  const crons = [
    { id: 1, time: '* * * * * *', action: 'jobs.first', serverId: 'back-2' },
    { id: 2, time: '* * * * * *', action: 'jobs.typo' },
  ];
  const { reports, logs } = await startGame(t, {
    files: {
      'config/crons.json': JSON.stringify({ development: { back: crons } }),
      'app/servers/back/cron/jobs.js': members(`
        first() {
          report('first', app.serverId);
          app.removeCrons([{ id: 1 }]);
          app.addCrons([{ id: 3, time: { period: 1, count: 2 }, action: 'jobs.second' }, { id: 4, time: {}, action: 'jobs.first' }]);
          app.removeCrons([{ id: 4 }]);
        },
        second() { report('second'); throw new Error('runs again all the same'); }`),
    },
  });
  assert.deepEqual(await reports.count(3), [['first', 'back-2'], 'second', 'second']);
  assert.match(logs.items.find(({ cron }) => cron === 2).why, /cron has no jobs.typo/);
});

test('app.transaction tries its handlers again, and only if its conditions pass', async (t) => {
  const setUp = `
    let tries = 0;
    app.transaction('no', { check: (cb) => cb(new Error('no')) }, { pay: () => report('never') });
    app.transaction('yes', { check: (cb) => cb() }, { pay: (cb) => cb(++tries < 3 && new Error('again')), tell: () => report(tries) }, 5);`;
  assert.deepEqual(await (await startGame(t, { setUp, servers: ALONE })).reports.count(1), [3]);
});

test("a frontend's own TLS, heartbeat timeout, blacklist and max-connections", async (t) => {
  const key = createPrivateKey(certificate.key).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'open',
  });
  const { game, url, connect, reports } = await startGame(t, {
    servers: {
      front: [{ ...FRONT, 'max-connections': 1 }],
      safe: [{ ...FRONT, id: 'safe-1' }],
      strict: [{ ...FRONT, id: 'strict-1' }],
    },
    files: { ...ECHO, 'key.pem': key, 'cert.pem': certificate.cert },
    setUp: `
      const read = (name) => require('fs').readFileSync(__dirname + '/' + name);
      const barred = [];
      app.configure('all', 'safe', () => (connector.ssl = { key: read('key.pem'), cert: read('cert.pem'), passphrase: 'open' }));
      app.configure('all', 'strict', () => Object.assign(connector, { heartbeat: 3600, timeout: 0.05 }));
      app.configure('all', 'front', () => { report(barred); connector.useHostFilter = true; connector.blacklistFun = (cb) => cb(null, barred); });`,
  });
  await connectClient(t, game.urlsOf('safe-1')[0].replace('tls', 'wss'));
  await (
    await connectRaw(t, game.urlsOf('strict-1')[0])
  ).closed;
  await connectStock(t, 'pomelo-nodejsclient-websocket', url);
  assert.equal((await connect()).answer.error, 'MAX_CLIENTS');
  reports.items[0].push('^127\\.');
  assert.equal((await connect()).answer.error, 'FORBIDDEN');
});

test("--cert puts TLS on a clientPort, and keeps the game's check of clients", async (t) => {
  const setUp = `connector.ssl = { requestCert: true, ca: ${JSON.stringify(certificate.cert)} };`;
  const { url } = await startGame(t, { setUp }, certificate);
  await connectClient(t, url, certificate);
  await assert.rejects(connectClient(t, url, { maxRetries: 0 }));
  assert.match((await startGame(t, {}, certificate)).url, /^tls:/);
});

test('--listen moves the frontends, in order, and a second round adds TLS', async (t) => {
  const listen = ['tcp://127.0.0.1:0', 'tls://127.0.0.1:0'];
  const { game } = await startGame(t, { files: ECHO }, { listen, ...certificate });
  for (const url of game.urlsOf('front-1'))
    assert.deepEqual(await (await connectClient(t, url)).rpcPromise('front.main.echo', { n: 1 }), { n: 1 });
  assert.deepEqual(
    game.urlsOf('front-1').map((url) => url.slice(0, 3)),
    ['tcp', 'tls'],
  );
});

test('mistakes in protos that pomelo lives with are named, and the rest is used', async (t) => {
  const protos = {
    'front.main.echo': {
      'required uInt32 code': 1,
      'optional string clash': 1,
      'required  string spaced': 2,
    },
    onBad: { 'optional uint32 n': 1 },
  };
  const { url, warnings } = await startGame(t, {
    files: { ...ECHO, 'config/development/serverProtos.json': JSON.stringify(protos) },
    setUp: 'connector.useProtobuf = connector.useCrypto = true;',
  });
  const client = await connectStock(t, 'pomelo-jsclient-websocket', url);
  assert.deepEqual(await client.request('front.main.echo', { code: 1, clash: 'x' }), { code: 1 });
  assert.deepEqual(await client.request('front.main.echo', {}), { code: 500 });
  assert.deepEqual(await client.request('front.main.nope', { __crypto__: 'x' }), { code: 500 });
  for (const pattern of [
    /clash" is left out/,
    /spaced" is left out/,
    /onBad travels as JSON.*uint32/,
    /useCrypto is ignored/,
  ])
    assert.equal(warnings().filter((text) => pattern.test(text)).length, 1, String(pattern));
});

test('what is safe to ignore is named once, with what to do instead', async (t) => {
  const { warnings } = await startGame(t, {
    files: { 'config/log4js.json': '{}' },
    setUp: `
      app.registerAdmin(function () {}); app.enable('systemMonitor'); app.configure('all', 'master', () => report('master'));
      app.set('proxyConfig', { rpcClient: {} }); app.set('remoteConfig', { acceptorFactory: {} });
      app.set('pushSchedulerConfig', { scheduler: pomelo.pushSchedulers.buffer }); connector.blacklistFun = () => {};`,
  });
  const expected = [
    /Admin modules.*--admin/,
    /systemMonitor/,
    /no master/,
    /rpcClient.*Redis/,
    /acceptorFactory/,
    /buffer/,
    /useHostFilter/,
    /log4js/,
  ];
  assert.deepEqual(
    expected.map((pattern) => warnings().filter((text) => pattern.test(text)).length),
    expected.map(() => 1),
  );
  assert.equal(warnings().length, expected.length);
});

test('what cannot work is refused, with the place and the remedy', async (t) => {
  const servers = (content) => ({ files: { 'config/servers.json': content } });
  for (const [sketch, expected, options] of [
    [
      { setUp: 'delete connector.connector' },
      /^front-1 cannot start: .* socket\.io, which is not installed; run: npm install socket\.io@4$/,
    ],
    ...['mqtt', 'udp'].map((kind) => [
      { setUp: `connector.connector = pomelo.connectors.${kind}connector` },
      new RegExp(`does not have ${kind}connector; set .* hybridconnector`),
    ]),
    [{ setUp: 'connector.connector = function () {}' }, /does not have custom connectors/],
    [
      { setUp: 'connector.connector = class extends connector.connector {}' },
      /does not have custom connectors/,
    ],
    [{ setUp: 'app.load({ name: "__session__" })' }, /__session__ would replace a part/],
    [{ setUp: 'connector.decode = function () {}' }, /encode and decode are not supported/],
    [{ setUp: 'connector.ssl = { pfx: "x" }' }, /ssl needs cert and key/],
    [{ setUp: 'app.set("schedulerConfig", { scheduler() {} })' }, /custom push scheduler/],
    [
      { setUp: 'require("pomelo/lib/master/starter")' },
      /app\.js:6: pomelo\/lib\/master\/starter is an inner file/,
    ],
    [{ setUp: 'require("left-out")' }, /app\.js(:6)?: Cannot find module 'left-out'; install it with npm$/],
    [{ setUp: 'app.load({ start(cb) { cb("no database"); } })' }, /cannot start: no database$/],
    [
      { files: { 'app/servers/back/remote/a.js': '\nlet x = = 1;' } },
      /^back-1 cannot start: .*a\.js:2: Unexpected token/,
    ],
    [{ files: { 'app/servers/back/lifecycle.ts': '\n\nlet x: = 1;' } }, /lifecycle\.ts:3: /],
    [
      servers('{ "live": { "a": [{ "id": "a" }] } }'),
      /no environment "development"; pick one with --env: live/,
    ],
    [servers('{ "a": [{ "id": "a" }, { "id": "a" }] }'), /two servers have the id "a"/],
    [servers('{ "a": [{}] }'), /a\[0\] needs an id/],
    [servers('{\n"a": [ }'), /servers\.json:2:/],
    [servers('{ "a": [{ "id": "a", "frontend": true }] }'), /frontend a needs a clientPort/],
    [
      { servers: { front: [1, 2].map((id) => ({ ...FRONT, id, clientPort: 3010 })) } },
      /Two frontends have the port 3010/,
    ],
    [
      { servers: { front: [1, 2].map((id) => ({ ...FRONT, id })) } },
      /--listen once for each frontend.*: 1, 2/,
      { listen: 'tcp://127.0.0.1:0' },
    ],
    [{}, /a process runs one server.*front-1, back-1, back-2/, { redis: 'redis://127.0.0.1:1' }],
    [{}, /--id needs --redis/, { id: 'back-1' }],
  ]) {
    const error = await failureOf(startGame(t, sketch, options));
    assert.equal(error.name, 'SetupError', error.stack);
    assert.match(error.message, expected);
  }
});

test('moved methods share users, data and channels with the old handlers', async (t) => {
  const app = createApp()
    .method('front.main.login', async ({ name }, { session }) => {
      await session.bind(name);
      await session.set('shard', 'back-2');
    })
    .method('back.main.say', ({ text }, { session, services: { pomelo } }) => {
      pomelo.get('channelService').getChannel('den').pushMessage('onSay', { text });
      return { on: pomelo.getServerId(), mood: session.get('mood') };
    });
  const { connect } = await startGame(
    t,
    {
      setUp: `connector.useDict = true; app.route('back', (session, msg, app, cb) => cb(null, session.get('shard')));`,
      files: {
        'app/servers/back/handler/main.js': members(`
          join(msg, session, next) {
            app.channelService.getChannel('den', true).add(session.uid, session.frontendId);
            session.set('mood', 'fine'); session.pushAll(() => next(null, { uid: session.uid, on: app.serverId }));
          },
          say(msg, session, next) { next(null, { old: true }); }`),
      },
    },
    { moved: { app, routes: ['front.main.login', 'back.main.say'], routedRoles: [] } },
  );
  const client = await connect();
  await client.request('front.main.login', { name: 'ann' });
  assert.deepEqual(await client.request('back.main.join'), { uid: 'ann', on: 'back-2' });
  assert.deepEqual(await client.request('back.main.say', { text: 'hi' }), { on: 'back-2', mood: 'fine' });
  await client.messages.count(4);
  assert.deepEqual(pushesOf(client), [['onSay', { text: 'hi' }]]);
});

test('a game is not ready until its ports are open, nor once its stop has begun', async (t) => {
  const admin = `127.0.0.1:${await freePort()}`;
  const probe = `(app, done) => fetch('http://${admin}/readyz').then(({ status }) => (report(status), done()))`;
  const files = {
    'app/servers/front/lifecycle.js': `exports.afterStartup = exports.beforeShutdown = ${probe};`,
  };
  const { game, reports } = await startGame(t, { files }, { admin, drainTimeout: 10_000 });
  reports.add((await fetch(`http://${admin}/readyz`)).status);
  await game.close();
  assert.deepEqual(reports.items, [503, 200, 503]);
});
