import assert from 'node:assert/strict';
import { suite, test } from 'node:test';
import { CallLog } from '../../sdk-ts/rooms/call-log.js';
import { startCluster } from '../support/cluster.js';
import { connectClient } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, failureOf, range } from '../support/waiting.js';
import { as, duel } from './server-rig.js';

/** A room whose checkpoint lacks its latest calls, on a node that the test can cut off from Redis. */
async function startRoom(t, frontOptions = {}) {
  const { frontend, backend, redis } = await startCluster(t, duel({ checkpoint: '1h' }).app);
  const link = await startProxy(t, redis.url);
  const front = await frontend('front', frontOptions);
  await backend('cut', 'duel', { redis: link.url });
  const proxy = await startProxy(t, front.url);
  const room = await (await connectClient(t, proxy.url, as('ann'))).rooms('duel').join();
  const restorations = new Collector();
  room.on('restored', restorations.add);
  await room.call('add', { n: 1 });
  // A new seat makes the room save a checkpoint, unless the machine is slow.
  const friend = await (await front.connect(as('bo'))).rooms('duel').join();
  await backend('other', 'duel');
  await room.call('add', { n: 2 });
  await failureOf(room.call('missing'));
  await room.call('add', { n: 3 });
  return { link, proxy, room, friend, restorations };
}

/** What `restored` must say if the checkpoint has this many of the three calls. */
function restorationAt(count: number) {
  assert.ok(count <= 1);
  return {
    tick: 0,
    undone: [1, 2, 3].slice(count).map((n) => ({ method: 'add', params: { n } })),
    complete: true,
  };
}

suite('a room that goes back to a checkpoint', { concurrency: true }, () => {
  test('lists the calls that were undone', async (t) => {
    const { link, room, restorations } = await startRoom(t);
    link.goDown();
    await restorations.next();
    const expected = [restorationAt(room.state.count)];
    await room.call('add');
    assert.deepEqual(restorations.items, expected);
  });

  test('lists them also if the session was lost meanwhile', async (t) => {
    const { link, proxy, room, friend, restorations } = await startRoom(t, { resumeWindow: 0 });
    link.goDown();
    proxy.goDown();
    await new Promise((resolve) => friend.once('restored', resolve).once('ended', resolve));
    const waiting = room.call('add');
    proxy.restore();
    const count = await waiting;
    assert.deepEqual(restorations.items, [restorationAt(count - 1)]);
  });
});

test('a log that was too short says so', () => {
  const log = new CallLog();
  for (const index of range(1002)) log.add(index + 1, 'add', '{}');
  assert.deepEqual(
    [log.after(1).complete, log.after(2).complete, log.after(1).undone.length],
    [false, true, 1000],
  );
});
