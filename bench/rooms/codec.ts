// The codec alone: beside Colyseus's, in a world ten times as large, and in Lua.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { type Rig, projectFile } from '../harness/rig.js';
import { type Remote, remote } from './asking.js';
import type { CodecCase, CodecOrders, CodecSample } from './codec-worker.js';
import { type Finding, type Method, compare, inTurns } from './findings.js';

type Worker = Remote<CodecOrders>;

const WARM_UP_TURNS = 4;
const MAX_TICKS = 20_000;
const LUA_TICKS = 500;

async function startWorker(rig: Rig, contender: string): Promise<Worker> {
  // These are the settings with which the SDK is built for a page.
  const outfile = join(rig.folder, `replica-${rig.counted.length}.mjs`);
  const entryPoints = [projectFile('protocol/state/replica.ts')];
  buildSync({ entryPoints, outfile, bundle: true, minify: true, format: 'esm', target: 'es2022' });
  const child = rig.node(contender, 'bench/rooms/codec-worker.ts', [contender, outfile]);
  await child.printed(/^Ready$/);
  return remote<CodecOrders>(child);
}

/** Returns each worker's samples. At the end, each checks its client against its server. */
async function race(entrants: [Worker, CodecCase][], { repeat, seconds }: Method): Promise<CodecSample[][]> {
  const turns = [];
  for (const [worker, given] of entrants) {
    await worker('open', given);
    let ticks = 20;
    for (let left = WARM_UP_TURNS; left > 0; left--) {
      const { server, decode } = await worker('play', ticks);
      ticks = Math.min(MAX_TICKS, Math.ceil((seconds * 1e5) / (server + decode + 1)));
    }
    turns.push(() => worker('play', ticks));
  }
  const samples = await inTurns(repeat, turns);
  for (const [worker] of entrants) await worker('check');
  return samples;
}

const CASES: (Omit<CodecCase, 'size'> & { name: string; target?: number })[] = [
  { name: 'a tenth change', every: 10, target: 1 },
  { name: 'all change', every: 1, target: 0.5 },
  { name: 'a tenth change, 50 views', every: 10, views: 'keys', target: 0.4 },
  { name: 'all change, 50 views', every: 1, views: 'keys', target: 0.4 },
];

export async function besideColyseus(rig: Rig, method: Method): Promise<Finding[]> {
  const all: Worker[] = [];
  for (const name of ['colyseus', 'map', 'record', 'list']) all.push(await startWorker(rig, name));
  const findings: Finding[] = [];
  for (const size of [100, 1000]) {
    for (const { name, target, ...given } of CASES) {
      // A list can have no view.
      const workers = given.views ? all.slice(0, -1) : all;
      const samples = await race(
        workers.map((worker) => [worker, { ...given, size }]),
        method,
      );
      const row = (what: string, figure: keyof CodecSample, index: number, limit?: number) => {
        const mine = samples[index]!.map((sample) => sample[figure]);
        const beside = samples[0]!.map((sample) => sample[figure === 'listing' ? 'server' : figure]);
        findings.push(compare(`${size} units, ${name}: ${what}`, mine, beside, limit));
      };
      row('patch bytes', 'bytes', 1, 0.7);
      row('server µs, in a Map', 'server', 1, target);
      row('server µs, in a record', 'server', 2, target);
      if (given.every > 1) row('of that, Object.keys', 'listing', 2);
      if (!given.views) row('server µs, in a list', 'server', 3, target);
      row('decoding µs', 'decode', 1, 0.5);
    }
  }
  return findings;
}

export async function largerWorld(rig: Rig, method: Method): Promise<Finding[]> {
  return [...(await largerWorldIn('Map', rig, method)), ...(await largerWorldIn('record', rig, method))];
}

async function largerWorldIn(holder: 'Map' | 'record', rig: Rig, method: Method): Promise<Finding[]> {
  const sizes = [1000, 10_000];
  const entrants: [Worker, CodecCase][] = [];
  for (const size of sizes)
    entrants.push([await startWorker(rig, holder.toLowerCase()), { size, every: 10, views: 'radius' }]);
  const samples = await race(entrants, method);
  const [small, large] = samples.map((each, index) =>
    each.map(({ server }) => (server * 1000) / sizes[index]!),
  );
  const [fewer, more] = samples.map((each) => each.map(({ bytes }) => bytes));
  return [
    compare(`10,000 units beside 1,000, in a ${holder}: server ns for a unit`, large!, small!, 1.5),
    compare('The same: patch bytes', more!, fewer!),
  ];
}

export async function inLua(rig: Rig): Promise<Finding[]> {
  const worker = await startWorker(rig, 'map');
  await worker('open', { size: 100, every: 1 });
  const file = join(rig.folder, 'patches.json');
  writeFileSync(file, JSON.stringify(await worker('record', LUA_TICKS)));
  const printed = execFileSync('lua5.4', [projectFile('bench/rooms/apply.lua'), file], {
    cwd: projectFile('sdk-lua'),
  });
  return [
    {
      what: 'Lua 5.4, 100 units, all change: µs for a patch',
      ours: Number(printed.toString()),
      target: 1000,
    },
  ];
}
