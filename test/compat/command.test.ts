import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, test } from 'node:test';
import { SignJWT } from 'jose';
import { pino } from 'pino';
import { planGame } from '../../daemon/cli/supervisor/game-plans.js';
import { FREE_PORT, complaintOf, outputOf } from '../support/command.js';
import { connectClient } from '../support/daemon.js';
import { ROOT, startCommand } from '../support/processes.js';
import { connectRaw, openRaw } from '../support/raw-client.js';
import { STOCK_CLIENTS, connectStock } from '../support/stock.js';
import { LOOPBACK_ONLY, LOOPBACK_ONLY_ON_BUN } from './chat-project.js';
import { FRONT, SERVERS, members, sketchGame } from './rig.js';

/** `pomelod serve` for a game. Resolves once its first server has started. */
async function serveGame(t: TestContext, args: string[], options = {}) {
  const game = startCommand(t, ['serve', ...args], options);
  const logged = async (text: string) =>
    JSON.parse(await game.whileRunning(game.stderr.find((line) => line.includes(text))));
  return { ...game, logged, url: (await logged('"msg":"Started"')).urls[0] };
}

for (const [framework, env] of [
  ['pomelo', 'development'],
  ['pinus', 'production'],
]) {
  test(`the project template in the ${framework} package runs where it lies`, async (t) => {
    const template = `${ROOT}test/peers/node_modules/${framework}/template/game-server`;
    const { url, child, exited } = await serveGame(t, [template, '--env', env, ...FREE_PORT]);
    const ok = { code: 200, msg: 'game server is ok.' };
    const clients = await Promise.all(STOCK_CLIENTS.map((name) => connectStock(t, name, url)));
    const raw = await connectRaw(t, url);
    for (const client of [...clients, raw])
      assert.deepEqual(await client.request('connector.entryHandler.entry'), ok);
    const { heartbeat, dict } = raw.answer.sys;
    assert.deepEqual([heartbeat, dict['connector.entryHandler.subscribe']], [3, 3]);
    assert.deepEqual(await (await connectClient(t, url)).rpcPromise('connector.entryHandler.entry'), ok);
    child.kill('SIGINT');
    assert.equal(await exited, 0);
  });
}

test("a game gets the daemon's logins, block list and HTTP side, and runs on after SIGHUP and an exception", async (t) => {
  const [jwtSecret, adminToken] = ['a secret of thirty-two bytes or more', 'a-token-of-sixteen-or-more'];
  const folder = sketchGame(t, {
    servers: { gate: [{ ...FRONT, id: 'gate-1' }], front: [FRONT] },
    setUp: `delete connector.distinctHost;
      process.on('uncaughtException', (error) => console.log(app.serverId + ' caught ' + error.message));`,
    files: {
      'pomelod.json': JSON.stringify({
        jwtSecret,
        adminToken,
        admin: '127.0.0.1:0',
        blockFile: 'blocked.txt',
      }),
      'blocked.txt': '',
      'motd.txt': 'hello',
      'pomelod.app.ts': `import { createApp } from 'pomelod';
        export default createApp().method('front.main.moved', (_params, ctx) => ({ moved: ctx.session.uid }));`,
      'app/servers/front/handler/main.js': members(`
        moved(msg, session, next) { next(null, { old: true }); },
        me(msg, session, next) { next(null, { ip: session.remoteAddress.ip, uid: session.uid, level: session.get('jwt').level, motd: require('fs').readFileSync('motd.txt', 'utf8') }); },
        slip(msg, session, next) { setImmediate(() => { throw new Error('a slip'); }); next(); }`),
    },
  });
  const { child, stdout, logged } = await serveGame(t, [folder], {
    env: { NODE_OPTIONS: LOOPBACK_ONLY, BUN_OPTIONS: LOOPBACK_ONLY_ON_BUN },
  });
  const [url] = (await logged('"server":"front-1","type"')).urls;
  assert.equal((await connectRaw(t, url)).answer.error, 'UNAUTHORIZED');
  const token = await new SignJWT({ sub: 'ann', level: 3 })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h')
    .sign(Buffer.from(jwtSecret));
  const client = await connectRaw(t, url, {}, { token });
  // It asks for every interface, as pomelo does.
  assert.match(url, /^tcp:\/\/(\[::\]|0\.0\.0\.0):/);
  const me = {
    ip: url.includes('[') ? '::ffff:127.0.0.1' : '127.0.0.1',
    uid: 'ann',
    level: 3,
    motd: 'hello',
  };
  assert.deepEqual(await client.request('front.main.me'), me);
  assert.deepEqual(await client.request('front.main.moved'), { moved: 'ann' });

  const { url: admin } = await logged('Serving the console');
  const headers = { authorization: `Bearer ${adminToken}` };
  const metrics = await fetch(`${admin}/metrics`, { headers });
  assert.match(await metrics.text(), /route="front.main.moved"/);
  const { ticket } = await (await fetch(`${admin}/api/tickets`, { method: 'POST', headers })).json();
  const playground = await openRaw(t, `${admin.replace('http', 'ws')}/api/socket/${ticket}`);
  await playground.handshake({}, { token });
  assert.deepEqual(await playground.request('front.main.me'), me);

  await client.request('front.main.slip');
  await stdout.find((line) => line === 'front-1 caught a slip');
  child.kill('SIGHUP');
  await logged('cannot be reloaded, and runs on');
  await logged('Reloaded the certificate');
  assert.deepEqual(await client.request('front.main.me'), me);

  writeFileSync(join(folder, 'blocked.txt'), '127.0.0.1');
  child.kill('SIGHUP');
  await client.closed;
  await (
    await openRaw(t, url)
  ).closed;
});

test('a remote that exits, or throws later, on another type does not stop the game', async (t) => {
  const folder = sketchGame(t, {
    servers: { front: [FRONT], back: [{ id: 'back-1' }] },
    setUp: `app.configure('all', 'back', () => app.set('world', {}));`,
    files: {
      'app/servers/back/remote/clock.js': `module.exports = (app) => {
        setTimeout(() => app.get('world').tick);
        require('fs').readFile(__filename, () => setImmediate(() => app.get('world').map));
        if (!app.get('world')) process.exit(1);
        return {};
      };`,
    },
  });
  const { stderr, whileRunning, logged, child, exited } = await serveGame(t, [folder]);
  for (const thrown of [/threw later/, /"message":"[^"]*['.]tick'/, /"message":"[^"]*['.]map'/])
    await whileRunning(stderr.find((line) => thrown.test(line)));
  assert.match((await logged('It calls')).msg, /remotes of back .*clock\.js:4: It calls process\.exit/);
  await logged('"server":"front-1","type"');
  child.kill('SIGINT');
  assert.equal(await exited, 0);
});

test("an exception on a remote's own server still ends the game", async (t) => {
  const remote = `setTimeout(() => { throw new Error('on ' + require('pomelo').app.serverId); });`;
  const servers = { front: [FRONT], back: [{ id: 'back-1' }] };
  const folder = sketchGame(t, { servers, files: { 'app/servers/back/remote/clock.js': remote } });
  const { stderr, exited } = startCommand(t, ['serve', folder]);
  assert.equal(await exited, 1);
  assert.match(
    stderr.items.find((line) => line.includes('draining')),
    /on back-1/,
  );
});

test("a folder that is no game, a game's app.js, and --watch, are refused in one line", async (t) => {
  const complaints = await Promise.all([
    complaintOf(t, ['serve', 'docs']),
    complaintOf(t, ['serve', sketchGame(t, {}), '--watch']),
    complaintOf(t, ['serve', 'app.js'], { cwd: sketchGame(t, {}) }),
  ]);
  assert.match(complaints[0], /^docs holds no app.js or app.ts/);
  assert.match(complaints[1], /^--watch is not for a game-server/);
  assert.equal(complaints[2], 'app.js belongs to a pomelo or pinus game; name its folder: pomelod serve .');
});

test("in a game's folder, start and stop need no argument", async (t) => {
  const cwd = sketchGame(t, {});
  const supervisor = startCommand(t, ['start'], { cwd });
  const { urls } = JSON.parse(await supervisor.whileRunning(supervisor.stdout.next()));
  await connectRaw(t, urls[0]);
  assert.equal((await outputOf(t, ['stop'], { cwd }))[0].state, 'stopped');
  assert.equal(await supervisor.exited, 0);
});

test('start plans a process for each server of this machine, each with its own HTTP side', (t) => {
  const back = [
    { id: 'far', host: '192.0.2.1' },
    { id: 'near', host: 'localhost', args: ' --max-old-space-size=99 --expose-gc' },
  ];
  const folder = sketchGame(t, { servers: { ...SERVERS, back } });
  const lines = [];
  const plan = (environment) =>
    planGame(folder, environment, pino({}, { write: (line) => lines.push(JSON.parse(line)) }));
  assert.equal(plan({}).length, 1);
  assert.deepEqual(
    plan({ POMELOD_REDIS: 'redis://127.0.0.1:1', POMELOD_ADMIN: '[::1]:9000' }).map(
      ({ id, env, nodeFlags }) => [id, env.POMELOD_ADMIN, nodeFlags],
    ),
    [
      ['front-1', '[::1]:9000', []],
      ['near', '[::1]:9002', ['--max-old-space-size=99', '--expose-gc']],
    ],
  );
  assert.deepEqual(
    lines.map(({ servers }) => servers),
    [['far']],
  );
});
