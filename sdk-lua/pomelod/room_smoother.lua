local here = (...):match("^.*[./]")
local TickClock = require(here .. "room_clock")
local kinds = require(here .. "json_kinds")
local motion_of = require(here .. "room_motion")

-- If the game has not asked for this many seconds, the work stops until it asks again.
local IDLE = 2

---One number on its way through the values that the ticks gave it. Its list part has the points that lie ahead, each
---as a time and then a value.
---@class pomelod.Track
---@field holder table
---@field key any
---@field goal number The live value.
---@field time number

---The smoothed copy of one table.
---@class pomelod.Mirror
---@field source table
---@field copy table
---@field length integer A list of another length has other things in its places, so it gets a new mirror.
---@field parts table<any, pomelod.Mirror|pomelod.Track>

---@param track pomelod.Track
---@return boolean moving Whether there is still a way to go.
local function move_to(track, time)
  local value = track.holder[track.key]
  while track[1] and track[1] <= time do
    track.time = table.remove(track, 1)
    value = table.remove(track, 1)
  end
  if track[1] then
    value = value + (track[2] - value) * ((time - track.time) / (track[1] - track.time))
  end
  track.time, track.holder[track.key] = time, value
  return track[1] ~= nil
end

---The number rests until `from`, and reaches `value` one tick later.
---@param track pomelod.Track
local function head_for(track, value, shown, from)
  move_to(track, shown)
  local size = #track
  if (track[size - 1] or shown) < from then
    track[size + 1], track[size + 2], size = from, track[size] or track.holder[track.key], size + 2
  end
  -- Changes that come in one burst, or in one tick, make one move.
  while size > 0 and track[size - 1] > from + 0.5 do
    track[size], track[size - 1], size = nil, nil, size - 2
  end
  track[size + 1], track[size + 2], track.goal = from + 1, value, value
end

---@return pomelod.Mirror
local function new_mirror(source)
  return { source = source, copy = setmetatable({}, getmetatable(source)), length = #source, parts = {} }
end

---Keeps a copy of a room's state in which the numbers move evenly between ticks. All else is as in the live state.
---A patch costs one walk of the state, and a frame costs one step for each number that is moving.
---@class pomelod.Smoother
---@field clock? pomelod.TickClock Cleared while the copy is not kept up.
---@field start? number When the changes of the present patch start to show. Without it, they show at once.
---@field moving table<pomelod.Track, true>
local Smoother = {}
Smoother.__index = Smoother

---@param stay pomelod.Stay
---@return pomelod.Smoother
function Smoother.new(stay)
  local root = new_mirror({ state = stay.replica.state, players = stay.replica.players })
  return setmetatable({ stay = stay, root = root, moving = {}, result = {}, read_at = 0 }, Smoother)
end

---@private
function Smoother:follow_part(part, copy, key, value, motion)
  if motion.is_number and type(value) == "number" then
    if not (part and part.goal and self.start) then
      copy[key] = value
      return { holder = copy, key = key, goal = value, time = 0 }
    elseif part.goal ~= value then
      head_for(part, value, self.clock.shown, self.start)
      self.moving[part] = true
    end
    return part
  elseif not motion.has_parts or type(value) ~= "table" or value == kinds.null then
    copy[key] = value
    return nil
  end
  local mirror = part and part.source == value and part.length == #value and part or new_mirror(value)
  copy[key] = mirror.copy
  self:follow(mirror, motion)
  return mirror
end

---@private
---@param mirror pomelod.Mirror
---@param motion pomelod.Motion
function Smoother:follow(mirror, motion)
  local source, copy, parts = mirror.source, mirror.copy, mirror.parts
  for key in pairs(copy) do
    if source[key] == nil then
      if parts[key] then
        self.moving[parts[key]] = nil
      end
      parts[key], copy[key] = nil, nil
    end
  end
  for key, value in pairs(source) do
    local part = parts[key]
    parts[key] = self:follow_part(part, copy, key, value, motion:part_at(key))
    if part and part ~= parts[key] then
      self.moving[part] = nil
    end
  end
end

---@private
function Smoother:move_all(time)
  local moving = self.moving
  for track in pairs(moving) do
    moving[track] = move_to(track, time) or nil
  end
end

---@return { state: table, players: table<string, table>, me: table }
function Smoother:read()
  local stay, result = self.stay, self.result
  self.read_at = stay.core.scheduler.elapsed
  if stay.terms.tickRate == 0 then
    result.state, result.players, result.me = stay.room.state, stay.room.players, stay.room.me
    return result
  elseif not self.clock then
    local terms = stay.terms
    self.clock, self.start, self.moving = TickClock.new(terms.tickRate), nil, {}
    self.motion = motion_of(terms.layout)
    self:follow(self.root, self.motion)
  end
  self.clock:advance(self.read_at)
  self:move_all(self.clock.shown)
  result.state, result.players = self.root.copy.state, self.root.copy.players
  result.me = result.players[stay.seating.seatId] or stay.room.me
  return result
end

---After a whole state, nothing glides from where it was before the outage.
function Smoother:reset()
  self.clock = nil
end

---@param is_new_tick boolean
---@param has_changes boolean
function Smoother:on_patch(is_new_tick, has_changes)
  local stay = self.stay
  local now = stay.core.scheduler.elapsed
  if now - self.read_at > IDLE then
    self:reset()
  end
  local clock = self.clock
  if not clock then
    return
  end
  clock:advance(now)
  if (is_new_tick or not clock.arrivals[1]) and clock:on_tick(stay.tick) then
    self:move_all(math.huge)
  end
  if has_changes then
    -- A change that comes late still takes a whole tick, so that nothing jumps.
    self.start = math.max(stay.tick - 1, clock.shown)
    self:follow(self.root, self.motion)
  end
end

return Smoother
