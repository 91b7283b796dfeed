local here = (...):match("^.*[./]")
local Listings = require(here .. "room_listings")
local SilenceWatch = require(here .. "room_silence")
local Stay = require(here .. "room_stay")
local errands = require(here .. "room_errands")
local errors = require(here .. "errors")
local numbers = require(here .. "numbers")
local packages = require(here .. "packages")

local WIRE = 1
local WHOLE_STATE, ANSWER_WANTED, HAS_INPUT_SEEN = 1, 2, 4
local ANSWER = string.char(1)

local MAX_EARLY_PUSHES = 10000

local MESSAGES = { LEFT = "The player has left the room", REPLACED = "A later join has taken the seat" }

local function ending_for(reason, message)
  return { reason = reason, message = message or MESSAGES[reason] }
end

local function has(flags, flag)
  return flags % (flag * 2) >= flag
end

---All rooms of one client. It hands them their packages, and keeps their seats across lost sessions.
---@class pomelod.Stays
---@field core pomelod.Core
---@field listings pomelod.Listings
---@field waits table<integer, pomelod.Wait> The joins that have no outcome yet, by handle.
---@field all pomelod.Stay[] It is replaced and never changed, since a listener may join or leave while it is walked.
---@field leaving table<table, fun()> The callbacks of `leave`, which do not wait through an outage.
local Stays = {}
Stays.__index = Stays

---@param core pomelod.Core
---@return pomelod.Stays
function Stays.new(core)
  local self = { core = core, all = {}, leaving = {}, last_handle = 0, listings = Listings.new(core) }
  self.waits = {}
  self.silence = SilenceWatch.new(core.scheduler)
  return setmetatable(self, Stays)
end

---@param stay pomelod.Stay
---@param wish { how: string, params: any, id: string?, key: string?, party: table? }
function Stays.join_request(stay, wish)
  return {
    wire = WIRE,
    kind = stay.kind,
    handle = stay.handle,
    how = wish.how,
    params = wish.params,
    id = wish.id,
    key = wish.key,
    party = wish.party,
  }
end

---@return pomelod.Stay?
function Stays:get(handle)
  for _, stay in ipairs(self.all) do
    if stay.handle == handle then
      return stay
    end
  end
  return nil
end

---@return boolean
function Stays:has_seat()
  for _, stay in ipairs(self.all) do
    if stay.seating then
      return true
    end
  end
  return false
end

---Whether a stay of this kind has had the reply to its join, or whether one still waits for it.
---@private
function Stays:has(kind, with_seating)
  for _, stay in ipairs(self.all) do
    if stay.kind == kind and (stay.seating ~= nil) == with_seating then
      return true
    end
  end
  return false
end

---@private
function Stays:rebuild(without, with)
  local all = {}
  for _, stay in ipairs(self.all) do
    all[#all + 1] = stay ~= without and stay or nil
  end
  all[#all + 1] = with
  self.all = all
end

---@param kind string
---@param fail_join fun(err: pomelod.Error)
---@return pomelod.Stay
function Stays:open(kind, fail_join)
  self.last_handle = self.last_handle + 1
  local stay = Stay.new(self.core, kind, self.last_handle)
  stay.fail_join = fail_join
  -- The daemon finds a call's room from the session. So a call waits while the session's seat may be another, or none.
  function stay.holds_calls()
    return not stay.is_seated or self:has(kind, false)
  end
  self:rebuild(nil, stay)
  return stay
end

---@param stay pomelod.Stay
---@param may_have_seat boolean
function Stays:close_join(stay, may_have_seat)
  stay.fail_join, self.waits[stay.handle] = nil, nil
  if not stay.seating or stay.ending then
    self:rebuild(stay)
  end
  if not stay.seating and may_have_seat then
    self:give_back({ handle = stay.handle }, stay.kind)
  end
end

---@param stay pomelod.Stay
---@param seating pomelod.Seating
function Stays:seat(stay, seating)
  stay:seat(seating)
  -- A player has one seat in rooms of a kind. The daemon cannot tell a stay that a lost session has left without one.
  for _, other in ipairs(self.all) do
    if other ~= stay and other.kind == stay.kind and other.seating then
      self:finish(other, ending_for(other.seating.id == seating.id and "REPLACED" or "LEFT"))
    end
  end
end

---@param stay pomelod.Stay
---@param callback? fun()
---@param fault? pomelod.RoomEnding
function Stays:leave(stay, callback, fault)
  if stay.ending then
    return self.core:answer_later(callback)
  end
  self:finish(stay, fault or ending_for("LEFT"), fault ~= nil)
  self:give_back({ handle = stay.handle, kind = stay.kind, key = stay.seating.key }, stay.kind, callback)
end

---`callback` runs when the daemon has freed the seat, or when the link is down. Then the request goes out later.
---@param params { handle: integer, kind: string?, key: string? }
---@param kind string
---@param callback? fun()
function Stays:give_back(params, kind, callback)
  local function done()
    self.core:answer_later(self.leaving[params])
    self.leaving[params] = nil
  end
  self.leaving[params] = callback
  errands.run(self.core, {
    route = "sys.room.leave",
    params = params,
    done = done,
    is_wanted = function()
      done()
      -- A later join may have got the same seat, which the key would give up.
      return not (params.key and self:has(kind, true))
    end,
    must_wait = function()
      return self:has(kind, false)
    end,
  })
end

---@param link pomelod.Link
---@param body string
function Stays:on_package(link, body)
  local flags, handle_at = Stay.read_number(body, 1)
  local handle, at = Stay.read_number(body, handle_at)
  if has(flags, ANSWER_WANTED) then
    link:send(packages.encode(packages.ROOM, ANSWER .. numbers.varint(handle)))
  end
  local stay = self:get(handle)
  if not stay or stay.ending then
    return
  end
  self.silence:on_package(link, has(flags, WHOLE_STATE))
  local applied, problem =
    pcall(stay.apply, stay, body, at, has(flags, WHOLE_STATE), has(flags, HAS_INPUT_SEEN))
  local message = not applied and "The room's state cannot be read: " .. tostring(problem)
  if message and stay.seating then
    self:leave(stay, nil, ending_for("FAILED", message))
  elseif message then
    stay.fail_join(errors.with_ran(errors.new("PROTOCOL_ERROR", message), "yes"))
  end
end

---Runs once in each poll, between the reading and the writing.
function Stays:on_poll()
  local ticks, connector = false, self.core.connector
  for _, stay in ipairs(self.all) do
    stay:tell_change()
    if stay.input then
      stay:send_input()
    end
    ticks = ticks or (stay.is_seated and stay.terms.tickRate > 0)
  end
  self.silence:check(ticks and connector.state == "connected" and connector.link or nil)
  if connector.state ~= "connected" then
    for params, callback in pairs(self.leaving) do
      self.leaving[params] = nil
      self.core:answer_later(callback)
    end
  end
end

---@private
function Stays:on_room_push(push)
  for _, stay in ipairs(self.all) do
    if stay.is_open and stay.kind == push.kind and stay.seating.id == push.id then
      return stay.listeners:emit("push:" .. push.name, push.data)
    end
  end
  for _, stay in ipairs(self.all) do
    local early = stay.kind == push.kind and not stay.is_open and stay.early_pushes
    if early and #early >= MAX_EARLY_PUSHES and stay.fail_join then
      local what = "Too many pushes came before the answer to a join"
      stay.fail_join(
        errors.with_ran(errors.limit("QUEUE_FULL", what, "the limit", MAX_EARLY_PUSHES), "maybe")
      )
    elseif early then
      early[#early + 1] = push
    end
  end
end

---@param route string
---@param fields table
function Stays:on_push(route, fields)
  if route == "sys.room.push" then
    self:on_room_push(fields)
  elseif route == "sys.room.queue" and self.waits[fields.handle] then
    self.waits[fields.handle].on_status({ waiting = fields.waiting, party = fields.party })
  elseif route == "sys.room.matched" and self.waits[fields.handle] then
    self.waits[fields.handle].on_outcome(fields)
  elseif route == "sys.room.listing" then
    self.listings:on_listing(fields.kind, fields.rooms)
  elseif route == "sys.room.restored" and self:get(fields.handle) then
    self:get(fields.handle):on_life(fields.life, fields.lastCall)
  elseif route == "sys.room.ended" and self:get(fields.handle) then
    local ending = { reason = fields.reason, message = fields.message, result = fields.result }
    self:finish(self:get(fields.handle), ending, ending.reason == "FAILED")
  end
end

---Call this after the calls that were sent have failed, so that the new requests wait for the next session.
function Stays:on_session_lost()
  self.listings:on_session_lost()
  for _, stay in ipairs(self.all) do
    if stay.is_seated and self.core.connector.state ~= "closed" then
      self:take_seat_again(stay)
    elseif self.waits[stay.handle] and self.core.connector.state ~= "closed" then
      self.waits[stay.handle].on_session_lost()
    end
  end
end

---@param message string
function Stays:on_closed(message)
  self.listings:on_session_lost()
  for _, stay in ipairs(self.all) do
    if stay.seating then
      self:finish(stay, ending_for("CLOSED", message))
    elseif self.waits[stay.handle] then
      self.waits[stay.handle].on_closed(errors.with_ran(errors.new("CLOSED", message), "no"))
    end
  end
end

---@private
function Stays:take_seat_again(stay)
  stay.is_seated = false
  errands.run(self.core, {
    route = "sys.room.join",
    params = Stays.join_request(stay, { how = "key", id = stay.seating.id, key = stay.seating.key }),
    is_wanted = function()
      return not stay.ending
    end,
    must_wait = function()
      return self:has(stay.kind, false)
    end,
    done = function(err, reply)
      local seat, ended = reply and reply.seat, reply and reply.ended
      if stay.ending then
        return
      elseif seat and seat.handle == stay.handle then
        self:seat(stay, seat)
      elseif ended then
        self:finish(stay, ended, ended.reason == "CLOSED" or ended.reason == "FAILED")
      elseif seat then
        self:finish(stay, ending_for("REPLACED"))
      else
        local message = "The seat could not be taken again" .. (err and ": " .. err.message or "")
        self:finish(stay, ending_for("CLOSED", message), self.core.connector.state ~= "closed")
      end
    end,
  })
end

---@private
function Stays:finish(stay, ending, is_fault)
  if not stay.ending then
    if not stay.fail_join then
      self:rebuild(stay)
    end
    stay:finish(ending, is_fault)
    self.core.calls:withdraw(stay.holds_calls, stay:ended_error())
  end
end

return Stays
