// What today's nodes do about bursts, other subscribers and cuts must also work beside a node of the release.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Redis } from 'ioredis';
import { portOf } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { createScope } from '../support/scope.js';
import { Collector, nextEvent, range } from '../support/waiting.js';
import { createGame } from './game.js';
import { PATIENCE, connectPlayer, release, startNode, today } from './versions.js';

async function startPair(t) {
  const daemons = [];
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = await startRedis(t);
  const link = await startProxy(t, redis.url);
  const oldOptions = { redis: link.url, id: 'old', logger: undefined, logLevel: 'silent' };
  const old = await startNode(t, release, createGame(release).app, oldOptions);
  const current = await startNode(t, today, createGame(today).app, { redis: redis.url, id: 'current' });
  daemons.push(old, current);
  await old.channel('sync').history();
  return { redis, link, old, current };
}

test('a burst of large publications reaches a node of the release in order', PATIENCE, async (t) => {
  const { old, current } = await startPair(t);
  const heard = new Collector();
  await old.subscribe('news', (text) => heard.add(text.length));
  const lengths = range(12).map((n) => 400_000 + n);
  for (const length of lengths) current.channel('news').publish('x'.repeat(length));
  assert.deepEqual(await heard.count(lengths.length), lengths);
});

test('a node of the release answers a roll call', PATIENCE, async (t) => {
  const { redis, old, current } = await startPair(t);
  await (await connectPlayer(t, release, old.urls[0])).listen('/room/1');
  const other = new Redis({ host: '127.0.0.1', port: redis.port, protocol: 2 });
  await other.subscribe('pomelod:0:channel:/room/1');
  const members = await current
    .channel('/room/1')
    .members()
    .finally(() => other.disconnect());
  assert.deepEqual(
    members.map(({ uid }) => uid),
    ['ann'],
  );
});

test('a session that never reaches a node of the release is taken back', PATIENCE, async (t) => {
  const { link, old, current } = await startPair(t);
  const proxy = await startProxy(t, current.urls[0]);
  const player = await connectPlayer(t, release, proxy.url);
  link.onBytes = (_way, bytes) => {
    if (!bytes.includes('"shipment"')) return;
    link.goDown();
    proxy.target = portOf(current.urls[0]);
  };
  proxy.target = portOf(old.urls[0]);
  proxy.cut();
  assert.equal((await nextEvent(player, 'connected'))[1].resumed, true);
  assert.deepEqual(await player.rpcPromise('whoami'), { node: 'current', uid: 'ann', level: 7 });
});

test('both versions see the clients and the departure of the other', PATIENCE, async (t) => {
  const { link, old, current } = await startPair(t);
  await connectPlayer(t, today, current.urls[0]);
  await connectPlayer(t, release, old.urls[0]);
  const received = new Collector();
  link.onBytes = () => received.add();
  const views = () => [old, current].map((daemon) => daemon.nodes().map(({ clients }) => clients));
  await received.until(() => views().join() === '1,1,1,1');
  await current.close();
  await old.channel('sync').history();
  assert.equal(old.nodes().length, 1);
});

test('a node of the release is never in a cluster that sends on shards', PATIENCE, async (t) => {
  const scope = createScope();
  const [first, shard] = [await startRedis(scope), await startRedis(scope)];
  const start = (version, id, options) =>
    startNode(t, version, createGame(version).app, { redis: first.url, id, ...options });
  try {
    const old = await start(release, 'old');
    await assert.rejects(start(today, 'new', { redisShards: shard.url }), /"old" has other redisShards/);
    const standby = await start(today, 'standby', { redisShards: `${shard.url}?standby=true` });
    await old.close();
    const sharded = await start(today, 'new', { redisShards: shard.url });
    await assert.rejects(start(release, 'old'), /format "1 with redisShards"/);
    await sharded.close();
    await (await start(release, 'old')).close();
    await standby.close();
  } finally {
    t.after(() => scope.end());
  }
});
