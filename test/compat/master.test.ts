import assert from 'node:assert/strict';
import { type TestContext, test } from 'node:test';
import { hasMasterCode } from '../../daemon/compat/master/master-entry.js';
import { readProject } from '../../daemon/compat/project.js';
import { freePort, startCommand } from '../support/processes.js';
import { connectRaw } from '../support/raw-client.js';
import { startRedis } from '../support/redis.js';
import { FRONT, type Sketch, sketchGame } from './rig.js';

const SERVERS = { front: [FRONT], back: [{ id: 'back-1', host: '127.0.0.1' }] };
const MASTER = { 'config/master.json': '{ "development": { "id": "boss", "host": "127.0.0.1" } }' };

const withMaster = (t: TestContext, { files, ...sketch }: Sketch) =>
  sketchGame(t, { servers: SERVERS, ...sketch, files: { ...MASTER, ...files } });

async function serve(t: TestContext, sketch: Sketch, flags: string[] = []) {
  const game = startCommand(t, ['serve', withMaster(t, sketch), ...flags]);
  const logged = async (text: string) =>
    JSON.parse(await game.whileRunning(game.stderr.find((line) => line.includes(text))));
  return { ...game, logged, url: (await logged('"msg":"Started"')).urls[0] };
}

const servesItsId = (port: number) =>
  `require('http').createServer((req, res) => res.end(app.serverId)).listen(${port}, '127.0.0.1')`;
const whoServes = async (port: number) => (await fetch(`http://127.0.0.1:${port}/`)).text();

test("the master's set-up comes before the servers, and its life follows theirs", async (t) => {
  const port = await freePort();
  const { stdout, child, exited } = await serve(t, {
    setUp: `
      app.configure('all', 'master', () => ${servesItsId(port)});
      app.configure('all', 'back', () => console.log('back finds ' + require('fs').readFileSync('tables.txt')));
      if (app.isMaster()) app.load({ stop(force, cb) { console.log('stopped'); cb(); } });`,
    files: {
      'app/servers/master/lifecycle.js': `
        exports.beforeStartup = (app, cb) => require('fs').writeFile('tables.txt', 'tables', cb);
        exports.afterStartAll = (app) => console.log(app.serverType + ' sees ' + Object.keys(app.getServers()));`,
    },
  });
  assert.equal(await whoServes(port), 'boss');
  await stdout.count(2);
  child.kill('SIGTERM');
  assert.equal(await exited, 0);
  assert.deepEqual(stdout.items, ['back finds tables', 'master sees front-1,back-1', 'stopped']);
});

test('a port that both the master and a server ask for goes to the server', async (t) => {
  const port = await freePort();
  const { logged } = await serve(t, {
    setUp: `app.configure('all', 'master|back', () =>
      app.load({ start(cb) { ${servesItsId(port)}.on('listening', cb); } }));`,
  });
  assert.equal((await logged("The master's code failed")).err.code, 'EADDRINUSE');
  assert.equal(await whoServes(port), 'back-1');
});

test('a lock file that both the master and a server ask for goes to the server', async (t) => {
  const { logged } = await serve(t, {
    setUp: `app.configure('all', 'master|back', () => require('fs').openSync('jobs', 'wx'));`,
  });
  assert.match((await logged("The master's code failed")).why, /EEXIST/);
});

test('a master in an endless loop does not outlive the game', async (t) => {
  const setUp = `if (app.isMaster()) app.event.on('start_all', () => {
    require('fs').writeSync(1, 'looping\\n');
    for (const end = Date.now() + 60000; Date.now() < end; ) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 99);
    require('fs').writeSync(1, 'still here\\n');
  });`;
  const { stdout, child, exited, whileRunning } = await serve(t, { setUp }, ['--drain-timeout', '100ms']);
  await whileRunning(stdout.next());
  child.kill('SIGKILL');
  // The master shares the output, so that closes only when both have ended.
  await exited;
  assert.deepEqual(stdout.items, ['looping']);
});

test('an exception of the master during the stop is logged', async (t) => {
  const { stdout, stderr, child, exited, whileRunning } = await serve(t, {
    files: {
      'app/servers/master/lifecycle.js': `
        exports.afterStartAll = () => console.log('up');
        exports.beforeShutdown = (app, cb) => setTimeout(() => { setTimeout(cb); throw new Error('not saved'); });`,
    },
  });
  await whileRunning(stdout.next());
  child.kill('SIGTERM');
  assert.equal(await exited, 0);
  assert.match(stderr.items.join('\n'), /not saved.*The master's code failed/);
});

test('a master that fails is named with its cause, and the game runs on', async (t) => {
  const { logged, url } = await serve(t, { setUp: `if (app.isMaster()) require('pomelo-admin');` });
  assert.match((await logged("The master's code failed")).why, /app\.js.*Cannot find module 'pomelo-admin'/);
  await logged('the servers run on');
  assert.equal((await connectRaw(t, url)).answer.code, 200);
});

test('a master that has nothing more to do ends by itself', async (t) => {
  const { stdout, whileRunning } = await serve(t, {
    setUp: `if (app.isMaster()) process.on('exit', (code) => console.log('ended with ' + code));`,
  });
  assert.equal(await whileRunning(stdout.next()), 'ended with 0');
});

test('a package that asks for the master gets one, which ends when the game is killed', async (t) => {
  const { stdout, child, exited, whileRunning } = await serve(t, {
    setUp: `require('clock')(app);`,
    files: {
      'node_modules/clock/index.js': `module.exports = (app) => app.isMaster() &&
        app.event.on('start_all', () => { setInterval(() => {}, 1000); console.log('ticking'); });`,
    },
  });
  assert.equal(await whileRunning(stdout.next()), 'ticking');
  child.kill('SIGKILL');
  // The master shares the output, so that closes only when both have ended.
  assert.equal(await exited, 'SIGKILL');
});

test('with a process for each server, the master runs once', async (t) => {
  const { url } = await startRedis(t);
  const folder = withMaster(t, {
    setUp: `if (app.getServerType() === 'master') app.event.on('start_all', () => console.log('once'));`,
  });
  const supervisor = startCommand(t, ['start', folder, '--redis', url]);
  await supervisor.whileRunning(supervisor.stdout.find((line) => line === 'once'));
  await supervisor.whileRunning(supervisor.stdout.find((line) => line.includes('front-1')));
  supervisor.child.kill('SIGTERM');
  assert.equal(await supervisor.exited, 0);
  assert.equal(
    supervisor.stderr.items.filter((line) => line.includes("Running the master's code")).length,
    1,
  );
});

test('only a game whose files speak of the master gets its process', (t) => {
  const has = (files: object) => hasMasterCode(readProject(withMaster(t, { files }), 'development'));
  assert.equal(has({ 'app/a.js': `app.get('master').host`, 'node_modules/db/a.js': `'master'` }), false);
  assert.equal(has({ 'app/boot/a.js': `switch (app.serverType) { case "master": }` }), true);
});
