// The hash `nodes` has each node's lease under its id, as "EXPIRY ADDRESS RECORD". The first release uses it too.
import { FORMAT_VERSION, FORMAT_WITH_SHARDS } from './admission.js';
import { TRIM_JOURNAL } from './journal.js';
import { HORIZON, NOW, script } from './scripts.js';

/** The nodes hear from the registry at most this often when nothing changes, and at least once a second. */
const TICK_MS = 700;
/** For each further step of this many nodes, ticks, renewals and leases take a second longer, up to `MAX_STEPS`. */
const NODES_A_STEP = 100;
const MAX_STEPS = 2;

export const extraSecondsFor = (nodes: number) =>
  Math.min(Math.floor(Math.max(nodes - 1, 0) / NODES_A_STEP), MAX_STEPS);

const LEASE = `${NOW}
local registry, action, id, address, record, ttl = keys .. 'nodes', unpack(ARGV, 3, 7)
local function lease() redis.call('HSET', registry, id, string.format('%.0f ', now + ttl) .. address .. ' ' .. record) end`;

/**
 * Renews one lease, at a cost that does not depend on the number of nodes. A new count of clients waits in `counts`
 * for the next tick. Returns false for a node that was removed, else the time, whether sessions are parked, and
 * whether the caller must sweep. A sweep is needed only for a tick, or when not every listed node is subscribed.
 */
export const RENEW = script(`${LEASE}
local pause, clients, unpublished = unpack(ARGV, 8)
if string.match(redis.call('HGET', registry, id) or '', ' (%S+)') ~= address then return false end
lease()
if clients ~= '' then redis.call('RPUSH', keys .. 'counts', address .. ' ' .. clients) end
if unpublished == 'none' then redis.call('ZREM', keys .. 'unpublished', address)
elseif unpublished ~= '' then redis.call('ZADD', keys .. 'unpublished', unpublished, address) end
local sweeps = redis.call('SET', keys .. 'swept', '', 'PX', pause, 'NX') and (redis.call('EXISTS', keys .. 'ticked') == 0
  or redis.call('PUBSUB', 'NUMSUB', channels .. 'nodes')[2] ~= redis.call('HLEN', registry))
return { now, redis.call('EXISTS', keys .. 'parked'), sweeps and 1 or 0 }`);

/**
 * Removes the nodes that are gone: those whose time is up, those whose subscription has closed, which shows a crash at
 * once, and a joining node's own entry from before a cut. One command counts the subscribers of 1,000 nodes. `leases`
 * has the entries of those that stay, `places` their addresses, and `soonest` the time when the first may run out.
 */
const SWEEP = `
local entries, leases, places, gone, holder = redis.call('HGETALL', registry), {}, {}, {}, nil
local function recordIn(entry) return string.match(entry, '{.*') end
local function remove(name, place)
  redis.call('HDEL', registry, name)
  redis.call('HDEL', keys .. 'shards', place)
  redis.call('ZREM', keys .. 'unpublished', place)
  gone[#gone + 1] = '"' .. place .. '"'
end
local prefix, soonest = channels .. 'node:', math.huge
for first = 0, #entries - 2, 2000 do
  local expiries, addresses, names = {}, {}, {}
  for at = 1, math.min((#entries - first) / 2, 1000) do
    expiries[at], addresses[at] = string.match(entries[first + at * 2], '^(%d+) (%S+) ')
    names[at] = prefix .. addresses[at]
  end
  local subscribers = redis.call('PUBSUB', 'NUMSUB', unpack(names))
  for at, place in ipairs(addresses) do
    local name, entry = entries[first + at * 2 - 1], entries[first + at * 2]
    if place == address then
      holder = place
    elseif tonumber(expiries[at]) < now or subscribers[at * 2] == 0 or (action == 'join' and string.find(entry, ARGV[8], 1, true)) then
      remove(name, place)
    else
      if name == id then holder = place end
      leases[#leases + 1] = entry
      places[#leases] = place
      soonest = math.min(soonest, tonumber(expiries[at]))
    end
  end
end
local allowed, refusal = holder == address or (action == 'join' and not holder), false`;

/**
 * Checks a joining node's shards against the others', and gives it the one with the fewest nodes of its roles, then
 * with the fewest nodes. Each node must hear every shard that another may send on. In a Redis Cluster the lists follow
 * the slots, so there only the shards in use count.
 */
const CHOOSE_SHARD = `
local shard = ''
if allowed and (ARGV[9] ~= '' or redis.call('EXISTS', keys .. 'shards') == 1) then
  local function read(json) return cjson.decode(json or '{"uses":{},"hears":{}}') end
  local mine, roles, load = read(ARGV[9] ~= '' and ARGV[9]), table.concat(cjson.decode(record).roles, ' '), { [''] = 0.5 }
  for name in pairs(mine.uses) do load[name] = 0 end
  for at, entry in ipairs(leases) do
    local node, stored = cjson.decode(recordIn(entry)), redis.call('HGET', keys .. 'shards', places[at])
    local theirs, its = read(stored), node.shard or ''
    local agrees = its == '' or mine.hears[its]
    for name in pairs(theirs.uses) do agrees = agrees and (mine.inCluster or mine.hears[name]) end
    for name in pairs(mine.uses) do
      if not theirs.hears[name] then load[name], agrees = nil, agrees and mine.inCluster end
    end
    if not agrees then allowed, refusal = false, { node.id, stored } end
    if load[its] then load[its] = load[its] + (table.concat(node.roles, ' ') == roles and 1e6 or 1) end
  end
  for name, count in pairs(load) do if count < load[shard] then shard = name end end
  if allowed and ARGV[9] ~= '' then redis.call('HSET', keys .. 'shards', address, ARGV[9]) end
  if shard ~= '' then record = string.sub(record, 1, -2) .. ',"shard":"' .. shard .. '"}' end
end`;

/**
 * Changes go out by pub/sub, so that they are in order with what the nodes sent. The whole list goes only to a node
 * that joins, and to all while a node of the first release is there, whose records have no `run`. The next tick comes
 * early if a lease may run out before it.
 */
const TELL = `
local put = allowed and (action == 'join' or action == 'announce')
if put then lease() end
if allowed and action == 'leave' then remove(id, address) elseif allowed then leases[#leases + 1] = record end
local changed, version = put or #gone > 0, false
local extraSeconds = math.min(math.floor(math.max(#leases - 1, 0) / ${NODES_A_STEP}), ${MAX_STEPS})
local pause = math.min(${TICK_MS} + extraSeconds * 1000, soonest - now + 1)
if changed or redis.call('SET', keys .. 'ticked', '', 'PX', pause, 'NX') then${HORIZON}${TRIM_JOURNAL}
  version = redis.call('INCRBY', keys .. 'version', changed and 1 or 0)
  local head, hasRelease, hasShards = string.format(' %d ', version) .. horizon .. '\\n', false, false
  for _, entry in ipairs(leases) do
    hasRelease = hasRelease or not string.find(entry, '"run":"', 1, true)
    hasShards = hasShards or (changed and string.find(entry, '"hasShards":true', 1, true))
  end
  if changed then redis.call('SET', keys .. 'format', hasShards and '${FORMAT_WITH_SHARDS}' or '${FORMAT_VERSION}') end
  local clients = table.concat(redis.call('LRANGE', keys .. 'counts', 0, -1), ' ')
  redis.call('DEL', keys .. 'counts')
  if not hasRelease then
    local changes = '{"put":[' .. (put and record or '') .. '],"gone":[' .. table.concat(gone, ',') .. '],"clients":"' .. clients .. '"}'
    redis.call('PUBLISH', channels .. 'nodes', (#gone > 0 and 'departure' or 'changes') .. head .. changes)
  end
  if hasRelease or (put and action == 'join') then
    local records = {}
    for at, entry in ipairs(leases) do records[at] = recordIn(entry) end
    redis.call('PUBLISH', channels .. (hasRelease and 'nodes' or 'node:' .. address), 'nodes' .. head .. '[' .. table.concat(records, ',') .. ']')
  end
end
if not allowed then return { 0, refusal } end`;

export type Refusal = [allowed: 0, rival: [id: string, shards: string | null] | null];
export type Registered = [allowed: 1, version: number, now: number, born: string, shard: string];

/** Takes the node's `run` and its shards after the arguments of a lease. */
export const JOIN = script(`${LEASE}${SWEEP}${CHOOSE_SHARD}${TELL}
redis.call('SETNX', keys .. 'born', address)
return { 1, version, now, redis.call('GET', keys .. 'born'), shard }`);

/** For the actions `announce`, `sweep` and `leave`. */
export const UPDATE = script(`${LEASE}${SWEEP}${TELL}
return { 1, version, now }`);
