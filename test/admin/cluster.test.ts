import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError, createApp } from 'pomelod';
import { sumSamples } from '../../daemon/admin/samples.js';
import { startCluster } from '../support/cluster.js';
import { failureOf } from '../support/waiting.js';
import { ADMIN, adminOf } from './rig.js';

/** The console has no event for a new sample, so this asks as the page does. */
async function overviewWhen(admin, holds) {
  for (;;) {
    const overview = await admin.ask('/api/overview');
    if (holds(overview)) return overview;
    await sleep(100);
  }
}

test('the console sums nodes that have no HTTP side, and counts a forwarded call once', async (t) => {
  const app = createApp()
    .method('game.move', () => 1)
    .method('game.refuse', () => Promise.reject(new RpcError('NO_GOLD')))
    .method('relay', (_params, { call }) => call('game.move'));
  const cluster = await startCluster(t, app);
  const back = await cluster.backend('back', 'game', ADMIN);
  const fronts = [await cluster.frontend('a'), await cluster.frontend('b')];
  const admin = adminOf(back.daemon.adminUrl);
  await admin.ask('/api/overview');
  for (const { connect } of fronts) {
    const client = await connect();
    for (const route of ['game.move', 'game.move', 'relay']) await client.rpcPromise(route);
    await failureOf(client.rpcPromise('game.refuse'));
  }

  // Each node takes its first sample at a time of its own.
  const { routes, nodes, silent, older } = await overviewWhen(
    admin,
    ({ samples, nodes }) => samples.at(-1)?.clients === 2 && nodes.every(({ latest }) => latest),
  );
  assert.deepEqual(routes.map((row) => [row.route, row.origin, row.totalCalls, row.totalErrors]).sort(), [
    ['game.move', 'app', 2, []],
    ['game.move', 'client', 4, []],
    ['game.refuse', 'client', 2, [['NO_GOLD', 2]]],
    ['relay', 'client', 2, []],
  ]);
  const clients = Object.fromEntries(nodes.map(({ id, latest }) => [id, latest.clients]));
  assert.deepEqual([clients, silent, older], [{ a: 1, b: 1, back: 0 }, [], undefined]);

  // The frontends made all of the calls, and the backend ran most of them.
  const { samples } = await overviewWhen(admin, ({ samples }) =>
    samples.some(({ forwarded }) => forwarded > 0),
  );
  assert.ok(samples.some(({ calls }) => calls > 0));

  await back.daemon.call('game.move');
  const metrics = await admin.metrics();
  assert.equal(metrics['pomelod_calls_total{route="game.move",origin="app"}'], 7);
  assert.equal(metrics['pomelod_call_duration_seconds_count{route="game.move",origin="app"}'], 7);
  assert.equal(metrics['pomelod_forwarded_calls_total{route="game.move"}'], 6);
});

const sampleAt = (time: number, more = {}) => ({
  time,
  calls: 1,
  errors: 0,
  latencies: [],
  loopLag: 0,
  ...more,
});
const sumOf = (...nodes) => sumSamples(nodes, { since: 0, until: 9000 }, [10, 20]);

test('a second is summed once every node has finished it', () => {
  const sums = sumOf(
    [1002, 2001, 3003].map((time) => sampleAt(time)),
    [sampleAt(1999, { rooms: 4 })],
    [],
  );
  assert.deepEqual(
    sums.map(({ time, calls, rooms }) => [time, calls, rooms]),
    [
      [1000, 1, undefined],
      [2000, 2, 4],
    ],
  );
});

test('a node that stalled counts in each second of its stall', () => {
  const steady = [1000, 2000, 3000, 4000].map((time) => sampleAt(time, { loopLag: 5 }));
  const sums = sumOf(steady, [sampleAt(1000), sampleAt(4100, { calls: 5, loopLag: 2900 })]);
  assert.deepEqual(
    sums.map(({ calls, loopLag }) => `${calls} ${loopLag}`),
    ['2 5', '6 2900', '6 2900', '6 2900'],
  );
});

test("a percentile is that of all calls, and not a mean of the nodes'", () => {
  const [{ p50 }] = sumOf([sampleAt(1000, { latencies: [1] })], [sampleAt(1000, { latencies: [0, 5] })]);
  assert.equal(p50, 14);
});
