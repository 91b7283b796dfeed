// Other programs use the same Redis, and one client's large data must not cost a node its link.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Redis } from 'ioredis';
import { createApp } from 'pomelod';
import { parseRedisUrl } from '../../daemon/engine/redis/url.js';
import { startCluster } from '../support/cluster.js';
import { connectClient, portOf } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, nextEvent, range } from '../support/waiting.js';

const MB = 1_000_000;

const gameApp = () =>
  createApp()
    .onConnect(({ user, session }) => session.bind(user.name ?? 'player'))
    .method('game.join', async (_params, { session, channel }) => {
      await session.set('large', 'x'.repeat(2000));
      await channel('/room/1').join(session);
    })
    .channel('/room/:id', { subscribe: true, history: { size: 50 } });

const cutsOf = (...nodes) =>
  nodes.flatMap(({ logs }) => logs.items.filter(({ msg }) => msg.startsWith('Cut off')));

/** Logs in, calls another node, and asks each kind of question. */
async function play(front, back) {
  const client = await front.connect({ user: { name: 'ann' } });
  await client.rpcPromise('game.join');
  const room = back.daemon.channel('/room/1');
  await Promise.all([room.add('bob'), back.daemon.kickUsers('bob'), back.daemon.blockList.add('192.0.2.1')]);
  assert.deepEqual(
    (await room.members()).map(({ uid }) => uid),
    ['ann', 'bob'],
  );
  return client;
}

test("another program's subscriptions and SCRIPT FLUSH harm nothing", async (t) => {
  const cluster = await startCluster(t, gameApp(), { singleSession: true });
  const [back, front] = [await cluster.backend('back', 'game'), await cluster.frontend('front')];
  const other = new Redis({ host: '127.0.0.1', port: cluster.redis.port, protocol: 2 });
  await other.psubscribe('*');
  await other.subscribe(
    ...['user:ann', 'user:bob', 'channel:/room/1', 'all:blockList'].map((name) => `pomelod:0:${name}`),
  );
  await cluster.redis.command('SCRIPT', 'FLUSH');
  await play(front, back).finally(() => other.disconnect());
  assert.deepEqual(cutsOf(back, front), []);
});

test('the Redis user that the docs describe can do everything', async (t) => {
  const docs = readFileSync(new URL('../../docs/guides/cluster.md', import.meta.url), 'utf8');
  const rules = /ACL SETUSER ([^`]+)/.exec(docs)[1].trim().split(/\s+/);
  const cluster = await startCluster(t, gameApp());
  await cluster.redis.command('ACL', 'SETUSER', ...rules);
  const redis = `${cluster.redis.url.replace('//', '//pomelod:PASSWORD@')}/1?family=0`;
  const [back, front] = [
    await cluster.backend('back', 'game', { redis }),
    await cluster.frontend('front', { redis }),
  ];
  const client = await play(front, back);
  const heard = new Collector();
  const room = back.daemon.channel('/room/2');
  for (const n of range(51)) room.publish(n === 50 ? 'x'.repeat(MB) : n);
  await room.history();
  await client.subscribe('/room/2', heard.add);
  await heard.count(50);
  await Promise.all([room.destroy(), back.daemon.blockList.remove('192.0.2.1')]);
  await front.daemon.close();
  await back.daemon.close();
  const next = await cluster.frontend('next', { redis });
  await next.daemon.kickUsers('ann');
  await next.daemon.close();
  assert.deepEqual([cutsOf(back, front, next), await cluster.redis.command('ACL', 'LOG')], [[], []]);
});

test("a failure to rejoin is logged once, with Redis's own reason", async (t) => {
  const cluster = await startCluster(t, gameApp());
  const link = await startProxy(t, cluster.redis.url);
  const setPassword = (password: string) =>
    cluster.redis.command('ACL', 'SETUSER', 'game', 'on', 'resetpass', `>${password}`, '~*', '&*', '+@all');
  await setPassword('old');
  const { logs } = await cluster.frontend('front', { redis: link.url.replace('//', '//game:old@') });
  await setPassword('new');
  await cluster.redis.command('CLIENT', 'KILL', 'USER', 'game');
  await link.accepted.count(2 * 4);
  await setPassword('old');
  await logs.find(({ msg }) => msg.startsWith('Rejoined'));
  const failures = logs.items.filter(({ msg }) => msg.startsWith('Cannot rejoin'));
  assert.deepEqual(
    failures.map(({ why }) => why.split(' ')[0]),
    ['WRONGPASS'],
  );
});

test("providers' URLs are read, and a parameter that cannot be honoured is refused", () => {
  const read = (url: string) => parseRedisUrl(url, undefined).options;
  assert.equal(read('redis://default:pw@redis.internal:6379?family=6').family, 6);
  assert.equal(read('redis://host?db=3&password=a%26b').db, 3);
  assert.equal(read('redis://host?db=3&password=a%26b').password, 'a&b');
  for (const url of ['valkeys://host', 'redis://host?ssl=True', 'rediss://host/0?ssl_cert_reqs=required'])
    assert.equal(read(url).tls.servername, 'host');
  assert.equal(read('valkey://host').tls, undefined);
  assert.throws(() => read('rediss://host?ssl_cert_reqs=none'), /set redisCa/);
  assert.throws(() => read('redis://host?family=5'), /family/);
  assert.throws(() => read('redis://host?secret=1'), /unknown parameter; it takes family/);
});

test('a subscriber reads only the history that it gets', async (t) => {
  const cluster = await startCluster(t, gameApp(), { maxPendingBytes: 100_000 });
  const link = await startProxy(t, cluster.redis.url);
  const front = await cluster.frontend('front', { redis: link.url });
  const room = front.daemon.channel('/room/1');
  for (const n of range(40)) room.publish([n, 'x'.repeat(20_000)]);
  await front.daemon.channel('sync').history();
  const client = await front.connect();
  const [heard, gap, before] = [new Collector(), nextEvent(client, 'gap'), link.bytes.down];
  await client.subscribe('/room/1', ([n]) => heard.add(n));
  assert.deepEqual([await heard.count(2), (await gap)[0].dropped], [[38, 39], 38]);
  assert.ok(link.bytes.down - before < 60_000);
});

test('a frozen node holds up a burst only for a moment, and gets all of it later', async (t) => {
  const cluster = await startCluster(t, gameApp());
  const link = await startProxy(t, cluster.redis.url);
  const nodes = [
    await cluster.frontend('a'),
    await cluster.frontend('b'),
    await cluster.frontend('c', { redis: link.url }),
  ];
  const [healthy, frozen] = [new Collector(), new Collector()];
  await nodes[1].daemon.subscribe('news', (text) => healthy.add(text.length));
  await nodes[2].daemon.subscribe('news', (text) => frozen.add(text.length));
  const thaw = link.freeze();
  const lengths = range(8).map((n) => 300_000 + n);
  for (const length of lengths) nodes[0].daemon.channel('news').publish('x'.repeat(length));
  assert.deepEqual(await healthy.count(lengths.length), lengths);
  thaw();
  assert.deepEqual([await frozen.count(lengths.length), cutsOf(...nodes)], [lengths, []]);
});

test("nothing that one node sends overflows another's buffer in Redis", async (t) => {
  const cluster = await startCluster(t, gameApp(), { maxPendingBytes: 30 * MB, drainTimeout: 20_000 });
  // An eighth of the default, so that the test needs less data.
  await cluster.redis.command('CONFIG', 'SET', 'client-output-buffer-limit', 'pubsub 4mb 0 0');
  const [a, b] = [await cluster.frontend('a'), await cluster.frontend('b')];
  const heard = new Collector();
  for (const name of ['/deep/a/b/c', '/deep/a/b/*', '/deep/a/**', '/deep/**'])
    await b.daemon.subscribe(name, (data) => name === '/deep/**' && heard.add(data.length));

  await t.test('a large publication, between two small ones', async () => {
    for (const length of [1, 3 * MB, 2]) a.daemon.channel('/deep/a/b/c').publish('"'.repeat(length));
    assert.deepEqual(await heard.count(3), [1, 3 * MB, 2]);
  });
  await t.test('a burst on many channels', async () => {
    for (const n of range(2000)) a.daemon.channel(`/deep/a/b/${n}`).publish('x'.repeat(2000 + n));
    assert.deepEqual(
      (await heard.count(2003)).slice(3),
      range(2000).map((n) => 2000 + n),
    );
  });
  await t.test('the move of a session that holds much', async () => {
    const proxy = await startProxy(t, a.url);
    const client = await connectClient(t, proxy.url);
    const pushes = new Collector();
    client.onPush('onN', (text) => pushes.add(text.length));
    proxy.goDown();
    await a.daemon.pushToUsers('player', 'onN', 'x'.repeat(6 * MB));
    await a.daemon.close();
    proxy.target = portOf(b.url);
    proxy.restore();
    assert.equal(await pushes.next(), 6 * MB);
  });
  assert.deepEqual(cutsOf(a, b), []);
});
