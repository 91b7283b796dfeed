// Loaded into every Node process of a row, to do what only the process itself can. It costs nothing until asked.
import { Session } from 'node:inspector/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';

const SAMPLE_EVERY_MICROSECONDS = 200;

const session = new Session();
const probes = {
  collectGarbage() {
    // The second run frees what the first one's finalizers let go.
    globalThis.gc();
    globalThis.gc();
  },
  /** What V8 does by itself after a quiet while: it also gives back the room that a busy spell made it take. */
  async shrinkHeap() {
    session.connect();
    await session.post('HeapProfiler.collectGarbage');
    // Disconnecting inside the session's own callback would hang.
    await nextTurn();
    session.disconnect();
  },
  memory: () => process.memoryUsage(),
  async startProfile() {
    session.connect();
    await session.post('Profiler.enable');
    await session.post('Profiler.setSamplingInterval', { interval: SAMPLE_EVERY_MICROSECONDS });
    return session.post('Profiler.start');
  },
  stopProfile: () => session.post('Profiler.stop'),
};

if (isMainThread && process.send) {
  process.on(
    'message',
    async ({ probe }) => probe && process.send({ answer: (await probes[probe]()) ?? {} }),
  );
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
}
