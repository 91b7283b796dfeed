import { printable } from '../../base/log-text.js';
import type { ErrorCounts } from './failures.js';
import type { Outcome, Plan, Run } from './run.js';
import type { Figures, Latency } from './tally.js';

export type Report = Pick<Plan, 'route' | 'channel' | 'rate'> & {
  clients: number;
  inFlight?: number;
} & Outcome;

export const LATENCIES = ['mean', 'p50', 'p90', 'p99', 'p99.9', 'max'] as const;

export const number = (value: number) =>
  value.toLocaleString('en', { maximumFractionDigits: value < 100 ? 1 : 0 });
export const millis = (ms: number) => `${ms < 100 ? ms.toFixed(ms < 10 ? 2 : 1) : number(ms)} ms`;
export const counted = (count: number, what: string) => `${number(count)} ${what}${count === 1 ? '' : 's'}`;

/** Returns a function that says how the run is doing, with the throughput since it was last asked. */
export function progressOf(run: Run, { channel, duration }: Plan): () => string {
  const [tally, what] = channel === undefined ? [run.calls, 'calls'] : [run.deliveries, 'deliveries'];
  let before = { count: 0, at: 0 };
  return () => {
    const now = performance.now();
    if (now <= run.start) return 'Warming up';
    if (now >= run.end) return `Waiting for the last ${what}`;
    const perSecond = ((tally.count - before.count) * 1000) / (now - Math.max(before.at, run.start));
    before = { count: tally.count, at: now };
    return [
      `${Math.round((now - run.start) / 1000)} of ${number(duration / 1000)} s`,
      `${number(perSecond)} ${what}/s`,
      `p99 ${tally.count > 0 ? millis(tally.percentile(99)) : '-'}`,
      counted(run.failures.count, 'error'),
    ].join('   ');
  };
}

function heading({ route, channel, rate, clients, inFlight, seconds }: Report): string {
  const pace = rate === undefined ? `with ${inFlight} in flight on each` : `at ${number(rate)} a second`;
  const who =
    channel === undefined
      ? `from ${counted(clients, 'client')} ${pace}`
      : `${pace} to ${counted(clients, 'subscriber')} of ${channel}`;
  return `${route} ${who}, for ${number(seconds)} s`;
}

export function table(rows: string[][]): string[] {
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)));
  const pad = (cell: string, column: number) => cell[column === 0 ? 'padEnd' : 'padStart'](widths[column]!);
  return rows.map((row) => row.map(pad).join('   '));
}

export const latencyCells = (latency: Latency | null) =>
  LATENCIES.map((key) => (latency ? millis(latency[key]) : '-'));

export const errorLines = (errors: ErrorCounts) =>
  Object.entries(errors)
    .sort(([, a], [, b]) => b.count - a.count)
    .map(([name, { count, message }]) => `${number(count)} failed with ${name}: ${message}`);

const rowFor = (name: string, { count, perSecond, latency }: Figures) => [
  name,
  number(count),
  number(perSecond),
  ...latencyCells(latency),
];

export function formatReport(report: Report): string {
  const { calls, deliveries, errors, unfinished, disconnects } = report;
  const troubles = [
    ...errorLines(errors),
    ...(unfinished > 0 ? [`Calls not sent or not answered by the end: ${number(unfinished)}`] : []),
    ...(deliveries?.missing ? [`Deliveries that never came: ${number(deliveries.missing)}`] : []),
    ...(disconnects > 0 ? [`Lost connections: ${number(disconnects)}`] : []),
  ];
  const figures = table([
    ['', 'count', 'a second', ...LATENCIES],
    rowFor('calls', calls),
    ...(deliveries ? [rowFor('deliveries', deliveries)] : []),
  ]);
  return [heading(report), '', ...figures, '', ...(troubles.length > 0 ? troubles : ['No errors'])]
    .map(printable)
    .join('\n');
}
