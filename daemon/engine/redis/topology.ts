import { SetupError } from '../../base/setup-error.js';
import { readPem } from '../../config/user-files.js';
import { ClusterTopology } from './cluster-topology.js';
import type { Place } from './shard.js';
import { type RedisTarget, parseRedisUrl } from './url.js';

const MAX_SHARDS = 256;

export interface Layout {
  /** The first shard, which also keeps the registry and the stores. */
  readonly home: Place;
  /** `inUse` reads the ids of the shards that the running nodes send on. */
  others(inUse: () => Promise<string[]>): Promise<Place[]>;
}

/** Finds the places that a node connects to, each time that it joins. */
export interface Topology {
  readonly shown: string;
  locate(signal: AbortSignal): Promise<Layout>;
}

export interface TopologySettings {
  redis: string;
  redisShards?: string[];
  redisPrefix: string;
  redisCa?: string;
}

/** A list from a flag or a variable was cut at each comma, also at those between the hosts of a Sentinel's URL. */
const urlsIn = (list: string[]) => (list.length > 0 ? list.join(',').split(/,\s*(?=[a-z+]+:\/\/)/) : []);

export function topologyOf({ redis, redisShards = [], redisPrefix, redisCa }: TopologySettings): Topology {
  const ca = redisCa === undefined ? undefined : readPem(redisCa, 'redisCa');
  const first = parseRedisUrl(redis, ca);
  const more = urlsIn(redisShards).map((url) => parseRedisUrl(url, ca, 'redisShards'));
  if (first.standby) throw new SetupError('The parameter standby is only for the URLs of redisShards');
  if (more.length > 0 && [first, ...more].some(({ seeds }) => seeds))
    throw new SetupError('A Redis Cluster is its own shards; give it as redis, and use no redisShards');
  if (more.length >= MAX_SHARDS) throw new SetupError(`redisShards takes ${MAX_SHARDS - 1} URLs at most`);
  if (first.seeds) return new ClusterTopology(first, first.seeds, redisPrefix);
  const placeOf = ({ options, shown, standby }: RedisTarget): Place => ({
    options,
    shown,
    standby,
    keyPrefix: `${redisPrefix}:`,
    // Pub/sub ignores the database's number, which would join two clusters that differ in that alone.
    channelPrefix: `${redisPrefix}:${options.db}:`,
  });
  const layout = { home: placeOf(first), others: () => Promise.resolve(more.map(placeOf)) };
  return { shown: first.shown, locate: () => Promise.resolve(layout) };
}
