// Most of these tests hold back what one shard brings to one node, so that the other shards overtake it.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDaemon } from '../support/daemon.js';
import { createScope } from '../support/scope.js';
import { startShards } from '../support/topologies.js';
import { Collector, deferred, failureOf, range } from '../support/waiting.js';
import { nextLog, startGame } from './sharded-game.js';

const scope = createScope();
let shards;
before(async () => void (shards = await startShards(scope, 3)));
after(() => scope.end());

/** Nothing announces that a node is waiting as it should, so one that would not wait gets this long to show it. */
const HEAD_START_MS = 150;

/** Holds back a shard on its way to `node`, until `marker` has reached that node by another shard. */
async function lag(node, shard: number, marker: string): Promise<void> {
  const thaw = node.link.proxies[shard].freeze();
  const overtaken = deferred();
  node.link.onBytes = (way, bytes) => way === 'down' && bytes.includes(marker) && overtaken.resolve();
  await overtaken.promise;
  await sleep(HEAD_START_MS);
  thaw();
}

const roundTrip = ({ daemon }) => daemon.channel('sync').history();

test('the nodes of each role are spread evenly over the shards', async (t) => {
  const { start } = await startGame(t, shards);
  const taken = { game: [], bank: [] };
  for (const n of range(3))
    for (const role of ['game', 'bank']) taken[role].push((await start(`${role}-${n}`, role)).shard);
  assert.deepEqual([taken.game.sort(), taken.bank.sort()], Array(2).fill([0, 1, 2]));
});

test("a nested call's pushes arrive between those of its caller", async (t) => {
  const { start, login } = await startGame(t, shards);
  const [game, bank, front] = [await start('g', 'game'), await start('b', 'bank'), await start('f', 'front')];
  const { client, heard } = await login(front);
  await Promise.all([lag(front, bank.shard, 'after\\"'), client.rpcPromise('game.buy')]);
  await Promise.all([lag(front, game.shard, 'paid'), client.rpcPromise('game.buy')]);
  assert.deepEqual(heard.items, ['before', 'paid', 'after', 'before', 'paid', 'after']);
});

for (const [side, marker] of [
  ['holder', '"watching":["'],
  ['claimant', '"shipment"'],
]) {
  test(`a session that moves gets a publication once, when that is late at the ${side}`, async (t) => {
    const { start, login } = await startGame(t, shards);
    const game = await start('g', 'game');
    const nodes = { holder: await start('a', 'front'), claimant: await start('b', 'front') };
    const { client, heard, gaps, listen, goTo } = await login(nodes.holder);
    await listen();
    // The claimant is subscribed already, so its move needs nothing from the shard that lags.
    await (await login(nodes.claimant)).listen();
    const publish = () => game.daemon.channel('/room').push('onN', 'once');
    let lagged;
    if (side === 'holder') {
      lagged = lag(nodes.holder, game.shard, marker);
      publish();
      await roundTrip(game);
    } else {
      const { link } = nodes.claimant;
      link.onBytes = (_way, bytes) => {
        if (!bytes.includes('"watching":["')) return;
        // The claim waits while the holder carries the publication out.
        const thaw = nodes.holder.link.proxies[nodes.claimant.shard].freeze();
        lagged = lag(nodes.claimant, game.shard, marker);
        publish();
        void roundTrip(game).then(thaw);
      };
    }
    assert.equal(await goTo(nodes.claimant), true);
    await lagged;
    await client.rpcPromise('game.meet');
    assert.deepEqual([heard.items, gaps.items], [['once'], []]);
  });
}

test('a reply that follows a moved session stays behind its pushes', async (t) => {
  const { start, login, sessions, gate } = await startGame(t, shards);
  const [game, a, b] = [await start('g', 'game'), await start('a', 'front'), await start('b', 'front')];
  const { client, heard, goTo } = await login(a);
  const replied = client.rpcPromise('game.slow').then(heard.add);
  await sessions.next();
  await goTo(b);
  gate.resolve();
  await Promise.all([lag(b, game.shard, '"audience":"session"'), replied]);
  assert.deepEqual(await heard.count(2), ['push', 'reply']);
});

test("a node's last reply arrives before the news that it has left", async (t) => {
  const { start, login, sessions, gate } = await startGame(t, shards);
  const [game, front] = [await start('g', 'game'), await start('f', 'front')];
  const { client } = await login(front);
  const reply = client.rpcPromise('game.slow');
  await sessions.next();
  const withdrawn = deferred();
  front.link.onBytes = (way, bytes) => way === 'up' && bytes.includes('"value":true') && withdrawn.resolve();
  const closed = game.daemon.close();
  await withdrawn.promise;
  const lagged = lag(front, game.shard, 'departure');
  gate.resolve();
  await Promise.all([lagged, closed]);
  assert.equal(await reply, 'reply');
});

test("a node's first call arrives behind the news that it has joined", async (t) => {
  const { cluster, start } = await startGame(t, shards);
  const game = await start('g', 'game');
  const lagged = lag(game, 0, 'game.peers');
  const options = { ...shards.options, redisPrefix: cluster.prefix, id: 'new' };
  const { daemon } = await startDaemon(t, cluster.app, { ...options, role: 'front' });
  assert.deepEqual(await daemon.call('game.peers'), ['g', 'new']);
  await lagged;
  await daemon.close();
});

test('a publication that is in the history before it is published is heard once', async (t) => {
  const { start, login } = await startGame(t, shards);
  const [game, front] = [await start('g', 'game'), await start('f', 'front')];
  const { client, heard, listen } = await login(front);
  const thaw = game.link.proxies[0].freeze();
  game.daemon.channel('/room').publish('once');
  while ((await front.daemon.channel('/room').history()).length === 0);
  await Promise.all([listen(), sleep(HEAD_START_MS).then(thaw)]);
  await client.rpcPromise('game.meet');
  assert.deepEqual(heard.items, ['once']);
});

test('a change that is published long after it entered the journal reaches a node that was cut off', async (t) => {
  const { start, login, sessions } = await startGame(t, shards);
  const [game, front] = [await start('g', 'game'), await start('f', 'front')];
  const { client } = await login(front);
  await client.rpcPromise('game.meet');
  const thaw = game.link.proxies[0].freeze();
  const set = (await sessions.next()).set('gold', 7);
  await sleep(HEAD_START_MS);
  await roundTrip(front);
  front.link.goDown();
  await nextLog(front, 'Cut off');
  thaw();
  await set;
  front.link.restore();
  await nextLog(front, 'Rejoined');
  assert.equal(await client.rpcPromise('gold'), 7);
});

test('large publications cross a shard in order', async (t) => {
  const { start } = await startGame(t, shards);
  const [game, front] = [await start('g', 'game'), await start('f', 'front')];
  const heard = new Collector();
  await front.daemon.subscribe('/room', (text) => heard.add(text.length));
  const lengths = [1, 900_000, 2, 900_001, 900_002, 3];
  for (const length of lengths) game.daemon.channel('/room').publish('x'.repeat(length));
  assert.deepEqual(await heard.count(lengths.length), lengths);
});

for (const [fault, why, inflict] of [
  ['crashes', /closed|ECONNRESET/, (server) => server.kill().then(server.restart)],
  ['loses its data', /has lost its data/, (server) => server.command('FLUSHALL')],
]) {
  test(`a shard that ${fault} is named in the log, and costs a gap`, async (t) => {
    const { start, login } = await startGame(t, shards);
    const [game, front] = [await start('g', 'game'), await start('f', 'front')];
    const { client, gaps } = await login(front);
    const [cut, ...rejoins] = [
      nextLog(game, 'Cut off'),
      nextLog(game, 'Rejoined'),
      nextLog(front, 'Rejoined'),
    ];
    await inflict(shards.servers[2]);
    await Promise.all(rejoins);
    assert.ok((await cut).why.startsWith(`the shard ${game.link.options.redisShards[1]}: `));
    assert.match((await cut).why, why);
    assert.deepEqual(
      [await gaps.next(), await client.rpcPromise('game.peers')],
      [{ reason: 'cluster' }, ['f', 'g']],
    );
  });
}

test('a shard that goes silent is noticed, though the first one answers', async (t) => {
  const { start, login } = await startGame(t, shards);
  const [game, front] = [await start('g', 'game'), await start('f', 'front')];
  const { gaps } = await login(front);
  front.link.proxies[game.shard].mute('down');
  assert.deepEqual(await gaps.next(), { reason: 'cluster' });
});

test('a node whose shards disagree is refused, with the name of another node', async (t) => {
  const { cluster } = await startGame(t, shards);
  const [a, b, c] = shards.servers.map(({ url }) => url);
  await cluster.node('first', { redisShards: [b] });
  for (const [options, message] of [
    [{ redisShards: [] }, `"first" has other redisShards (${b}) than this one (none)`],
    [{ redisShards: [c] }, `"first" has other redisShards (${b}) than this one (${c})`],
    [{ redisShards: [b, c] }, `"first" has other redisShards (${b}) than this one (${b}, ${c})`],
    [{ redis: b, redisShards: [a] }, `"first" has ${b} in its redisShards, and this one has it as redis`],
    [{ redis: c, redisShards: [b] }, `"first" uses the shard ${b} with another redis`],
    [{ redis: c, redisShards: [a] }, `"first" uses the shard ${a} with another redis`],
    [{ redisShards: [b, b] }, `${b} in redisShards is the same Redis as ${b}`],
    [{ redisShards: [b, a] }, `${a} in redisShards is the same Redis as ${a}`],
    [{ redisShards: ['nonsense'] }, 'redisShards must be a URL'],
    [{ redisShards: ['redis+cluster://127.0.0.1'] }, 'A Redis Cluster is its own shards'],
    [{ redis: undefined }, 'redisShards needs redis'],
  ]) {
    const refusal = await failureOf(cluster.node('second', options));
    assert.ok(refusal.message.includes(message), refusal.message);
  }
});

test('a shard is added to a running game in two rolling restarts, and nothing is lost', async (t) => {
  const { cluster, login } = await startGame(t, shards);
  const { url } = shards.servers[1];
  const begin = (id, redisShards) => cluster.node(id, { role: 'game', redisShards });
  const nodes = { a: await begin('a', []), b: await begin('b', []) };
  const { client, heard, gaps, listen, goTo } = await login(nodes.a);
  await listen();
  let count = 0;
  for (const list of [[`${url}?standby=true`], [url]]) {
    for (const [id, other] of ['ab', 'ba']) {
      const publish = () => nodes[other].daemon.channel('/room').publish(count++);
      const publisher = setInterval(publish, 2);
      await nodes[id].daemon.close();
      nodes[id] = await begin(id, list);
      assert.equal(await goTo(nodes[id]), true);
      clearInterval(publisher);
      await client.rpcPromise('game.meet');
      // The other node publishes next, and only one sender's publications keep their order.
      await heard.count(count);
    }
  }
  assert.deepEqual([await heard.count(count), gaps.items], [range(count), []]);
  const joins = await Promise.all([nodes.a, nodes.b].map(({ logs }) => logs.find(({ shard }) => shard)));
  assert.deepEqual(joins.map(({ shard }) => shard).sort(), [shards.servers[0].url, url].sort());
});

test("a node hears of another's clients without being sent its record", async (t) => {
  const { start, login } = await startGame(t, shards);
  const [game, front] = [await start('g', 'game'), await start('f', 'front')];
  const received = new Collector<string>();
  game.link.onBytes = (way, bytes) => way === 'down' && received.add(bytes.toString());
  await login(front);
  await received.until(() => game.daemon.nodes('front')[0].clients === 1);
  assert.doesNotMatch(received.items.join(), /"roles"/);
});
