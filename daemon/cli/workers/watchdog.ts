import { Worker } from 'node:worker_threads';
import type { Logger } from '../../base/log.js';
import { KILL_AFTER_DRAIN_MS } from '../supervisor/supervised.js';

const TICK_MS = 500;
const MAX_BLOCKED_MS = 60_000;
/** The pulse's value while the event loop may stand still. */
const EXCUSED = 0;

/** It counts ticks and not time, so a machine that was suspended does not look blocked. */
const THREAD = `
const { pulse, parentPid, orphanTicks, blockedTicks } = require('node:worker_threads').workerData;
function hasParent() {
  try {
    return process.ppid === parentPid && process.kill(parentPid, 0);
  } catch {
    return false;
  }
}
let [last, blocked, orphaned] = [${EXCUSED}, 0, 0];
setInterval(() => {
  const now = Atomics.load(pulse, 0);
  blocked = now === last && now !== ${EXCUSED} ? blocked + 1 : 0;
  last = now;
  if (blocked <= blockedTicks && (hasParent() || ++orphaned <= orphanTicks)) return;
  try {
    require('node:fs').writeSync(2, 'The event loop has been blocked for too long, so this worker ends\\n');
  } finally {
    process.kill(process.pid, 'SIGKILL');
  }
}, ${TICK_MS});
`;

/**
 * Kills this process if it outlives its parent by more than a drain. A thread does that, since an endless loop in the app
 * stops all else. Once the returned function is called, it also kills a process whose event loop stays blocked.
 */
export function startWatchdog(
  { parentPid, drainTimeout }: { parentPid: number; drainTimeout: number },
  log: Logger,
  maxBlockedMs = MAX_BLOCKED_MS,
): () => void {
  const pulse = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  const orphanTicks = (drainTimeout + KILL_AFTER_DRAIN_MS) / TICK_MS;
  const workerData = { pulse, parentPid, orphanTicks, blockedTicks: maxBlockedMs / TICK_MS };
  // The thread needs none of the modules that the app has Node load first.
  new Worker(THREAD, { eval: true, workerData, execArgv: [], env: {} })
    .on('error', (err) => log.warn({ err }, 'A blocked event loop will not be noticed in this worker'))
    .unref();
  return () => {
    // A debugger stops the event loop on purpose.
    if (/--inspect/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`)) return;
    Atomics.add(pulse, 0, 1);
    setInterval(() => Atomics.add(pulse, 0, 1), TICK_MS).unref();
  };
}
