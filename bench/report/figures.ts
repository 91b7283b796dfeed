import type { Row } from '../harness/measure.js';
import type { Sample } from '../harness/trial.js';
import type { Workload } from '../workloads.js';

/** A figure, and the least and the most that single rounds gave. */
export interface Spread {
  value: number;
  min: number;
  max: number;
}

type Measured = Exclude<keyof Sample, 'latencies'>;

export interface Figures extends Partial<Record<Measured | 'p50' | 'p99', Spread>> {
  server: string;
  tenfold: boolean;
  /** To the baseline; for a tenfold row, to the same server at the smaller size. */
  ratio?: Spread;
  failure?: string;
}

const COMPARED = {
  server: 'serverMicroseconds',
  client: 'clientMicroseconds',
  memory: 'residentKiB',
  latency: undefined,
} as const;
const MEASURED: Measured[] = [
  'serverMicroseconds',
  'clientMicroseconds',
  'perSecond',
  'residentKiB',
  'settledKiB',
  'heapKiB',
  'totalMiB',
];

function quantile(values: number[], share: number): number {
  const sorted = Float64Array.from(values).sort();
  const at = (sorted.length - 1) * share;
  const below = sorted[Math.floor(at)]!;
  return below + (sorted[Math.ceil(at)]! - below) * (at % 1);
}

function spreadOf(values: number[], value = quantile(values, 0.5)): Spread | undefined {
  return values.length > 0 ? { value, min: Math.min(...values), max: Math.max(...values) } : undefined;
}

const valuesOf = (row: Row, key: Measured) => row.samples.flatMap((sample) => sample[key] ?? []);

/** Over all calls of all rounds: a median of the rounds' own figures would hide a rare pause. */
function latencyOf({ samples }: Row, share: number): Spread | undefined {
  const rounds = samples.flatMap(({ latencies }) => (latencies ? [latencies] : []));
  return spreadOf(
    rounds.map((latencies) => quantile(latencies, share)),
    quantile(rounds.flat(), share),
  );
}

/** The median of the rounds' ratios, which cancels what drifts from one round to the next. */
export function ratioOf(
  row: Row | undefined,
  base: Row | undefined,
  { figure }: Workload,
): Spread | undefined {
  const key = COMPARED[figure];
  if (!row || !base || base.failure || !key) return undefined;
  const divisors = valuesOf(base, key);
  return spreadOf(valuesOf(row, key).map((value, round) => value / divisors[round]!));
}

export const rowOf = (rows: Row[], name: string, tenfold = false) =>
  rows.find((row) => row.server.name === name && row.tenfold === tenfold);

export function figuresOf(workload: Workload, rows: Row[]): Figures[] {
  return rows.map((row) => {
    const { server, tenfold, failure } = row;
    const base = rowOf(rows, workload.tenfold ? server.name : (workload.baseline ?? 'floor'));
    return {
      server: server.name,
      tenfold,
      failure,
      ...Object.fromEntries(MEASURED.map((key) => [key, spreadOf(valuesOf(row, key))])),
      p50: latencyOf(row, 0.5),
      p99: latencyOf(row, 0.99),
      ratio: row === base ? undefined : ratioOf(row, base, workload),
    };
  });
}
