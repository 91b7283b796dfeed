import type { NodeSample } from '../../runtime/sampler.js';
import type { NodeRow, Overview } from '../overview.js';
import type { RouteRow, Sample } from '../samples.js';
import { Chart, linear, logarithmic } from './chart.js';
import { element, panel, styled } from './dom.js';
import { absentNote, amount, duration, percent, size, whole } from './format.js';
import type { View } from './host.js';
import { type Column, Table } from './table.js';

const KEPT_SAMPLES = 300;

const createCharts = () => [
  new Chart('Clients', amount, linear(2), [
    { label: 'connected', colour: 'green', value: ({ clients }) => clients },
    { label: 'waiting to resume', colour: 'amber', value: ({ waiting }) => waiting },
  ]),
  new Chart('Calls', amount, linear(2), [{ label: 'a second', colour: 'blue', value: ({ calls }) => calls }]),
  new Chart('Latency', duration, logarithmic, [
    { label: 'median', colour: 'blue', value: ({ p50 }) => p50 },
    { label: '99th', colour: 'amber', value: ({ p99 }) => p99 },
  ]),
  new Chart('Errors', amount, linear(2), [
    { label: 'a second', colour: 'red', value: ({ errors }) => errors },
  ]),
  new Chart('Bytes a second', size, linear(1000), [
    { label: 'sent', colour: 'green', value: ({ sentBytes }) => sentBytes },
    { label: 'received', colour: 'blue', value: ({ receivedBytes }) => receivedBytes },
  ]),
  new Chart('Event loop', duration, linear(10), [
    { label: 'longest stall', colour: 'amber', value: ({ loopLag }) => loopLag },
  ]),
];

const errorsOf = ({ totalErrors }: RouteRow) =>
  styled(
    '',
    totalErrors.length === 0 && '–',
    ...totalErrors.slice(0, 3).map(([name, count]) => styled('tag bad', `${name} ${amount(count)}`)),
  );

const createRoutes = () =>
  new Table<RouteRow>(
    ({ origin, route }) => `${origin} ${route}`,
    [
      {
        title: 'Route',
        cell: ({ route, origin }) => styled('name', route, origin === 'app' && styled('tag', 'by the app')),
      },
      { title: 'Calls a second', numeric: true, cell: ({ calls }) => amount(calls) },
      { title: 'Median', numeric: true, cell: ({ p50 }) => duration(p50) },
      { title: '99th percentile', numeric: true, cell: ({ p99 }) => duration(p99) },
      { title: 'All calls', numeric: true, cell: ({ totalCalls }) => whole(totalCalls) },
      { title: 'All errors', cell: errorsOf },
    ],
  );

const figure = (title: string, format: (latest: NodeSample) => string): Column<NodeRow> => ({
  title,
  numeric: true,
  cell: ({ latest }) => (latest ? format(latest) : '–'),
});

const createNodes = () =>
  new Table<NodeRow>(
    ({ id }) => id,
    [
      {
        title: 'Node',
        cell: ({ id, draining }) => styled('name', id, draining && styled('tag warn', 'draining')),
      },
      { title: 'Roles', cell: ({ roles }) => roles.join(', ') },
      {
        title: 'Sessions',
        numeric: true,
        cell: ({ clients, latest }) => whole(latest ? latest.clients + latest.waiting : clients),
      },
      figure('Calls a second', ({ calls }) => amount(calls)),
      figure('From other nodes', ({ forwarded }) => amount(forwarded)),
      figure('CPU', ({ cpuShare }) => percent(cpuShare)),
      figure('Memory', ({ memoryBytes }) => size(memoryBytes)),
      figure('Longest stall', ({ loopLag }) => duration(loopLag)),
      { title: 'Listens at', cell: ({ urls }) => styled('name', urls.join(' ')) },
    ],
  );

/** The charts and routes of all nodes together, and each node's share. */
export class OverviewView implements View {
  readonly root: HTMLElement;
  readonly #charts = createCharts();
  readonly #routes = createRoutes();
  readonly #nodes = createNodes();
  readonly #absent = element('p', { className: 'absent warn' });
  #samples: Sample[] = [];
  #latest: Overview | undefined;

  constructor() {
    const charts = element('div', { className: 'charts' }, ...this.#charts.map(({ root }) => root));
    this.root = element(
      'main',
      {},
      this.#absent,
      charts,
      panel('Routes', this.#routes.root),
      panel('Nodes', this.#nodes.root),
    );
  }

  get lastTime(): number {
    return this.#samples.at(-1)?.time ?? 0;
  }

  get usage(): string {
    const last = this.#samples.at(-1);
    const count = this.#latest?.nodes.filter(({ latest }) => latest).length ?? 0;
    return last
      ? `${count > 1 ? `${count} nodes · ` : ''}CPU ${percent(last.cpuShare)} · memory ${size(last.memoryBytes)} · pending ${size(last.pendingBytes)}`
      : '';
  }

  take(overview: Overview): void {
    this.#latest = overview;
    this.#samples = [...this.#samples, ...overview.samples].slice(-KEPT_SAMPLES);
  }

  refresh(): void {
    const { routes = [], nodes = [] } = this.#latest ?? {};
    this.#absent.textContent = this.#latest ? absentNote(this.#latest) : '';
    for (const chart of this.#charts) chart.show(this.#samples);
    this.#routes.show(
      routes.toSorted((a, b) => b.totalCalls - a.totalCalls),
      routes.length === 0 ? 'No call yet. Make one in the playground.' : '',
    );
    this.#nodes.show(nodes.toSorted((a, b) => a.id.localeCompare(b.id, 'en', { numeric: true })));
  }
}
