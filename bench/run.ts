// npm run bench -- [--repeat 5] [--seconds 2] [part of a row's name]
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { finishesWithin } from '../daemon/deadline.js';
import { type Load, startEcho, startFanOut } from './load.js';
import { Servers, type Subject, cluster, floor, pomelod } from './servers.js';

interface Row {
  workload: string;
  name: string;
  subject: Subject;
  start: (port: number) => Promise<Load>;
  samples: number[];
}

const WARM_UP_MS = 1500;
const LAST_REPLIES_MS = 10_000;

const { values, positionals } = parseArgs({
  options: { repeat: { type: 'string', default: '5' }, seconds: { type: 'string', default: '2' } },
  allowPositionals: true,
});

const row = (workload: string, name: string, subject: Subject, start: Row['start']): Row => ({
  workload,
  name,
  subject,
  start,
  samples: [],
});
const rows = [
  ...[1, 32].flatMap((depth) => [
    row(`echo, 50 x ${depth}`, 'floor', floor, (port) => startEcho(port, depth, false)),
    row(`echo, 50 x ${depth}`, 'pomelod', pomelod, (port) => startEcho(port, depth, false)),
    row(`echo, 50 x ${depth}`, 'pomelod, resume on', pomelod, (port) => startEcho(port, depth, true)),
    row(`echo, 50 x ${depth}`, 'frontend, Redis and backend', cluster, (port) =>
      startEcho(port, depth, false),
    ),
  ]),
  ...[1, 20].flatMap((burst) => [
    row(`fan-out, bursts of ${burst}`, 'floor', floor, (port) => startFanOut(port, burst)),
    row(`fan-out, bursts of ${burst}`, 'pomelod', pomelod, (port) => startFanOut(port, burst)),
  ]),
].filter(({ workload }) => workload.includes(positionals.join(' ')));

/** Microseconds of server CPU for each operation, on fresh processes. */
async function measure({ subject, start }: Row): Promise<number> {
  const servers = new Servers();
  const stop = () => servers.stop();
  process.once('exit', stop);
  try {
    const load = await start(await subject(servers));
    await sleep(WARM_UP_MS);
    const [cpu, count] = [servers.cpu(), load.count()];
    await sleep(Number(values.seconds) * 1000);
    const cost = (servers.cpu() - cpu) / (load.count() - count);
    if (!(await finishesWithin(LAST_REPLIES_MS, load.stop()))) throw new Error('Replies or pushes were lost');
    return cost;
  } finally {
    process.off('exit', stop);
    stop();
  }
}

// Repeats are the outer loop, so that a noisy minute does not fall on one row alone.
for (let repeat = 0; repeat < Number(values.repeat); repeat++) {
  for (const each of rows) each.samples.push(await measure(each));
}

const median = ({ samples }: Row) => samples.toSorted((a, b) => a - b)[samples.length >> 1]!;
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}\n`);
console.log('| Workload | Server | µs of CPU each | Range | Times the floor |\n|---|---|---|---|---|');
for (const each of rows) {
  const range = [Math.min(...each.samples), Math.max(...each.samples)]
    .map((cost) => cost.toFixed(2))
    .join(' to ');
  const ratio = median(each) / median(rows.find(({ workload }) => workload === each.workload)!);
  console.log(
    `| ${each.workload} | ${each.name} | ${median(each).toFixed(2)} | ${range} | ${ratio.toFixed(2)} |`,
  );
}
