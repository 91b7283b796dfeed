// Served in a process of its own, with --expose-gc, so that tests can look at the daemon alone.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { writeHeapSnapshot } from 'node:v8';
import { createApp } from 'pomelod';

const sessions = [];
let closed = 0;
let onClosed;

async function collect() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await new Promise(setImmediate);
  }
  const { heapUsed, external, rss } = process.memoryUsage();
  return { bytes: heapUsed + external, rss };
}

/** The heap's size would count compiled code and the room left in tables, which both vary by half a megabyte. */
function countValues(file) {
  const { snapshot, nodes } = JSON.parse(readFileSync(writeHeapSnapshot(file), 'utf8'));
  const { node_fields: fields, node_types: types } = snapshot.meta;
  const isValue = types[0].map((type) => /^(object|closure|.*string)$/.test(type));
  let count = 0;
  for (let at = 0; at < nodes.length; at += fields.length) if (isValue[nodes[at]]) count++;
  return count;
}

/** Not a part of the async handler, whose frame would keep the list alive. */
const takeAliveCount = () => sessions.splice(0).filter((session) => session.deref()).length;

function hog(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

export default createApp()
  .onConnect(async ({ user, session }, { channel }) => {
    if (!user.watched) return;
    sessions.push(new WeakRef(session));
    await session.bind(session.id);
    await channel(`/joined/${session.id}`).join(session);
  })
  .onClose(async ({ session }) => {
    if (session.get('saves')) console.log(await sleep(50, 'saved'));
    if (session.uid !== undefined) closed++;
    onClosed?.();
  })
  .channel('/**', { subscribe: true })
  .method('memory', collect)
  .method('leftovers', async ({ afterCloses, snapshotFile }) => {
    while (closed < afterCloses) await new Promise((resolve) => (onClosed = resolve));
    await collect();
    return {
      alive: takeAliveCount(),
      resources: process
        .getActiveResourcesInfo()
        .filter((name) => /TCP|Timeout/.test(name))
        .sort(),
      values: countValues(snapshotFile),
    };
  })
  .method('publish', ({ from, count, size }, { channel }) => {
    for (let n = from; n < from + count; n++) channel('/feed').publish(String(n).padEnd(size));
  })
  .method('pending', (_params, { signal }) => sleep(60_000, undefined, { signal }))
  .stream('endless', async function* () {
    for (;;) yield 1;
  })
  .method('slow', async ({ ms }, { session }) => {
    await session.set('saves', true);
    console.log('started');
    return sleep(ms, 'finished');
  })
  .method('hog', ({ ms, times }) => {
    const again = (left) => left > 0 && setTimeout(() => again((hog(ms), left - 1)), 1);
    again(times);
  });
