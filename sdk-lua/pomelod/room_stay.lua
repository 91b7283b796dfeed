local here = (...):match("^.*[./]")
local CallLog = require(here .. "room_call_log")
local Listeners = require(here .. "listeners")
local Replica = require(here .. "state_replica")
local decode_json = require(here .. "json_decoder")
local errors = require(here .. "errors")
local numbers = require(here .. "numbers")
local packages = require(here .. "packages")
local text = require(here .. "text")

local INPUT = string.char(0)

-- With more than this waiting in the socket, an input would be old by the time it left.
local BACKED_UP_BYTES = 16 * 1024

---@class pomelod.Seating
---@field handle integer
---@field id string
---@field seatId string
---@field params any
---@field key string The secret that takes this seat again after a lost session.
---@field life integer It changes each time that the room goes back to a checkpoint.
---@field lastCall integer The id of this client's latest call whose changes the room has, or 0.

---One stay in a room, from the request to join until the end. It holds the state, and calls the game's listeners.
---@class pomelod.Stay
---@field kind string
---@field handle integer
---@field core pomelod.Core
---@field room pomelod.Room What the game gets. The stay keeps its fields current.
---@field listeners pomelod.Listeners The names are `change`, `ended`, `restored`, and `push:`, `add:` or `remove:` before a name or a path.
---@field seating? pomelod.Seating Set by the reply to the join.
---@field terms? { layout: any, tickRate: number, inputInterval: number? }
---@field is_seated? boolean The present session has the seat.
---@field ending? pomelod.RoomEnding
---@field has_told_ending? boolean The listeners of `ended` have run.
---@field fail_join? fun(err: pomelod.Error) Set until the join has an outcome.
---@field holds_calls fun(): boolean Whether the room's calls must wait.
---@field is_open? boolean The game has the room, and has had its chance to add listeners.
---@field early_pushes table[] Those that came before the reply to the join. They may be for an earlier room of this kind.
---@field call_log pomelod.CallLog
---@field version integer Counts the packages that were applied.
---@field input_count integer
---@field input? string The newest input as JSON, until it is sent.
---@field smoother? pomelod.Smoother
local Stay = {}
Stay.__index = Stay

---@param core pomelod.Core
---@param kind string
---@param handle integer
---@return pomelod.Stay
function Stay.new(core, kind, handle)
  local self = { core = core, kind = kind, handle = handle, replica = Replica.new(), early_pushes = {} }
  self.version, self.tick, self.input_seen, self.input_count, self.input_due = 0, 0, 0, 0, 0
  self.listeners = Listeners.new(core.on_failure, { skips_removed = true })
  self.call_log = CallLog.new()
  self.room = { state = self.replica.state, players = self.replica.players }
  return setmetatable(self, Stay)
end

---@param body string
---@param at integer
---@return integer value
---@return integer next
function Stay.read_number(body, at)
  local value, after = numbers.read_varint(body, at, #body)
  return value or error("a room package " .. after, 0), after --[[@as integer]]
end

---@private
function Stay:update_room()
  local room, seating = self.room, self.seating
  room.tick, room.input_seen = self.tick, self.input_seen
  -- The own player stays when the seat has gone.
  room.me = seating and self.replica.players[seating.seatId] or room.me
end

---Raises if the bytes cannot be read.
---@param body string
---@param at integer Where the tick starts.
---@param is_whole boolean
---@param has_input_seen boolean
function Stay:apply(body, at, is_whole, has_input_seen)
  local replica, input_seen, entries = self.replica, self.input_seen, {}
  local ticks
  ticks, at = Stay.read_number(body, at)
  if has_input_seen then
    input_seen, at = Stay.read_number(body, at)
  end
  local has_bytes = is_whole or at <= #body
  function replica.on_entry(added, path, key, value)
    entries[#entries + 1] = { (added and "add:" or "remove:") .. path, value, key }
  end
  if is_whole then
    local size, start = Stay.read_number(body, at)
    local terms = decode_json(body:sub(start, start + size - 1))
    replica:apply_whole(terms.layout, body, start + size, #body)
    self.terms = terms
  elseif not self.terms then
    error("a patch came before the whole state", 0)
  elseif has_bytes then
    replica:apply_patch(body, at, #body)
  end
  self.has_changed = self.has_changed or has_bytes or input_seen ~= self.input_seen
  self.tick, self.input_seen, self.version =
    is_whole and ticks or self.tick + ticks, input_seen, self.version + 1
  self:update_room()
  if self.smoother and is_whole then
    self.smoother:reset()
  elseif self.smoother then
    self.smoother:on_patch(ticks > 0, has_bytes)
  end
  for _, entry in ipairs(entries) do
    if not self.ending then
      self.listeners:emit(entry[1], entry[2], entry[3])
    end
  end
end

---Calls the listeners of `on_change` once for all packages since the last time.
function Stay:tell_change()
  if self.has_changed then
    self.has_changed = false
    self.listeners:emit("change")
  end
end

---Sends the newest input if the room takes one again. Without a link, the input is dropped.
function Stay:send_input()
  local core = self.core
  local session, now = core.calls.session, core.scheduler.elapsed
  if not (self.is_seated and session and session.link) then
    self.input = nil
  elseif now >= self.input_due and session.link.socket.buffered <= BACKED_UP_BYTES then
    local body = INPUT .. numbers.varint(self.handle) .. numbers.varint(self.input_count) .. self.input
    local max = session.terms.max_message_bytes
    self.input, self.input_due = nil, now + (self.terms.inputInterval or 0) / 1000
    -- The daemon would end the whole session for a package that is too large.
    if #body <= max then
      session.link:send(packages.encode(packages.ROOM, body))
    else
      core:report(errors.limit("TOO_LARGE", "An input has " .. #body .. " bytes", "maxMessageBytes", max))
    end
  end
end

---Reports once that the game sends input to a room that takes none.
function Stay:refuse_input()
  if not self.has_refused_input then
    self.has_refused_input = true
    self.core:report(errors.new("INVALID_INPUT", "The room " .. text.quote(self.kind) .. " takes no input"))
  end
end

---@param seating pomelod.Seating
function Stay:seat(seating)
  local room = self.room
  if self.seating or not self.life then
    self:on_life(seating.life, seating.lastCall)
  end
  self.seating, self.is_seated = seating, not self.ending
  room.id, room.seat_id, room.params = seating.id, seating.seatId, seating.params
  self:update_room()
end

---Another `life` means that the room has gone back to a checkpoint.
---@param life integer
---@param last_call integer
function Stay:on_life(life, last_call)
  if life ~= self.life and self.seating and not self.ending then
    local restoration = self.call_log:after(last_call, self.tick)
    self.call_log = CallLog.new()
    self.core.scheduler:defer(function()
      self.listeners:emit("restored", restoration)
    end)
  end
  self.life = life
end

---Hands on what came before the reply to the join. Call it after the game's callback, which adds the listeners.
function Stay:catch_up()
  local pushes = self.early_pushes
  self.early_pushes, self.is_open = {}, true
  for _, push in ipairs(pushes) do
    if push.id == self.seating.id then
      self.listeners:emit("push:" .. push.name, push.data)
    end
  end
  self:tell_ending()
end

---@private
function Stay:tell_ending()
  if self.ending and self.is_open and not self.has_told_ending then
    self:tell_change()
    if self.is_fault and not self.listeners:find("ended") then
      self.core:report(self:ended_error())
    end
    self.has_told_ending = true
    self.listeners:emit("ended", self.ending)
  end
end

---@param ending pomelod.RoomEnding
---@param is_fault? boolean Makes the client report the ending if the game does not listen for it.
function Stay:finish(ending, is_fault)
  self.ending, self.room.ended, self.is_fault, self.is_seated, self.input =
    ending, ending, is_fault, false, nil
  self.core.scheduler:defer(function()
    self:tell_ending()
  end)
end

---@return pomelod.Error
function Stay:ended_error()
  local message = ("The player is no longer in the room %s: %s"):format(
    text.quote(self.kind),
    self.ending.message
  )
  return errors.new("CLOSED", message, { sent = false, reason = self.ending.reason })
end

return Stay
