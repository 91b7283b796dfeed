import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { startTestServer } from 'pomelod/testing';
import app from '../../examples/app.js';
import * as rules from '../../examples/arena/rules.js';
import { ROOT } from '../support/processes.js';
import { failureOf } from '../support/waiting.js';

/** Enough of a room for the rules, made of its data alone. */
function roomOf({ state, players }) {
  const seats = Object.values(players).map((player) => ({ player, online: true }));
  return { params: { minutes: 1 }, state, players, seats };
}

function run(room, ticks: number): void {
  for (let tick = 0; tick < ticks; tick++) rules.step(room, 0.05);
}

/** Four ships in a match that has begun, with no bots and no gems. The first two are close, with ten points each. */
function duel(card: string) {
  const made = roomOf({ state: { ...rules.newArena(1), phase: 'play', clock: 60 }, players: {} });
  for (const [index, x] of [0, 70, -300, 300].entries())
    made.players[`p${index}`] = { ...rules.newPlayer(made, ''), x, y: 0, score: 10, hand: [card, 'shield'] };
  const room = roomOf(made);
  return { room, ship: room.players.p0, rival: room.players.p1 };
}

test("the arena's server has at most 80 lines beside the rules", () => {
  const source = readFileSync(`${ROOT}examples/arena/app.ts`, 'utf8');
  assert.ok(source.trimEnd().split('\n').length <= 80);
  assert.deepEqual(source.match(/from '\..*'/g), ["from './rules.js'"]);
});

test('a copy of its data plays on exactly as the match does', () => {
  const room = roomOf({ state: rules.newArena(7), players: {} });
  run(room, 400);
  const copy = roomOf(JSON.parse(JSON.stringify(room)));
  for (const each of [room, copy]) run(each, 900);
  assert.ok(room.state.result[0].score > 20);
  assert.equal(JSON.stringify(copy.state), JSON.stringify(room.state));
});

test('a pulse spills the points of a rival who is near', () => {
  const { room, ship } = duel('pulse');
  rules.play(room, ship, 'pulse');
  assert.deepEqual(
    room.seats.map(({ player }) => player.score),
    [10, 5, 10, 10],
  );
  assert.equal(Object.keys(room.state.pickups).length, 5);
});

test('a shield stops a pulse', () => {
  const { room, ship, rival } = duel('pulse');
  rules.play(room, rival, 'shield');
  rules.play(room, ship, 'pulse');
  assert.equal(rival.score, 10);
});

test('a dash rams', () => {
  const { room, ship, rival } = duel('dash');
  ship.vx = 1;
  rules.play(room, ship, 'dash');
  run(room, 3);
  assert.deepEqual([rival.power, rival.score], ['stunned', 5]);
});

test('a mine hits a rival, and not its owner', () => {
  const { room, ship, rival } = duel('mine');
  rules.play(room, ship, 'mine');
  run(room, 1);
  [ship.x, rival.x] = [-100, 10];
  run(room, 1);
  assert.deepEqual([ship.power, rival.power, room.state.mines], ['none', 'stunned', {}]);
});

test('a magnet pulls a gem in', () => {
  const { room, ship } = duel('magnet');
  room.state.pickups.far = { x: 0, y: -120, vx: 0, vy: 0, worth: 100, age: 1 };
  rules.play(room, ship, 'magnet');
  run(room, 10);
  assert.ok(ship.score >= 110);
});

test('on a server', async (t) => {
  const server = await startTestServer(app, { manualTicks: true });
  t.after(() => server.close());
  const join = async (secret: string) => (await server.connect({ user: { secret } })).rooms('arena').join();
  const [ann, bob] = [await join('a'), await join('b')];
  await server.step(70);

  await t.test("a hand is its owner's alone", () => {
    const ships = [...Object.values(bob.players), ...Object.values(bob.state.bots)];
    assert.deepEqual(
      ships.map(({ hand }) => hand?.length),
      [undefined, 3, undefined, undefined],
    );
  });

  await t.test('a card that is not in the hand is refused', async () => {
    while (ann.me.hand.length > 0) await ann.call('play', ann.me.hand[0]);
    assert.equal((await failureOf(ann.call('play', 'dash'))).error, 'NO_SUCH_CARD');
  });

  await t.test('a new card comes every five seconds', async () => {
    await server.step(200);
    assert.equal(ann.me.hand.length, 2);
  });

  await t.test('the next match starts in the same room, from no points', async () => {
    await server.step(1000);
    assert.equal(ann.state.result.length, 4);
    await server.step(160);
    assert.deepEqual(
      [ann.state.phase, ...Object.values(ann.state.bots).map(({ score }) => score)],
      ['ready', 0, 0],
    );
  });

  await t.test('players who come between two ticks each get a colour', async () => {
    const rooms = await Promise.all(['c', 'd', 'e', 'f'].map(join));
    await server.step(1);
    assert.equal(new Set(Object.values(rooms[0].players).map(({ hue }) => hue)).size, 6);
  });
});
