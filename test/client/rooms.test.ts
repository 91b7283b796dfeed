import assert from 'node:assert/strict';
import { suite, test } from 'node:test';
import { PackageReader, ROOM } from '../../protocol/packages.js';
import { INPUT } from '../../protocol/rooms.js';
import { TRANSPORTS, createClient, portOf, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { createRoomGame, spoilPatch } from '../support/room-game.js';
import { Collector, failureOf, nextEvent, range } from '../support/waiting.js';
import { DUEL, endingOf, startRooms, until, untilBooked } from './room-helpers.js';

suite('joining', () => {
  test('a join resolves with all that the player may see, on every transport', async (t) => {
    const { connect } = await startDaemon(t, createRoomGame());
    for (const transport of TRANSPORTS) {
      const room = await (await connect({}, transport)).rooms('arena').create(DUEL);
      assert.deepEqual(room.state, { pickups: { first: { x: 1, y: 1 } }, teams: {} });
      assert.deepEqual(room.me, { x: 0, y: 0, steps: 0, fuel: 0, hand: [1, 2, 3] });
      assert.deepEqual(
        [room.params, room.players[room.seatId], room.online(room.seatId)],
        [DUEL, room.me, true],
      );
    }
  });

  test('a friend joins by the code', async (t) => {
    const { arena, other } = await startRooms(t);
    const mine = await arena.create(DUEL);
    const theirs = await other.rooms('arena').joinById(mine.id);
    assert.deepEqual(theirs.players[mine.seatId], { x: 0, y: 0, steps: 0 });
  });

  test('rejoin gives the seat to a new client, and the old one is told', async (t) => {
    const { url, other } = await startRooms(t);
    assert.equal(await other.rooms('arena').rejoin(), undefined);
    const old = await other.rooms('arena').join(DUEL);
    const again = await createClient(t, url, { user: { name: 'other' } })
      .rooms('arena')
      .rejoin();
    assert.deepEqual(
      [again.id, again.seatId, (await endingOf(old)).reason],
      [old.id, old.seatId, 'REPLACED'],
    );
  });

  test('a double click gives one room object', async (t) => {
    const { arena, books } = await startRooms(t);
    const [first, second] = await Promise.all([arena.join(DUEL), arena.join(DUEL)]);
    assert.equal(first, second);
    assert.equal(books.joined, 1);
  });

  test('the abort of one join leaves the next one its seat', async (t) => {
    const { arena, client, other } = await startRooms(t);
    const abort = new AbortController();
    const first = failureOf(arena.join({ mode: 'slow' }, { signal: abort.signal }));
    const second = arena.join({ mode: 'slow' });
    await untilBooked(other, ({ waiting }) => waiting === 1);
    abort.abort();
    assert.equal((await first).error, 'CANCELLED');
    let room;
    void second.then((joined) => (room = joined));
    while (!room) await client.rpcPromise('game.admit');
    assert.equal(await room.call('play', { card: 1 }), 1);
    assert.equal(room.ended, undefined);
  });

  test('a double mount keeps the seat of an earlier page', async (t) => {
    const { url, other } = await startRooms(t);
    const { seatId, id } = await other.rooms('arena').join(DUEL);
    const page = createClient(t, url, { user: { name: 'other' } });
    await page.connect();
    const abort = new AbortController();
    const first = failureOf(page.rooms('arena').rejoin({ signal: abort.signal }));
    abort.abort();
    const room = await page.rooms('arena').rejoin();
    assert.deepEqual([(await first).error, room.id, room.seatId], ['CANCELLED', id, seatId]);
  });

  test('a join that times out leaves no seat behind', async (t) => {
    const { arena, client, proxy, other, books } = await startRooms(t);
    await client.connect();
    const thaw = proxy.freeze();
    const error = await failureOf(arena.join(DUEL, { timeout: 100 }));
    await untilBooked(other, ({ left }) => left.length > 0);
    thaw();
    assert.deepEqual([error.error, books.joined, books.left], ['TIMEOUT', 1, ['LEFT']]);
  });

  test('a call never reaches the room that a later join leads to', async (t) => {
    const { arena, books } = await startRooms(t);
    const first = await arena.join(DUEL);
    const next = arena.create(DUEL);
    const error = await failureOf(first.call('play', { card: 1 }));
    await next;
    assert.deepEqual(
      [error.error, error.ran, first.ended.reason, books.played],
      ['CLOSED', 'no', 'LEFT', []],
    );
  });

  test('an app without rooms says so', async (t) => {
    const client = await (await startDaemon(t)).connect();
    for (const attempt of [() => client.rooms('arena').join(), () => client.rooms('arena').list()])
      await assert.rejects(attempt, { error: 'NOT_FOUND', message: 'This app has no rooms' });
  });
});

suite('listeners', () => {
  test('the pushes of onJoin reach a listener that is added after the join', async (t) => {
    const { arena } = await startRooms(t);
    const heard = new Collector();
    (await arena.join(DUEL)).onPush('hello', heard.add);
    assert.deepEqual(await heard.count(2), [1, 2]);
  });

  test('a push and a reply find the state changed', async (t) => {
    const room = await (await startRooms(t)).arena.join(DUEL);
    const hands = new Collector();
    room.onPush('played', () => hands.add([...room.me.hand]));
    await room.call('play', { card: 2 });
    assert.deepEqual(
      [room.me.hand, hands.items[0]],
      [
        [1, 3],
        [1, 3],
      ],
    );
  });

  test('onAdd and onRemove report each entry once, also when one listener adds another', async (t) => {
    const room = await (await startRooms(t)).arena.join(DUEL);
    const log = [];
    room.onAdd('pickups', ({ x }, key) => log.push(`+${key} ${x}`));
    room.onRemove('pickups', ({ x }, key) => log.push(`-${key} ${x}`));
    room.onAdd('teams', (_team, name) =>
      room.onAdd(`teams.${name}.flags`, (n, key) => log.push(`+${key} ${n}`)),
    );
    assert.deepEqual(log, ['+first 1']);
    await room.call('set', { pickups: { next: { x: 2, y: 0 } }, teams: { 'a.b': { flags: { red: 5 } } } });
    await room.call('set', { teams: { 'a.b': { flags: { red: 5, blue: 6 } } } });
    assert.deepEqual(log, ['+first 1', '-first 1', '+next 2', '+red 5', '+blue 6']);
  });

  test('a path that cannot lead to a record gets a warning', async (t) => {
    const room = await (await startRooms(t)).arena.join(DUEL);
    const warn = t.mock.method(console, 'warn', () => undefined);
    const wrong = ['pickup', 'state.pickups', 'pickups.first', 'players.a.hand', 'seed', ''];
    for (const path of ['players', 'pickups', 'teams.none.flags', ...wrong])
      room.onRemove(path, () => undefined);
    assert.deepEqual(
      warn.mock.calls.map(({ arguments: [text] }) => /no record at "(.*)"/.exec(text)[1]),
      wrong,
    );
  });

  test('a list that the game has sorted or cut is right again after its next change', async (t) => {
    const room = await (await startRooms(t)).arena.join(DUEL);
    room.me.hand.reverse();
    await room.call('raiseFirst');
    assert.deepEqual(room.me.hand, [11, 2, 3]);
    room.me.hand.pop();
    await room.call('raiseFirst');
    assert.deepEqual(room.me.hand, [21, 2, 3]);
  });

  test('a listener that throws harms no other', async (t) => {
    const { arena, client } = await startRooms(t);
    const room = await arena.join(DUEL);
    const keys = [];
    room.onAdd('pickups', () => assert.fail('in onAdd'));
    room.onChange(() => assert.fail('in onChange'));
    room.onAdd('pickups', (_pickup, key) => keys.push(key));
    await room.call('set', { pickups: { next: { x: 2, y: 0 } } });
    assert.deepEqual(
      client.errors.items.map(({ message }) => message),
      ['in onAdd', 'in onAdd', 'in onChange'],
    );
    assert.deepEqual([keys, room.ended], [['first', 'next'], undefined]);
  });

  test('packages that arrive together cause one onChange', async (t) => {
    const { client, other, proxy } = await startRooms(t);
    const [mine, theirs] = [await client.rooms('cards').join(), await other.rooms('cards').join()];
    await mine.call('bet', { chips: 1 });
    const pots = new Collector();
    mine.onChange(() => pots.add(mine.state.pot));
    const thaw = proxy.freeze();
    for (const chips of [10, 100]) await theirs.call('bet', { chips });
    await other.rpcPromise('sys.ping');
    thaw();
    assert.deepEqual(await pots.count(1), [111]);
  });

  test('watch gives the list and its changes, also after a lost session', async (t) => {
    const { arena, client, other, proxy } = await startRooms(t, { resumeWindow: 0 });
    const lists = new Collector();
    const stop = arena.watch(lists.add);
    assert.deepEqual(await lists.next(), []);
    proxy.cut();
    await lists.count(2);
    const { id } = await other.rooms('arena').join(DUEL);
    const listed = [{ id, params: DUEL, players: 1, seats: 4 }];
    assert.deepEqual(await lists.find(([room]) => room?.players === 1), listed);
    stop();
    assert.deepEqual(await arena.list(), listed);
    assert.deepEqual(client.errors.items, []);
  });

  test('a watch that is refused goes to the error event', async (t) => {
    const { client } = await startRooms(t);
    client.rooms('cards').watch(() => assert.fail());
    assert.match((await client.errors.next()).message, /^The rooms of "cards" cannot be watched: .*listed/);
  });
});

suite('input', () => {
  test('of many inputs in a row, the first and the newest are sent', async (t) => {
    const { arena, proxy } = await startRooms(t);
    const room = await arena.join(DUEL);
    const sent = [];
    const onPackage = (type, bytes, start) => {
      if (type === ROOM && bytes[start] === INPUT) sent.push(bytes[start + 2]);
      return true;
    };
    const reader = new PackageReader({ maxBodyBytes: 1000, limitName: '', onPackage }, Buffer.alloc);
    proxy.onBytes = (direction, bytes) => direction === 'up' && reader.push(bytes);
    const last = range(5)
      .map((n) => room.input({ dx: n === 4 ? 1 : 0 }))
      .pop();
    await until(room, () => room.inputSeen === last && room.me.x > 0);
    assert.deepEqual(sent, [1, 5]);
  });

  test('a refused input goes to the error event', async (t) => {
    const { arena, client } = await startRooms(t);
    (await arena.join(DUEL)).input({ dx: 5 });
    assert.match((await client.errors.next()).message, /"arena.input".*dx/);
  });

  test('an input over the size of a message costs no session', async (t) => {
    const { arena, client } = await startRooms(t, { maxMessageBytes: 2000 });
    const room = await arena.join(DUEL);
    room.input({ dx: 1, note: 'x'.repeat(3000) });
    assert.equal((await client.errors.next()).error, 'TOO_LARGE');
    assert.equal(await room.call('play', { card: 1 }), 1);
  });
});

suite('the end', () => {
  test('a room that has ended gives its result, and refuses calls', async (t) => {
    const room = await (await startRooms(t)).arena.join(DUEL);
    await room.call('finish', { winner: 'ann' });
    const { reason, result } = await endingOf(room);
    assert.deepEqual([reason, result, room.me.hand], ['ENDED', { winner: 'ann' }, [1, 2, 3]]);
    await assert.rejects(room.call('play', { card: 1 }), { error: 'CLOSED', ran: 'no' });
  });

  test('a room that ends during the join still tells its pushes and its end', async (t) => {
    const room = await (await startRooms(t)).arena.join({ mode: 'short' });
    const log = [];
    room.onPush('hello', (n) => log.push(n));
    log.push((await endingOf(room)).result);
    assert.deepEqual(log, [1, 2, 'too short']);
  });

  test('a listener that comes after the end is told too', async (t) => {
    const { arena, books } = await startRooms(t);
    const room = await arena.join(DUEL);
    await Promise.all([endingOf(room), room.leave()]);
    assert.deepEqual([(await endingOf(room)).reason, books.left], ['LEFT', ['LEFT']]);
  });

  for (const [how, stop, message] of [
    ['is closed', ({ client }) => client.close(), /was closed/],
    ['is kicked', ({ client }) => client.notify('game.kick'), /banned/],
    ['gives up', ({ proxy }) => proxy.goDown(), /The client is closed: /],
  ])
    test(`a room ends when its client ${how}`, async (t) => {
      const game = await startRooms(t, {}, { maxRetries: 1 });
      const ending = endingOf(await game.arena.join(DUEL));
      stop(game);
      assert.equal((await ending).reason, 'CLOSED');
      assert.match((await ending).message, message);
    });

  test('bytes that cannot be read end the room, and not the session', async (t) => {
    const { client, proxy, other } = await startRooms(t);
    const room = await client.rooms('cards').join();
    const theirs = await other.rooms('cards').join();
    await room.call('bet', { chips: 1 });
    proxy.onBytes = spoilPatch;
    await theirs.call('bet', { chips: 1 });
    assert.match((await client.errors.next()).message, /state cannot be read/);
    await until(theirs, () => !theirs.players[room.seatId]);
    assert.deepEqual([room.ended.reason, client.state], ['FAILED', 'connected']);
  });
});

suite('bad links', { concurrency: true }, () => {
  for (const [what, options] of [
    ['a resume', {}],
    ['a lost session', { resumeWindow: 0 }],
    ['a session that has expired', { resumeWindow: 1 }],
  ]) {
    async function endOutage({ proxy, other }) {
      if (options.resumeWindow) await untilBooked(other, ({ closed }) => closed > 0);
      proxy.restore();
    }

    test(`after ${what} the room goes on with the same objects`, async (t) => {
      const { arena, client, other, proxy, books } = await startRooms(t, options);
      const room = await arena.join(DUEL);
      const theirs = await other.rooms('arena').join(DUEL);
      const { pickups } = room.state;
      const log = [];
      room.onRemove('pickups', (_pickup, key) => log.push(key));
      proxy.goDown();
      await nextEvent(client, 'disconnected');
      room.input({ dx: 1 });
      const played = room.call('play', { card: 1 });
      await theirs.call('set', { pickups: {} });
      await endOutage({ proxy, other });
      await played;
      const { tick } = room;
      room.input({ dx: 0 });
      await until(room, () => room.inputSeen === 2 && room.tick > tick);
      assert.equal(room.state.pickups, pickups);
      assert.deepEqual([log, room.me.hand, room.me.x, books.joined], [['first'], [2, 3], 0, 2]);
    });

    test(`a leave during an outage frees the seat after ${what}`, async (t) => {
      const { arena, client, other, proxy, books } = await startRooms(t, options);
      const room = await arena.join(DUEL);
      proxy.goDown();
      await nextEvent(client, 'disconnected');
      const unsent = failureOf(room.call('play', { card: 1 }));
      await room.leave();
      assert.equal((await unsent).error, 'CLOSED');
      await endOutage({ proxy, other });
      await untilBooked(other, ({ left }) => left.length > 0);
      assert.deepEqual([books.left, books.played], [['LEFT'], []]);
    });

    test(`a room that ended during an outage says so after ${what}`, async (t) => {
      const { arena, other, proxy } = await startRooms(t, options);
      const room = await arena.join(DUEL);
      const theirs = await other.rooms('arena').join(DUEL);
      proxy.goDown();
      await theirs.call('finish', { winner: 'other' });
      await endOutage({ proxy, other });
      assert.deepEqual((await endingOf(room)).result, { winner: 'other' });
    });
  }

  test('a leave that was lost with the session is sent again', async (t) => {
    const { arena, other, proxy, books } = await startRooms(t, { resumeWindow: 0 });
    const room = await arena.join(DUEL);
    proxy.mute('up');
    const left = room.leave();
    proxy.cut();
    await left;
    await untilBooked(other, () => books.left.length > 0);
    assert.deepEqual(books.left, ['LEFT']);
  });

  test('a join that is aborted during an outage is never sent', async (t) => {
    const { arena, client, proxy, books } = await startRooms(t);
    await client.connect();
    proxy.goDown();
    await nextEvent(client, 'disconnected');
    const abort = new AbortController();
    const joining = failureOf(arena.join(DUEL, { signal: abort.signal }));
    await nextEvent(client, 'reconnecting');
    abort.abort();
    proxy.restore();
    assert.deepEqual([(await joining).ran, await arena.list(), books.joined], ['no', [], 0]);
  });

  test('the seat is taken again after a login that follows the connect', async (t) => {
    const { arena, client, proxy } = await startRooms(t, { needsLogin: true, resumeWindow: 0 });
    await client.rpcPromise('game.login', { name: 'ann' });
    const room = await arena.join(DUEL);
    proxy.cut();
    await nextEvent(client, 'connected');
    const played = room.call('play', { card: 1 });
    await assert.rejects(client.rpcPromise('sys.ping'), { error: 'UNAUTHORIZED' });
    await client.rpcPromise('game.login', { name: 'ann' });
    assert.equal(await played, 1);
  });

  test('a seat that cannot be taken again ends the room', async (t) => {
    const { arena, client, proxy } = await startRooms(
      t,
      { needsLogin: true, resumeWindow: 0 },
      { timeout: 1500 },
    );
    await client.rpcPromise('game.login', { name: 'ann' }, { timeout: Infinity });
    const room = await arena.join(DUEL, { timeout: Infinity });
    proxy.cut();
    assert.deepEqual(await endingOf(room), {
      reason: 'CLOSED',
      message: 'The seat could not be taken again: Log in first',
    });
  });

  test('a room that a restart has lost is reported to a game that does not listen', async (t) => {
    const { arena, client, proxy } = await startRooms(t);
    const room = await arena.join(DUEL);
    proxy.target = portOf((await startDaemon(t, createRoomGame())).url);
    proxy.cut();
    assert.match((await client.errors.next()).message, /no longer in the room "arena"/);
    assert.equal(room.ended.reason, 'CLOSED');
  });

  test('a player in a room tries each URL at once, and then waits as usual', async (t) => {
    const { url, proxy } = await startRooms(t);
    const second = await startProxy(t, url);
    const client = createClient(t, [proxy.url, second.url], { reconnectInterval: 500, reconnectMax: 30_000 });
    const delays = new Collector();
    client.on('reconnecting', (_count, { delay }) => delays.add(delay));
    const room = await client.rooms('arena').join(DUEL);
    room.input({ dx: 1 });
    await until(room, () => room.me.steps > 25);
    second.goDown();
    proxy.goDown();
    const [first, next, usual] = await delays.count(3);
    assert.ok(first <= 50 && next === 0 && usual >= 250 && usual <= 500, `${delays.items}`);
  });

  test('a link that is silent in a ticking room is replaced', async (t) => {
    const { arena, client, proxy } = await startRooms(t);
    const room = await arena.join(DUEL);
    proxy.mute('up', 'down');
    const played = room.call('play', { card: 1 });
    assert.match((await nextEvent(client, 'disconnected'))[0].message, /silent for 4 seconds/);
    assert.equal(await played, 1);
  });

  test('calls and pushes stay exactly once through random cuts', async (t) => {
    const { arena, proxy, books, client } = await startRooms(t, {}, { reconnectMax: 10 });
    const room = await arena.join(DUEL);
    const heard = new Collector();
    room.onPush('played', heard.add);
    proxy.plan = { seed: 1, maxBytes: 4000 };
    proxy.cut();
    for (const card of range(300)) await room.call('play', { card });
    assert.deepEqual([await heard.count(300), books.played.length], [range(300), 300]);
    assert.ok(proxy.injected.items.length >= 5);
    assert.deepEqual([room.me.hand, client.errors.items], [[], []]);
  });
});
