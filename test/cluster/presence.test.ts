import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { startCluster } from '../support/cluster.js';
import { connectClient, portOf } from '../support/daemon.js';
import { createPresenceGame, readPresence } from '../support/presence-game.js';
import { startProxy } from '../support/proxy.js';
import { startRedisCluster, startShards } from '../support/topologies.js';
import { nextEvent } from '../support/waiting.js';

/** A reader behind a proxy that can be pointed at another node. */
async function enter(t, name: string, { url }) {
  const proxy = await startProxy(t, url);
  const client = await connectClient(t, proxy.url, { user: { name } });
  const headFor = (node) => void (proxy.target = portOf(node.url));
  async function moveTo(node) {
    headFor(node);
    proxy.cut();
    assert.equal((await nextEvent(client, 'connected'))[1].resumed, true);
  }
  return { ...(await readPresence(client)), client, proxy, headFor, moveTo };
}

/** Ann reads on the first node, and Bob on the second, whose link to Redis can be broken. */
async function start(t, topology?) {
  const cluster = await startCluster(t, createPresenceGame(), { drainTimeout: 8000 }, topology);
  const link = topology ? undefined : await startProxy(t, cluster.redis.url);
  const one = await cluster.node('one');
  const two = await cluster.node('two', link && { redis: `redis://127.0.0.1:${link.port}` });
  const ann = await enter(t, 'ann', one);
  const bob = await enter(t, 'bob', two);
  await ann.shows('ann bob');
  /** A change of each that the other sees shows that all before it has arrived. */
  async function assertNoFlicker() {
    for (const { client } of [ann, bob]) await client.rpcPromise('set', { key: 'mood', value: 'glad' });
    const areGlad = ({ members, summary }) =>
      summary === 'ann bob' && members.every(({ info }) => info.mood === 'glad');
    await Promise.all([ann.until(areGlad), bob.until(areGlad)]);
    assert.deepEqual([ann.history(), bob.history()], [['ann', 'ann bob'], ['ann bob']]);
  }
  return { ...cluster, link, one, two, ann, bob, assertNoFlicker };
}

const TOPOLOGIES = {
  'one Redis': () => undefined,
  shards: (t) => startShards(t, 2),
  'Redis Cluster': (t) => startRedisCluster(t, { replicas: false }),
};

describe('presence in a cluster', { concurrency: true }, () => {
  for (const [name, startTopology] of Object.entries(TOPOLOGIES)) {
    test(`follows moves without a flicker, and then a leave: ${name}`, async (t) => {
      const { one, two, ann, bob, assertNoFlicker } = await start(t, await startTopology(t));
      await Promise.all([ann.moveTo(two), bob.moveTo(one)]);
      await bob.moveTo(two);
      await assertNoFlicker();
      await bob.client.close();
      await ann.shows('ann');
    });
  }

  test('nobody flickers through a drain, nor through parking', async (t) => {
    const { node, one, two, ann, bob, assertNoFlicker } = await start(t);
    ann.headFor(two);
    await one.daemon.close();
    await two.daemon.close();
    const three = await node('three');
    for (const { headFor } of [ann, bob]) headFor(three);
    await assertNoFlicker();
  });

  test('parked readers get no gap for changes of the list', async (t) => {
    const { node, one, two, ann, bob } = await start(t);
    const gaps = [];
    ann.client.on('gap', (gap) => gaps.push(gap));
    await Promise.all([one.daemon.close(), two.daemon.close()]);
    const three = await node('three');
    for (const { headFor } of [ann, bob]) headFor(three);
    await ann.client.rpcPromise('set', { key: 'mood', value: 'glad' });
    await ann.until(({ members }) => members[0].info.mood === 'glad');
    assert.deepEqual(gaps, []);
  });

  test('nobody flickers while a node is cut off, and what happened meanwhile arrives', async (t) => {
    const { link, one, two, ann, bob, assertNoFlicker } = await start(t);
    link.goDown();
    await Promise.all([ann.shows('ann bob?'), bob.shows('ann? bob')]);
    link.restore();
    await assertNoFlicker();
    const [cy, di] = [await enter(t, 'cy', one), await enter(t, 'di', two)];
    await Promise.all([ann.shows('ann bob cy di'), bob.shows('ann bob cy di')]);
    link.goDown();
    await two.logs.until((lines) => lines.filter(({ msg }) => /Cut off/.test(msg)).length === 2);
    await Promise.all([cy.client.close(), di.client.close()]);
    link.restore();
    await Promise.all([ann.shows('ann bob'), bob.shows('ann bob')]);
  });

  test('nobody flickers when Redis restarts empty', async (t) => {
    const { redis, assertNoFlicker } = await start(t);
    await redis.kill();
    await redis.restart();
    await assertNoFlicker();
  });

  test('a node that vanishes leaves no ghost, and gives no first list', async (t) => {
    const { link, two, ann, bob } = await start(t);
    link.goDown();
    await two.logs.find(({ msg }) => /Cut off/.test(msg));
    await assert.rejects(readPresence(bob.client, '/hall/2'), { error: 'UNAVAILABLE' });
    await ann.shows('ann');
    link.restore();
    await ann.shows('ann bob');
  });

  test('a reader who moves to a node without the list still hears who left meanwhile', async (t) => {
    const { node, ann, bob } = await start(t);
    const three = await node('three');
    ann.proxy.goDown();
    await bob.shows('ann? bob');
    await bob.client.close();
    ann.headFor(three);
    ann.proxy.restore();
    await ann.shows('ann');
  });

  test('destroy ends the reading on every node', async (t) => {
    const { one, ann, bob } = await start(t);
    await one.daemon.channel('/hall/1').destroy();
    for (const reader of [ann, bob]) assert.deepEqual((await reader.until(({ ended }) => ended)).members, []);
  });
});
