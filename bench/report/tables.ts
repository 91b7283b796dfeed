import type { Verdict } from '../targets.js';
import type { Workload } from '../workloads.js';
import type { Figures, Spread } from './figures.js';

type Column = [heading: string, cell: (figures: Figures) => string];

function digits(value: number): string {
  return value >= 100 ? Math.round(value).toLocaleString('en') : value.toFixed(value >= 10 ? 1 : 2);
}

const bare = (spread?: Spread) => (spread ? digits(spread.value) : '');
const ranged = (spread?: Spread) =>
  spread && spread.min < spread.max
    ? `${bare(spread)} (${digits(spread.min)} to ${digits(spread.max)})`
    : bare(spread);

/** Markdown, padded so that it also reads in a terminal. */
export function table(headings: string[], rows: string[][]): string {
  const widths = headings.map((_, at) => Math.max(...[headings, ...rows].map((cells) => cells[at]!.length)));
  const line = (cells: string[]) => `| ${cells.map((cell, at) => cell.padEnd(widths[at]!)).join(' | ')} |`;
  return `${[headings, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')}\n`;
}

function columnsOf({ figure, tenfold, baseline = 'floor' }: Workload): Column[] {
  const ratio: Column = [tenfold ? '× the smaller size' : `× ${baseline}`, (row) => ranged(row.ratio)];
  const rate: Column = ['Per second', (row) => bare(row.perSecond)];
  const columns: Record<Workload['figure'], Column[]> = {
    server: [
      ['Server µs', (row) => ranged(row.serverMicroseconds)],
      ratio,
      rate,
      ['Generator µs', (row) => bare(row.clientMicroseconds)],
    ],
    client: [['Client µs', (row) => ranged(row.clientMicroseconds)], ratio, rate],
    memory: [
      ['Resident KiB', (row) => ranged(row.residentKiB)],
      ratio,
      ['Settled KiB', (row) => bare(row.settledKiB)],
      ['Heap KiB', (row) => bare(row.heapKiB)],
      ['Whole server, MiB', (row) => bare(row.totalMiB)],
    ],
    latency: [
      ['p50 µs', (row) => ranged(row.p50)],
      ['p99 µs', (row) => ranged(row.p99)],
      ['Server µs of CPU', (row) => bare(row.serverMicroseconds)],
    ],
  };
  return columns[figure];
}

export function workloadTable(workload: Workload, rows: Figures[]): string {
  const columns = columnsOf(workload);
  const cells = rows.map((row) => [
    `${row.server}${row.tenfold ? ', tenfold' : ''}${row.failure ? ' FAILED' : ''}`,
    ...columns.map(([, cell]) => cell(row)),
  ]);
  return `## ${workload.name}\n\n${workload.title}.\n\n${table(['Server', ...columns.map(([heading]) => heading)], cells)}`;
}

export function targetsTable(verdicts: Verdict[]): string {
  const cells = verdicts.map(({ workload, server, against, limit, below, figure, floor, outcome }) => [
    workload,
    server,
    ranged(figure),
    `${below ? 'below' : 'at most'} ${limit.toFixed(2)} ${against ? `× ${against}` : 'KiB'}`,
    outcome,
    bare(floor),
  ]);
  return `## Targets\n\n${table(['Workload', 'Server', 'Figure', 'Target', 'Outcome', "The floor's"], cells)}`;
}
