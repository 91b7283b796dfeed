// npm run bench:scale -- [shards] [crowded] [release] [registry] [--turns 9] [--seconds 1.5] [--work TEXT]
// It exits with 1 if a row failed; a missed target is only reported.
import { execFileSync } from 'node:child_process';
import { cpus, loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { messageOf } from '../../protocol/errors.js';
import { projectFile } from '../harness/rig.js';
import { COMPARISONS, type Comparison } from './comparisons.js';
import { type Costs, Row, type Work } from './row.js';

/** After the wait for its turn, a process's caches are cold. */
const LEAD_IN_SHARE = 0.2;
const IDLE_SECONDS = 9;
const REGISTRY_TARGET_PERCENT = 2;

const LABELS: Record<keyof Costs, string> = {
  frontends: 'frontends',
  backends: 'backends',
  nodes: 'all nodes',
  busiestRedis: 'busiest Redis',
  allRedis: 'all of Redis',
  total: 'nodes and Redis',
  redisWrites: "Redis's writes, as a count",
};

interface Method {
  turns: number;
  seconds: number;
  work: string;
}

const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1]!;
const printRow = (...cells: string[]) => console.log(`| ${cells.join(' | ')} |`);
const verdict = (value: number, target: number | undefined) =>
  target === undefined ? '' : `${target}: ${value <= target ? 'met' : 'MISSED'}`;

/** Every other round goes backwards, so that a steady drift favours no row. */
async function takeTurns(
  rows: Row[],
  work: Work,
  warmUp: number,
  { turns, seconds }: Method,
): Promise<Costs[][]> {
  const samples = new Map(rows.map((row) => [row, [] as Costs[]]));
  for (const row of rows) await row.warmUp(work, warmUp);
  for (let round = 0; round < turns; round++) {
    for (const row of round % 2 === 0 ? rows : rows.toReversed()) {
      await row.turn(work, seconds * LEAD_IN_SHARE);
      samples.get(row)!.push(await row.turn(work, seconds));
    }
  }
  return [...samples.values()];
}

async function measureRegistry({ servers: [redis], shape, simulation }: Row): Promise<void> {
  async function percentDuring(work: () => Promise<unknown>): Promise<number> {
    const [cpu, time] = [redis!.cpu(), performance.now()];
    await work();
    return (redis!.cpu() - cpu) / 10 / (performance.now() - time);
  }
  const alone = await percentDuring(() => sleep(IDLE_SECONDS * 1000));
  const withRooms = await percentDuring(() => simulation!.ask({ order: 'keepRooms', given: IDLE_SECONDS }));
  const target = verdict(alone, REGISTRY_TARGET_PERCENT);
  console.log(
    `With ${shape.name} and no calls, Redis uses ${alone.toFixed(2)}% of a core (target ${target}).`,
  );
  console.log(`If they all take rooms, it uses ${withRooms.toFixed(1)}%.\n`);
}

async function compare({ shapes, targets, works, warmUp, apart }: Comparison, method: Method): Promise<void> {
  const rows = shapes.map((shape) => new Row(shape));
  const abandon = () => rows.forEach(({ rig }) => rig.abandon());
  process.once('exit', abandon);
  for (const row of rows) await row.start();
  if (apart) for (const row of rows) row.separate(apart);
  if (shapes[1].simulated) await measureRegistry(rows[1]!);
  printRow('Work', 'CPU of', ...shapes.map(({ name }) => `${name}, µs`), 'Ratio', 'Range', 'Target');
  printRow(...Array<string>(7).fill('---'));
  for (const [name, work] of Object.entries(works).filter(([each]) => each.includes(method.work))) {
    const samples = await takeTurns(rows, work, warmUp, method);
    for (const [cost, target] of Object.entries(targets) as [keyof Costs, number | undefined][]) {
      const [first, second] = samples.map((each) => each.map((sample) => sample[cost])) as [
        number[],
        number[],
      ];
      const ratios = second.map((value, round) => value / first[round]!);
      const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
      const costs = [first, second]
        .map((values) => median(values))
        .map((value) => value.toFixed(value < 10 ? 2 : 1));
      printRow(
        name,
        LABELS[cost],
        ...costs,
        median(ratios).toFixed(2),
        range,
        verdict(median(ratios), target),
      );
    }
  }
  console.log();
  for (const { rig } of rows) await rig.stop();
  process.off('exit', abandon);
}

async function run(): Promise<void> {
  if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
  const text = { type: 'string' } as const;
  const { values, positionals } = parseArgs({
    options: { turns: text, seconds: text, work: text },
    allowPositionals: true,
  });
  const method = {
    turns: Number(values.turns ?? 9),
    seconds: Number(values.seconds ?? 1.5),
    work: values.work ?? '',
  };
  if (!(method.turns >= 1 && method.seconds > 0))
    throw new Error('--turns and --seconds take positive numbers');
  const known = Object.keys(COMPARISONS);
  const names = positionals.length > 0 ? positionals : known;
  if (!names.every((name) => known.includes(name)))
    throw new Error(`The comparisons are ${known.join(', ')}`);
  if (names.includes('release'))
    execFileSync(process.execPath, [projectFile('scripts/release.js')], { stdio: 'inherit' });
  console.log(
    `Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}, load ${loadavg()[0]!.toFixed(1)}.`,
  );
  console.log(
    `Medians of ${method.turns} turns of ${method.seconds} s. A ratio is the median of each round's.\n`,
  );
  for (const name of names) await compare(COMPARISONS[name as keyof typeof COMPARISONS], method);
}

// Exiting, unlike dying of the signal, ends the servers and removes their folders.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
try {
  await run();
} catch (error) {
  console.error(messageOf(error));
  process.exit(1);
}
