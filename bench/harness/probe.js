// Loaded into every Node process of a row, to do what only the process itself can. It costs nothing until asked.
import { Session } from 'node:inspector/promises';
import { isMainThread } from 'node:worker_threads';

const SAMPLE_EVERY_MICROSECONDS = 200;

const session = new Session();
const probes = {
  collectGarbage() {
    // The second run frees what the first one's finalizers let go.
    globalThis.gc();
    globalThis.gc();
    return {};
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
  process.on('message', async ({ probe }) => probe && process.send(await probes[probe]()));
  process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
}
