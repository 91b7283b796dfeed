/**
 * Makes a script that takes the prefix of keys and the prefix of pub/sub channels first.
 *
 * Scripts are always sent as text. After a SCRIPT FLUSH, a call by digest would fail, and its retry would be out of
 * order. Redis hashes the text at each call, so the indentation is taken out.
 */
export const script = (body: string) =>
  `local keys, channels = ARGV[1], ARGV[2]${body}`.replace(/\n\s*/g, '\n');

export const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

/**
 * The time before which every entry of the journal has been published too. On shards those are two steps, and
 * `unpublished` has the nodes that are between them. It needs `now`.
 */
export const HORIZON = `
local oldest = redis.call('ZRANGE', keys .. 'unpublished', 0, 0, 'WITHSCORES')[2]
local horizon = string.format('%.0f', math.min(now, tonumber(oldest or now)))`;

/** Sends the caller a mark by pub/sub, behind all that was published before. */
export const MARK = script(`${NOW}${HORIZON}
local position = (redis.call('GET', keys .. 'born') or '') .. ':' .. (redis.call('GET', keys .. 'position') or '0')
redis.call('PUBLISH', channels .. 'node:' .. ARGV[3], 'mark ' .. horizon .. ' ' .. ARGV[4] .. '\\n' .. position)`);

/** The same on a shard other than the first. `usedBy` shows a node that joins which cluster the shard belongs to. */
export const MARK_SHARD = script(`
redis.call('SET', keys .. 'usedBy', ARGV[5], 'PX', '5000')
local position = (redis.call('GET', keys .. 'born') or '') .. ':' .. (redis.call('GET', keys .. 'position') or '0')
redis.call('PUBLISH', channels .. 'node:' .. ARGV[3], 'mark 0 ' .. ARGV[4] .. '\\n' .. position)`);

/** Changes both directions of a membership together. */
export const MEMBERSHIP = script(`
local action, channel = ARGV[3], ARGV[4]
local users = keys .. 'users:' .. channel
for _, uid in ipairs(action == 'destroy' and redis.call('SMEMBERS', users) or { ARGV[5] }) do
  local command = action == 'add' and 'SADD' or 'SREM'
  redis.call(command, users, uid)
  redis.call(command, keys .. 'channels:' .. uid, channel)
end
if action == 'destroy' then redis.call('DEL', keys .. 'history:' .. channel) end`);

/**
 * Returns the number of entries that do not fit, and the others, newest first. It reads in steps that start at one
 * entry and grow only while the entries are small, so that Redis copies little more than it returns.
 */
export const RECENT_HISTORY = script(`
local list, space, overhead = keys .. 'history:' .. ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
local unread, found, step, largest = redis.call('LLEN', list), {}, 1, 1
while unread > 0 do
  local part = redis.call('LRANGE', list, math.max(unread - step, 0), unread - 1)
  for at = #part, 1, -1 do
    local size = #part[at] - string.find(part[at], '\\n', 1, true) + overhead
    if size > space then return { unread, found } end
    found[#found + 1] = part[at]
    space, unread, largest = space - size, unread - 1, math.max(largest, size)
  end
  step = math.min(step * 2, math.floor(space / largest) + 1, 64)
end
return { 0, found }`);
