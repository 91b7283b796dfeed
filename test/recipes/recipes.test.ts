// Each recipe meets a dropped connection and a reload. The React recipe is in browser.test.ts.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { createScope } from '../support/scope.js';
import { Collector, nextEvent } from '../support/waiting.js';
import { importFrom, projectWith, recipe } from './project.js';
import { imitateWx, screen, serveRecipe, twoPlayers } from './rig.js';

const scope = createScope();
after(() => scope.end());

test('a guest stays the same user, and another browser is another one', async (t) => {
  const { browser, server } = await serveRecipe(t, 'guest-login');
  const [ann, bob] = [await browser(), await browser()];
  const me = await (await ann.open()).rpcPromise('me');
  await ann.goOffline();
  await ann.goOnline();
  assert.deepEqual(await ann.client.rpcPromise('me'), me);
  assert.deepEqual(await (await ann.open()).rpcPromise('me'), me);
  assert.notDeepEqual(await (await bob.open()).rpcPromise('me'), me);
  const impostor = server.connect({ user: { secret: me.id } });
  await assert.rejects(impostor, { error: 'UNAUTHORIZED' });
});

test('the lobby', async (t) => {
  const { browser, load, catchUp, advance } = await serveRecipe(t, 'lobby');
  const { openLobby } = await load('client.ts');
  async function visitor() {
    const own = Object.assign(await browser(), { list: screen(), table: screen() });
    own.reload = async () =>
      Object.assign(own, await openLobby(await own.open(), own.list.show, own.table.show));
    return own.reload();
  }
  const [ann, bob, cat] = [await visitor(), await visitor(), await visitor()];

  await t.test('lists a public table, also one that was opened while the connection was down', async () => {
    await bob.goOffline();
    await cat.openPrivate('Secret');
    await ann.openPublic('Open');
    await bob.goOnline();
    await advance('1s');
    await bob.list.shows((rows) => rows.length > 0);
    assert.deepEqual(bob.list.now(), [{ id: ann.table.now().id, title: 'Open', players: 1 }]);
  });

  await t.test('shows the new table after a change of tables', async () => {
    await bob.enter(cat.table.now().id);
    await bob.enter(ann.table.now().id);
    await cat.enter(ann.table.now().id);
    await catchUp();
    assert.equal(Object.keys(bob.table.now().players).length, 3);
  });

  await t.test('returns a player to the table after a reload', async () => {
    await ann.table.now().call('ready');
    await ann.reload();
    assert.equal(ann.table.now().me.ready, true);
  });

  await t.test('starts when the last player who is not ready leaves', async () => {
    await bob.table.now().call('ready');
    assert.equal(bob.table.now().state.started, false);
    await cat.table.now().leave();
    await ann.table.shows((table) => table.state.started);
    await advance('1s');
    await cat.list.shows((rows) => rows.length === 0);
    assert.equal(cat.table.now(), undefined);
    await assert.rejects(cat.enter(ann.table.now().id), { error: 'ROOM_LOCKED' });
  });
});

describe('the card game', () => {
  async function deal(t) {
    const rig = await twoPlayers(t, 'card-game', 'playDuel');
    await Promise.all(rig.players.map((player) => player.shows(({ hand }) => hand.length === 3)));
    const [first, second] = rig.players.sort((a, b) => b.now().myTurn - a.now().myTurn);
    return { ...rig, first, second };
  }

  test('is played to its end through a dropped connection and a reload', async (t) => {
    const { first, second, players, catchUp } = await deal(t);
    const [card] = first.now().hand;
    await first.goOffline();
    const played = first.play(card);
    await first.goOnline();
    await played;
    const { hand } = second.now();
    await second.reload();
    assert.deepEqual(second.now(), { hand, table: card, tricks: 0, myTurn: true, outcome: undefined });
    for (let next = second; next; next = players.find((player) => player.now().myTurn)) {
      await next.play(next.now().hand[0]);
      await catchUp();
    }
    await Promise.all(players.map((player) => player.shows(({ outcome }) => outcome)));
    for (const { outcome, tricks } of players.map((player) => player.now()))
      assert.equal(outcome, tricks === 2 ? 'You win' : 'You lose');
  });

  test("hides the deck and the opponent's hand", async (t) => {
    const room = await (await deal(t)).first.client.rooms('duel').rejoin();
    assert.equal('deck' in room.state, false);
    assert.deepEqual(
      Object.keys(room.players).filter((id) => room.players[id].hand),
      [room.seatId],
    );
  });

  test('refuses a move out of turn, and a card of the opponent', async (t) => {
    const { first, second } = await deal(t);
    await assert.rejects(second.play(second.now().hand[0]), { error: 'NOT_YOUR_TURN' });
    await assert.rejects(first.play(second.now().hand[0]), { error: 'NO_CARD' });
  });

  test('is lost by a player who stays away', async (t) => {
    const { first, second, advance } = await deal(t);
    await first.client.close();
    await advance('121s');
    await second.shows(({ outcome }) => outcome === 'You win');
  });
});

test('the turn timer', async (t) => {
  const { players, advance } = await twoPlayers(t, 'turn-timer', 'playRace');
  await Promise.all(players.map((player) => player.shows((text) => text.endsWith('15 s'))));
  const [ann, bob] = players[0].now().startsWith('Your') ? players : players.reverse();

  await t.test('starts anew after a move', async () => {
    await advance('5500ms');
    await ann.move(1);
    await advance('3s');
    assert.deepEqual([ann.now(), bob.now()], ['Their turn: 12 s', 'Your turn: 12 s']);
  });

  await t.test('is right after a reload', async () => {
    await bob.client.close();
    await advance('2s');
    await bob.reload();
    assert.equal(bob.now(), 'Your turn: 10 s');
  });

  await t.test("refuses a move that arrives in the player's next turn", async () => {
    await bob.goOffline();
    const late = assert.rejects(bob.move(3), { error: 'NOT_YOUR_TURN' });
    await advance('25s');
    await bob.goOnline();
    await late;
    await bob.shows((text) => text === 'Your turn: 15 s');
  });
});

test('the large zone', async (t) => {
  const { browser, load, server, advance, catchUp } = await serveRecipe(t, 'large-zone');
  const { enterZone } = await load('client.ts');
  const ann = await browser();
  const sprites = new Set();
  function makeSprite(kind: string) {
    const sprite = {
      kind,
      moveTo: (x, y) => Object.assign(sprite, { x, y }),
      destroy: () => sprites.delete(sprite),
    };
    return (sprites.add(sprite), sprite);
  }
  let zone = await enterZone(await ann.open(), makeSprite);
  function assertSeesWhatIsNear() {
    const { me } = zone.room;
    const trees = [...sprites].filter(({ kind }) => kind === 'trees');
    for (let x = 0; x < 2000; x += 40)
      for (let y = 0; y < 2000; y += 40) {
        const distance = Math.hypot(x - me.x, y - me.y);
        const drawn = trees.filter((tree) => tree.x === x && tree.y === y).length;
        // The client's position is rounded.
        if (Math.abs(distance - 100) > 0.2)
          assert.equal(drawn, Number(distance < 100), `The tree at ${x},${y}`);
      }
    assert.equal(sprites.size - trees.length, 1);
  }

  await t.test('has sprites for what is near, after a walk whose news was lost', async () => {
    assertSeesWhatIsNear();
    const from = zone.room.me.x;
    zone.update(from < 1000 ? 1 : -1, 0);
    await catchUp();
    ann.proxy.mute('down');
    await server.advance('3s');
    await ann.goOffline();
    await ann.goOnline();
    await advance('100ms');
    assert.equal(Math.round(Math.abs(zone.room.me.x - from)), 150);
    assertSeesWhatIsNear();
  });

  await t.test('has the same place after a reload, and no old sprite', async () => {
    const { x, y } = zone.room.me;
    zone = await enterZone(await ann.open(), makeSprite);
    assert.deepEqual({ ...zone.room.me }, { x, y });
    assertSeesWhatIsNear();
  });
});

test('prediction', async (t) => {
  const { browser, load, advance } = await serveRecipe(t, 'prediction');
  const { enterField } = await load('client.ts');
  const ann = await browser();
  let field = await enterField(await ann.open());
  /** Runs frames that stand still, until the server has run all steps. The drawn place must not change meanwhile. */
  async function settleAt(x: number) {
    do {
      assert.deepEqual(field.update(0, 0, 0), { x, y: 0 });
      await advance('50ms');
    } while (field.room.me.x !== x);
    assert.deepEqual(field.update(0, 0, 0), { x, y: 0 });
  }

  await t.test('moves before the server does, and to the same place', async () => {
    assert.deepEqual([field.update(0.25, 1, 0), field.room.me.x], [{ x: 60, y: 0 }, 0]);
    await settleAt(60);
  });

  await t.test('walks on for half a second without a connection, and does not jump back', async () => {
    await ann.goOffline();
    assert.deepEqual(
      [1, 2, 3].map(() => field.update(0.25, 1, 0).x),
      [120, 180, 180],
    );
    await ann.goOnline();
    await settleAt(180);
  });

  await t.test('goes on after a reload', async () => {
    field = await enterField(await ann.open());
    field.update(0.25, -1, 0);
    await settleAt(120);
  });

  await t.test('gives no speed to a client that sends more steps', async () => {
    const first = field.room.me.lastStep;
    for (let tick = 0; tick < 20; tick++) {
      field.update(0.25, 1, 0);
      field.update(0.25, 1, 0);
      await advance('50ms');
    }
    // That is one second's steps, and half a second's that the server had saved up.
    assert.ok(field.room.me.lastStep > first && field.room.me.lastStep - first <= 90);
  });
});

test('friends online', async (t) => {
  const friendsOf = new Map();
  const services = { friends: { of: async (uid) => friendsOf.get(uid) ?? [] } };
  const { browser, load, server } = await serveRecipe(t, 'friends-online', { services });
  const { watchFriends } = await load('client.ts');
  const uids = new Collector<string>();
  const [ann, bob, cat] = [await browser(), await browser(), await browser()];
  for (const each of [ann, bob, cat]) {
    await each.open();
    await server.daemon.broadcast(
      'roll',
      {},
      { filter: ({ uid }) => void (uids.items.includes(uid) || uids.add(uid)) },
    );
  }
  const [annId, bobId] = uids.items;
  friendsOf.set(annId, [bobId]).set(bobId, [annId]);
  const bobShown = screen();
  const watch = () =>
    watchFriends(ann.client, (uid, online) => bobShown.show(uid === bobId && online ? 'online' : 'offline'));
  const shows = (text: string) => bobShown.shows((shown) => shown === text);

  await t.test('follows a friend who drops and comes back', async () => {
    await watch();
    await shows('online');
    await bob.goOffline();
    await shows('offline');
    await bob.goOnline();
    await shows('online');
  });

  await t.test('catches up after the own connection was down', async () => {
    await ann.goOffline();
    await bob.client.close();
    await ann.goOnline();
    await shows('offline');
  });

  await t.test('goes on after both have reloaded', async () => {
    await ann.open();
    await watch();
    assert.equal(bobShown.now(), 'offline');
    await bob.open();
    await shows('online');
  });

  await t.test('tells a stranger nothing', async () => {
    await assert.rejects(cat.client.presence(`/online/${bobId}`, assert.fail), { error: 'FORBIDDEN' });
  });
});

test("a mini-game's socket resumes, and its guest outlasts a restart of the game", async (t) => {
  const { comeToFront } = imitateWx();
  const ann = await (await serveRecipe(t, 'mini-game-socket')).browser();
  const me = await (await ann.open()).rpcPromise('me');
  await ann.goOffline();
  const waiting = ann.client.rpcPromise('me');
  ann.proxy.restore();
  comeToFront();
  assert.deepEqual((await nextEvent(ann.client, 'connected'))[1], { resumed: true });
  assert.deepEqual(await waiting, me);
  assert.deepEqual(await (await ann.open()).rpcPromise('me'), me);
});

// The page's own tests join those of this file.
await importFrom(projectWith(scope, recipe('testing-a-room')), 'app.test.ts');
