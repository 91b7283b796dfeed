import type { Daemon } from '../api/daemon.js';
import type { NodeInfo } from '../api/node.js';
import { VERSION } from '../base/package-files.js';
import type { DaemonState, Inspector } from '../runtime/inspector.js';
import { KEPT_SAMPLES, type NodeSample, SAMPLE_MS, steadyNow } from '../runtime/sampler.js';
import type { Absent } from '../runtime/survey.js';
import { type RouteRow, type Sample, sumRoutes, sumSamples } from './samples.js';

/** The answers of all nodes arrive at once, so a large cluster's charts open on a shorter time. */
const MAX_SAMPLES_GATHERED = 12_000;

export interface NodeRow extends NodeInfo {
  /** Not set for a node that gave no figures, or has not counted for a second yet. */
  latest: NodeSample | undefined;
}

export interface Overview extends Absent {
  version: string;
  /** The node that answers, and its state. */
  node: string;
  state: DaemonState;
  nodes: NodeRow[];
  samples: Sample[];
  routes: RouteRow[];
}

/** The figures of the whole cluster, with the samples that are later than `after`. */
export async function overviewOf(daemon: Daemon, inspector: Inspector, after: number): Promise<Overview> {
  const until = steadyNow();
  const seconds = Math.min(KEPT_SAMPLES, MAX_SAMPLES_GATHERED / Math.max(daemon.nodes().length, 1));
  const since = Math.max(after || 0, until - seconds * SAMPLE_MS);
  // One sample more shows where the first begins.
  const { answers, ...absent } = await inspector.figures(until - since + SAMPLE_MS);
  const all = [...answers.values()];
  const bounds = inspector.meter.latencyBounds;
  const { node } = daemon;
  return {
    version: VERSION,
    node: node.id,
    state: inspector.state,
    nodes: daemon.nodes().map((each) => ({
      ...(each.id === node.id ? node : each),
      latest: answers.get(each.id)?.samples.at(-1),
    })),
    samples: sumSamples(
      all.map(({ samples }) => samples),
      { since, until },
      bounds,
    ),
    routes: sumRoutes(
      all.flatMap(({ routes }) => routes),
      bounds,
    ),
    ...absent,
  };
}
