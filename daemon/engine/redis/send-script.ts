import { WRITE_JOURNAL } from './journal.js';
import { NOW, script } from './scripts.js';

/** What a batch may contain, as bits. `early` is for writes that go to the first Redis ahead of their publications. */
export const MODES = {
  node: 1,
  topic: 2,
  channel: 4,
  ask: 8,
  large: 16,
  keep: 32,
  journal: 64,
  erase: 128,
  early: 256,
};

/**
 * Adds to a channel's history, and takes from the channels that were quiet longest while all together are too large.
 * `historyBytes` has each channel's size and, under the empty name, their sum. An expired list counts until its turn.
 * An entry counts as 96 bytes more than its text, and a channel as 512.
 */
const KEEP = `
local sizes, order = keys .. 'historyBytes', keys .. 'historyOrder'
local function count(channel, bytes)
  bytes = string.format('%d', bytes)
  redis.call('HINCRBY', sizes, channel, bytes)
  return redis.call('HINCRBY', sizes, '', bytes)
end
local function forget(channel)
  local total = count(channel, -(redis.call('HGET', sizes, channel) or 0))
  redis.call('HDEL', sizes, channel)
  redis.call('ZREM', order, channel)
  return total
end
local function keep(name, entry)
  local size, ttl, channel = string.match(name, '^(%d+) (%d+) (.*)$')
  local list, added, time = keys .. 'history:' .. channel, #entry + 96, redis.call('TIME')
  local length = redis.call('RPUSH', list, entry)
  redis.call('PEXPIRE', list, ttl)
  if length == 1 then forget(channel) added = added + 512 end
  redis.call('ZADD', order, time[1] .. string.format('%06d', time[2]), channel)
  for _ = size + 1, length do added = added - #redis.call('LPOP', list) - 96 end
  local total = added == 0 and 0 or count(channel, added)
  while total > tonumber(ARGV[3]) do
    local stalest = redis.call('ZRANGE', order, 0, 0)[1]
    if not stalest then break end
    local oldest = redis.call('LPOP', keys .. 'history:' .. stalest)
    total = oldest and count(stalest, -#oldest - 96) or forget(stalest)
  end
end`;

const PUBLISH = `redis.call('PUBLISH', channels .. name, payload)`;

/**
 * A channel's events also go to the prefixes of its name, where wildcards listen; doing that here lets the payload
 * cross the network once. A question's receivers are not counted by PUBLISH, which also counts other programs' patterns.
 */
const STEPS = {
  node: PUBLISH,
  topic: PUBLISH,
  channel: `${PUBLISH}
    local slash = 8
    while slash do
      redis.call('PUBLISH', channels .. 'prefix:' .. name:sub(9, slash), payload)
      slash = name:find('/', slash + 1, true)
    end`,
  ask: `heard[#heard + 1] = redis.call('PUBSUB', 'NUMSUB', channels .. name)[2]\n${PUBLISH}`,
  large: `redis.call('SET', keys .. 'large:' .. name, payload, 'PX', 30000)`,
  keep: 'keep(name, payload)',
  journal: 'ids[#ids + 1] = write(name, payload)',
  erase: `local erased = {}
    for id in payload:gmatch('%S+') do erased[#erased + 1] = id end
    redis.call('XDEL', keys .. 'journal', unpack(erased))`,
};

/** For each question the number of its receivers, and for each lasting one its id in the journal. */
export type SendReply = [receivers: number[], journalIds: (string | null)[]] | null;

function compose(modes: number): string {
  const has = (bits: number, text: string) => (modes & bits ? `\n${text}` : '');
  const steps = Object.entries(STEPS).filter(([mode]) => modes & MODES[mode as keyof typeof STEPS]);
  const branches = steps.map(([mode, step]) => `if ARGV[at] == '${mode}' then ${step}`);
  const isEarlyEntry = modes & MODES.early && modes & MODES.journal;
  return script(
    [
      has(MODES.keep, KEEP),
      has(MODES.journal, WRITE_JOURNAL),
      has(MODES.ask | MODES.journal, 'local heard, ids = {}, {}'),
      '\nfor at = 5, #ARGV, 3 do\nlocal name, payload = ARGV[at + 1], ARGV[at + 2]\n',
      steps.length === 1 ? steps[0]![1] : `${branches.join('\nelse')} end`,
      '\nend',
      has(MODES.topic | MODES.channel | MODES.ask, `redis.call('INCR', keys .. 'position')`),
      isEarlyEntry ? `${NOW}\nredis.call('ZADD', keys .. 'unpublished', 'NX', now, ARGV[4])` : '',
      has(MODES.ask | MODES.journal, 'return { heard, ids }'),
    ].join(''),
  );
}

const composed: string[] = [];

/**
 * Takes `maxHistoryBytes` and the sender's address, then segments of three arguments: a mode, a name and a payload.
 * Redis hashes a script's text at each call, so the script has only the steps for these modes.
 */
export const sendScript = (modes: number) => (composed[modes] ??= compose(modes));
