import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, failureOf, nextEvent } from '../support/waiting.js';

const rulesOf = async ({ daemon }) => (await daemon.blockList.list()).map(({ rule }) => rule);

test('a node that was cut off keeps its rules, refuses changes, and catches up', async (t) => {
  const cluster = await startCluster(t, createApp());
  const link = await startProxy(t, cluster.redis.url);
  const [near, far] = [await cluster.node('near'), await cluster.node('far', { redis: link.url })];
  await near.daemon.blockList.add('192.0.2.1');
  const client = await far.connect();
  link.goDown();
  await near.daemon.blockList.add('127.0.0.1');
  await near.daemon.blockList.remove('192.0.2.1');
  assert.equal((await failureOf(far.daemon.blockList.add('192.0.2.2'))).error, 'UNAVAILABLE');
  assert.deepEqual(await rulesOf(far), ['192.0.2.1']);
  link.restore();
  await nextEvent(client, 'kicked');
  assert.deepEqual(await rulesOf(far), ['127.0.0.1']);
});

test('live rules are put back into a Redis that lost them, in sets that later releases must read', async (t) => {
  const { redis, node } = await startCluster(t, createApp());
  await redis.command('SADD', 'pomelod:blocked:ranges', '192.0.2.0/24');
  await redis.command('SADD', 'pomelod:blocked:patterns', '/^10/');
  const first = await node('first');
  await redis.kill();
  await redis.restart();
  await first.logs.find(({ msg }) => msg === 'Rejoined the cluster');
  while ((await redis.command('EXISTS', 'pomelod:blocked:ranges', 'pomelod:blocked:patterns')) < 2);
  assert.deepEqual(await rulesOf(await node('second')), ['/^10/', '192.0.2.0/24']);
  assert.equal(await redis.command('GET', 'pomelod:format'), '1');
});

test('a session that was parked when its address was blocked ends on the node that takes it up', async (t) => {
  const closed = new Collector();
  const app = createApp().onClose(({ reason }, { node }) => closed.add([reason, node.id]));
  const cluster = await startCluster(t, app);
  const old = await cluster.node('old');
  await connectRaw(t, old.url, { ext: { resume: true } });
  await old.daemon.close();
  await cluster.node('new', { block: '127.0.0.1' });
  assert.deepEqual(await closed.next(), ['KICKED', 'new']);
});
