import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ADMIN, adminOf } from '../admin/rig.js';
import { portOf } from '../support/daemon.js';
import { readPresence } from '../support/presence-game.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { Collector, nextEvent, range } from '../support/waiting.js';
import { MOVE, NO_GOLD, createGame, itemsOf } from './game.js';
import { BOTH_WAYS, PATIENCE, type Version, connectPlayer, release, startNode, today } from './versions.js';

async function startCluster(t, shared = {}) {
  const daemons = [];
  // Registered before Redis's own clean-up, so that the nodes leave while it is still there.
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = await startRedis(t);
  return async function node(version: Version, id: string, options = {}) {
    const game = createGame(version);
    const daemon = await startNode(t, version, game.app, { redis: redis.url, id, ...shared, ...options });
    daemons.push(daemon);
    // After a round trip to Redis, each open node has heard of the new one.
    await Promise.allSettled(daemons.map((each) => each.channel('sync').history()));
    return { ...game, daemon, url: daemon.urls[0] };
  };
}

/** A player in `/room/1`, behind a proxy that can be pointed at another node. The SDK is the released one. */
async function startTraveller(t, { url }) {
  const proxy = await startProxy(t, url);
  const player = await connectPlayer(t, release, proxy.url);
  await player.listen('/room/1');
  async function resumeOn({ url }) {
    proxy.target = portOf(url);
    proxy.cut();
    proxy.restore();
    assert.equal((await nextEvent(player, 'connected'))[1].resumed, true);
  }
  return { proxy, player, resumeOn };
}

const rulesOf = async ({ daemon }) => (await daemon.blockList.list()).map(({ rule }) => rule).sort();
const usersIn = async ({ daemon }, name: string) =>
  (await daemon.channel(name).members()).map(({ uid }) => uid).sort();

for (const [first, second] of BOTH_WAYS) {
  describe(`a frontend of ${first.name} with a backend of ${second.name}`, () => {
    async function startPair(t) {
      const node = await startCluster(t);
      const back = await node(second, 'back', { role: 'game', listen: 'none' });
      const front = await node(first, 'front', { role: 'connector' });
      return { front, back, player: await connectPlayer(t, release, front.url) };
    }

    test('forwards calls, notifies and errors', PATIENCE, async (t) => {
      const { player } = await startPair(t);
      assert.deepEqual(await player.rpcPromise('game.whoami'), { node: 'back', uid: 'ann', level: 7 });
      assert.deepEqual(await player.rpcPromise('game.move', MOVE), MOVE);
      await assert.rejects(player.rpcPromise('game.refuse'), NO_GOLD);
      player.notify('game.tell', { text: 'notified' });
      assert.deepEqual(await player.heard.count(2), [MOVE, 'notified']);
    });

    test("never says 'no' for a handler that ran", PATIENCE, async (t) => {
      const player = await connectPlayer(t, today, (await startPair(t)).front.url);
      await assert.rejects(player.rpcPromise('game.refuse'), { error: 'NO_GOLD', ran: 'maybe' });
    });

    test('forwards streams and cancels', PATIENCE, async (t) => {
      const { player, back } = await startPair(t);
      for await (const item of player.stream('game.count', { to: 1000 })) if (item === 3) break;
      assert.equal(await back.events.next(), 'stream ended');
      const stop = new AbortController();
      const call = player.rpcPromise('game.hang', {}, { signal: stop.signal });
      assert.equal(await back.events.next(), 'hanging');
      stop.abort();
      await assert.rejects(call);
      assert.equal(await back.events.next(), 'aborted');
      assert.deepEqual(await itemsOf(player.stream('game.count', { to: 100 })), range(100));
    });

    test('lets the backend change and kick the session', PATIENCE, async (t) => {
      const { player } = await startPair(t);
      await player.rpcPromise('game.become', { uid: 'bob', level: 8 });
      assert.deepEqual(await player.rpcPromise('whoami'), { node: 'front', uid: 'bob', level: 8 });
      player.notify('game.kick');
      assert.deepEqual(await nextEvent(player, 'kicked'), ['banned']);
    });

    test('lets the backend join the session to a channel, and take it out', PATIENCE, async (t) => {
      const { player, back } = await startPair(t);
      await player.rpcPromise('game.join', { name: 'team' });
      assert.deepEqual(await usersIn(back, 'team'), ['ann']);
      back.daemon.channel('team').push('onNote', 'inside');
      await player.rpcPromise('game.leave', { name: 'team' });
      back.daemon.channel('team').push('onNote', 'outside');
      await player.rpcPromise('game.tell', { text: 'end' });
      assert.deepEqual(player.heard.items, ['inside', 'end']);
    });

    test('finds the other node in the registry, and calls it by name', PATIENCE, async (t) => {
      const { front } = await startPair(t);
      const listed = front.daemon.nodes('game').map(({ id, roles, draining }) => ({ id, roles, draining }));
      assert.deepEqual(listed, [{ id: 'back', roles: ['game'], draining: false }]);
      assert.deepEqual(await front.daemon.call('game.echo', [1], { to: 'back' }), [1]);
      assert.deepEqual(await front.daemon.call('game.echo', [2], { to: '*' }), [
        { node: 'back', result: [2] },
      ]);
    });
  });

  describe(`from a frontend of ${first.name} to one of ${second.name}`, () => {
    async function startPair(t, options = {}) {
      const node = await startCluster(t, options);
      return [await node(first, 'a'), await node(second, 'b')];
    }

    test('publications reach subscribers, wildcards, listeners and the history', PATIENCE, async (t) => {
      const [a, b] = await startPair(t);
      const [ann, bob] = [
        await connectPlayer(t, release, b.url),
        await connectPlayer(t, today, b.url, 'bob'),
      ];
      const listener = new Collector();
      await Promise.all([ann.listen('/room/1'), bob.listen('/room/*')]);
      await b.daemon.subscribe('/room/1', (data) => listener.add(data));
      for (const n of range(5)) a.daemon.channel('/room/1').publish({ n });
      const all = range(5).map((n) => ({ n }));
      for (const heard of [ann.heard, bob.heard, listener]) assert.deepEqual(await heard.count(5), all);
      assert.deepEqual(await b.daemon.channel('/room/1').history(), all.slice(2));
    });

    test('users are added, pushed to, removed and kicked', PATIENCE, async (t) => {
      const [{ daemon }, b] = await startPair(t);
      const player = await connectPlayer(t, release, b.url);
      const guild = daemon.channel('guild');
      await guild.add('ann');
      guild.push('onNote', 'member');
      await guild.remove('ann');
      guild.push('onNote', 'removed');
      await guild.add('ann');
      await guild.destroy();
      guild.push('onNote', 'destroyed');
      await daemon.pushToUsers('ann', 'onNote', 'user');
      await daemon.broadcast('onNote', 'level 6', { filter: (session) => session.get('level') === 6 });
      await daemon.broadcast('onNote', 'level 7', { filter: (session) => session.get('level') === 7 });
      await daemon.broadcast('onNote', 'all');
      const kicked = nextEvent(player, 'kicked');
      await daemon.kickUsers('ann', 'banned');
      assert.deepEqual(
        [await kicked, player.heard.items],
        [['banned'], ['member', 'user', 'level 7', 'all']],
      );
    });

    test('a newer login ends the older one', PATIENCE, async (t) => {
      const [a, b] = await startPair(t, { singleSession: true });
      const kicked = nextEvent(await connectPlayer(t, release, b.url), 'kicked');
      const newer = await connectPlayer(t, release, a.url);
      await kicked;
      assert.equal((await newer.rpcPromise('whoami')).node, 'a');
    });

    test('a block rule takes hold', PATIENCE, async (t) => {
      const [a, b] = await startPair(t);
      const kicked = nextEvent(await connectPlayer(t, release, b.url), 'kicked');
      await a.daemon.blockList.add('127.0.0.1');
      await kicked;
      assert.deepEqual(await rulesOf(b), ['127.0.0.1']);
    });

    test('the shared cache is read', PATIENCE, async (t) => {
      const [a, b] = await startPair(t);
      const price = { gold: 2n ** 60n, since: new Date(0) };
      await a.daemon.services.cache.get('hat', () => price);
      await a.daemon.channel('sync').history();
      assert.deepEqual(await b.daemon.services.cache.get('hat', () => 'loaded again'), price);
    });

    test('a session moves with its data, channels, messages and running call', PATIENCE, async (t) => {
      const [a, b] = await startPair(t);
      const { player, proxy, resumeOn } = await startTraveller(t, a);
      await player.rpcPromise('game.join', { name: 'team' });
      const reply = player.rpcPromise('hold');
      const answer = await a.held.next();
      proxy.goDown();
      await a.daemon.pushToUsers('ann', 'onMove', MOVE);
      await resumeOn(b);
      answer('from a');
      assert.equal(await reply, 'from a');
      a.daemon.channel('/room/1').publish('subscribed');
      a.daemon.channel('team').push('onNote', 'joined');
      assert.deepEqual(await player.heard.count(3), [MOVE, 'subscribed', 'joined']);
      assert.deepEqual(await player.rpcPromise('game.move', MOVE), MOVE);
      assert.deepEqual(await player.rpcPromise('whoami'), { node: 'b', uid: 'ann', level: 7 });
      assert.deepEqual(
        [a.events.items, b.events.items, player.troubles.items],
        [[], ['resume ann on b'], []],
      );
    });

    test('a node that drains hands its sessions over', PATIENCE, async (t) => {
      const [a, b] = await startPair(t);
      const { player, resumeOn } = await startTraveller(t, a);
      await a.daemon.close();
      b.daemon.channel('/room/1').publish('meanwhile');
      await resumeOn(b);
      assert.deepEqual(await player.rpcPromise('whoami'), { node: 'b', uid: 'ann', level: 7 });
      assert.deepEqual([player.heard.items, player.troubles.items], [['meanwhile'], []]);
    });
  });
}

describe("today's daemon opens the Redis that the release left", () => {
  async function upgrade(t, write: (old) => Promise<unknown>) {
    const node = await startCluster(t);
    const old = await node(release, 'old');
    await write(old);
    await old.daemon.close();
    return node(today, 'new');
  }

  test('history is kept, and goes on', PATIENCE, async (t) => {
    const { daemon, url } = await upgrade(t, async (old) => {
      for (const data of ['gone', 'first', { text: '🍊\n' }, [null]])
        old.daemon.channel('/room/é').publish(data);
      await old.daemon.channel('/room/é').history();
    });
    const player = await connectPlayer(t, today, url);
    await player.listen('/room/é');
    assert.deepEqual(player.heard.items, ['first', { text: '🍊\n' }, [null]]);
    daemon.channel('/room/é').publish('new');
    assert.deepEqual(await daemon.channel('/room/é').history(), [{ text: '🍊\n' }, [null], 'new']);
  });

  test('memberships are kept, by channel and by user', PATIENCE, async (t) => {
    const fresh = await upgrade(t, async (old) => {
      for (const uid of ['ann', 'bob:é', 'left']) await old.daemon.channel('guild:1').add(uid);
      await old.daemon.channel('guild:1').remove('left');
    });
    assert.deepEqual(await usersIn(fresh, 'guild:1'), ['ann', 'bob:é']);
    const player = await connectPlayer(t, today, fresh.url, 'bob:é');
    fresh.daemon.channel('guild:1').push('onNote', 'welcome back');
    assert.equal(await player.heard.next(), 'welcome back');
    await fresh.daemon.channel('guild:1').remove('ann');
    assert.deepEqual(await usersIn(fresh, 'guild:1'), ['bob:é']);
  });

  test('a parked session resumes, and misses nothing', PATIENCE, async (t) => {
    let traveller;
    const fresh = await upgrade(t, async (old) => {
      traveller = await startTraveller(t, old);
      await traveller.player.rpcPromise('game.join', { name: 'team' });
      traveller.proxy.goDown();
      await old.daemon.pushToUsers('ann', 'onMove', MOVE);
    });
    const { player, resumeOn } = traveller;
    await resumeOn(fresh);
    fresh.daemon.channel('/room/1').publish('subscribed');
    fresh.daemon.channel('team').push('onNote', 'joined');
    assert.deepEqual(await player.heard.count(3), [MOVE, 'subscribed', 'joined']);
    assert.deepEqual(await player.rpcPromise('game.move', MOVE), MOVE);
    assert.deepEqual(await player.rpcPromise('whoami'), { node: 'new', uid: 'ann', level: 7 });
    assert.deepEqual(player.troubles.items, []);
  });

  test('block rules hold, and can be removed', PATIENCE, async (t) => {
    const rules = ['/^10\\./', '127.0.0.0/24', '2001:db8::7'];
    const fresh = await upgrade(t, (old) => Promise.all(rules.map((rule) => old.daemon.blockList.add(rule))));
    assert.deepEqual(await rulesOf(fresh), rules);
    await assert.rejects(new today.Client(fresh.url, { user: { name: 'ann' }, maxRetries: 0 }).connect());
    await fresh.daemon.blockList.remove('127.0.0.0/24');
    await connectPlayer(t, today, fresh.url);
  });
});

test("each version's console works beside a node of the other", PATIENCE, async (t) => {
  const node = await startCluster(t, ADMIN);
  const nodes = [await node(release, 'old'), await node(today, 'new')];
  for (const { url } of nodes) await connectPlayer(t, release, url);
  const [older, newer] = nodes.map(({ daemon }) => adminOf(daemon.adminUrl));
  for (const { ask } of [older, newer]) {
    const { total, silent } = await ask('/api/sessions');
    assert.deepEqual([total, silent], [2, []]);
  }
  const overview = await newer.ask('/api/overview');
  assert.deepEqual([overview.nodes.length, overview.older, overview.silent], [2, ['old'], []]);
});

test('presence works beside a node and an SDK of the release', PATIENCE, async (t) => {
  const daemons = [];
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = await startRedis(t);
  async function node(version: Version, options = {}) {
    const app = version
      .createApp()
      .onConnect(({ user, session }) => session.bind(user.name))
      .channel('/hall/:id', { subscribe: true, ...options });
    daemons.push(await startNode(t, version, app, { redis: redis.url }));
    await Promise.all(daemons.map((daemon) => daemon.channel('sync').history()));
    return daemons.at(-1).urls[0];
  }
  const [old, current] = [await node(release), await node(today, { presence: () => 1 })];
  const proxy = await startProxy(t, current);
  const ann = await connectPlayer(t, today, proxy.url);
  const list = await readPresence(ann);
  const bob = await connectPlayer(t, release, current, 'bob');
  await bob.listen('/hall/1');
  await list.shows('ann bob');

  proxy.target = portOf(old);
  proxy.cut();
  assert.equal((await nextEvent(ann, 'connected'))[1].resumed, true);
  assert.match((await ann.troubles.next()).message, /could not be restored: No channel of this app/);
  assert.equal(list.lists.items.at(-1).ended, true);

  proxy.target = portOf(current);
  proxy.cut();
  await nextEvent(ann, 'connected');
  await (await readPresence(ann)).shows('ann bob');
  assert.deepEqual(bob.troubles.items, []);
});
