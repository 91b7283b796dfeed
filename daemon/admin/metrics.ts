import { AggregatorRegistry } from 'prom-client';
import type { Counts, Meter } from '../base/meter.js';
import type { Inspector } from '../runtime/inspector.js';
import type { RoomFigures } from '../runtime/room-listings.js';

type Labels = Record<string, string | number>;

interface Value {
  value: number;
  labels: Labels;
  metricName?: string;
}

/** A metric as prom-client takes it. `aggregator` says how the values of several workers become one. */
export interface Metric {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  aggregator: 'sum' | 'min' | 'max';
  values: Value[];
}

const DURATION = 'pomelod_call_duration_seconds';
const TICK_DURATION = 'pomelod_room_tick_duration_seconds';

const metricOf =
  (type: Metric['type']) =>
  (
    name: string,
    help: string,
    values: number | Value[],
    aggregator: Metric['aggregator'] = 'sum',
  ): Metric => ({
    name,
    help,
    type,
    aggregator,
    values: typeof values === 'number' ? [{ value: values, labels: {} }] : values,
  });
export const [counter, gauge, histogram] = [metricOf('counter'), metricOf('gauge'), metricOf('histogram')];

const byLabel = (label: string, counts: Counts, labels: Labels = {}): Value[] =>
  [...counts].map(([name, value]) => ({ value, labels: { ...labels, [label]: name } }));

/** The values of one histogram. `counts` has one bucket more than `bounds`, which are milliseconds. */
function timings(
  name: string,
  labels: Labels,
  bounds: readonly number[],
  counts: readonly number[],
  totalMs: number,
): Value[] {
  let timed = 0;
  const buckets = counts.map((count, index) => ({
    metricName: `${name}_bucket`,
    labels: { ...labels, le: index < bounds.length ? bounds[index]! / 1000 : '+Inf' },
    value: (timed += count),
  }));
  if (timed === 0) return [];
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: totalMs / 1000 },
    { metricName: `${name}_count`, labels, value: timed },
  ];
}

function roomMetrics(kinds: RoomFigures[]): Metric[] {
  if (kinds.length === 0) return [];
  const byKind = (read: (figures: RoomFigures) => number, labels: Labels = {}) =>
    kinds.map((figures) => ({ value: read(figures), labels: { kind: figures.kind, ...labels } }));
  const ends = kinds.flatMap(({ kind, stats }) => byLabel('reason', stats.ends, { kind }));
  const queues = kinds.flatMap(({ kind, queued }) =>
    queued === undefined ? [] : { value: queued, labels: { kind } },
  );
  const ticks = kinds.flatMap(({ kind, stats, tickBounds }) =>
    timings(TICK_DURATION, { kind }, tickBounds, stats.tickTimes, stats.tickMs),
  );
  return [
    gauge(
      'pomelod_rooms',
      'Rooms that run on this node',
      byKind(({ rooms }) => rooms),
    ),
    gauge('pomelod_room_seats', 'Seats that are taken', [
      ...byKind(({ online }) => online, { state: 'online' }),
      ...byKind(({ offline }) => offline, { state: 'offline' }),
    ]),
    gauge('pomelod_room_queued_players', 'Sessions of this node that wait for a match', queues),
    counter('pomelod_rooms_ended_total', 'Rooms that have ended', ends),
    histogram(TICK_DURATION, "One room's tick, with finding and sending its changes", ticks),
    counter(
      'pomelod_room_patch_bytes_total',
      'Bytes of patches, summed over all players',
      byKind(({ stats }) => stats.patchBytes),
    ),
    counter(
      'pomelod_room_whole_state_bytes_total',
      'Bytes of whole states, summed over all players',
      byKind(({ stats }) => stats.wholeBytes),
    ),
  ];
}

function callMetrics({ routes, latencyBounds }: Meter): Metric[] {
  // The label `app` covers the calls from other nodes too. Values with the same labels are added up as they are rendered.
  const all = Object.entries(routes).flatMap(([origin, byRoute]) =>
    [...byRoute].map(([route, counts]) => ({
      ...counts,
      labels: { route, origin: origin === 'node' ? 'app' : origin },
    })),
  );
  const durations = all.flatMap(({ labels, latencies, totalMs }) =>
    timings(DURATION, labels, latencyBounds, latencies, totalMs),
  );
  return [
    counter(
      'pomelod_calls_total',
      'Calls that have ended, refused ones included',
      all.map(({ labels, calls }) => ({ labels, value: calls })),
    ),
    counter(
      'pomelod_forwarded_calls_total',
      'Calls that another node sent here, and counts too',
      [...routes.node].map(([route, { calls }]) => ({ labels: { route }, value: calls })),
    ),
    counter(
      'pomelod_errors_total',
      'Calls that failed',
      all.flatMap(({ labels, errors }) => byLabel('error', errors, labels)),
    ),
    histogram(DURATION, 'From reading a call until its answer is ready to leave', durations),
  ];
}

export function processMetrics(): Metric[] {
  const { user, system } = process.cpuUsage();
  const { rss, heapUsed } = process.memoryUsage();
  return [
    counter('process_cpu_seconds_total', 'CPU time, in the process and the kernel', (user + system) / 1e6),
    gauge('process_resident_memory_bytes', 'Resident memory', rss),
    gauge('process_start_time_seconds', 'When the process started', performance.timeOrigin / 1000, 'min'),
    gauge('nodejs_heap_size_used_bytes', 'The JavaScript heap in use', heapUsed),
  ];
}

/** The meter keeps plain numbers, since prom-client's own counters look their labels up at each call. */
export function metricsOf(inspector: Inspector): Metric[] {
  const { meter, sampler, sentBytes } = inspector;
  const { clients, waiting, channels, pendingBytes } = inspector.gauges();
  return [
    gauge('pomelod_ready', '1 while /readyz passes', Number(inspector.state === 'ready'), 'max'),
    gauge('pomelod_clients', 'Sessions with a connection', clients),
    gauge('pomelod_waiting_sessions', 'Sessions that wait for their client to resume', waiting),
    gauge('pomelod_channels', 'Channels with a member on this node', channels),
    ...callMetrics(meter),
    ...roomMetrics(inspector.roomFigures()),
    counter('pomelod_received_bytes_total', 'Bytes of packages from clients', meter.receivedBytes),
    counter('pomelod_sent_bytes_total', 'Bytes to clients after their handshakes', sentBytes),
    gauge('pomelod_pending_bytes', 'What counts toward maxTotalPendingBytes', pendingBytes),
    counter('pomelod_drops_total', 'Connections lost by sessions that then waited', meter.drops),
    counter('pomelod_resumes_total', 'Sessions resumed', meter.resumes),
    counter('pomelod_closes_total', 'Sessions ended', byLabel('reason', meter.closes)),
    counter('pomelod_refusals_total', 'Clients that were not let in', byLabel('error', meter.refusals)),
    gauge(
      'pomelod_loop_lag_seconds',
      'The longest stall of the event loop in a minute',
      sampler.worstLoopLag / 1000,
      'max',
    ),
    ...processMetrics(),
  ];
}

/** Takes a list of metrics from each process. */
export async function renderMetrics(lists: Metric[][]): Promise<{ type: string; text: string }> {
  const registry = AggregatorRegistry.aggregate(lists);
  return { type: registry.contentType, text: await registry.metrics() };
}
