import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCluster } from '../support/cluster.js';
import { ADMIN, adminOf, raceApp, startWithAdmin } from './rig.js';

const aboutRooms = (metrics) => Object.entries(metrics).filter(([name]) => name.startsWith('pomelod_room'));

test('an app without rooms has no metrics for them', async (t) => {
  const { open } = await startWithAdmin(t);
  assert.doesNotMatch(await (await open('/metrics')).text(), /room/);
});

test('the metrics of rooms', async (t) => {
  const { connect, daemon, metrics } = await startWithAdmin(t, raceApp());

  await t.test('are there before the first room', async () => {
    assert.deepEqual(
      aboutRooms(await metrics()).map(([, value]) => value),
      [0, 0, 0, 0, 0],
    );
  });

  const clients = [await connect(), await connect(), await connect()];
  const join = (index: number) => clients[index].rooms('race').join({ track: 'a' });
  const [room, gone] = [await join(0), await join(1), await join(2)];
  const when = (holds) => new Promise((done) => room.onChange(() => holds() && done()));
  await clients[1].close();
  await when(() => !room.online(gone.seatId) && room.tick > 5);

  await t.test('count rooms and seats', async () => {
    const now = await metrics();
    assert.equal(now['pomelod_rooms{kind="race"}'], 2);
    assert.equal(now['pomelod_room_seats{kind="race",state="online"}'], 2);
    assert.equal(now['pomelod_room_seats{kind="race",state="offline"}'], 1);
  });

  await t.test('count ticks and bytes', async () => {
    const now = await metrics();
    const ticks = now['pomelod_room_tick_duration_seconds_count{kind="race"}'];
    assert.ok(ticks > 5 && now['pomelod_room_tick_duration_seconds_sum{kind="race"}'] > 0);
    assert.equal(now['pomelod_room_tick_duration_seconds_bucket{kind="race",le="+Inf"}'], ticks);
    assert.ok(now['pomelod_room_patch_bytes_total{kind="race"}'] > 0);
    assert.ok(now['pomelod_room_whole_state_bytes_total{kind="race"}'] > 0);
  });

  await t.test('count ended rooms by reason', async () => {
    await daemon.rooms('race').end(room.id);
    assert.equal((await metrics())['pomelod_rooms_ended_total{kind="race",reason="ENDED"}'], 1);
  });
});

test('the console reaches the rooms of other nodes', async (t) => {
  const cluster = await startCluster(t, raceApp().room('ranked', { seats: 4, match: {} }));
  await cluster.backend('back', 'race');
  const front = await cluster.frontend('front', ADMIN);
  const admin = adminOf(front.daemon.adminUrl);
  const { id } = await (await front.connect({ user: { name: 'ann' } })).rooms('race').create({ track: 'a' });

  await t.test('to list them, by code, kind or user', async () => {
    const find = async (search) => (await admin.ask(`/api/rooms?search=${search}`)).rows.map((row) => row.id);
    for (const search of ['', id.toLowerCase(), 'race', 'ann']) assert.deepEqual(await find(search), [id]);
    assert.deepEqual(await find('nobody'), []);
    assert.equal((await admin.ask('/api/rooms')).rows[0].node, 'back');
  });

  await t.test('to show one, with its hidden fields', async () => {
    const { state, players, seats } = JSON.parse((await admin.ask(`/api/room?id=${id}`)).room.json);
    assert.deepEqual([state.seed, players.a.plan, seats.a.uid], [42, 'overtake', 'ann']);
  });

  await t.test('to count each player in a queue once, until the join is cancelled', async () => {
    const stop = new AbortController();
    const other = await cluster.node('other');
    for (const client of [await front.connect(), await other.connect()])
      await new Promise((onQueue) =>
        client
          .rooms('ranked')
          .join({}, { onQueue, signal: stop.signal })
          .catch(() => 0),
      );
    assert.deepEqual(await admin.ask('/api/queues'), [['ranked', 2]]);
    const queued = async () => (await admin.metrics())['pomelod_room_queued_players{kind="ranked"}'];
    assert.equal(await queued(), 1);
    stop.abort();
    while ((await queued()) !== 0);
  });
});
