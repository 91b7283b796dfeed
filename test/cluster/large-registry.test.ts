// Hundreds of real nodes are for the benchmark. Here, all but one are only a lease and a subscription.
import assert from 'node:assert/strict';
import { type TestContext, describe, test } from 'node:test';
import { Redis } from 'ioredis';
import { createApp } from 'pomelod';
import { UPDATE } from '../../daemon/engine/redis/registry-scripts.js';
import { startCluster } from '../support/cluster.js';
import { Collector, range } from '../support/waiting.js';

const NAMES = range(250).map((n) => `crowd-${n}`);

async function startCrowd(t: TestContext) {
  const cluster = await startCluster(t, createApp());
  const { redis } = cluster;
  const connect = async (names: string[]) => {
    const client = new Redis({ port: redis.port, host: '127.0.0.1', protocol: 2, retryStrategy: () => null });
    t.after(() => client.on('error', () => undefined).disconnect());
    await client.subscribe(...names.map((name) => `pomelod:0:${name}`));
    return client;
  };
  const leaseOf = (id: string, ms: number) => [
    id,
    `${Date.now() + ms} ${id} ${JSON.stringify({ id, roles: [], urls: [], clients: 0, address: id, run: id })}`,
  ];
  const connections = await Promise.all(NAMES.map((name) => connect(['nodes', `node:${name}`])));
  await redis.command('HSET', 'pomelod:nodes', ...NAMES.flatMap((name) => leaseOf(name, 600_000)));
  const shorten = (id: string, ms: number) => redis.command('HSET', 'pomelod:nodes', ...leaseOf(id, ms));
  return { ...cluster, connections, shorten };
}

describe('among 250 nodes', { concurrency: true }, () => {
  test('a lease lasts 7 s, and is renewed every third second', async (t) => {
    const { redis, backend } = await startCrowd(t);
    const { daemon } = await backend('real', 'game');
    const client = new Redis({ port: redis.port, host: '127.0.0.1', protocol: 2 });
    const monitor = await client.monitor();
    const renewals = new Collector<{ at: number; lasts: number }>();
    monitor.on('monitor', (time, [command, , id, lease]) => {
      if (command === 'HSET' && id === 'real')
        renewals.add({ at: time * 1000, lasts: parseInt(lease) - time * 1000 });
    });
    // The first pause is of a random length, and a renewal that is late shortens the next one.
    const hasRested = (all) => all.some(({ at }, index) => at - all[index - 1]?.at > 2500);
    const seen = await renewals.until((all) => hasRested(all) || all.length >= 5);
    for (const each of [client, monitor]) each.disconnect();
    assert.ok(hasRested(seen), JSON.stringify(seen));
    assert.equal(Math.max(...seen.map(({ lasts }) => Math.round(lasts / 1000))), 7);
    assert.equal(daemon.nodes().length, 251);
  });

  test('one that crashes is removed without waiting for a tick', async (t) => {
    const { redis, backend, connections, changes } = await startCrowd(t);
    const { daemon } = await backend('real', 'game');
    const address = async () => (await redis.command('HGET', 'pomelod:nodes', 'real')).split(' ')[1];
    const before = await address();
    await redis.command('SET', 'pomelod:ticked', '');
    connections[7].disconnect();
    await changes.until(() => daemon.nodes().every(({ id }) => id !== 'crowd-7'));
    // A node that joins again would remove it too.
    assert.deepEqual([daemon.nodes().length, await address()], [250, before]);
  });

  test('the next sweep comes no later than the first lease runs out', async (t) => {
    const { redis, shorten } = await startCrowd(t);
    await shorten('crowd-7', 1500);
    await redis.command(
      'EVAL',
      UPDATE,
      0,
      'pomelod:',
      'pomelod:0:',
      'sweep',
      'crowd-0',
      'crowd-0',
      '{"run":"x"}',
      0,
    );
    assert.ok((await redis.command('PTTL', 'pomelod:ticked')) <= 1501);
  });
});
