import type { Costs, Group, Shape, Work } from './row.js';

/** Two clusters under the same loads. A ratio is the second's cost over the first's. */
export interface Comparison {
  shapes: [Shape, Shape];
  /** The costs that are shown, each with the highest ratio that meets its target. */
  targets: Partial<Record<keyof Costs, number | undefined>>;
  works: Record<string, Work>;
  /** The seconds of CPU that each node gets for each work, before it is measured. With less, V8 is still compiling. */
  warmUp: number;
  /** The processes that get a core to themselves. Without it, the system places all of them. */
  apart?: Group;
}

const calls = (handler: string, connections: number, depth: number): Work => ({
  calls: { handler, connections, depth },
});

const PAIR = { shards: 1, frontends: 1, backends: 1 };
const EIGHT = { frontends: 4, backends: 4 };
const FRONTEND = { shards: 1, frontends: 1, backends: 0 };

const SHARDS: Comparison = {
  shapes: [
    { name: 'one Redis', shards: 1, ...EIGHT },
    { name: 'four shards', shards: 4, ...EIGHT },
  ],
  targets: {
    busiestRedis: 0.35,
    nodes: 1.15,
    frontends: undefined,
    backends: undefined,
    allRedis: undefined,
    redisWrites: undefined,
  },
  works: {
    'call, 48 x 32': calls('bench.call', 48, 32),
    'call, 48 x 1': calls('bench.call', 48, 1),
    'call, one at a time': calls('bench.call', 48, 0),
    publication: { publish: 'plain' },
  },
  warmUp: 1,
};

export const COMPARISONS = {
  // As in a real cluster, Redis does not wait for a node to give up its core.
  shards: { ...SHARDS, apart: 'redis' },
  // Redis often waits here, so it finds many messages at once, as a full Redis does.
  crowded: SHARDS,
  release: {
    shapes: [
      { name: 'first release', root: 'node_modules/.cache/pomelod/release-fcf4116', ...PAIR },
      { name: 'today', ...PAIR },
    ],
    targets: { total: 1, frontends: undefined, backends: undefined, allRedis: undefined },
    works: {
      'call, 50 x 32': calls('bench.call', 50, 32),
      'call, 50 x 1': calls('bench.call', 50, 1),
      'call with a set, 50 x 1': calls('bench.set', 50, 1),
      publication: { publish: 'plain' },
      'publication with history': { publish: 'history' },
    },
    warmUp: 2.5,
  },
  registry: {
    shapes: [
      { name: '3 nodes', simulated: 3, ...FRONTEND },
      { name: '300 nodes', simulated: 300, ...FRONTEND },
    ],
    // The margin is for the noise between two processes.
    targets: { frontends: 1.05, allRedis: undefined },
    works: {
      'call, 500 x 1': calls('hashed.call', 500, 1),
      'call, one at a time': calls('hashed.call', 500, 0),
    },
    warmUp: 2,
    apart: 'frontends',
  },
} satisfies Record<string, Comparison>;
