// Says how the cores are used, so that the runner can fill them and name the files that cost most.
import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';

const TICKS_PER_SECOND = 100;
let ticksTaken = 0;

export const idleMs = () => cpus().reduce((sum, { times }) => sum + times.idle, 0);

/** The CPU time of the child processes, and of their own children, that have ended since the last call. Linux only. */
export function takeCpuSeconds() {
  if (process.platform !== 'linux') return undefined;
  const afterName = readFileSync('/proc/self/stat', 'utf8').split(') ').at(-1).split(' ');
  const [user, system] = afterName.slice(13, 15).map(Number);
  const ticks = user + system - ticksTaken;
  ticksTaken += ticks;
  return ticks / TICKS_PER_SECOND;
}
