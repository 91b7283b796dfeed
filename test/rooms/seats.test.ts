import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, Type, createApp, serve } from 'pomelod';
import { connectRaw } from '../support/raw-client.js';
import { Collector, deferred, failureOf, range } from '../support/waiting.js';
import { as, duel, startRooms, watched } from './server-rig.js';

test('a join fills the fullest open room with equal params', async (t) => {
  const { join } = await startRooms(t, duel({ seats: 3 }).app);
  const [first, other, second] = [
    await join('a'),
    await join('b', { mode: 'long' }),
    await join('c', { mode: 'quick' }),
  ];
  assert.equal(second.id, first.id);
  assert.notEqual(other.id, first.id);
  assert.deepEqual(second.players, { a: { x: 0 }, b: { x: 0, hand: ['card of b'] } });
  assert.match(first.id, /^[B-Z2-9]{6}$/);
});

test('players who join at once during a slow onJoin fill whole rooms', async (t) => {
  const onJoin = () => new Promise((resolve) => setImmediate(resolve, { x: 0, hand: [] }));
  const { roomsOf, daemon } = await startRooms(t, duel({ seats: 4 }, { onJoin }).app);
  const players = await Promise.all(range(40).map((index) => roomsOf(`u${index}`)));
  await Promise.all(players.map((rooms) => rooms.join()));
  assert.deepEqual(
    (await daemon.rooms('duel').list()).map(({ players }) => players),
    Array(10).fill(4),
  );
});

test('a second tab takes the seat, and the first is told', async (t) => {
  const { app, events } = duel();
  const { join } = await startRooms(t, app);
  const first = await join('ann');
  const second = await join('ann', { mode: 'other' });
  assert.deepEqual([second.id, second.seatId], [first.id, first.seatId]);
  assert.equal((await first.ending).reason, 'REPLACED');
  assert.deepEqual(events.items, ['join ann']);
});

test('two tabs that join at once share one seat', async (t) => {
  const { roomsOf, daemon } = await startRooms(t, duel({ seats: 1 }).app);
  const tabs = [await roomsOf('ann'), await roomsOf('ann')];
  await Promise.all(tabs.map((rooms) => rooms.join()));
  assert.equal((await daemon.rooms('duel').list()).length, 1);
});

test('a session that asks for other params changes rooms', async (t) => {
  const { app, events } = duel();
  const rooms = await (await startRooms(t, app)).roomsOf('ann');
  const first = watched(await rooms.join());
  const second = await rooms.join({ mode: 'long' });
  assert.notEqual(second.id, first.id);
  assert.equal((await first.ending).reason, 'LEFT');
  await events.find((event) => event.startsWith('end'));
  assert.deepEqual(events.items, ['join ann', 'join ann', 'leave ann LEFT 0', 'end EMPTY undefined']);
});

test('a refused change of rooms keeps the old seat', async (t) => {
  const { join, roomsOf } = await startRooms(t, duel({ seats: 1 }).app);
  const full = await join('bo');
  const rooms = await roomsOf('ann');
  const own = await rooms.join();
  assert.equal((await failureOf(rooms.joinById(full.id))).error, 'ROOM_FULL');
  assert.equal(await own.call('add'), 1);
});

test('a private room is found only by its code, however that is typed', async (t) => {
  const { join, roomsOf } = await startRooms(t, duel({ listed: true }).app);
  const room = await (await roomsOf('ann')).create();
  const friend = await roomsOf('bo');
  assert.deepEqual(await friend.list(), []);
  assert.notEqual((await join('cy')).id, room.id);
  const typed = ` ${room.id.slice(0, 3).toLowerCase()}-${room.id.slice(3)} `;
  assert.equal((await friend.joinById(typed)).id, room.id);
});

test('hooks see whether their room is private', async (t) => {
  const seen: boolean[] = [];
  const onCreate = (room) => (seen.push(room.private), { count: 0 });
  const { join, roomsOf } = await startRooms(t, duel({}, { onCreate }).app);
  await (await roomsOf('ann')).create();
  await join('bo');
  assert.deepEqual(seen, [true, false]);
});

test('wrong codes are limited, and a player still gets back to the own seat', async (t) => {
  const { join, roomsOf } = await startRooms(t, duel().app, { maxCodeGuesses: 2 });
  const [own, other] = [await join('ann'), await join('bo', { mode: 'long' })];
  const rooms = await roomsOf('ann');
  for (const code of ['AAAAAA', ''])
    assert.equal((await failureOf(rooms.joinById(code || 'x'))).error, 'NOT_FOUND');
  const refusal = await failureOf(rooms.joinById(other.id));
  assert.equal(refusal.details.limit, 'maxCodeGuesses');
  assert.equal((await rooms.joinById(own.id)).seatId, own.seatId);
});

test('the limits on rooms name themselves', async (t) => {
  const { roomsOf } = await startRooms(t, duel({ keepEmpty: '1h' }).app, { maxRooms: 3, maxRoomsPerUser: 2 });
  const [ann, bo] = [await roomsOf('ann'), await roomsOf('bo')];
  await ann.create();
  await ann.create();
  assert.equal((await failureOf(ann.create())).details.limit, 'maxRoomsPerUser');
  await bo.create();
  assert.equal((await failureOf(bo.create())).details.limit, 'maxRooms');
});

test('a refusal by onJoin reaches the client, and frees its place', async (t) => {
  const { join } = await startRooms(t, duel().app);
  const room = await join('ann');
  assert.equal((await failureOf(join('banned'))).error, 'BANNED');
  assert.equal((await join('bo')).id, room.id);
});

test('a room whose onCreate throws never was', async (t) => {
  const { app, events } = duel({}, { onCreate: () => Promise.reject(new RpcError('NO_MAP')) });
  const { join, daemon } = await startRooms(t, app);
  assert.equal((await failureOf(join('ann'))).error, 'NO_MAP');
  assert.deepEqual([await daemon.rooms('duel').list(), events.items], [[], []]);
});

test('a join that is aborted during onJoin leaves no seat behind', async (t) => {
  const [began, finish] = [deferred(), deferred()];
  const onJoin = () => (began.resolve(), finish.promise.then(() => ({ x: 0, hand: [] })));
  const { app, events } = duel({}, { onJoin });
  const { connect } = await startRooms(t, app);
  const client = await connect(as('ann'));
  const abort = new AbortController();
  const joining = failureOf(client.rooms('duel').join({}, { signal: abort.signal }));
  await began.promise;
  abort.abort();
  await Promise.all([joining, client.rpcPromise('sys.ping')]);
  finish.resolve();
  assert.deepEqual(await events.count(2), ['leave ann LEFT 0', 'end EMPTY undefined']);
});

test('a locked room takes back only its own players', async (t) => {
  const { app, inRoom } = duel();
  const { join, roomsOf } = await startRooms(t, app);
  const room = await join('ann');
  await inRoom(room, ({ room }) => room.lock());
  assert.equal((await failureOf((await roomsOf('bo')).joinById(room.id))).error, 'ROOM_LOCKED');
  assert.notEqual((await join('bo')).id, room.id);
  const again = await join('ann');
  assert.equal(again.id, room.id);
  await inRoom(again, ({ room }) => room.unlock());
  assert.equal((await join('cy', { mode: 'quick' })).players.a.x, 0);
});

test('a kicked player gets the last changes and pushes, then the reason', async (t) => {
  const { app, inRoom } = duel();
  const { join } = await startRooms(t, app);
  const [ann, bo] = [await join('ann'), await join('bo')];
  const heard = [];
  bo.onPush('bye', () => heard.push(bo.state.count));
  await inRoom(ann, ({ room }) => {
    room.state.count = 7;
    room.push('bye');
    room.seats[1].kick('Too slow');
  });
  assert.deepEqual(await bo.ending, { reason: 'KICKED', message: 'Too slow' });
  assert.deepEqual([heard, Object.keys(ann.players)], [[7], ['a']]);
});

test('a seat is held for its user, until hold runs out', async (t) => {
  const { app, events } = duel({ hold: '10s' });
  const { join, connect, roomsOf, advance } = await startRooms(t, app, { manualTicks: true });
  const watcher = await join('bo');
  const leaveBehind = async () => {
    const client = await connect(as('ann'));
    const { seatId } = await client.rooms('duel').join();
    await client.close();
    await watcher.until(() => watcher.players[seatId] && !watcher.online(seatId));
    return seatId;
  };
  const seatId = await leaveBehind();
  await advance('9s');
  assert.equal(await leaveBehind(), seatId);
  await advance('9s');
  assert.ok(watcher.players[seatId]);
  await advance('1s');
  assert.deepEqual([Object.keys(watcher.players), events.items.at(-1)], [['a'], 'leave ann EXPIRED 1']);
  assert.equal(await (await roomsOf('ann')).rejoin(), undefined);
});

test('the seat of a session without a user goes when its client closes', async (t) => {
  const { app, events } = duel();
  const client = await (await startRooms(t, app)).connect();
  await client.rooms('duel').join();
  await client.close();
  assert.deepEqual(await events.count(3), ['join a', 'leave a LEFT 0', 'end EMPTY undefined']);
});

test('a seat follows a login, and stays with the user after a logout', async (t) => {
  const { app } = duel();
  app
    .method('login', (uid, { session }) => session.bind(uid))
    .method('logout', (_, { session }) => session.unbind());
  const { connect, roomsOf } = await startRooms(t, app);
  const client = await connect();
  const room = watched(await client.rooms('duel').join());
  await client.rpcPromise('login', 'ann');
  await client.rpcPromise('logout');
  assert.equal((await room.ending).reason, 'CLOSED');
  assert.equal((await failureOf(client.rpcPromise('duel.add'))).error, 'FORBIDDEN');
  assert.equal((await (await roomsOf('ann')).rejoin()).id, room.id);
});

test('a watcher gets the open rooms as they change', async (t) => {
  const { join, roomsOf } = await startRooms(t, duel({ listed: true }).app);
  const lists = new Collector();
  await (await roomsOf()).watch(lists.add);
  const { id } = await join('ann');
  assert.deepEqual(await lists.find((list) => list.length > 0), [
    { id, params: { mode: 'quick' }, players: 1, seats: 2 },
  ]);
  await join('bo');
  await lists.until((items) => items.at(-1).length === 0);
});

test('rooms that are not listed cannot be listed', async (t) => {
  const rooms = await (await startRooms(t, duel().app)).roomsOf();
  assert.match((await failureOf(rooms.list())).message, /option listed/);
});

test('the app makes, calls and ends rooms itself', async (t) => {
  const { daemon, join } = await startRooms(t, duel().app);
  const rooms = daemon.rooms('duel');
  const { id } = await rooms.create({ mode: 'cup' });
  assert.equal(await rooms.call(id, 'add'), 1);
  const room = await join('ann', { mode: 'cup' });
  assert.deepEqual([room.id, room.state], [id, { count: 1 }]);
  assert.equal(await rooms.end(id, { winner: 'ann' }), true);
  assert.deepEqual((await room.ending).result, { winner: 'ann' });
  assert.equal((await failureOf(rooms.call(id, 'add'))).error, 'NOT_FOUND');
  assert.equal(await rooms.end(id), false);
});

test('a stock client that tries a room is told why it cannot', async (t) => {
  const raw = await connectRaw(t, (await startRooms(t, duel().app)).url);
  assert.match((await raw.request('sys.room.join', { kind: 'duel' })).message, /pomelod's SDKs/);
  assert.match((await raw.request('duel.add')).message, /seat/);
});

test('an app without rooms has no routes for them', async (t) => {
  const client = await (await startRooms(t, createApp())).connect();
  assert.doesNotMatch(JSON.stringify(await client.rpcPromise('sys.describe')), /room/);
});

test('a mistake in a room stops the start with its cause', async () => {
  const none = () => undefined;
  const mistakes = [
    [{ tickrate: 20 }, none, /did you mean "tickRate"/],
    [{ seats: 0 }, none, /seats must be/],
    [{ hold: 'long' }, none, /hold must be/],
    [{}, (room) => room.onTick(none), /without the option tickRate/],
    [{}, (room) => room.onJoin(none).onJoin(none), /declared twice/],
    [{}, (room) => room.method('a', { serial: true }, none), /unknown option "serial"/],
    [{}, (room) => room.view('players', { radius: 0 }), /radius must be/],
    [{ state: Type.Object({ seed: Type.Integer() }) }, none, /needs onCreate.*seed/],
    [{ player: Type.Object({ x: Type.Integer() }) }, none, /needs onJoin.*x/],
  ];
  for (const [options, declare, message] of mistakes)
    await assert.rejects(
      async () => serve(createApp().room('a', options, declare), { listen: 'none' }),
      message,
    );
});

test('a room that onCreate locks still takes its maker', async (t) => {
  const onCreate = (room) => (room.lock(), { count: 0 });
  const { join, roomsOf } = await startRooms(t, duel({}, { onCreate }).app);
  const { id } = await join('ann');
  assert.equal((await failureOf((await roomsOf('bo')).joinById(id))).error, 'ROOM_LOCKED');
});

test('a seat never takes the key of a bot', async (t) => {
  const onCreate = (room) => ((room.players.a = { x: 9, hand: [] }), { count: 0 });
  const room = await (await startRooms(t, duel({}, { onCreate }).app)).join();
  assert.deepEqual(room.players, { a: { x: 9 }, b: { x: 0, hand: ['card of b'] } });
});

test('a player that onJoin puts into room.players counts, unless onJoin then refuses', async (t) => {
  const onJoin = (seat, room) => {
    room.players[seat.id] = { x: 5, hand: [] };
    if (seat.uid === 'now') throw new RpcError('NO', 'Not you');
    if (seat.uid === 'later') return Promise.reject(new RpcError('NO', 'Not you'));
  };
  const { join } = await startRooms(t, duel({}, { onJoin }).app);
  const room = await join('ann');
  for (const uid of ['now', 'later']) assert.equal((await failureOf(join(uid))).error, 'NO');
  await room.call('add');
  assert.deepEqual(room.players, { a: { x: 5, hand: [] } });
});

test('onCreate finds the defaults in room.state', async (t) => {
  const state = Type.Object({ log: Type.Array(Type.String(), { default: [] }) });
  const onCreate = (room) => void room.state.log.push('made');
  const room = await (await startRooms(t, duel({ state }, { onCreate }).app)).join();
  assert.deepEqual(room.state, { log: ['made'] });
});

test('a join whose new room ends at once is told so', async (t) => {
  const onCreate = (room) => (room.end(), { count: 0 });
  const { join } = await startRooms(t, duel({}, { onCreate }).app);
  assert.match((await failureOf(join())).message, /new room ended before/);
});

test('an onLoad that throws is logged by its name', async (t) => {
  const { join, logs } = await startRooms(t, duel({}, { onLoad: () => assert.fail('no world') }).app);
  assert.equal((await failureOf(join())).error, 'INTERNAL');
  assert.deepEqual(
    logs.items.map(({ msg }) => msg).filter((msg) => /^on\w+ failed/.test(msg)),
    ['onLoad failed'],
  );
});
