import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { measure } from '../../bench/harness/measure.js';
import { figuresOf } from '../../bench/report/figures.js';
import { SERVERS } from '../../bench/servers.js';
import { judge } from '../../bench/targets.js';
import { WORKLOADS } from '../../bench/workloads.js';
import { portOf, startDaemon, tempFolder } from '../support/daemon.js';
import { startProcess } from '../support/processes.js';

const BRIEFLY = { repeat: 1, seconds: 0.02, warmUp: 0.02, starts: 1 };

const named = (entries, name: string) => entries.find((entry) => entry.name === name);

/** Stands in for the entry `pomelod`. */
async function serverOf(t, app) {
  const { urlFor } = await startDaemon(t, app);
  return { ...named(SERVERS, 'pomelod'), start: async () => portOf(urlFor('tcp')) };
}

test('the benchmark runs the built daemon beside the floor, and judges the target', async (t) => {
  const file = join(tempFolder(t), 'figures.json');
  const flags = '--workloads echo-32 --servers floor,pomelod --repeat 2 --seconds 0.02 --warm-up 0.02';
  const bench = startProcess(t, process.execPath, [
    '--import=tsx',
    'bench/run.ts',
    ...flags.split(' '),
    '--json',
    file,
  ]);
  assert.equal(await bench.exited, 0, bench.stderr.items.join('\n'));

  const { workloads, targets } = JSON.parse(readFileSync(file, 'utf8'));
  const [floor, pomelod] = workloads['echo-32'];
  assert.ok(floor.serverMicroseconds.min > 0 && pomelod.serverMicroseconds.min > 0);
  assert.deepEqual(
    targets.map(({ figure }) => figure),
    [pomelod.ratio],
  );
  assert.match(bench.stdout.items.join('\n'), /\| echo-32 +\| pomelod +\|.*0\.55 × floor \| (met|missed) /);
});

test('one wrong reply fails its row', async (t) => {
  let calls = 0;
  const app = createApp().method('bench.main.echo', (move) => (++calls === 70 ? { ...move, hp: 65 } : move));
  const [row] = await measure(named(WORKLOADS, 'echo-32'), [await serverOf(t, app)], BRIEFLY);
  assert.match(row.failure, /wrong reply or push.*hp\\":65/);
  assert.deepEqual(row.samples, []);
});

test('a repeated push fails its row and its target, and the other rows go on', async (t) => {
  const app = createApp()
    .method('bench.main.join', ({ room }, ctx) =>
      ctx
        .channel(room)
        .join(ctx.session)
        .then(() => ({})),
    )
    .method('bench.main.blast', ({ room, count, payload }, ctx) => {
      for (let left = count + 1; left > 0; left--) ctx.channel(room).push('onTick', payload);
      return {};
    });
  const plan = { connections: 4, fanOut: { channels: 4, members: 2, burst: 3 } };
  const workload = { ...named(WORKLOADS, 'fan-out-20'), plan };
  const rows = await measure(workload, [named(SERVERS, 'floor'), await serverOf(t, app)], BRIEFLY);
  assert.deepEqual([rows[0].failure, rows[0].samples.length], [undefined, 1]);
  assert.match(rows[1].failure, /wrong reply or push.*onTick/);
  assert.equal(judge(workload, rows)[0].outcome, 'failed');
});

test('a ratio pairs the turns of a round, and a percentile counts every call', () => {
  const row = (name: string, samples) => ({ server: named(SERVERS, name), tenfold: false, samples });
  const costs = (...values: number[]) => values.map((serverMicroseconds) => ({ serverMicroseconds }));
  const rows = [row('floor', costs(1, 2, 4)), row('pomelod', costs(0.75, 1, 8))];
  const [verdict] = judge(named(WORKLOADS, 'echo-1'), rows);
  assert.deepEqual([verdict.figure, verdict.outcome], [{ value: 0.75, min: 0.5, max: 2 }, 'met']);
  assert.equal(judge(named(WORKLOADS, 'echo-32'), rows)[0].outcome, 'missed');

  const rounds = [10, 10, 500].map((latency) => ({ latencies: Array(100).fill(latency) }));
  const [{ p50, p99 }] = figuresOf(named(WORKLOADS, 'latency'), [row('floor', rounds)]);
  assert.deepEqual([p50.value, p99.value], [10, 500]);
});
