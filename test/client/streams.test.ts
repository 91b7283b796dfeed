import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { RpcError, createApp } from 'pomelod';
import { STREAM_WINDOW } from '../../protocol/messages.js';
import { startDaemon } from '../support/daemon.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, failureOf, never, range } from '../support/waiting.js';

async function startStreams(t, options = {}) {
  const produced = new Collector<number>();
  const ends = new Collector<string>();
  const app = createApp()
    .stream('count', async function* ({ to = Infinity, fail, hang }, { signal }) {
      try {
        for (let n = 0; n < to; n++) yield (produced.add(n), n);
        if (fail) throw fail === 'openly' ? new RpcError('OUT_OF_STOCK') : new Error('secret');
        if (hang) await once(signal, 'abort');
      } finally {
        ends.add(signal.reason?.error ?? 'done');
      }
    })
    .method('hang', (_params, { signal }) => once(signal, 'abort').then(() => ends.add(signal.reason.error)))
    .method('pause', { timeout: 300 }, never)
    .stream('plain', () => [1]);
  const server = await startDaemon(t, app, options);
  return { ...server, client: await server.connect(), produced, ends };
}

async function drain(stream: AsyncIterable<unknown>, items: unknown[] = []) {
  for await (const item of stream) items.push(item);
  return items;
}

test('items arrive in order, and an error comes after the items before it', async (t) => {
  const { client } = await startStreams(t);
  assert.deepEqual(await Promise.all([0, 1, 1000].map((to) => drain(client.stream('count', { to })))), [
    [],
    [0],
    range(1000),
  ]);
  for (const [fail, name] of [
    ['openly', 'OUT_OF_STOCK'],
    ['secretly', 'INTERNAL'],
  ]) {
    const items: unknown[] = [];
    const stream = client.stream('count', { to: 3, fail });
    await client.rpcPromise('sys.ping');
    assert.equal((await failureOf(drain(stream, items))).error, name);
    assert.deepEqual(items, [0, 1, 2]);
  }
});

test('a slow consumer pauses the generator, and that time counts toward no timeout', async (t) => {
  const { client, produced } = await startStreams(t, { callTimeout: 100 });
  const stream = client.stream('count', { to: 100 }, { timeout: 250 });
  await produced.count(STREAM_WINDOW);
  await failureOf(client.rpcPromise('pause'));
  assert.equal(produced.items.length, STREAM_WINDOW);
  assert.deepEqual(await drain(stream), range(100));
});

test('a stream outlasts callTimeout while it makes progress, and times out when it stops', async (t) => {
  const app = createApp()
    .method('pause', never)
    .stream('drip', { timeout: 500 }, async function* (_params, { call }) {
      for (const n of range(8)) yield await call('pause', {}, { timeout: 100 }).catch(() => n);
      await never();
    });
  const items: unknown[] = [];
  const error = await failureOf(drain((await (await startDaemon(t, app)).connect()).stream('drip'), items));
  assert.deepEqual([items, error.error], [range(8), 'TIMEOUT']);
});

test("leaving the loop, a signal, a timeout or the session's end stops the generator, and its finally runs", async (t) => {
  const { client, ends } = await startStreams(t);
  for await (const n of client.stream('count')) if (n === 5) break;
  assert.equal(await ends.next(), 'CANCELLED');

  const controller = new AbortController();
  const aborted = client.stream('count', {}, { signal: controller.signal });
  await aborted.next();
  controller.abort();
  assert.equal((await failureOf(aborted.next())).error, 'CANCELLED');
  assert.equal(await ends.next(), 'CANCELLED');

  assert.equal(
    (await failureOf(drain(client.stream('count', { to: 0, hang: true }, { timeout: 30 })))).error,
    'TIMEOUT',
  );
  assert.equal(await ends.next(), 'CANCELLED');

  const open = client.stream('count', { to: 1, hang: true });
  await open.next();
  await client.close();
  assert.equal((await failureOf(open.next())).error, 'CLOSED');
  assert.equal(await ends.next(), 'CANCELLED');
});

test('a signal or a timeout cancels a plain call too, and frees its place', async (t) => {
  const { client, ends } = await startStreams(t, { maxInFlight: 1 });
  const controller = new AbortController();
  const call = failureOf(client.rpcPromise('hang', {}, { signal: controller.signal }));
  controller.abort();
  assert.deepEqual([(await call).error, (await call).details], ['CANCELLED', { sent: true }]);
  await client.rpcPromise('sys.ping');
  assert.equal((await failureOf(client.rpcPromise('hang', {}, { timeout: 20 }))).error, 'TIMEOUT');
  assert.deepEqual(await ends.count(2), ['CANCELLED', 'CANCELLED']);
  assert.equal(await client.rpcPromise('sys.echo', 1), 1);
});

test('middleware wraps the whole of a stream', async (t) => {
  const trace: unknown[] = [];
  const app = createApp()
    .use('items', async (_params, _ctx, next) => trace.push('before') && trace.push((await next(), 'after')))
    .stream('items', async function* () {
      yield trace.push('item');
    });
  assert.deepEqual(await drain((await (await startDaemon(t, app)).connect()).stream('items')), [2]);
  assert.deepEqual(trace, ['before', 'item', 'after']);
});

test('calling a stream as a method, or the other way round, gets a clear error', async (t) => {
  const { client, url, logs, produced } = await startStreams(t);
  assert.match((await (await connectRaw(t, url)).request('count')).message, /"count" is a stream/);
  assert.match((await failureOf(client.rpcPromise('count'))).message, /"count" is a stream/);
  assert.match((await failureOf(drain(client.stream('sys.ping')))).message, /is not a stream/);
  assert.equal((await failureOf(drain(client.stream('plain')))).error, 'INTERNAL');
  await logs.find(({ err }) => /must be an async generator/.test(err?.message));
  assert.deepEqual(produced.items, []);
});
