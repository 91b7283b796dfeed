import { quote } from '../../../protocol/text.js';
import { SetupError } from '../../base/setup-error.js';
import { script } from './scripts.js';
import type { Shard } from './shard.js';

export const FORMAT_VERSION = '1';

/** The key `format` has this value while nodes use shards. It keeps out the first release, which would not hear them. */
export const FORMAT_WITH_SHARDS = `${FORMAT_VERSION} with redisShards`;

/** A node that takes this server for a shard of another first Redis. `home` is empty if the caller's first is this one. */
const RIVAL = `
local address, home = ARGV[3], ARGV[4]
local function isLive(place) return redis.call('PUBSUB', 'NUMSUB', channels .. 'node:' .. place)[2] > 0 end
local place, itsHome, id = string.match(redis.call('GET', keys .. 'usedBy') or '', '^(%S+) (%S+) (.*)$')
local rival = place and itsHome ~= home and isLive(place) and id or false
redis.call('SETNX', keys .. 'born', address)`;

const ENTER_HOME = script(`${RIVAL}
redis.call('SETNX', keys .. 'format', '${FORMAT_VERSION}')
return { redis.call('GET', keys .. 'born'), rival, redis.call('GET', keys .. 'format') }`);

/** Here a node that has this server as its first Redis is a rival too. */
const ENTER_SHARD = script(`${RIVAL}
local entries = redis.call('HGETALL', keys .. 'nodes')
for at = 1, #entries, 2 do rival = rival or isLive(string.match(entries[at + 1], ' (%S+)')) and entries[at] end
return { redis.call('GET', keys .. 'born'), rival }`);

/** The nodes' settings disagree. During a rejoin that may pass soon, because the other node may be about to rejoin too. */
export class Disagreement extends SetupError {}

/** Stored keys outlive releases, so a node stops at a layout that it does not know. */
export async function enterHome(home: Shard, address: string): Promise<void> {
  const [born, rival, format] = await home.script<[string, string | null, string]>(ENTER_HOME, [address, '']);
  if (format !== FORMAT_VERSION && format !== FORMAT_WITH_SHARDS)
    throw new SetupError(
      `The keys in Redis have format ${quote(format)}, from a later pomelod; upgrade, or use another redisPrefix`,
    );
  if (rival !== null)
    throw new Disagreement(
      `The node ${quote(rival)} has ${home.place.shown} in its redisShards, and this one has it as redis; all nodes need the same redis`,
    );
  home.born = born;
}

/** Gives each shard its id. That is a value stored in it, so nodes may reach the same server by different URLs. */
export async function enterShards(home: Shard, others: readonly Shard[], address: string): Promise<void> {
  const replies = await Promise.all(
    others.map((shard, index) =>
      shard.script<[string, string | null]>(ENTER_SHARD, [`${address}.${index}`, home.born]),
    ),
  );
  const seen = new Map([[home.born, home]]);
  for (const [index, [born, rival]] of replies.entries()) {
    const shard = others[index]!;
    const { shown, tag } = shard.place;
    if (seen.has(born))
      throw new SetupError(
        `${shown} in redisShards is the same Redis as ${seen.get(born)!.place.shown}, or started with a copy of its data`,
      );
    if (rival !== null && tag === undefined)
      throw new Disagreement(
        `The node ${quote(rival)} uses the shard ${shown} with another redis than this one; all nodes need the same redis`,
      );
    seen.set(born, shard);
    shard.born = born;
    shard.id = tag ?? born;
  }
}
