// Adds up the figures of all nodes, for the console's charts and its table of routes.
import { type NodeRoute, type NodeSample, type Rates, SAMPLE_MS, sum } from '../runtime/sampler.js';

export interface Traffic {
  calls: number;
  errors: number;
  /** In milliseconds. Not set when no call was timed. */
  p50: number | undefined;
  p99: number | undefined;
}

/** One second of the cluster's life. `loopLag` is the worst of any node, and the other figures are sums. */
export type Sample = Omit<NodeSample, keyof Rates> & Traffic;

export type RouteRow = Omit<NodeRoute, keyof Rates> & Traffic;

/** Estimates a percentile as Prometheus does: it assumes that the values are spread evenly in their bucket. */
export function percentile(share: number, counts: number[], bounds: readonly number[]): number | undefined {
  let rank = share * sum(counts);
  for (const [index, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const from = bounds[index - 1] ?? 0;
      return from + (((bounds[index] ?? from) - from) * rank) / count;
    }
    rank -= count;
  }
  return undefined;
}

/** Percentiles cannot be added, so they are taken from the sums of the buckets. */
function trafficOf(parts: Rates[], bounds: readonly number[]): Traffic {
  const buckets = [...bounds, Infinity].map((_, bucket) =>
    sum(parts.map(({ latencies }) => latencies[bucket] ?? 0)),
  );
  return {
    calls: sum(parts.map(({ calls }) => calls)),
    errors: sum(parts.map(({ errors }) => errors)),
    p50: percentile(0.5, buckets, bounds),
    p99: percentile(0.99, buckets, bounds),
  };
}

/** It adds whichever numbers the samples have, since a node of another release may have more or fewer. */
function addSamples(time: number, parts: NodeSample[], bounds: readonly number[]): Sample {
  const sums: Record<string, number> = {};
  for (const [name, value] of parts.flatMap((part): [string, unknown][] => Object.entries(part)))
    if (typeof value === 'number') sums[name] = (sums[name] ?? 0) + value;
  const loopLag = Math.max(...parts.map((part) => part.loopLag));
  return { ...(sums as unknown as Sample), ...trafficOf(parts, bounds), time, loopLag };
}

const secondOf = ({ time }: NodeSample) => Math.round(time / SAMPLE_MS);

/** A node that stalled has one sample for several seconds. It stands for each of them, since it holds rates. */
function bySecond(samples: NodeSample[]): Map<number, NodeSample> {
  const seconds = new Map<number, NodeSample>();
  for (const [index, sample] of samples.entries()) {
    const last = secondOf(sample);
    const stalled = Math.floor(sample.loopLag / SAMPLE_MS);
    const first = index === 0 ? last - stalled : secondOf(samples[index - 1]!) + 1;
    for (let second = first; second <= last; second++) seconds.set(second, sample);
  }
  return seconds;
}

/** Returns a sample for each second after `since` and up to `until` that all of the nodes have finished. */
export function sumSamples(
  nodes: NodeSample[][],
  { since, until }: { since: number; until: number },
  bounds: readonly number[],
): Sample[] {
  const counting = nodes.filter((samples) => samples.length > 0);
  const finished = counting.map((samples) => secondOf(samples.at(-1)!));
  const last = Math.min(Math.ceil(until / SAMPLE_MS), ...finished);
  const timelines = counting.map(bySecond);
  const sums: Sample[] = [];
  for (let second = Math.floor(since / SAMPLE_MS) + 1; second <= last; second++) {
    const parts = timelines.flatMap((timeline) => timeline.get(second) ?? []);
    if (parts.length > 0) sums.push(addSamples(second * SAMPLE_MS, parts, bounds));
  }
  return sums;
}

export function sumRoutes(routes: NodeRoute[], bounds: readonly number[]): RouteRow[] {
  const groups = new Map<string, NodeRoute[]>();
  for (const row of routes) {
    const key = `${row.origin} ${row.route}`;
    if (!groups.get(key)?.push(row)) groups.set(key, [row]);
  }
  return [...groups.values()].map((rows) => {
    const errors = new Map<string, number>();
    for (const [name, count] of rows.flatMap(({ totalErrors }) => totalErrors))
      errors.set(name, count + (errors.get(name) ?? 0));
    return {
      route: rows[0]!.route,
      origin: rows[0]!.origin,
      totalCalls: sum(rows.map(({ totalCalls }) => totalCalls)),
      totalErrors: [...errors].sort((a, b) => b[1] - a[1]),
      ...trafficOf(rows, bounds),
    };
  });
}
