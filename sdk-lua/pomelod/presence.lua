local here = (...):match("^.*[./]")
local Listeners = require(here .. "listeners")
local Unsubscribes = require(here .. "unsubscribes")
local errors = require(here .. "errors")
local messages = require(here .. "messages")

local ROUTE = "sys.presence"
local FIRST_PAUSE, LONGEST_PAUSE, LONGEST_PATIENCE = 0.1, 2, 30

---One user who is present in a channel.
---@class pomelod.PresenceMember
---@field id string The user's uid, or the session's id if no user is bound.
---@field info any What the channel's `presence` function returned.
---@field online boolean False while none of the user's sessions is known to have a connection.

---What a presence listener gets beside the members.
---@class pomelod.PresenceStatus
---@field more integer The number of members who do not fit in the list.
---@field ended boolean The client may no longer read the list. This is the listener's last call, and the list is empty.

---One channel's list. It has at most one request under way, so the daemon ends up with the game's last wish.
---@class pomelod.PresenceWatch
---@field channel string
---@field waiters fun(err: pomelod.Error?)[] Each ends one call of `presence`, and does nothing if that has an outcome.
---@field members? table<string, pomelod.PresenceMember>
---@field more integer
---@field established? boolean Some session has had it.
---@field is_asking? boolean
---@field must_ask_again? boolean
---@field waited number The seconds that were spent on repeats of a refused request.
---@field retry? pomelod.Timer

---The presence lists that the game reads. After a lost session, they are asked for again.
---@class pomelod.Presences
---@field core pomelod.Core
---@field listeners pomelod.Listeners
---@field watches table<string, pomelod.PresenceWatch>
local Presences = {}
Presences.__index = Presences

local function by_id(a, b)
  return a.id < b.id
end

local function list_of(watch)
  local list = {}
  for _, member in pairs(watch.members) do
    list[#list + 1] = member
  end
  table.sort(list, by_id)
  return list, { more = watch.more, ended = false }
end

local function is_same(a, b)
  if type(a) ~= "table" or type(b) ~= "table" then
    return a == b
  end
  for key, value in pairs(a) do
    if not is_same(value, b[key]) then
      return false
    end
  end
  for key in pairs(b) do
    if a[key] == nil then
      return false
    end
  end
  return true
end

---A daemon says only that it lacks the route, which means nothing to a game.
local function in_plain_words(err)
  local lacks_route = err.error == "NOT_FOUND" and err.message:find('"' .. ROUTE .. '"', 1, true)
  return lacks_route and errors.new("NOT_FOUND", "No channel of this app has the option presence") or err
end

---@param core pomelod.Core
---@return pomelod.Presences
function Presences.new(core)
  local listeners = Listeners.new(core.on_failure, { skips_removed = true })
  return setmetatable({ core = core, listeners = listeners, watches = {} }, Presences)
end

---@param channel string
---@param listener fun(members: pomelod.PresenceMember[], status: pomelod.PresenceStatus)
---@param timeout? number
---@param callback? pomelod.Done
---@return fun() stop
function Presences:add(channel, listener, timeout, callback)
  local core = self.core
  local watch = self.watches[channel] or { channel = channel, waiters = {}, more = 0, waited = 0 }
  local is_due, has_outcome, timer = true, false, nil
  local remove = self.listeners:add(channel, function(members, status)
    is_due = false
    listener(members, status)
  end)
  self.watches[channel] = watch
  local function answer(err)
    has_outcome = true
    core.scheduler:cancel(timer)
    core:answer_later(callback, err)
  end
  local function stop()
    is_due = false
    remove()
    if not has_outcome then
      answer(callback and errors.new("CANCELLED", "The listener was removed before the first list") or nil)
    end
    if self.watches[channel] == watch and not self.listeners:find(channel) then
      self:ask(watch)
    end
  end
  local function finish(err)
    if not has_outcome then
      answer(err)
      return err and stop()
    end
  end
  core.scheduler:defer(function()
    if is_due and watch.members then
      core:run(listener, list_of(watch))
    end
  end)
  if watch.established or core:refusal() then
    finish(core:refusal())
    return stop
  end
  timeout = timeout or core.settings.timeout
  timer = core.scheduler:after(timeout, function()
    finish(core:timeout_error(ROUTE, timeout, core.connector.state == "connected"))
  end)
  watch.waiters[#watch.waiters + 1] = finish
  self:ask(watch)
  return stop
end

---A session that has resumed is asked too, because it may have passed through a node that has no presence.
function Presences:on_connected()
  for _, watch in pairs(self.watches) do
    watch.waited = 0
    if watch.established or not watch.is_asking then
      self:ask(watch)
    end
  end
end

---@param notice table The data of a push on `sys.presence.list`.
function Presences:on_notice(notice)
  local watch = self.watches[notice.channel]
  if notice.ended and watch and watch.established then
    self:end_watch(watch)
  end
  if not watch or notice.ended or not (notice.whole or watch.members) then
    return
  end
  local before, more = watch.members or {}, notice.more or 0
  local now = notice.whole and {} or before
  local has_changed = not watch.members or more ~= watch.more
  for _, id in ipairs(notice.left or {}) do
    has_changed, now[id] = has_changed or now[id] ~= nil, nil
  end
  for _, member in ipairs(notice.members or {}) do
    -- A message that changes nothing wakes no listener, and a member that is the same stays the same table.
    local known = is_same(before[member.id], member) and before[member.id]
    has_changed, now[member.id] = has_changed or not known, known or member
  end
  for id in pairs(before) do
    has_changed = has_changed or not now[id]
  end
  watch.members, watch.more = now, more
  if has_changed then
    self.listeners:emit(watch.channel, list_of(watch))
  end
end

---@private
---@param watch pomelod.PresenceWatch
function Presences:ask(watch)
  self.core.scheduler:cancel(watch.retry)
  watch.must_ask_again = watch.is_asking
  if watch.is_asking then
    return
  end
  local on = self.listeners:find(watch.channel) ~= nil
  if not on then
    watch.members, watch.established = nil, false
  end
  -- A caller who comes later gets a request of its own if this one is refused, since a login may lie between.
  local askers = #watch.waiters
  local function on_end(err)
    if err then
      self:on_refused(watch, on, askers, in_plain_words(err))
    else
      self:on_confirmed(watch, on)
    end
  end
  watch.is_asking = true
  local call = { kind = messages.REQUEST, route = ROUTE, on_end = on_end, urgent = watch.established }
  self.core:submit(call, { channel = watch.channel, on = on, hasList = watch.established == true }, math.huge)
end

local function finish_waiters(watch, count, err)
  for _ = 1, count do
    table.remove(watch.waiters, 1)(err)
  end
end

---@private
function Presences:on_confirmed(watch, on)
  watch.is_asking, watch.waited, watch.established = false, 0, on
  watch.members = on and watch.members or nil
  finish_waiters(watch, on and #watch.waiters or 0)
  if on ~= (self.listeners:find(watch.channel) ~= nil) or (on and watch.must_ask_again) then
    self:ask(watch)
  elseif not on then
    self.watches[watch.channel] = nil
  end
end

---@private
function Presences:on_refused(watch, on, askers, err)
  local core, channel, established = self.core, watch.channel, watch.established
  local is_closed = core.connector.state == "closed"
  local is_lost = not is_closed
    and (err.error == "OUTCOME_UNKNOWN" or (established and err.error == "CLOSED"))
  finish_waiters(watch, (is_closed and #watch.waiters) or (is_lost and 0) or askers, err)
  watch.is_asking = false
  local is_wanted = self.listeners:find(channel) ~= nil
  -- A game may log in with a call after each connect, and the SDK's own request gets there first.
  local awaits_login = (err.code == 401 or err.code == 403)
    and watch.waited < math.min(core.settings.timeout, LONGEST_PATIENCE)
  if is_closed then
    self.watches[channel] = is_wanted and watch or nil
  elseif is_lost or is_wanted ~= (established == true) or (established and watch.must_ask_again) then
    self:ask(watch)
  elseif (established and awaits_login) or ((established or not on) and Unsubscribes.may_pass_later(err)) then
    self:ask_later(watch)
  elseif established then
    self:end_watch(watch)
    core:report(errors.within("A presence list could not be restored", err))
  else
    self.watches[channel] = nil
  end
end

---@private
function Presences:ask_later(watch)
  local pause = math.min(FIRST_PAUSE + watch.waited / 2, LONGEST_PAUSE)
  watch.waited = watch.waited + pause
  watch.retry = self.core.scheduler:after(pause, function()
    self:ask(watch)
  end)
end

---@private
function Presences:end_watch(watch)
  local listeners = self.listeners:copy(watch.channel)
  self.listeners:remove(watch.channel)
  self.core.scheduler:cancel(watch.retry)
  watch.members, watch.established = nil, false
  self.watches[watch.channel] = watch.is_asking and watch or nil
  for _, listener in ipairs(listeners) do
    self.core:run(listener, {}, { more = 0, ended = true })
  end
end

return Presences
