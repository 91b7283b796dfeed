import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startTestServer } from 'pomelod/testing';
import { seededRandom } from '../support/random.js';
import { createRoomGame } from '../support/room-game.js';
import { DUEL } from './room-helpers.js';

const TICK_MS = 50;
const FRAME_MS = 10;

/** A player in a room, with a clock that only `play` moves. While walking, `x` grows by 1 in each tick. */
async function startWalker(t) {
  const server = await startTestServer(createRoomGame(), { manualTicks: true, maxLoopLag: 0 });
  const clock = t.mock.method(performance, 'now');
  t.after(() => {
    clock.mock.restore();
    return server.close();
  });
  const client = await server.connect();
  const room = await client.rooms('arena').join(DUEL);
  let time = Math.ceil(performance.now());
  clock.mock.mockImplementation(() => time);

  /** Lets each tick arrive `delayOf(tick)` late, and returns what each frame showed. */
  async function play(ticks: number, delayOf = (_tick: number) => 0): Promise<number[]> {
    const start = time;
    const shown = [];
    for (let tick = 1, due = TICK_MS + delayOf(1); tick <= ticks; time += FRAME_MS) {
      for (; tick <= ticks && time - start >= due; due = ++tick * TICK_MS + delayOf(tick))
        await server.step();
      shown.push(room.smoothed().me.x);
    }
    time -= FRAME_MS;
    return shown.slice(1);
  }
  return { room, client, play };
}

const stepsIn = (shown: number[]) => shown.slice(1).map((x, frame) => x - shown[frame]);
const isNear = (share: number) => (step: number) => Math.abs((step * TICK_MS) / FRAME_MS - 1) <= share;

test('motion is even although the ticks arrive unevenly', async (t) => {
  const { room, play } = await startWalker(t);
  const random = seededRandom(1);
  room.input({ dx: 1 });
  const steps = stepsIn(await play(100, () => random() * 80)).slice(200);
  assert.deepEqual(
    steps.filter((step) => !isNear(0.101)(step)),
    [],
  );
});

test('a move after a rest takes one tick, and ends on the exact value', async (t) => {
  const { room, play } = await startWalker(t);
  await play(10);
  room.input({ dx: 1 });
  const shown = await play(1);
  room.input({ dx: 0 });
  shown.push(...(await play(10)));
  assert.deepEqual([...new Set(shown.map((x) => Number(x.toFixed(6))))], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]);
  assert.deepEqual(room.smoothed().me, room.me);
});

test('after a stall, motion neither goes back nor jumps', async (t) => {
  const { room, play } = await startWalker(t);
  room.input({ dx: 1 });
  const steps = stepsIn(await play(40, (tick) => (tick >= 10 && tick < 20 ? (20 - tick) * TICK_MS : 0)));
  assert.ok(Math.min(...steps) >= 0);
  assert.ok(Math.max(...steps) < 2.5, 'the ten ticks are spread over several frames');
});

test("numbers are smoothed, an owner's too, and all else is live", async (t) => {
  const { room, play } = await startWalker(t);
  room.input({ dx: 1 });
  await play(5);
  const { pickups } = room.smoothed().state;
  await room.call('set', { pickups: { next: { x: 7, y: 8 } } });
  const { me, state } = room.smoothed();
  assert.deepEqual([me.x.toFixed(1), me.fuel.toFixed(1), me.steps], ['3.9', '-3.9', 5]);
  assert.equal(state.pickups, pickups);
  assert.deepEqual(pickups, { next: { x: 7, y: 8 } });
});

test('a room without a tick gives its live state', async (t) => {
  const room = await (await startWalker(t)).client.rooms('cards').join();
  assert.equal(room.smoothed().state, room.state);
});
