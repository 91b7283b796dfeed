import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { startProxy } from '../support/proxy.js';
import { Collector, failureOf } from '../support/waiting.js';

/** A frontend and a backend, each with its own link to Redis that the test can break. */
async function startPair(t, options = {}) {
  const [started, aborted] = [new Collector(), new Collector()];
  const app = createApp()
    .onConnect(({ user, session }) => session.bind(user.name ?? 'player'))
    .method('connector.local', () => 'local')
    .method('game.remote', () => 'remote')
    .method(
      'game.hang',
      (_params, { signal }) => (started.add(), once(signal, 'abort').then(() => aborted.add())),
    )
    .channel('/room/:id', { subscribe: true });
  const cluster = await startCluster(t, app, options);
  const [frontLink, backLink] = [
    await startProxy(t, cluster.redis.url),
    await startProxy(t, cluster.redis.url),
  ];
  const back = await cluster.backend('back', 'game', { redis: backLink.url });
  const front = await cluster.frontend('front', { redis: frontLink.url });
  async function join(subscription: string, name = 'player', server = front) {
    const client = await server.connect({ user: { name } });
    const [heard, gaps, kicks] = [new Collector(), new Collector(), new Collector()];
    client.on('gap', gaps.add).on('kicked', kicks.add).onPush('onN', heard.add);
    await client.subscribe(subscription, heard.add);
    return { client, heard, gaps, kicks };
  }
  return { cluster, front, back, frontLink, backLink, join, started, aborted };
}

const logged = ({ logs }, text: string) => logs.find(({ msg }) => msg.startsWith(text));

test('a frontend that is cut off serves local calls and logins, fails remote ones clearly, and reports the gap when it is back', async (t) => {
  const { front, back, frontLink, join, started, aborted } = await startPair(t);
  const { client, heard, gaps } = await join('/room/1');
  await back.daemon.channel('/old').add('player');
  const inDoubt = failureOf(client.rpcPromise('game.hang'));
  await started.next();
  frontLink.goDown();
  assert.equal((await inDoubt).error, 'OUTCOME_UNKNOWN');
  await aborted.next();
  const refused = await failureOf(client.rpcPromise('game.remote'));
  assert.deepEqual([refused.error, await client.rpcPromise('connector.local')], ['UNAVAILABLE', 'local']);
  assert.match(refused.message, /Redis is down/);
  assert.equal((await failureOf(front.daemon.channel('/room/1').members())).error, 'UNAVAILABLE');
  const newcomer = await join('/room/*', 'newcomer');
  front.daemon.channel('/room/1').publish('local');
  back.daemon.channel('/room/1').publish('missed');
  await Promise.all([
    back.daemon.channel('/old').remove('player'),
    back.daemon.channel('/new').add('player'),
  ]);

  frontLink.restore();
  assert.deepEqual(
    [await gaps.next(), await newcomer.gaps.next()],
    [{ reason: 'cluster' }, { reason: 'cluster' }],
  );
  for (const name of ['/old', '/new', '/room/1']) back.daemon.channel(name).push('onN', name);
  assert.equal(await client.rpcPromise('game.remote'), 'remote');
  assert.deepEqual(
    [heard.items, await newcomer.heard.count(2)],
    [
      ['local', '/new', '/room/1'],
      ['local', '/room/1'],
    ],
  );
  assert.equal(started.items.length, 1);
});

test('what a node could not publish becomes a gap for its readers alone', async (t) => {
  const { back, backLink, join } = await startPair(t);
  const [reader, wildcard, user, bystander] = [
    await join('/room/1', 'a'),
    await join('/room/*', 'b'),
    await join('/room/2', 'c'),
    await join('/room/2', 'd'),
  ];
  backLink.mute('up');
  back.daemon.channel('/room/1').publish('sent into a dead link');
  await new Promise(setImmediate);
  backLink.goDown();
  await logged(back, 'Cut off');
  await back.daemon.pushToUsers('c', 'onN', 'never sent');
  backLink.restore();
  for (const { gaps } of [reader, wildcard])
    assert.deepEqual(await gaps.next(), { reason: 'cluster', channel: '/room/1' });
  assert.deepEqual(await user.gaps.next(), { reason: 'cluster' });
  await bystander.client.rpcPromise('game.remote');
  assert.deepEqual(bystander.gaps.items, []);
});

test('a link to Redis that goes silent is noticed from both sides', async (t) => {
  const { front, back, backLink, join, started, cluster } = await startPair(t);
  const { client } = await join('/room/1');
  const inDoubt = failureOf(client.rpcPromise('game.hang'));
  await started.next();
  backLink.refusing = true;
  backLink.mute('up', 'down');
  assert.equal((await inDoubt).error, 'OUTCOME_UNKNOWN');
  await cluster.changes.until(() => front.daemon.nodes().length === 1);
  assert.match((await logged(back, 'Cut off')).why, /does not answer/);
  backLink.restore();
  assert.equal(await client.rpcPromise('game.remote'), 'remote');
});

test('after Redis restarts empty, the nodes put back what they know', async (t) => {
  const { cluster, back, join } = await startPair(t);
  const { client, heard, gaps } = await join('/room/1');
  await back.daemon.channel('/guild').add('player');
  await cluster.redis.kill();
  await cluster.redis.restart();
  await Promise.all([gaps.next(), logged(back, 'Rejoined')]);
  back.daemon.channel('/room/1').publish('again');
  assert.deepEqual([await client.rpcPromise('game.remote'), heard.items], ['remote', ['again']]);
  assert.deepEqual(await cluster.redis.command('SMEMBERS', 'pomelod:channels:player'), ['/guild']);
});

test('two logins of one user during an outage are settled when it ends', async (t) => {
  const { cluster, frontLink, front, join } = await startPair(t, { singleSession: true });
  const other = await cluster.frontend('other');
  const older = await join('/room/1');
  frontLink.goDown();
  await logged(front, 'Cut off');
  const newer = await join('/room/1', 'player', other);
  frontLink.restore();
  await older.kicks.next();
  assert.equal(await newer.client.rpcPromise('game.remote'), 'remote');
});

test('a frontend that rejoins carries out the kicks and removals that it missed, and no earlier ones', async (t) => {
  const { front, back, frontLink, join } = await startPair(t);
  await back.daemon.channel('/room/1').destroy();
  const early = await join('/room/1', 'early');
  await back.daemon.kickUsers(['early'], 'earlier');
  await early.kicks.next();
  const [cheat, evicted, bystander] = [
    await join('/room/1', 'cheat'),
    await join('/room/2'),
    await join('/room/1', 'early'),
  ];
  const gaps = new Collector();
  await front.daemon.subscribe('/room/*', () => undefined, { onGap: () => gaps.add('gap') });
  frontLink.goDown();
  await logged(front, 'Cut off');
  await Promise.all([back.daemon.kickUsers(['cheat'], 'banned'), back.daemon.channel('/room/2').destroy()]);
  frontLink.restore();
  assert.deepEqual([await cheat.kicks.next(), await gaps.next()], ['banned', 'gap']);
  await Promise.all([evicted.gaps.next(), bystander.gaps.next()]);
  for (const name of ['/room/1', '/room/2']) back.daemon.channel(name).publish(name);
  await Promise.all([evicted, bystander].map(({ client }) => client.rpcPromise('game.remote')));
  assert.deepEqual([evicted.heard.items, bystander.heard.items], [[], ['/room/1']]);
});

test("one client's large streams, session data and publications do not cut a node off from Redis", async (t) => {
  const large = (length: number) => 'x'.repeat(length);
  const app = createApp()
    .method('keep', (_params, { session }) => session.set('large', large(65_000)))
    .method('game.small', () => 1)
    .stream('game.items', async function* () {
      for (let count = 0; count < 33; count++) yield large(65_000);
    })
    .channel('/room', { subscribe: true, publish: true });
  const cluster = await startCluster(t, app);
  const nodes = [await cluster.backend('back', 'game'), await cluster.frontend('front')];
  await nodes[0].daemon.subscribe('/room', () => undefined);
  const client = await nodes[1].connect();
  const times = (length: number, work) => Promise.all(Array.from({ length }, work));
  const counts = await times(25, async () => {
    let count = 0;
    for await (const item of client.stream('game.items')) count += item.length / 65_000;
    return count;
  });
  assert.deepEqual(counts, Array(25).fill(33));
  await times(50, () => client.publish('/room', large(1_000_000)));
  await client.rpcPromise('keep');
  await times(800, () => client.rpcPromise('game.small'));
  assert.deepEqual(
    nodes.flatMap(({ logs }) => logs.items.filter(({ msg }) => msg.startsWith('Cut off'))),
    [],
  );
});
