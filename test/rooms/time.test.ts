import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Type } from 'pomelod';
import { z } from 'zod';
import { RealTicker } from '../../daemon/rooms/ticker.js';
import { Collector, deferred, failureOf, range } from '../support/waiting.js';
import { as, duel, startRooms, withUsers } from './server-rig.js';

const manual = { manualTicks: true };
const walk = (room, dt) => room.seats.forEach(({ player, input }) => (player.x += (input?.dx ?? 0) * dt));
const ticking = (hooks = {}, more?) => duel({ tickRate: 4 }, { onTick: walk, ...hooks }, more);

// Node 24 and Bun warn of a negative delay, once in a process. So this test comes first.
test('a late tick or timer brings no warning from the runtime', async (t) => {
  const [warnings, ticks, ticker] = [new Collector(), new Collector(), new RealTicker()];
  process.on('warning', warnings.add);
  // The ticker's own timers do not keep the process alive.
  const alive = setInterval(() => undefined, 1000);
  t.after(() => (process.off('warning', warnings.add), clearInterval(alive)));
  const runTicks = () => {
    for (const end = performance.now() + 2; performance.now() < end;);
    ticks.add();
  };
  t.after(ticker.repeat({ runTicks }, 2000));
  await ticks.count(5);
  await new Promise((resolve) => ticker.after(-5, resolve));
  assert.deepEqual(warnings.items, []);
});

test('a tick uses the newest input, and says which one that was', async (t) => {
  const { join, step } = await startRooms(t, ticking().app, manual);
  const room = await join();
  room.input({ dx: -1 });
  const newest = room.input({ dx: 1 });
  await step(8);
  assert.deepEqual([room.me.x, room.tick, room.inputSeen], [2, 8, newest]);
});

test('an input that breaks its schema is refused, and the last good one stays', async (t) => {
  const { connect, step } = await startRooms(t, ticking().app, manual);
  const client = await connect();
  const errors = new Collector();
  client.on('error', errors.add);
  const room = await client.rooms('duel').join();
  room.input({ dx: 1 });
  room.input({ dx: 50 });
  await step(4);
  assert.equal(room.me.x, 1);
  assert.match((await errors.next()).message, /dx/);
});

for (const [name, options] of [
  ['a ticking room', { tickRate: 4 }],
  ['a room without ticks', {}],
]) {
  test(`in ${name}, timers run in order, with a copy of their data`, async (t) => {
    const ran = [];
    const note = (room) =>
      room.timer('note', (_room, data) => ran.push(data)).timer('never', () => ran.push('!'));
    const { app, inRoom } = duel(options, {}, note);
    const { join, advance } = await startRooms(t, app, manual);
    await inRoom(await join(), ({ room }) => {
      const data = { at: 2 };
      room.after('2s', 'note', data);
      data.at = 0;
      room.after('1s', 'note', { at: 1 });
      room.after('1s', 'never');
      room.after('3m', 'note', { at: 180 });
      room.cancel('never');
    });
    await advance('2s');
    assert.deepEqual(ran, [{ at: 1 }, { at: 2 }]);
    await advance('178s');
    assert.equal(ran.length, 3);
  });

  test(`in ${name}, a reply or a push comes after the changes made before it`, async (t) => {
    const { app, inRoom } = duel(options);
    const { join } = await startRooms(t, app, manual);
    const [ann, bo] = [await join(), await join()];
    const seen = new Collector();
    bo.onPush('counted', () => seen.add(bo.state.count));
    assert.equal(await ann.call('add'), ann.state.count);
    await inRoom(ann, ({ room }) => ((room.state.count = 5), room.push('counted')));
    assert.deepEqual(await seen.count(1), [5]);
  });
}

test('a timer that is not declared, or one too many, is an error', async (t) => {
  const { app, inRoom } = duel({}, {}, (room) => room.timer('t', () => undefined));
  const { join, logs } = await startRooms(t, app, { maxRoomTimers: 2 });
  const room = await join();
  await failureOf(inRoom(room, ({ room }) => room.after('1s', 'typo')));
  assert.match((await logs.find(({ err }) => err)).err.message, /no timer "typo"/);
  const tooMany = await failureOf(inRoom(room, ({ room }) => range(3).forEach(() => room.after('1h', 't'))));
  assert.equal(tooMany.details.limit, 'maxRoomTimers');
});

test('while a method waits, ticks go on, and other methods and timers wait', async (t) => {
  const order = [];
  const { app, inRoom } = ticking({}, (room) => room.timer('t', () => order.push('timer')));
  const { join, step } = await startRooms(t, app, manual);
  const [room, slow] = [await join(), deferred()];
  const calls = [
    inRoom(room, async ({ room }) => (room.after(1, 't'), await slow.promise, order.push('slow'))),
    inRoom(room, () => order.push('quick')),
  ];
  await step(3);
  assert.deepEqual([room.tick, order], [3, []]);
  slow.resolve();
  await Promise.all(calls);
  assert.deepEqual(order, ['slow', 'quick', 'timer']);
});

test('a method that never ends gives up its turn at its timeout', async (t) => {
  const hang = (room) => room.method('hang', { timeout: 20 }, () => new Promise(() => undefined));
  const room = await (await startRooms(t, duel({}, {}, hang).app)).join();
  const [hung, added] = await Promise.all([failureOf(room.call('hang')), room.call('add')]);
  assert.deepEqual([hung.error, added], ['TIMEOUT', 1]);
});

test('async ticks never overlap', async (t) => {
  const gate = deferred();
  const { join, step } = await startRooms(t, ticking({ onTick: () => gate.promise }).app, manual);
  const room = await join();
  await step(5);
  assert.equal(room.tick, 1);
  gate.resolve();
  await step(2);
  assert.equal(room.tick, 3);
});

test('a result is what the method saw, although the next one changes it', async (t) => {
  const { app, inRoom } = duel();
  const room = await (await startRooms(t, app)).join();
  const [first] = await Promise.all([inRoom(room, ({ room }) => room.state), room.call('add')]);
  assert.deepEqual(first, { count: 0 });
});

test('middleware and rate limits apply to the methods of a room', async (t) => {
  const { app } = duel({}, {}, (room) => room.method('once', { rateLimit: '1/h' }, () => 'ran'));
  app.use('duel.*', async (_params, ctx, next) => `${await next()} for ${ctx.seat.id}`);
  const room = await (await startRooms(t, app)).join();
  assert.equal(await room.call('once'), 'ran for a');
  assert.equal((await failureOf(room.call('once'))).error, 'RATE_LIMITED');
});

test('a change from outside any hook reaches the players', async (t) => {
  const { app, inRoom } = duel();
  const room = await (await startRooms(t, app)).join();
  let kept;
  await inRoom(room, ({ room }) => void (kept = room.state));
  kept.count = 9;
  await room.until(() => room.state.count === 9);
});

test('a field that is added to a seat or a room is refused, with the right place for it', async (t) => {
  const { app, inRoom } = duel();
  const room = await (await startRooms(t, app)).join();
  await inRoom(room, ({ room, seat }) => {
    assert.throws(() => (seat.x = 1), /A seat has no field "x"; keep your data in seat\.player/);
    assert.throws(() => Object.assign(room, { count: 1 }), /A room has no field "count".* room\.state/);
    room.local = { kept: 2 };
    seat.player = { x: room.local.kept, hand: [] };
  });
  assert.equal(room.me.x, 2);
});

test('advance() brings the state also where finding the changes takes long', async (t) => {
  function slowView(_seat, room) {
    for (const end = performance.now() + 20; performance.now() < end;);
    return Object.keys(room.players);
  }
  const { app, inRoom } = duel({}, {}, (room) =>
    room.view('players', slowView).timer('add', ({ state }) => void state.count++),
  );
  const { join, advance } = await startRooms(t, app, manual);
  const room = await join();
  for (const count of [1, 2, 3]) {
    await inRoom(room, ({ room }) => room.after('1s', 'add'));
    await advance('1s');
    assert.equal(room.state.count, count);
  }
});

test('an empty room lives for keepEmpty', async (t) => {
  const { app, events } = duel({ keepEmpty: '1m' });
  const { join, advance } = await startRooms(t, app, manual);
  const first = await join();
  await first.leave();
  await advance('59s');
  const second = await join();
  assert.equal(second.id, first.id);
  await second.leave();
  await advance('59s');
  assert.doesNotMatch(events.items.at(-1), /^end/);
  await advance('1s');
  await events.find((event) => event === 'end EMPTY undefined');
});

test('players get the last state and the result after onEnd', async (t) => {
  const onEnd = async (room) => (await null, (room.state.count = 100));
  const { app, inRoom } = duel({}, { onEnd });
  const room = await (await startRooms(t, app)).join();
  assert.equal(await inRoom(room, ({ room }) => (room.end({ winner: 'a' }), 'done')), 'done');
  assert.deepEqual([(await room.ending).result, room.state.count], [{ winner: 'a' }, 100]);
});

test('a drain ends the rooms with a reason, after onEnd', async (t) => {
  const { app, events } = ticking();
  const { join, daemon } = await startRooms(t, app);
  const room = await join('ann');
  await daemon.close();
  assert.deepEqual([(await room.ending).reason, events.items.at(-1)], ['SHUTDOWN', 'end SHUTDOWN undefined']);
});

test('a room with slow ticks is logged, and leaves out its own ticks only', async (t) => {
  const onTick = (room) => {
    room.state.count++;
    for (const end = performance.now() + (room.params.mode === 'slow' ? 40 : 0); performance.now() < end;);
  };
  const { join, logs } = await startRooms(t, duel({ tickRate: 100 }, { onTick }).app);
  const [slow, quick] = [await join('a', { mode: 'slow' }), await join('b')];
  await logs.find(({ msg, room }) => /slow tick/.test(msg) && room === slow.id);
  await quick.until(() => quick.tick >= 60);
  await slow.call('add');
  assert.ok(slow.tick * 3 < quick.tick, `${slow.tick} slow ticks beside ${quick.tick}`);
});

test('a tick that throws is logged, and the room ends only if that goes on', async (t) => {
  const onTick = (room) => void (room.params.mode === 'bad' && room.local.missing.x);
  const { join, logs, advance } = await startRooms(t, ticking({ onTick }).app, manual);
  const [bad, good] = [await join('a', { mode: 'bad' }), await join('b')];
  await advance('29s');
  assert.equal(await bad.call('add'), 1);
  assert.equal(logs.items.filter(({ msg }) => msg === 'onTick failed').length, 1);
  await advance('2s');
  assert.equal((await bad.ending).reason, 'FAILED');
  assert.equal(await good.call('add'), 1);
});

test('a value that cannot be sent ends its room, and the log names the field', async (t) => {
  const { app, inRoom } = duel();
  const { join, logs } = await startRooms(t, app);
  const [room, other] = [await join('a'), await join('b', { mode: 'other' })];
  assert.equal((await failureOf(inRoom(room, ({ seat }) => void (seat.player.x = NaN)))).error, 'INTERNAL');
  assert.deepEqual([(await room.ending).reason, room.me.x], ['FAILED', 0]);
  assert.match((await logs.find(({ why }) => why)).why, /players\.a\.x/);
  assert.equal(await other.call('add'), 1);
});

test('a value outside its rules is sent as it is, and logged', async (t) => {
  const { app, inRoom } = duel({ state: Type.Object({ count: Type.Integer({ minimum: 0 }) }) });
  const { join, logs } = await startRooms(t, app);
  const room = await join();
  await inRoom(room, ({ room }) => void room.state.count--);
  assert.equal(room.state.count, -1);
  assert.match((await logs.find(({ why }) => why)).why, /count/);
});

test('a state that outgrows maxRoomBytes ends its room', async (t) => {
  const { app, inRoom } = duel();
  const room = await (await startRooms(t, app, { maxRoomBytes: 4096 })).join();
  await failureOf(inRoom(room, ({ seat }) => void seat.player.hand.push('x'.repeat(5000))));
  assert.match((await room.ending).message, /maxRoomBytes/);
});

test('a first state that two rooms share is named in the log', async (t) => {
  const shared = { count: 0 };
  const { join, logs } = await startRooms(t, duel({}, { onCreate: () => shared }).app);
  await Promise.all([join('a'), join('b', { mode: 'other' })]);
  await logs.find(({ msg }) => /same object twice/.test(msg));
});

test('a shared object within first states is named in the log when it changes', async (t) => {
  const start = { x: 0, rules: { rounds: 3 }, hand: [] };
  const { app, inRoom } = duel({}, { onJoin: () => ({ ...start }) });
  const { join, logs } = await startRooms(t, app);
  const [room] = [await join('a'), await join('b')];
  await inRoom(room, ({ seat }) => seat.player.hand.push('ace'));
  assert.equal((await logs.find(({ msg }) => /share an object/.test(msg))).field, 'player.hand');
});

test('a Map that first states share is named in the log when it changes', async (t) => {
  const start = { units: new Map() };
  const state = Type.Object({ units: Type.Map(Type.Integer(), Type.Integer()) });
  const { app, inRoom } = duel({ state }, { onCreate: () => ({ ...start }) });
  const { join, logs } = await startRooms(t, app);
  const [room] = [await join('a'), await join('b', { mode: 'other' })];
  await inRoom(room, ({ room }) => void room.state.units.set(7, 100));
  assert.deepEqual(room.state, { units: { 7: 100 } });
  assert.equal((await logs.find(({ msg }) => /share an object/.test(msg))).field, 'state.units');
});

test("a push with an owner's field goes to one seat, and never to all", async (t) => {
  const schema = Type.Object({ card: Type.String({ visible: 'owner' }) });
  const { app, inRoom } = duel({}, {}, (room) => room.push('drawn', { schema }));
  const room = await (await startRooms(t, app)).join();
  const cards = [];
  room.onPush('drawn', ({ card }) => cards.push(card));
  await inRoom(room, ({ room, seat }) => {
    assert.throws(() => room.push('drawn', { card: 'to all' }), /Use seat.push/);
    seat.push('drawn', { card: 'to one' });
  });
  assert.deepEqual(cards, ['to one']);
});

test('a view that returns objects in place of keys is a fault', async (t) => {
  const { app } = duel({}, {}, (room) => room.view('players', (_seat, { seats }) => seats));
  const { join, logs } = await startRooms(t, app);
  assert.match((await failureOf(join())).message, /state cannot be sent/);
  await logs.find(({ why }) => /must return the keys/.test(why));
});

for (const [outcome, boost, expected] of [
  ['takes the default of a new field', Type.Number({ default: 2 }), { dx: 1, boost: 2 }],
  ['is dropped if it no longer fits', Type.Number(), undefined],
])
  test(`after a reload, the last input ${outcome}`, async (t) => {
    const { join, step, daemon } = await startRooms(t, ticking().app, manual);
    (await join()).input({ dx: 1 });
    await step();
    const seen = [];
    const input = Type.Object({ dx: Type.Number(), boost });
    await daemon.reload(
      duel({ tickRate: 4, input }, { onTick: ({ seats }) => seen.push(seats[0].input) }).app,
    );
    await step();
    assert.deepEqual(seen, [expected]);
  });

for (const [library, before, after] of [
  ['TypeBox', Type.Object({}), Type.Object({ laps: Type.Integer({ default: 3 }) })],
  ['Zod', z.object({}), z.object({ laps: z.number().default(3) })],
])
  test(`after a reload, a room's params from ${library} take the default of a new field`, async (t) => {
    const { join, daemon } = await startRooms(t, duel({ params: before }).app);
    const room = await join();
    const { app, inRoom } = duel({ params: after });
    await daemon.reload(app);
    assert.deepEqual(await inRoom(room, ({ room }) => room.params), { laps: 3 });
  });

test('a delay that is NaN is called so', async (t) => {
  const { app, inRoom } = duel({}, {}, (room) => room.timer('bell', () => undefined));
  const room = await (await startRooms(t, app)).join();
  await inRoom(room, ({ room }) => assert.throws(() => room.after(NaN, 'bell'), /not NaN/));
});

const counter = (fields, by) =>
  withUsers().room(
    'duel',
    { state: Type.Object({ count: Type.Integer({ default: 0 }), ...fields }), tickRate: 10 },
    (room) => room.onCreate(() => ({ count: 0 })).onTick(({ state }) => (state.count += by)),
  );

test('a reload changes a running match, and new fields take their defaults', async (t) => {
  const { join, step, daemon } = await startRooms(t, counter({}, 1), manual);
  const room = await join();
  const { state } = room;
  await step(2);
  await daemon.reload(counter({ mana: Type.Integer({ default: 3 }) }, 10));
  await step(2);
  assert.deepEqual(state, { count: 22, mana: 3 });
});

for (const [name, next] of [
  ['that no longer fits', () => counter({ mana: Type.Integer() }, 1)],
  ['whose kind is gone', () => withUsers()],
]) {
  test(`a reload ends a room ${name}`, async (t) => {
    const { connect, daemon } = await startRooms(t, counter({}, 1), manual);
    const room = await (await connect(as('ann'))).rooms('duel').join();
    const ended = new Promise((resolve) => room.once('ended', resolve));
    await daemon.reload(next());
    assert.match((await ended).message, /no longer/);
  });
}
