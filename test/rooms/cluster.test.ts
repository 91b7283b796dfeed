import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Type } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { connectClient } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, deferred, failureOf, range } from '../support/waiting.js';
import { as, duel, watched } from './server-rig.js';

const join = async (node, uid?: string, params?) =>
  watched(await (await node.connect(uid ? as(uid) : {})).rooms('duel').join(params));
const nodeOf = (inRoom, room) => inRoom(room, ({ node }) => node.id);

/** A game that notes each tick, and the node that ran it. */
function ticking(options = {}, hooks = {}, more?) {
  const ticks = new Collector<[tick: number, node: string]>();
  const onTick = (room, dt, { node }) => {
    ticks.add([room.tick, node.id]);
    for (const { player, input } of room.seats) player.x += (input?.dx ?? 0) * dt;
  };
  return { ticks, ...duel({ tickRate: 20, ...options }, { onTick, ...hooks }, more) };
}

test('players on two frontends share a room on a backend', async (t) => {
  const { app, inRoom } = ticking({ listed: true });
  const { frontend, backend } = await startCluster(t, app);
  const [east, west] = [await frontend('east'), await frontend('west')];
  await backend('game', 'duel');
  const lists = new Collector();
  (await west.connect()).rooms('duel').watch(lists.add);
  const ann = await join(east, 'ann');
  await lists.find((list) => list[0]?.id === ann.id);
  const bo = await join(west, 'bo');
  assert.deepEqual([bo.id, await nodeOf(inRoom, bo)], [ann.id, 'game']);
  const pushes = new Collector();
  bo.onPush('news', () => pushes.add(bo.state.count));
  await inRoom(
    ann,
    ({ room }) => ((room.state.count = 3), room.push('news'), room.seats[0].player.hand.push('ace')),
  );
  assert.deepEqual(
    [await pushes.count(1), ann.me.hand, bo.players.a.hand],
    [[3], ['card of a', 'ace'], undefined],
  );
  const number = ann.input({ dx: 1 });
  await Promise.all([bo.until(() => bo.players.a.x > 0), ann.until(() => ann.inputSeen === number)]);
  assert.equal(await west.daemon.rooms('duel').call(ann.id, 'add'), 4);
  const again = await join(west, 'ann');
  assert.deepEqual([again.seatId, (await ann.ending).reason], ['a', 'REPLACED']);
  assert.equal((await failureOf(join(east, 'banned'))).error, 'BANNED');
  await east.daemon.rooms('duel').end(ann.id, { winner: 'bo' });
  assert.deepEqual((await bo.ending).result, { winner: 'bo' });
});

test('players who come at once through three nodes fill whole rooms, which are spread evenly', async (t) => {
  const { app, inRoom } = duel({ seats: 4 });
  const { node } = await startCluster(t, app);
  const nodes = [await node('a'), await node('b'), await node('c')];
  const clients = await Promise.all(range(60).map((index) => nodes[index % 3].connect(as(`u${index}`))));
  const rooms = await Promise.all(clients.map((client) => client.rooms('duel').join()));
  assert.equal(new Set(rooms.map(({ id, seatId }) => id + seatId)).size, 60);
  assert.deepEqual(
    (await nodes[0].daemon.rooms('duel').list()).map(({ players }) => players),
    Array(15).fill(4),
  );
  const places = await Promise.all(rooms.map((room) => nodeOf(inRoom, room)));
  assert.deepEqual(
    ['a', 'b', 'c'].map((id) => places.filter((place) => place === id).length),
    [20, 20, 20],
  );
});

test('a drain moves a room, and no tick, call or push is lost or repeated', async (t) => {
  const count = (room) =>
    room.method('count', (_params, { room }) => (room.push('counted', ++room.state.count), room.state.count));
  const { app, ticks, events } = ticking({}, {}, count);
  const { frontend, backend } = await startCluster(t, app);
  const front = await frontend('front');
  let host = await backend('host-0', 'duel');
  const room = await join(front, 'ann');
  const pushes = new Collector();
  const calls = [];
  room.onPush('counted', pushes.add);
  room.input({ dx: 1 });
  const caller = setInterval(() => calls.push(room.call('count'), room.call('count')), 2);
  for (const index of [1, 2]) {
    const next = await backend(`host-${index}`, 'duel');
    await host.daemon.close();
    await ticks.find(([, node]) => node === `host-${index}`);
    host = next;
  }
  clearInterval(caller);
  const expected = range(calls.length).map((index) => index + 1);
  assert.deepEqual([await Promise.all(calls), pushes.items], [expected, expected]);
  assert.deepEqual(
    ticks.items.map(([tick]) => tick),
    range(ticks.items.length).map((index) => index + 1),
  );
  const { x } = room.me;
  await room.until(() => room.me.x > x);
  assert.deepEqual(events.items, ['join ann']);
});

test('a move keeps exact values, timers and the call that is under way', async (t) => {
  const state = Type.Object({
    count: Type.Number({ precision: 1 }),
    secret: Type.Optional(Type.Unknown({ visible: 'server' })),
  });
  const onLoad = (_room, { node }) => ({ loadedOn: node.id });
  const { app, inRoom } = duel({ state }, { onLoad }, (room) =>
    room.timer('over', (room, data) => room.end(data)),
  );
  const { frontend, backend } = await startCluster(t, app);
  const [front, old] = [await frontend('front'), await backend('old', 'duel')];
  const room = await join(front, 'ann');
  await backend('new', 'duel');
  const [began, finish] = [deferred(), deferred()];
  const slow = inRoom(room, async ({ room }) => {
    const shared = { until: Infinity, bytes: Uint8Array.of(1, 2) };
    room.state.secret = { a: shared, b: shared, names: new Map([['x', -0]]) };
    began.resolve();
    await finish.promise;
    room.state.count = 0.1 + 0.2;
    room.after(500, 'over', { rang: true });
    return 'done';
  });
  await began.promise;
  const closed = old.daemon.close();
  await front.daemon.channel('sync').history();
  finish.resolve();
  assert.equal(await slow, 'done');
  await closed;
  await inRoom(room, ({ room: { state, local } }) => {
    const a = { until: Infinity, bytes: Uint8Array.of(1, 2) };
    assert.deepEqual(state, { count: 0.1 + 0.2, secret: { a, b: a, names: new Map([['x', -0]]) } });
    assert.deepEqual([state.secret.a === state.secret.b, local], [true, { loadedOn: 'new' }]);
  });
  assert.deepEqual((await room.ending).result, { rang: true });
});

test('a session that moves keeps its seat and its pushes, and never shows as offline', async (t) => {
  const online = new Set();
  const onTick = (room) => (room.push('tick', room.tick), online.add(room.seats[0]?.online));
  const { app } = duel({ tickRate: 100 }, { onTick });
  const { frontend, backend } = await startCluster(t, app);
  const [east, west] = [await frontend('east'), await frontend('west')];
  await backend('game', 'duel');
  const room = await (await connectClient(t, [east.url, west.url])).rooms('duel').join();
  const pushes = new Collector<number>();
  room.onPush('tick', pushes.add);
  await pushes.count(3);
  await east.daemon.close();
  assert.equal(await room.call('add'), 1);
  await pushes.count(pushes.items.length + 3);
  assert.deepEqual(
    pushes.items,
    range(pushes.items.length).map((index) => index + pushes.items[0]),
  );
  assert.ok(!online.has(false));
});

test('the last node leaves its rooms in Redis for the next', async (t) => {
  const { app, events } = ticking();
  const { node } = await startCluster(t, app);
  const first = await node('first');
  const proxy = await startProxy(t, first.url);
  const room = await (await connectClient(t, proxy.url, as('ann'))).rooms('duel').join();
  await room.call('add');
  await first.daemon.close();
  const added = room.call('add');
  proxy.target = Number(new URL((await node('second')).url).port);
  assert.deepEqual([await added, events.items], [2, ['join ann']]);
});

/** A room on a backend whose link to Redis the test can cut, and a second backend to take it. */
async function startSplit(t, game, options = {}) {
  const { frontend, backend, redis } = await startCluster(t, game.app);
  const link = await startProxy(t, redis.url);
  const [front, cut] = [
    await frontend('front'),
    await backend('cut', 'duel', { redis: link.url, ...options }),
  ];
  const room = await join(front, 'ann');
  await backend('other', 'duel');
  return { link, cut, room, front, redis };
}

test('a node that is cut off stops its room before another takes it, and never ends it', async (t) => {
  const onLoad = (room, { node }) => room.push('loaded', node.id);
  const game = ticking({ checkpoint: '1h' }, { onLoad });
  const { link, cut, room, front } = await startSplit(t, game);
  const restored = new Promise((resolve) => room.on('restored', resolve));
  await room.call('add');
  link.goDown();
  const loaded = new Promise((resolve) => room.onPush('loaded', resolve));
  await restored;
  assert.equal(await loaded, 'other');
  assert.equal(room.state.count, 0);
  link.restore();
  await cut.logs.find(({ msg }) => /Another node has taken the room/.test(msg));
  await front.daemon.rooms('duel').end(room.id);
  await Promise.all([room.ending, cut.daemon.close()]);
  const nodes = game.ticks.items.map(([, node]) => node);
  assert.ok(nodes.lastIndexOf('cut') < nodes.indexOf('other'));
  assert.deepEqual(game.events.items, ['join ann', 'end ENDED undefined']);
});

test('a room without checkpoints ends with a reason when its node is lost', async (t) => {
  const { link, room } = await startSplit(t, duel({ checkpoint: false }));
  link.goDown();
  assert.match((await room.ending).message, /node was lost/);
});

test('a room outlives a short cut, and a Redis that loses its data', async (t) => {
  const game = ticking({ listed: true });
  const { link, room, front, redis } = await startSplit(t, game);
  const addWhenBack = async () => {
    const tick = game.ticks.items.length;
    await room.until(() => room.tick > tick + 10);
    return room.call('add');
  };
  room.input({ dx: 1 });
  link.cut();
  assert.equal(await addWhenBack(), 1);
  await redis.kill();
  await redis.restart();
  assert.equal(await addWhenBack(), 2);
  assert.equal((await join(front, 'bo')).id, room.id);
  assert.deepEqual(new Set(game.ticks.items.map(([, node]) => node)), new Set(['cut']));
});

test('a room outlives a Redis that loses its data while its node drains', async (t) => {
  const game = ticking();
  const { cut, room, link, redis } = await startSplit(t, game, { drainTimeout: '30s' });
  await room.call('add');
  // The hand-over is the first script that names this field.
  const handing = deferred();
  link.onBytes = (_direction, bytes) =>
    bytes.includes("'complete', 1") && (link.mute('up'), handing.resolve());
  const closed = cut.daemon.close();
  await handing.promise;
  link.onBytes = undefined;
  await redis.kill();
  await redis.restart();
  await closed;
  assert.deepEqual([await room.call('add'), game.events.items], [2, ['join ann']]);
});

test('players get the result of a room that ends while Redis loses its data', async (t) => {
  const game = duel();
  const { room, redis } = await startSplit(t, game);
  let onServer;
  await game.inRoom(room, ({ room }) => void (onServer = room));
  await redis.kill();
  onServer.end('draw');
  await redis.restart();
  const { reason, result } = await room.ending;
  assert.deepEqual([reason, result], ['ENDED', 'draw']);
});

test('the log names a timer that a drain leaves behind', async (t) => {
  const began = deferred();
  const stuck = () => (began.resolve(), new Promise(() => undefined));
  const game = duel({}, {}, (room) => room.timer('payOut', stuck));
  const { cut, room } = await startSplit(t, game, { drainTimeout: 1000 });
  await game.inRoom(room, ({ room }) => room.after(1, 'payOut'));
  await began.promise;
  await cut.daemon.close();
  assert.ok(cut.logs.items.some(({ msg }) => msg.includes('the timer "payOut"')));
});

test('a call that waits behind one that a drain leaves behind runs on the next node', async (t) => {
  const game = duel();
  const { cut, room, front } = await startSplit(t, game, { drainTimeout: 1000 });
  const began = deferred();
  const stuck = failureOf(game.inRoom(room, () => (began.resolve(), new Promise(() => undefined))));
  const behind = room.call('add');
  await began.promise;
  await front.daemon.channel('sync').history();
  await cut.daemon.close();
  assert.deepEqual([(await stuck).error, await behind], ['OUTCOME_UNKNOWN', 1]);
});

test('a node that has stopped leaves no lease, load or kinds in Redis', async (t) => {
  const { node, redis } = await startCluster(t, duel().app);
  const only = await node('only');
  const count = () =>
    redis.command('EXISTS', ...['leases', 'load', 'kinds'].map((key) => `pomelod:rooms:${key}`));
  await join(only, 'ann');
  assert.equal(await count(), 3);
  await only.daemon.close();
  assert.equal(await count(), 0);
});

test('a checkpoint has a format, and expires', async (t) => {
  const { room, redis } = await startSplit(t, duel());
  const key = `pomelod:rooms:checkpoint:${room.id}`;
  assert.equal(JSON.parse(await redis.command('GET', key)).format, 1);
  assert.ok((await redis.command('PTTL', key)) > 0);
});
