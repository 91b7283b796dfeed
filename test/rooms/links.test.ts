import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROOM, encodePackage } from '../../protocol/packages.js';
import { ANSWER_WANTED, INPUT, ROOM_WIRE, WHOLE_STATE } from '../../protocol/rooms.js';
import { jsonBytes, connectRaw } from '../support/raw-client.js';
import { Collector, range } from '../support/waiting.js';
import { duel, startRooms } from './server-rig.js';

const counting = () => duel({ tickRate: 20 }, { onTick: ({ state }) => state.count++ });

/** A client that joins, and then reads without ever answering. */
async function joinRaw(t, url) {
  const raw = await connectRaw(t, url, { ext: {} });
  const { seat } = await raw.request('sys.room.join', { wire: ROOM_WIRE, kind: 'duel', handle: 1 });
  return {
    raw,
    seatId: seat.seatId,
    roomPackages: () => raw.packages.items.filter(({ type }) => type === ROOM).map(({ body }) => body),
    send: (...bytes) =>
      raw.socket.write(encodePackage(ROOM, Buffer.concat(bytes.map((each) => Buffer.from(each))))),
  };
}

test('after an outage a client gets one fresh state, and each push once', async (t) => {
  const { app, inRoom } = counting();
  const { join, joinByProxy, step } = await startRooms(t, app, { manualTicks: true });
  const other = await join('bo');
  const { proxy, room } = await joinByProxy('ann');
  const pushes = new Collector();
  room.onPush('news', ({ count }) => pushes.add([count, room.state.count]));
  proxy.goDown();
  await other.until(() => !other.online(room.seatId));
  await step(100);
  await inRoom(other, ({ room }) => room.push('news', room.state));
  await step(60);
  const before = room.changes.items.length;
  proxy.restore();
  assert.deepEqual(await pushes.count(1), [[100, 160]]);
  await other.until(() => other.online(room.seatId));
  assert.ok(room.changes.items.length - before <= 2, 'the state, and the news that the seat is online');
});

test('a seat has no input while it is offline, or after it is back', async (t) => {
  const { app, inRoom } = counting();
  const { join, joinByProxy } = await startRooms(t, app, { manualTicks: true });
  const other = await join('bo');
  const { proxy, room } = await joinByProxy('ann');
  const inputOf = (caller) => inRoom(caller, ({ room }) => room.seats[1].input ?? 'none');
  room.input({ dx: 1 });
  assert.deepEqual(await inputOf(room), { dx: 1 });
  proxy.goDown();
  await other.until(() => !other.online(room.seatId));
  assert.equal(await inputOf(other), 'none');
  proxy.restore();
  assert.equal(await inputOf(room), 'none');
});

test('a silent player goes offline, and gets a whole state instead of the ticks that it missed', async (t) => {
  const { join, url } = await startRooms(t, counting().app);
  const other = await join('bo');
  const { raw, seatId, roomPackages, send } = await joinRaw(t, url);
  await other.until(() => other.players[seatId]);
  const joinedAt = other.tick;
  await other.until(() => !other.online(seatId));
  assert.ok(other.tick - joinedAt < 5 * 20, `offline after ${other.tick - joinedAt} ticks`);
  const sent = roomPackages().length;
  assert.ok(sent * 2 < other.tick - joinedAt, `${sent} packages were sent`);
  send([1, 1]);
  await raw.packages.until(() => roomPackages().length > sent);
  assert.equal(roomPackages()[sent][0] & (WHOLE_STATE | ANSWER_WANTED), WHOLE_STATE | ANSWER_WANTED);
  await other.until(() => other.online(seatId));
});

test('a flood of inputs is refused by name, and the newest still counts', async (t) => {
  const inputs = new Collector();
  const onTick = ({ seats }) => inputs.add(seats[0]?.input?.dx);
  const { url } = await startRooms(t, duel({ tickRate: 20 }, { onTick }).app, { maxInputRate: 10 });
  const { raw, send } = await joinRaw(t, url);
  for (const number of range(100)) send([INPUT, 1, number + 1], jsonBytes({ dx: number === 99 ? 0 : 1 }));
  const { json } = await raw.messages.find(({ json }) => json?.error === 'RATE_LIMITED');
  assert.deepEqual([json.route, json.details.limit], ['duel.input', 'maxInputRate']);
  await inputs.find((dx) => dx === 0);
});

test('a broken room package ends only its own session', async (t) => {
  const { join, url } = await startRooms(t, duel().app);
  const other = await join('bo');
  const { raw, send } = await joinRaw(t, url);
  send([INPUT, 0x80]);
  await raw.closed;
  assert.equal(await other.call('add'), 1);
});

for (const [name, uid] of [
  ['a user', 'ann'],
  ['a session without a user', undefined],
]) {
  test(`${name} gets the seat again after a lost session`, async (t) => {
    const { app, events } = duel();
    app.onClose(() => events.add('closed'));
    const { joinByProxy } = await startRooms(t, app, { resumeWindow: 20 });
    const { proxy, room } = await joinByProxy(uid);
    await room.call('add');
    proxy.goDown();
    await events.find((event) => event === 'closed');
    proxy.restore();
    assert.equal(await room.call('add'), 2);
    assert.equal(events.items.filter((event) => event.startsWith('join')).length, 1);
  });
}

test('a client that lost its session still hears how the room ended', async (t) => {
  const { app, events } = duel();
  app.onClose(() => events.add('closed'));
  const { joinByProxy, daemon } = await startRooms(t, app, { resumeWindow: 20 });
  const { proxy, room } = await joinByProxy('ann');
  proxy.goDown();
  await events.find((event) => event === 'closed');
  await daemon.rooms('duel').end(room.id, { winner: 'bo' });
  proxy.restore();
  assert.deepEqual((await room.ending).result, { winner: 'bo' });
});

test('an old tab that comes back does not take the seat from a newer one', async (t) => {
  const { app, events } = duel();
  app.onClose(() => events.add('closed'));
  const { join, joinByProxy } = await startRooms(t, app, { resumeWindow: 20 });
  const { proxy, room } = await joinByProxy('ann');
  proxy.goDown();
  await events.find((event) => event === 'closed');
  const newer = await join('ann');
  proxy.restore();
  assert.equal((await room.ending).reason, 'REPLACED');
  assert.equal(await newer.call('add'), 1);
});

test('a client that was away when the room ended gets its last state', async (t) => {
  const { app, inRoom } = duel();
  const { join, joinByProxy } = await startRooms(t, app);
  const other = await join('bo');
  const { proxy, room } = await joinByProxy('ann');
  proxy.mute('down');
  await inRoom(other, ({ room }) => ((room.state.count = 42), room.end()));
  await other.ending;
  proxy.cut();
  assert.deepEqual([(await room.ending).reason, room.state.count], ['ENDED', 42]);
});
