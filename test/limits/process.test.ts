import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { KICK } from '../../protocol/packages.js';
import { connectClient, createClient, startDaemon } from '../support/daemon.js';
import { startDaemonProcess } from '../support/processes.js';
import { connectRaw, openRaw } from '../support/raw-client.js';
import { Collector, failureOf, never, nextEvent, range } from '../support/waiting.js';

const startProbe = (t, ...flags: string[]) => startDaemonProcess(t, ['test/limits/probe-app.js', ...flags]);

for (const signal of ['SIGTERM', 'SIGINT'] as const) {
  test(`on ${signal}, running calls and hooks finish, new work is refused, and the exit code is 0`, async (t) => {
    const daemon = await startProbe(t);
    const client = await connectClient(t, daemon.url);
    const stock = await connectRaw(t, daemon.url);
    const stream = client.stream('endless');
    const replies = Promise.all([
      client.rpcPromise('slow', { ms: 1000 }),
      stock.request('slow', { ms: 1000 }),
    ]);
    await daemon.stdout.count(2);
    daemon.child.kill(signal);
    await daemon.stderr.find((line) => line.includes('Draining'));
    const disconnected = nextEvent(client, 'disconnected');
    const readAll = async () => {
      while (!(await stream.next()).done);
    };
    for (const error of await Promise.all([readAll(), client.rpcPromise('sys.ping')].map(failureOf)))
      assert.equal(error.error, 'UNAVAILABLE');
    await assert.rejects(openRaw(t, daemon.url), { code: 'ECONNREFUSED' });
    assert.deepEqual(await replies, ['finished', 'finished']);
    assert.equal((await disconnected)[0].message, 'The daemon is shutting down');
    assert.equal(client.state, 'reconnecting');
    assert.equal(await daemon.exited, 0);
    assert.deepEqual(daemon.stdout.items.slice(2), ['saved', 'saved']);
    assert.ok(stock.packages.items.every(({ type }) => type !== KICK));
  });
}

test('a call that never ends does not hold the exit past drainTimeout', async (t) => {
  const daemon = await startProbe(t, '--drain-timeout', '1s');
  const call = failureOf((await connectClient(t, daemon.url)).rpcPromise('slow', { ms: 600_000 }));
  await daemon.stdout.next();
  daemon.child.kill('SIGTERM');
  assert.deepEqual(
    [await daemon.exited, (await call).error, daemon.stdout.items],
    [0, 'OUTCOME_UNKNOWN', ['started', 'saved']],
  );
});

test('a second signal exits at once', async (t) => {
  const daemon = await startProbe(t, '--drain-timeout', '1h', '--call-timeout', '1h');
  const client = await connectClient(t, daemon.url);
  client.notify('slow', { ms: 600_000 });
  await daemon.stdout.next();
  const impatient = setInterval(() => daemon.child.kill('SIGINT'), 150);
  t.after(() => clearInterval(impatient));
  assert.equal(await daemon.exited, 130);
});

test('close() sends clients away at different times, and may be called twice', async (t) => {
  const server = await startDaemon(t);
  const clients = await Promise.all(range(20).map(() => connectRaw(t, server.url, { ext: {} })));
  await Promise.all([server.daemon.close(), server.daemon.close()]);
  const kicks = await Promise.all(clients.map((client) => client.first(KICK)));
  assert.ok(kicks.every(({ reconnect, retryAfter }) => reconnect && retryAfter >= 0 && retryAfter <= 1000));
  assert.ok(new Set(kicks.map(({ retryAfter }) => retryAfter)).size > 10);
});

test('after a pause of its own past every timeout, the daemon reads before judging anyone', async (t) => {
  const daemon = await startProbe(
    t,
    '--heartbeat',
    '600ms',
    '--handshake-timeout',
    '1200ms',
    '--resume-window',
    '1200ms',
    '--max-loop-lag',
    '200ms',
  );
  const { daemon: timer } = await startDaemon(t, createApp().method('wait', { timeout: 3000 }, never));
  // The first call is slow on a busy machine, so it comes before the timeouts of the other two begin to run.
  const client = createClient(t, daemon.url);
  await client.rpcPromise('sys.ping');
  const raw = await connectRaw(t, daemon.url, { ext: {} });
  const newcomer = await openRaw(t, daemon.url);
  await Promise.all([client.rpcPromise('sys.ping'), raw.request('sys.ping')]);
  const gaps = new Collector();
  client.on('gap', gaps.add);

  daemon.child.kill('SIGSTOP');
  const waiting = Promise.all([
    raw.request('sys.echo', 1),
    newcomer.handshake(),
    client.rpcPromise('sys.echo', 2),
  ]);
  await failureOf(timer.call('wait'));
  daemon.child.kill('SIGCONT');
  const [first, { code }, second] = await waiting;
  assert.deepEqual([first, code, second, await raw.request('sys.echo', 3), gaps.items], [1, 200, 2, 3, []]);
});

test('after a pause of its own, the client reads before judging the daemon', async (t) => {
  const daemon = await startProbe(t, '--heartbeat', '200ms');
  const client = await connectClient(t, daemon.url);
  const events = new Collector();
  client.on('disconnected', ({ message }) => events.add(message)).on('gap', events.add);
  await client.rpcPromise('sys.ping');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  assert.equal(await client.rpcPromise('sys.echo', 1), 1);
  assert.ok(
    events.items.every((message) => /closed/.test(message)),
    String(events.items),
  );
});

test('while the event loop keeps lagging, new requests are shed with the name of the limit', async (t) => {
  const daemon = await startProbe(t, '--max-loop-lag', '40ms');
  const client = await connectClient(t, daemon.url);
  await client.rpcPromise('hog', { ms: 100, times: 12 });
  const ping = () =>
    client.rpcPromise('sys.ping').then(
      () => undefined,
      (error) => error,
    );
  let refusal;
  for (let tries = 0; tries < 200 && !refusal; tries++) refusal = await ping();
  assert.deepEqual([refusal?.error, refusal?.details.limit], ['UNAVAILABLE', 'maxLoopLag']);
  while (await ping());
});
