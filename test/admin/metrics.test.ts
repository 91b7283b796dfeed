import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, Type, createApp } from 'pomelod';
import { percentile } from '../../daemon/admin/samples.js';
import { connectClient } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw, openRaw } from '../support/raw-client.js';
import { deferred, failureOf, never, nextEvent, range } from '../support/waiting.js';
import { startWithAdmin } from './rig.js';

const seriesOf = (metrics: object, name: string) =>
  Object.fromEntries(
    Object.entries(metrics).flatMap(([series, value]) =>
      series.startsWith(`${name}{`)
        ? [[series.slice(name.length + 1, -1).replace(/\w+=|"/g, ''), value]]
        : [],
    ),
  );

function hog(ms: number): void {
  for (const end = performance.now() + ms; performance.now() < end;);
}

test('calls, errors and latency are counted by route, and go on across a reload', async (t) => {
  const version = () =>
    createApp()
      .method('add', { input: Type.Object({ n: Type.Number() }), aliases: ['plus'] }, ({ n }) => n + 1)
      .method('outer', (_params, { call }) => call('add', { n: 1 }))
      .method('slow', () => hog(30))
      .method('stuck', { timeout: 1 }, never)
      .stream('count', async function* () {
        yield 1;
      });
  const { daemon, connect, metrics } = await startWithAdmin(t, version());
  const client = await connect({}, 'ws');
  await client.rpcPromise('add', { n: 1 });
  await daemon.reload(version());
  for (const route of ['plus', 'outer', 'slow']) await client.rpcPromise(route, { n: 1 });
  for (const route of ['add', 'stuck']) await failureOf(client.rpcPromise(route));
  for await (const item of client.stream('count')) assert.equal(item, 1);

  const all = await metrics();
  const others = { 'outer,client': 1, 'slow,client': 1, 'stuck,client': 1, 'add,app': 1 };
  assert.deepEqual(seriesOf(all, 'pomelod_calls_total'), { 'add,client': 3, 'count,client': 1, ...others });
  assert.deepEqual(seriesOf(all, 'pomelod_errors_total'), {
    'add,client,INVALID_INPUT': 1,
    'stuck,client,TIMEOUT': 1,
  });
  assert.deepEqual(seriesOf(all, 'pomelod_call_duration_seconds_count'), { 'add,client': 2, ...others });
  const buckets = seriesOf(all, 'pomelod_call_duration_seconds_bucket');
  assert.deepEqual([buckets['slow,client,0.025'], buckets['slow,client,+Inf']], [0, 1]);
  assert.ok(seriesOf(all, 'pomelod_call_duration_seconds_sum')['slow,client'] >= 0.03);
});

test('clients cannot make labels, even through an app that names errors after their input', async (t) => {
  const app = createApp().method('fail', ({ name }) => {
    throw new RpcError(name);
  });
  const { url, metrics } = await startWithAdmin(t, app);
  const raw = await connectRaw(t, url);
  for (const name of ['x"} 1\nfake 2', ...range(300).map((n) => `E${n}`), 'TIMEOUT']) {
    await raw.request(`route.${name}`);
    await raw.request('fail', { name });
  }
  const all = await metrics();
  assert.deepEqual(seriesOf(all, 'pomelod_calls_total'), { '(unknown),client': 302, 'fail,client': 302 });
  assert.deepEqual(seriesOf(all, 'pomelod_call_duration_seconds_count'), { 'fail,client': 302 });
  const errors = seriesOf(all, 'pomelod_errors_total');
  assert.ok(Object.keys(errors).length <= 128);
  assert.deepEqual([errors['fail,client,E0'], errors['fail,client,TIMEOUT'], all.fake], [1, 1, undefined]);
  assert.ok(errors['fail,client,OTHER'] > 172);
});

test('sessions, drops, resumes, refusals and bytes are counted', async (t) => {
  const dropped = deferred();
  const app = createApp().onDrop(() => dropped.resolve());
  const { daemon, url, connect, metrics } = await startWithAdmin(t, app, { token: 'secret' });
  const proxy = await startProxy(t, url);
  const client = await connectClient(t, proxy.url, { user: { token: 'secret' } });
  await failureOf(connect());
  await client.rpcPromise('sys.echo', 'x'.repeat(900));
  const pick = async (...names: string[]) => {
    const all = await metrics();
    return names.map((name) => all[`pomelod_${name}`]);
  };
  for (const bytes of await pick('received_bytes_total', 'sent_bytes_total'))
    assert.ok(bytes > 900 && bytes < 1500);

  proxy.goDown();
  await dropped.promise;
  await daemon.broadcast('news', 'y'.repeat(700));
  const sessions = ['clients', 'waiting_sessions', 'drops_total', 'resumes_total'];
  assert.deepEqual(await pick(...sessions), [0, 1, 1, 0]);
  assert.ok((await pick('pending_bytes'))[0] > 700);
  proxy.restore();
  await nextEvent(client, 'connected');
  assert.deepEqual(await pick(...sessions), [1, 0, 1, 1]);

  await daemon.blockList.add('127.0.0.1');
  await failureOf(connect({ maxRetries: 0 }));
  const all = await metrics();
  assert.deepEqual(seriesOf(all, 'pomelod_closes_total'), { KICKED: 1 });
  assert.deepEqual(seriesOf(all, 'pomelod_refusals_total'), { UNAUTHORIZED: 1, BLOCKED: 1 });
});

test('a blocked client behind a proxy is one refusal', async (t) => {
  const { urlFor, metrics } = await startWithAdmin(t, undefined, {
    trustedProxies: '127.0.0.1',
    block: '192.0.2.7',
  });
  const client = await openRaw(t, urlFor('ws'), { headers: { 'X-Forwarded-For': '192.0.2.7' } });
  await client.closed;
  assert.deepEqual(seriesOf(await metrics(), 'pomelod_refusals_total'), { BLOCKED: 1 });
});

test('a stall of the event loop shows as lag, also one that begins as a sample is taken', async (t) => {
  const { metrics } = await startWithAdmin(t);
  const stalled = deferred();
  // Each sample reads this, and nothing else does.
  const rss = t.mock.method(process.memoryUsage, 'rss', () => {
    rss.mock.restore();
    queueMicrotask(() => stalled.resolve(hog(500)));
    return 0;
  });
  await stalled.promise;
  // The loop's timers have had a turn by the end of this one.
  await metrics();
  assert.ok((await metrics()).pomelod_loop_lag_seconds > 0.45);
});

test('a percentile is placed within its bucket', () => {
  const at = (share: number, counts: number[]) => percentile(share, counts, [10, 20]);
  assert.deepEqual(
    [at(0.5, [4, 0, 0]), at(0.75, [2, 2, 0]), at(0.99, [1, 0, 9]), at(0.5, [0, 0, 0])],
    [5, 15, 20, undefined],
  );
});
