import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect } from 'node:tls';
import { LOOPBACK_NAMES, generateCertificate } from '../../daemon/transport/certificates.js';
import { FREE_PORT, FREE_TLS_PORT, folderWith, writeFiles } from '../support/command.js';
import { connectClient, portOf } from '../support/daemon.js';
import { startRedis } from '../support/redis.js';
import { nextEvent, range } from '../support/waiting.js';
import { appWith, eventually, startWorkers } from './rig.js';

/** A bare TLS connection that fetches a page, and so is given a session. */
async function shake(url: string, session?: Buffer) {
  const socket = connect({ host: '127.0.0.1', port: portOf(url), rejectUnauthorized: false, session });
  let given: Buffer;
  socket.on('session', (ticket) => (given = ticket));
  await once(socket, 'secureConnect');
  const [resumed, { fingerprint256 }] = [socket.isSessionReused(), socket.getPeerCertificate()];
  socket.resume().write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
  await once(socket, 'close');
  return { resumed, fingerprint256, session: given };
}

/** Sixteen connections reach both workers, also where the system picks one by chance. */
async function shakeMany(url: string, session?: Buffer) {
  const all = [];
  while (all.length < 16) all.push(await shake(url, session));
  return all;
}

test('two workers', async (t) => {
  const redis = await startRedis(t);
  const cwd = folderWith(t, { 'app.mjs': appWith('first') });
  const pool = await startWorkers(t, cwd, redis, [...FREE_PORT, ...FREE_TLS_PORT, '--id', 'game', '--watch']);
  const { logged, entriesWith, metrics, probe, ask } = pool;
  const tlsUrl = pool.urls[1];
  const clients = [await pool.connectTo(1, { user: { name: 'ann' } }), await pool.connectTo(2)];
  const versions = () => Promise.all(clients.map(async (each) => (await each.rpcPromise('whoami')).version));

  await t.test('say once what concerns them all', () => {
    const counts = ['Listening', 'Serving the console', 'Made a self-signed'].map(
      (text) => entriesWith(text).length,
    );
    assert.deepEqual(counts, [2, 1, 1]);
  });

  await t.test('write whole lines that name their worker', async () => {
    await Promise.all(clients.map((client) => client.rpcPromise('shout')));
    for (const { worker, node, text } of await logged('Shouted', 10))
      assert.ok(text === String(worker).repeat(100_000) && node === `game-${worker}`);
    await pool.stdout.until((lines) => lines.filter((line) => line.includes('own')).length === 2);
    const expected = [1, 2].flatMap((worker) => [
      ...range(5).map(() => `[worker ${worker}] ${String(worker).repeat(100_000)}`),
      `{"worker":${worker},"own":true}`,
    ]);
    const lines = pool.stdout.items.filter((line) => !line.includes('closed'));
    assert.ok(String(lines.sort()) === String(expected.sort()));
  });

  await t.test('have one set of metrics, with the usual names', async () => {
    for (const client of clients)
      for (let count = 0; count < 3; count++) await client.rpcPromise('game.move');
    const all = await metrics();
    const names = [
      'ready',
      'clients',
      'worker_clients{worker="2"}',
      'calls_total{route="game.move",origin="client"}',
    ];
    assert.deepEqual(
      names.map((name) => all[`pomelod_${name}`]),
      [1, 2, 1, 6],
    );
  });

  await t.test('have one console, whose playground connects and whose changes are logged', async () => {
    const { rows } = await ask('/api/sessions');
    assert.deepEqual(rows.map(({ node }) => node).sort(), ['game-1', 'game-2']);
    const { ticket } = await ask('/api/tickets', 'POST');
    const operator = await connectClient(t, `${pool.adminUrl.replace('http', 'ws')}/api/socket/${ticket}`);
    const kicked = nextEvent(operator, 'kicked');
    const session = (await ask('/api/sessions')).rows.find(({ id }) => !rows.some((row) => row.id === id)).id;
    assert.deepEqual(await ask('/api/kick', 'POST', { session }), { kicked: session });
    await kicked;
    assert.equal((await logged('An operator made a change'))[0].address, '127.0.0.1');
    assert.equal((await ask('/api/kick', 'POST', { session: 'nobody' })).error, 'NOT_FOUND');
    assert.equal((await fetch(`${pool.adminUrl}/api/sessions`)).status, 401);
  });

  await t.test("resume each other's TLS sessions", async () => {
    const { session } = await shake(tlsUrl);
    assert.ok((await shakeMany(tlsUrl, session)).every(({ resumed }) => resumed));
  });

  await t.test('all reload a saved file', async () => {
    writeFiles(cwd, { 'app.mjs': appWith('second') });
    await logged('Reloaded', 2);
    assert.deepEqual(await versions(), ['second', 'second']);
  });

  await t.test('all take a new certificate at SIGHUP, which ends the old TLS sessions', async () => {
    const before = await shake(tlsUrl);
    const { cert, key } = await generateCertificate(LOOPBACK_NAMES);
    writeFiles(cwd, { 'certs/cert.pem': cert, 'certs/key.pem': key });
    pool.child.kill('SIGHUP');
    await logged('Reloaded', 4);
    const after = await shakeMany(tlsUrl, before.session);
    assert.ok(
      after.every(({ resumed, fingerprint256 }) => !resumed && fingerprint256 !== before.fingerprint256),
    );
    assert.ok((await shakeMany(tlsUrl, after[0].session)).every(({ resumed }) => resumed));
  });

  await t.test('stay ready, and keep their counts, while one is down and cannot start', async () => {
    // A broken config file must not keep a worker from coming back.
    writeFiles(cwd, { broken: '', 'pomelod.json': '{' });
    await clients[0].close();
    process.kill(pool.pids[0], 'SIGKILL');
    const [{ why, worker }] = await logged('A worker cannot start again');
    assert.ok(worker === 1 && why.includes('The app is broken'), why);
    const all = await metrics();
    const names = ['ready', 'worker_ready{worker="1"}', 'worker_restarts_total{worker="1"}', 'clients'];
    assert.deepEqual(
      [...names, 'calls_total{route="game.move",origin="client"}'].map((name) => all[`pomelod_${name}`]),
      [1, 0, 1, 1, 6],
    );
    assert.deepEqual([await probe('/healthz'), await probe('/readyz')], ['200 alive', '200 ready']);
    assert.equal((await ask('/api/overview')).node, 'game-2');
  });

  await t.test('get the crashed one back, on the same ports and with the same TLS sessions', async () => {
    const { session } = await shake(tlsUrl);
    rmSync(join(cwd, 'broken'));
    await eventually(async () => (await metrics())['pomelod_worker_ready{worker="1"}'] === 1);
    await (await pool.connectTo(1)).rpcPromise('game.move');
    assert.equal((await metrics())['pomelod_calls_total{route="game.move",origin="client"}'], 7);
    assert.ok((await shakeMany(tlsUrl, session)).every(({ resumed }) => resumed));
  });

  await t.test('are not ready without Redis, and still have all of their metrics', async () => {
    await redis.kill();
    await eventually(async () => (await probe('/readyz')) === '503 cut off from Redis');
    const all = await metrics();
    assert.deepEqual([all.pomelod_ready, all.pomelod_clients], [0, 2]);
    await redis.restart();
    await eventually(async () => (await probe('/readyz')) === '200 ready');
  });

  pool.child.kill('SIGTERM');
  assert.equal(await pool.exited, 0);
});
