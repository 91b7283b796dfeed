// The keys of rooms, all under `rooms:`. docs/architecture.md lists them. Each script takes this node's `run` first.
import { ROOM_LEASE_MS } from '../room-directory.js';
import { NOW, script } from './scripts.js';

/** A checkpoint, and the note that a room has ended, are kept this long. */
export const KEPT_MS = 60 * 60 * 1000;
const ENDING_MS = 10 * 60 * 1000;
/** A place that has not become a seat by then is freed. */
const PLACE_MS = 10_000;
/** Whoever made a room opens it. If that has not happened by then, the room's node does. */
const OPEN_MS = 2000;
/** A script handles at most this many rooms of one list, so that Redis is never held for long. */
const BATCH = 200;

const BASE = `
local P, run, call = keys .. 'rooms:', ARGV[3], redis.call
local function get(id, ...) return unpack(call('HMGET', P .. 'room:' .. id, ...)) end`;

const CLAIM = `
local id, epoch = ARGV[4], ARGV[5]
local kind, holder, held = get(id, 'kind', 'run', 'epoch')
local isMine = holder == run and held == epoch`;

/** `index` keeps a room's place in the lists of open rooms right. A member is 'kept' or 'seated'. */
const MEMBERS = `
local function index(id)
  local kind, digest, seats, private, locked = get(id, 'kind', 'digest', 'seats', 'private', 'locked')
  if not kind then return end
  local count = call('HLEN', P .. 'members:' .. id)
  for _, list in ipairs({ P .. 'open:' .. kind .. ':' .. digest, P .. 'listed:' .. kind }) do
    if private == '1' or locked == '1' or count >= tonumber(seats) then call('ZREM', list, id) else call('ZADD', list, count, id) end
  end
end
local function drop(id, kind, owner)
  call('HDEL', P .. 'members:' .. id, owner)
  if call('HGET', P .. 'seats:' .. kind, owner) == id then call('HDEL', P .. 'seats:' .. kind, owner) end
end
local function cancel(id, owner)
  call('ZREM', P .. 'kept', id .. ' ' .. owner)
  if call('HGET', P .. 'members:' .. id, owner) ~= 'kept' then return end
  call('HDEL', P .. 'members:' .. id, owner)
  index(id)
end`;

/** A node's load is the sum of its rooms' seats. `move` with no node only takes the room off its present one. */
const PLACES = `
local function move(id, to, due)
  local from, weight, kind = get(id, 'run', 'weight', 'kind')
  call('SREM', from == '' and P .. 'waiting:' .. kind or P .. 'on:' .. from, id)
  call('ZREM', P .. 'due:' .. from, id)
  call('ZADD', P .. 'load', 'XX', 'INCR', -weight, from)
  if not to then return end
  call('HSET', P .. 'room:' .. id, 'run', to)
  call('SADD', to == '' and P .. 'waiting:' .. kind or P .. 'on:' .. to, id)
  call('ZADD', P .. 'load', 'XX', 'INCR', weight, to)
  if to ~= '' and due then call('ZADD', P .. 'due:' .. to, due, id) end
end
local function leastLoaded(kind, maxRooms)
  local refusal = 'noNode'
  for from = 0, call('ZCARD', P .. 'load'), 8 do
    for _, node in ipairs(call('ZRANGE', P .. 'load', from, from + 7)) do
      if string.find(call('HGET', P .. 'kinds', node) or '', ' ' .. kind .. ' ', 1, true)
        and tonumber(call('ZSCORE', P .. 'leases', node) or 0) > now + ${ROOM_LEASE_MS / 3} then
        if not maxRooms or call('SCARD', P .. 'on:' .. node) < maxRooms then return node end
        refusal = 'maxRooms'
      end
    end
  end
  return nil, refusal
end`;

/** The founding is the seven arguments from `at` on. */
const FOUND = `
local function found(id, at, to, epoch, due)
  local kind, params, given, digest, seats, private, creator = unpack(ARGV, at, at + 6)
  call('HSET', P .. 'room:' .. id, 'kind', kind, 'params', params, 'given', given, 'digest', digest, 'seats', seats,
    'weight', seats, 'private', private, 'creator', creator, 'run', '', 'epoch', epoch)
  call('SADD', P .. 'all:' .. kind, id)
  if creator ~= '' then call('HINCRBY', P .. 'made', creator, 1) end
  move(id, to, due)
end`;

/** Takes the new id, the owner, the two limits, the rooms that were tried or '-', and the founding. */
export const ASSIGN = script(`${NOW}${BASE}${MEMBERS}${PLACES}${FOUND}
local id, owner, maxRooms, maxMade, tried, kind = unpack(ARGV, 4, 9)
local chosen, digest, creator = nil, ARGV[12], ARGV[15]
for _, open in ipairs(tried == '-' and {} or call('ZREVRANGE', P .. 'open:' .. kind .. ':' .. digest, 0, math.ceil(#tried / 6))) do
  if not chosen and not string.find(tried, open, 1, true) then chosen = open end
end
if not chosen then
  if tonumber(call('HGET', P .. 'made', creator) or 0) >= tonumber(maxMade) then return { 'maxRoomsPerUser' } end
  if call('EXISTS', P .. 'room:' .. id, P .. 'over:' .. id) > 0 then return { 'idInUse' } end
  local node, refusal = leastLoaded(kind, tonumber(maxRooms))
  if not node then return { refusal } end
  found(id, 9, node, 0, now + ${OPEN_MS})
  call('HSET', P .. 'room:' .. id, 'new', 1)
  chosen = id
end
if owner ~= '' and call('HSETNX', P .. 'members:' .. chosen, owner, 'kept') == 1 then
  call('ZADD', P .. 'kept', now + ${PLACE_MS}, chosen .. ' ' .. owner)
end
index(chosen)
return { chosen, (get(chosen, 'run')) }`);

export const CANCEL = script(`${BASE}${MEMBERS}
cancel(ARGV[4], ARGV[5])`);

/** Takes a kind, and an id or an owner. */
export const LOCATE = script(`${BASE}
local id = ARGV[5] ~= '' and ARGV[5] or call('HGET', P .. 'seats:' .. ARGV[4], ARGV[6]) or ''
local kind, holder = get(id, 'kind', 'run')
return kind == ARGV[4] and { id, holder }`);

/** Takes a kind, and the most open rooms to list, or 0 for all rooms. */
export const LIST = script(`${BASE}
local rooms, max = {}, tonumber(ARGV[5])
for at, id in ipairs(max > 0 and call('ZREVRANGE', P .. 'listed:' .. ARGV[4], 0, max - 1) or call('SMEMBERS', P .. 'all:' .. ARGV[4])) do
  rooms[at] = { id, call('HLEN', P .. 'members:' .. id), get(id, 'params', 'seats', 'locked', 'private') }
end
return rooms`);

export const TAKE = script(`${NOW}${BASE}
local id = ARGV[4]
if get(id, 'run') ~= run or tonumber(call('ZSCORE', P .. 'leases', run) or 0) <= now then return false end
local epoch, complete = call('HINCRBY', P .. 'room:' .. id, 'epoch', 1), call('HDEL', P .. 'room:' .. id, 'complete')
return { epoch, complete, call('GET', P .. 'checkpoint:' .. id), get(id, 'new', 'kind', 'params', 'given', 'digest', 'seats', 'private', 'creator') }`);

export const CONFIRM = script(`${BASE}${CLAIM}${MEMBERS}
if not isMine then return false end
local owner = ARGV[6]
local before = call('HGET', P .. 'seats:' .. kind, owner)
call('HSET', P .. 'seats:' .. kind, owner, id)
call('HSET', P .. 'members:' .. id, owner, 'seated')
call('ZREM', P .. 'kept', id .. ' ' .. owner)
index(id)
return before and before ~= id and { before, get(before, 'run') or '' }`);

export const RELEASE = script(`${BASE}${CLAIM}${MEMBERS}
if isMine then drop(id, kind, ARGV[6]) index(id) end`);

export const UPDATE = script(`${BASE}${CLAIM}${MEMBERS}
if isMine then call('HSET', P .. 'room:' .. id, 'seats', ARGV[6], 'locked', ARGV[7]) index(id) end`);

/** The end of a room that Redis has forgotten is noted too, since its players look for it, and no other node may end it. */
export const REMOVE = script(`${BASE}${CLAIM}${MEMBERS}${PLACES}
local remover = run .. ' ' .. epoch
local function noteEnd()
  call('SET', P .. 'over:' .. id, remover, 'PX', ${KEPT_MS})
  call('SET', P .. 'ending:' .. id, ARGV[6], 'PX', ${ENDING_MS})
  return 1
end
if not kind then return (call('GET', P .. 'over:' .. id) or remover) == remover and noteEnd() or 0 end
if not isMine then return 0 end
local creator = get(id, 'creator')
for _, owner in ipairs(call('HKEYS', P .. 'members:' .. id)) do drop(id, kind, owner) end
if creator ~= '' and call('HINCRBY', P .. 'made', creator, -1) <= 0 then call('HDEL', P .. 'made', creator) end
call('HSET', P .. 'room:' .. id, 'locked', 1)
index(id)
move(id)
call('SREM', P .. 'all:' .. kind, id)
call('DEL', P .. 'room:' .. id, P .. 'checkpoint:' .. id)
return noteEnd()`);

/** A node is forgotten only when it has no rooms, since its lease leads the others to them. */
const FORGET = `
local function forget(node)
  if call('EXISTS', P .. 'on:' .. node) == 1 then return end
  call('ZREM', P .. 'leases', node)
  call('ZREM', P .. 'load', node)
  call('HDEL', P .. 'kinds', node)
end`;

/** Takes the node's kinds between spaces, and whether it tidies up. */
export const RENEW = script(`${NOW}${BASE}${MEMBERS}${PLACES}${FORGET}
local wasHeld, more = tonumber(call('ZSCORE', P .. 'leases', run) or 0) > now, 0
call('ZADD', P .. 'leases', now + ${ROOM_LEASE_MS}, run)
call('ZADD', P .. 'load', 'NX', 0, run)
call('HSET', P .. 'kinds', run, ARGV[4])
local dead = call('ZRANGEBYSCORE', P .. 'leases', '-inf', ARGV[5] == '1' and now or 0, 'LIMIT', 0, 1)[1]
if dead then
  for _, id in ipairs(call('SRANDMEMBER', P .. 'on:' .. dead, ${BATCH})) do move(id, '') end
  forget(dead)
  more = 1
end
for _, place in ipairs(call('ZRANGEBYSCORE', P .. 'kept', '-inf', now, 'LIMIT', 0, ${BATCH})) do
  cancel(string.match(place, '^(%S+) (.*)$'))
end
for kind in string.gmatch(ARGV[4], '%S+') do
  for _, id in ipairs(call('SRANDMEMBER', P .. 'waiting:' .. kind, ${BATCH})) do
    move(id, leastLoaded(kind) or run, now)
    more = 1
  end
end
return { wasHeld and 1 or 0, more, call('ZRANGEBYSCORE', P .. 'due:' .. run, '-inf', now, 'LIMIT', 0, ${BATCH * 5}) }`);

export const RETIRE = script(`${BASE}${FORGET}
call('ZADD', P .. 'leases', 'XX', 0, run)
forget(run)`);

/** Takes an id, an epoch and a checkpoint for each room. */
export const SAVE = script(`${BASE}
local lost = {}
for at = 4, #ARGV, 3 do
  local id = ARGV[at]
  local holder, held = get(id, 'run', 'epoch')
  if holder == run and held == ARGV[at + 1] then
    if ARGV[at + 2] ~= '' then call('SET', P .. 'checkpoint:' .. id, ARGV[at + 2], 'PX', ${KEPT_MS})
    else call('DEL', P .. 'checkpoint:' .. id) end
    if call('ZREM', P .. 'due:' .. run, id) == 1 then call('HDEL', P .. 'room:' .. id, 'new') end
  else
    lost[#lost + 1] = id
  end
end
return lost`);

export const HAND_OVER = script(`${NOW}${BASE}${CLAIM}${PLACES}
if (not kind and call('EXISTS', P .. 'over:' .. id) == 0) or (kind and tonumber(held) < tonumber(epoch)) then return 'forgotten' end
if held ~= epoch then return 'taken' end
if holder ~= run then return holder == '' and 'resting' or 'placed' end
if ARGV[6] == '' then return 'forgotten' end
call('SET', P .. 'checkpoint:' .. id, ARGV[6], 'PX', ${KEPT_MS})
call('HSET', P .. 'room:' .. id, 'complete', 1)
call('HDEL', P .. 'room:' .. id, 'new')
local to = leastLoaded(kind)
move(id, to or '', now)
return to and 'placed' or 'resting'`);

/**
 * Takes whether the node is sure, whether the room is locked, the founding, and the owners.
 *
 * A room that another node has not taken yet comes back. A record that is missing or older means that Redis has lost
 * data. The claim then counts, unless a node that is running the room has been told that it may.
 */
export const RECLAIM = script(`${NOW}${BASE}${CLAIM}${MEMBERS}${PLACES}${FOUND}
local isForgotten = not kind or tonumber(held) < tonumber(epoch)
if call('EXISTS', P .. 'over:' .. id) == 1 or (kind and tonumber(held) > tonumber(epoch)) then return { 'lost' } end
if not kind then
  found(id, 8, run, epoch)
elseif holder ~= run then
  local isUntaken = not isForgotten and call('ZSCORE', P .. 'due:' .. holder, id)
  local runs = not get(id, 'tentative') and not isUntaken and tonumber(call('ZSCORE', P .. 'leases', holder) or 0) > now
  if runs then return { 'lost' } end
  move(id, run)
end
kind = ARGV[8]
call('HSET', P .. 'room:' .. id, 'epoch', epoch, 'locked', ARGV[7], 'seats', ARGV[12])
call('HDEL', P .. 'room:' .. id, 'tentative', 'complete')
local owners, elsewhere = {}, {}
for at = 15, #ARGV do
  local owner = ARGV[at]
  owners[owner] = true
  call('HSET', P .. 'members:' .. id, owner, 'seated')
  call('HSETNX', P .. 'seats:' .. kind, owner, id)
  if call('HGET', P .. 'seats:' .. kind, owner) ~= id then elsewhere[#elsewhere + 1] = owner end
end
local members = call('HGETALL', P .. 'members:' .. id)
for at = 1, #members, 2 do
  if members[at + 1] == 'seated' and not owners[members[at]] then drop(id, kind, members[at]) end
end
index(id)
if not isForgotten or ARGV[6] == '1' then return { 'held', elsewhere } end
call('HSET', P .. 'room:' .. id, 'tentative', 1)
return { 'tentative' }`);
