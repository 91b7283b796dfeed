// What a master's process knows of the game's process without its event loop, which the game's code may block.
import { readSync } from 'node:fs';
import { Worker } from 'node:worker_threads';

const RETRY_MS = 20;

const WATCHDOG = `
  const { parent, graceMs } = require('node:worker_threads').workerData;
  const watching = setInterval(() => {
    if (process.ppid === parent) return;
    clearInterval(watching);
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), graceMs);
  }, 250);`;

/** Kills this process `graceMs` after the game's has ended, even if its code is in an endless loop. */
export function endAfterParent(parent: number, graceMs: number): void {
  new Worker(WATCHDOG, { eval: true, execArgv: [], env: {}, workerData: { parent, graceMs } }).unref();
}

/** Blocks until the game's process closes our input, which it does once its servers have started. */
export function blockUntilReleased(): void {
  for (;;) {
    try {
      if (readSync(0, Buffer.alloc(1)) === 0) return;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
    }
  }
}
