import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, createApp } from 'pomelod';
import { startTestServer } from 'pomelod/testing';
import { Queue } from '../../daemon/rooms/matching/queue.js';
import { compileMatch } from '../../daemon/rooms/matching/rules.js';
import { startCluster } from '../support/cluster.js';
import { connectClient } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { SEED, seededRandom } from '../support/random.js';
import { TOPOLOGIES } from '../support/topologies.js';
import { Collector, failureOf, nextEvent, range } from '../support/waiting.js';
import { as, duel, startRooms, watched } from './server-rig.js';

/** A user such as `ann 1200` has that rating. */
const rating = ({ session }) => Number(session.uid.split(' ')[1] ?? 0);

function matched(match = {}, options = {}, hooks = {}) {
  const matches = new Collector<string>();
  const onMatch = (room) =>
    matches.add(
      room.seats
        .map(({ uid }) => uid?.split(' ')[0])
        .sort()
        .join(),
    );
  return { matches, ...duel({ match, ...options }, { onMatch, ...hooks }) };
}

/** Joins, and resolves when the player has a place in the queue or an outcome. */
async function queue(client, options = {}, params?) {
  const heard = new Collector<{ waiting: number; party?: { present: number } }>();
  const abort = new AbortController();
  const room = client
    .rooms('duel')
    .join(params, { onQueue: heard.add, signal: abort.signal, ...options })
    .then(watched);
  await Promise.race([heard.count(1), room.catch(() => undefined)]);
  const hears = (waiting: number) => heard.until((all) => all.at(-1)?.waiting === waiting);
  return { client, room, heard, hears, cancel: () => abort.abort() };
}

async function start(t, game, options = {}) {
  const server = await startRooms(t, game.app, { manualTicks: true, ...options });
  const wait = async (uid: string, own?, params?) => queue(await server.connect(as(uid)), own, params);
  return { ...server, ...game, wait };
}

test('players with equal params wait until a room is full, which no stranger enters', async (t) => {
  const { wait, matches, roomsOf } = await start(t, matched({}, { seats: 3 }));
  const [ann, other, bo] = [await wait('ann'), await wait('eve', {}, { mode: 'slow' }), await wait('bo')];
  await ann.hears(2);
  const [first, , last] = await Promise.all([ann.room, bo.room, (await wait('cy')).room]);
  assert.deepEqual([await matches.count(1), other.heard.items], [['ann,bo,cy'], [{ waiting: 1 }]]);
  assert.deepEqual([first.id, first.me.hand.length, await first.call('add')], [last.id, 1, 1]);
  await last.leave();
  assert.equal((await failureOf((await roomsOf('dan')).joinById(first.id))).error, 'ROOM_LOCKED');
  assert.deepEqual((await wait('dan')).heard.items, [{ waiting: 1 }]);
  assert.equal((await (await wait('ann')).room).seatId, first.seatId);
});

test('min players are enough after wait, and not before', async (t) => {
  const { connect, matches, advance } = await start(t, matched({ min: 2, wait: '10s' }, { seats: 4 }));
  const clients = await Promise.all(['ann', 'bo', 'cy'].map((uid) => connect(as(uid))));
  const rooms = clients.map((client) => client.rooms('duel').join());
  await advance('9s');
  assert.deepEqual(matches.items, []);
  await advance('1s');
  assert.deepEqual(matches.items, ['ann,bo,cy']);
  await Promise.all(rooms);
});

test('close ratings meet first, and the spread widens up to its limit', async (t) => {
  const { wait, matches, advance } = await start(t, matched({ rating, maxSpread: 500 }));
  for (const uid of ['ann 1000', 'bo 1300', 'cy 2000', 'dan 2600', 'eve 3000', 'fay 2950']) await wait(uid);
  await advance('19s');
  assert.deepEqual(matches.items, ['eve,fay']);
  await advance('1s');
  assert.deepEqual(matches.items, ['eve,fay', 'ann,bo']);
  await advance('1h');
  assert.equal(matches.items.length, 2);
});

test('a party waits until it is complete, and is never split', async (t) => {
  const parties = new Set();
  const onJoin = (seat, _room, { party }) => (parties.add(`${seat.uid} ${party}`), { x: 0, hand: [] });
  const { wait, matches } = await start(t, matched({}, { seats: 4 }, { onJoin }));
  const party = (code: string, size = 2) => ({ party: { code, size } });
  const ann = await wait('ann', party('red-1'));
  assert.deepEqual(ann.heard.items, [{ waiting: 1, party: { present: 1, size: 2 } }]);
  assert.match((await failureOf((await wait('x', party('red1', 3))).room)).message, /size 2, not 3/);
  assert.match((await failureOf((await wait('x', party('big', 5))).room)).message, /seats is 4/);
  await wait('bo', party('RED 1'));
  assert.equal((await failureOf((await wait('x', party('red1'))).room)).error, 'ROOM_FULL');
  for (const [uid, options] of [['solo'], ['cy', party('blue')], ['dan', party('blue')]] as const)
    await wait(uid, options);
  assert.deepEqual(await matches.count(1), ['ann,bo,cy,dan']);
  assert.ok(parties.has('bo RED1'));
});

test('a queue makes only matches that its rules allow, and leaves no full one unmade', () => {
  const random = seededRandom(SEED);
  const rules = compileMatch(
    { rating, min: 3, wait: '5s', spread: 50, widen: 20, maxSpread: 200 },
    4,
    'test',
  );
  const sizeOf = (group) => group.reduce((sum, { size }) => sum + size, 0);
  const ratingsOf = (group) => group.map(({ rating }) => rating);
  const spanOf = (group) => Math.max(...ratingsOf(group)) - Math.min(...ratingsOf(group));
  const groupsOf = ([first, ...rest]) =>
    first
      ? groupsOf(rest).flatMap((group) =>
          sizeOf(group) + first.size > 4 ? [group] : [group, [...group, first]],
        )
      : [[]];
  const queue = new Queue();
  const waiting = new Set<{ rating: number; size: number; since: number }>();
  let made = 0;
  for (let now = 0; now < 200_000; now += 250) {
    if (waiting.size < 12) {
      const entry = { rating: random() * 1000, size: 1 + Math.floor(random() ** 2 * 3), since: now };
      waiting.add(entry);
      queue.add(entry);
    } else {
      const [oldest] = waiting;
      waiting.delete(oldest);
      queue.remove(oldest);
    }
    for (const group of queue.takeGroups(rules, now, queue.due <= now)) {
      const waited = now - Math.min(...group.map(({ since }) => since));
      assert.ok(sizeOf(group) === 4 || (sizeOf(group) === 3 && waited >= 5000));
      assert.ok(spanOf(group) <= Math.min(50 + waited / 50, 200));
      for (const entry of group) assert.ok(waiting.delete(entry));
      made++;
    }
    assert.ok(!groupsOf([...waiting]).some((group) => sizeOf(group) === 4 && spanOf(group) <= 50));
  }
  assert.ok(made > 50);
});

test('a player leaves the queue by cancelling, by a timeout of the join, and with the session', async (t) => {
  const { wait, connect } = await start(t, matched({}, { seats: 9 }));
  const patient = await queue(await connect({ ...as('ann'), timeout: 900 }));
  const [bo, cy, dan] = [await wait('bo'), await wait('cy'), await wait('dan')];
  const late = await wait('eve', { timeout: 1000 });
  assert.equal((await failureOf(late.room)).error, 'TIMEOUT');
  await patient.hears(4);
  bo.cancel();
  await cy.client.close();
  await dan.client.rooms('duel').create();
  const errors = await Promise.all([bo, cy, dan].map(async ({ room }) => (await failureOf(room)).error));
  assert.deepEqual(errors, ['CANCELLED', 'CLOSED', 'CANCELLED']);
  await patient.hears(1);
});

test('a user waits once, and a double click gives one room', async (t) => {
  const { wait, matches } = await start(t, matched());
  const [oldTab, newTab] = [await wait('ann'), await wait('ann')];
  assert.match((await failureOf(oldTab.room)).message, /later join/);
  const twice = newTab.client.rooms('duel').join();
  await newTab.heard.count(2);
  await wait('bo');
  assert.equal(await twice, await newTab.room);
  assert.deepEqual(await matches.count(1), ['ann,bo']);
});

test('an offline player is not matched, and keeps the waiting time', async (t) => {
  const { wait, url, advance, matches } = await start(t, matched({ rating }));
  const proxy = await startProxy(t, url);
  const ann = await queue(await connectClient(t, proxy.url, { ...as('ann 1000'), reconnectInterval: 20 }));
  const far = await wait('far 9000');
  proxy.goDown();
  await far.hears(1);
  await advance('30s');
  const bo = await wait('bo 1350');
  assert.deepEqual([bo.heard.items, matches.items], [[{ waiting: 2 }], []]);
  proxy.restore();
  assert.equal((await ann.room).id, (await bo.room).id);
});

test('after a lost session the SDK queues again', async (t) => {
  const { wait, url } = await start(t, matched(), { resumeWindow: 0 });
  const proxy = await startProxy(t, url);
  const ann = await queue(await connectClient(t, proxy.url, { reconnectInterval: 20 }));
  proxy.cut();
  await ann.heard.count(2);
  assert.equal((await (await wait('bo')).room).id, (await ann.room).id);
});

test('a guest who signs in while waiting is rated again', async (t) => {
  const game = matched({ rating: ({ session }) => (session.uid ? 2000 : 0) });
  game.app.method('me.login', (_params, { session }) => session.bind('ann'));
  const { wait, connect, matches } = await start(t, game);
  const ann = await queue(await connect());
  await wait('bo');
  await ann.client.rpcPromise('me.login');
  await ann.room;
  assert.deepEqual(await matches.count(1), ['ann,bo']);
});

test('a rating that fails, and a full queue, fail that join alone', async (t) => {
  const faulty = {
    throws: () => JSON.parse('{'),
    nan: () => NaN,
    text: () => '12',
    refused: () => Promise.reject(new RpcError('BANNED', 'Not you')),
  };
  const rate = (event) => (faulty[event.session.uid] ?? rating)(event);
  const { wait, logs, matches } = await start(t, matched({ rating: rate, maxWaiting: 2 }));
  const messageOf = async (uid: string) => (await failureOf((await wait(uid)).room)).message;
  await wait('ann 0');
  assert.match(await messageOf('throws'), /match.rating of the room "duel" failed/);
  assert.match(await messageOf('nan'), /no finite number/);
  assert.match(await messageOf('text'), /no finite number/);
  assert.equal(await messageOf('refused'), 'Not you');
  assert.ok(logs.items.some(({ returned }) => returned === 'NaN'));
  await wait('bo 0');
  assert.deepEqual(await matches.count(1), ['ann,bo']);
  await Promise.all([wait('cy 1000'), wait('dan 2000')]);
  assert.match(await messageOf('eve 3000'), /match.maxWaiting is 2/);
});

test('when a matched player gets no seat, the match starts with min, or ends with a reason', async (t) => {
  const lenient = await start(t, matched({ min: 2 }, { seats: 3 }));
  const [, banned] = [await lenient.wait('ann'), await lenient.wait('banned'), await lenient.wait('bo')];
  assert.deepEqual(
    [(await failureOf(banned.room)).error, await lenient.matches.count(1)],
    ['BANNED', ['ann,bo']],
  );
  const strict = await start(t, matched());
  const [ann] = [await strict.wait('ann'), await strict.wait('banned')];
  assert.deepEqual([(await (await ann.room).ending).reason, strict.matches.items], ['INCOMPLETE', []]);
});

test('a reload applies its rules to those who wait', async (t) => {
  const { wait, daemon } = await start(t, matched({}, { seats: 4 }));
  const [ann, bo, cy] = [await wait('ann'), await wait('bo'), await wait('cy')];
  await daemon.reload(matched({}, { seats: 2 }).app);
  assert.equal((await ann.room).id, (await bo.room).id);
  await daemon.reload(duel().app);
  assert.equal(Object.keys((await cy.room).players).length, 1);
});

test('mistakes in match, and a party without it, are refused by name', async (t) => {
  const mistakes = [
    [{ min: 17 }, /match.min must be/],
    [{ wait: '5s' }, /match.wait needs min/],
    [{ widen: 5 }, /no effect without rating/],
    [{ rating, spread: NaN }, /match.spread must be/],
    [{ mni: 2 }, /mni/],
  ] as const;
  for (const [match, message] of mistakes)
    await assert.rejects(startTestServer(createApp().room('duel', { match } as never)), message);
  const { wait } = await start(t, duel());
  assert.match(
    (await failureOf((await wait('ann', { party: { code: 'a', size: 2 } })).room)).message,
    /option match/,
  );
});

for (const [name, startTopology] of Object.entries(TOPOLOGIES))
  test(`players who queue at once through three nodes fill whole rooms: ${name}`, async (t) => {
    const { app, matches } = matched({}, { seats: 4 });
    const { node } = await startCluster(t, app, {}, await startTopology(t));
    const nodes = [await node('a'), await node('b'), await node('c')];
    const clients = await Promise.all(range(24).map((index) => nodes[index % 3].connect(as(`u${index}`))));
    await Promise.all(clients.map((client) => client.rooms('duel').join()));
    assert.deepEqual(
      (await matches.count(6)).map((match) => match.split(',').length),
      Array(6).fill(4),
    );
  });

test("a place outlives the session's move and a drain of the queue's node", async (t) => {
  const rated: string[] = [];
  const rate = ({ session }) => (rated.push(session.uid), 0);
  const { app, matches } = matched({ rating: rate }, { seats: 2 });
  const { frontend, backend } = await startCluster(t, app);
  const [east, west, old] = [await frontend('east'), await frontend('west'), await backend('old', 'duel')];
  const ann = await queue(
    await connectClient(t, [east.url, west.url], { ...as('ann'), reconnectInterval: 20 }),
  );
  const moved = nextEvent(ann.client, 'connected');
  await Promise.all([east.daemon.close(), moved, old.daemon.close()]);
  await backend('new', 'duel');
  await Promise.all([ann.room, (await queue(await west.connect(as('bo')))).room]);
  assert.deepEqual([await matches.count(1), rated], [['ann,bo'], ['ann', 'bo']]);
});

test('the waiting time moves with the session', async (t) => {
  const { app } = matched({ min: 1, wait: '3s' });
  const { node } = await startCluster(t, app);
  const [east, west] = [await node('east'), await node('west')];
  const ann = await queue(await connectClient(t, [east.url, west.url], { reconnectInterval: 20 }));
  // Counts come once a second, so ann has waited for a while when she has heard these two.
  const party = await queue(await west.connect(), { party: { code: 'a', size: 2 } });
  await ann.hears(2);
  party.cancel();
  await ann.hears(1);
  const later = await queue(await west.connect(), {}, { mode: 'slow' });
  await east.daemon.close();
  assert.equal(await Promise.race([ann.room.then(() => 'ann'), later.room.then(() => 'later')]), 'ann');
});

test('a queue loses nobody when its node is cut off, or Redis restarts empty', async (t) => {
  const { app, matches } = matched({}, { seats: 3 });
  const { frontend, backend, redis } = await startCluster(t, app);
  const link = await startProxy(t, redis.url);
  const [front] = [
    await frontend('front'),
    await backend('cut', 'duel', { redis: link.url, drainTimeout: 200 }),
  ];
  const wait = async (uid: string) => queue(await front.connect(as(uid)));
  const ann = await wait('ann');
  link.goDown();
  await backend('other', 'duel');
  await wait('bo');
  await ann.hears(2);
  await redis.kill();
  await redis.restart();
  await front.logs.find(({ msg }) => msg === 'Rejoined the cluster');
  await Promise.all([ann.room, wait('cy')]);
  assert.deepEqual(await matches.count(1), ['ann,bo,cy']);
});
