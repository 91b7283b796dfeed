local here = (...):match("^.*[./]")
local Calls = require(here .. "calls")
local Connector = require(here .. "connector")
local Listeners = require(here .. "listeners")
local Scheduler = require(here .. "scheduler")
local Subscriptions = require(here .. "subscriptions")
local errors = require(here .. "errors")
local guard = require(here .. "guard")
local options = require(here .. "options")
local read_message = require(here .. "inbox")
local text = require(here .. "text")

local DEFAULT_BUDGET = 0.004

-- Every call leaves a task, even a refused one. This limit stops a game that never polls from filling the memory.
local MAX_TASKS = 1000000

---Joins calls, subscriptions and events to the connection. `client.lua` adds the checks of arguments.
---@class pomelod.Core
---@field settings pomelod.Options
---@field scheduler pomelod.Scheduler
---@field connector pomelod.Connector
---@field calls pomelod.Calls
---@field subscriptions pomelod.Subscriptions
---@field stays? pomelod.Stays Made when the game first uses rooms.
---@field presences? pomelod.Presences Made when the game first reads presence.
---@field events pomelod.Listeners
---@field pushes pomelod.Listeners
---@field on_failure fun(failure: pomelod.Error) Reports a callback that raised.
---@field woken? boolean The game has called `wake` since the last poll.
---@field thread? thread The coroutine that polls, while one does.
local Core = {}
Core.__index = Core

local function show(err)
  print("pomelod client: " .. tostring(err))
end

---Raises for a URL or an option that cannot work.
---@param url string|string[]
---@param given? pomelod.Options
---@return pomelod.Core
function Core.new(url, given)
  local settings = options.with_defaults(given)
  local scheduler = Scheduler.new(settings.clock)
  local self =
    setmetatable({ settings = settings, scheduler = scheduler, on_connect = {}, on_close = {} }, Core)
  function self.on_failure(failure)
    self:report(failure)
  end
  self.events = Listeners.new(function(failure, name)
    if name == "error" then
      show(failure)
    else
      self:report(failure)
    end
  end)
  self.pushes = Listeners.new(self.on_failure)
  self.calls = Calls.new(settings.queue_size, scheduler)
  self.subscriptions = Subscriptions.new(self)
  self.connector = Connector.new(options.endpoints(url), settings, scheduler, self)
  if not settings.lazy then
    self.connector:start()
  end
  return self
end

---Tasks go before further reading, so callbacks run in the order of what caused them.
---@private
---@return boolean unfinished
function Core:work()
  local scheduler, connector = self.scheduler, self.connector
  local busy
  repeat
    busy = scheduler:run_task() or connector:read()
    busy = self.calls:send_next() or busy
  until not busy or scheduler:out_of_time()
  -- After a suspend, an open link is left to its own test, which knows how long the daemon waits.
  if self.woken or (scheduler.woke and connector.state == "reconnecting") then
    self.woken = false
    connector:try_at_once()
  end
  -- Timers run after the reading, so that a call whose answer has arrived does not time out.
  scheduler:run_timers()
  if self.stays then
    self.stays:on_poll()
  end
  busy = connector:write() or busy
  if self.on_close[1] and not connector.leaving[1] then
    self:answer_all("on_close")
  end
  while scheduler.tasks.count > 0 and not scheduler:out_of_time() do
    scheduler:run_task()
  end
  return busy or scheduler.tasks.count > 0 or self.calls:next_to_send() ~= nil
end

---@param budget? number
---@return boolean unfinished
function Core:poll(budget)
  local scheduler = self.scheduler
  if scheduler.polling then
    error("poll() cannot be called from a callback of the same client", 0)
  end
  scheduler:begin(budget or DEFAULT_BUDGET)
  self.thread = coroutine.running()
  -- Even running out of memory must not leave the client marked as polling.
  local ran, result = pcall(self.work, self)
  scheduler.polling, self.thread = false, nil
  if not ran then
    error(result, 0)
  end
  return result
end

---Runs the game's code now, and reports its failure.
---@param callback function
function Core:run(callback, first, second)
  local failure = guard.run(callback, first, second)
  if failure then
    self:report(failure)
  end
end

---Gives an outcome to its callback. A failure without one goes to the error event.
---@param callback? function|false
---@param err? pomelod.Error
function Core:answer(callback, err, value)
  if callback then
    self:run(callback, err, value)
  elseif err then
    self:report(err)
  end
end

---The same as `answer`, but in a later task, so it may be used outside a poll.
---@param callback? function
---@param err? pomelod.Error
function Core:answer_later(callback, err)
  if callback or err then
    self.scheduler:defer(function()
      self:answer(callback, err)
    end)
  end
end

---@private
---@param list "on_connect"|"on_close"
function Core:answer_all(list, err)
  for _, callback in ipairs(self[list]) do
    self:answer_later(callback, err)
  end
  self[list] = {}
end

---Emits an event in a later task. An error that has no listener is printed.
---@param name string
function Core:emit(name, first, second)
  self.scheduler:defer(function()
    if name == "error" and not self.events:find(name) then
      show(first)
    end
    self.events:emit(name, first, second)
  end)
end

---@param err pomelod.Error
function Core:report(err)
  self:emit("error", err)
end

---@param err pomelod.Error
function Core:report_notify(route, err)
  self:report(errors.within("The notify " .. text.quote(route) .. " failed", err))
end

---@param sent? boolean
local function closed_error(cause, sent)
  return errors.because(cause, errors.new("CLOSED", "The client is closed", { sent = sent or false }))
end

---@return pomelod.Error? err The error that a call would get now, if the client is closed.
function Core:refusal()
  return self.connector.state == "closed" and closed_error(self.connector.cause) or nil
end

---@param callback? fun(err: pomelod.Error?)
function Core:connect(callback)
  if self.connector.state == "connected" then
    return self:answer_later(callback)
  end
  self.on_connect[#self.on_connect + 1] = callback
  self.connector:start()
end

---@param callback? fun()
function Core:close(callback)
  local state = self.connector.state
  self.on_close[#self.on_close + 1] = callback
  if state == "closed" then
    return
  end
  local function closed(sent)
    return errors.new("CLOSED", "The client was closed", { sent = sent })
  end
  self.connector:stop()
  self.subscriptions:on_session_lost()
  self.subscriptions:on_closed(closed)
  if self.stays then
    self.stays:on_closed("The client was closed")
  end
  self.calls:fail_sent(function()
    return closed(true)
  end, true)
  self.calls:fail_waiting(closed(false))
  self:answer_all("on_connect", closed(false))
  if state == "connected" then
    self:emit("disconnected", closed(false))
  end
end

---@param call pomelod.Call
---@param timeout? number Default: the client's.
function Core:submit(call, params, timeout)
  local connector = self.connector
  if self.scheduler.tasks.count >= MAX_TASKS then
    error("Over " .. MAX_TASKS .. " calls wait for poll(); call it every frame", 0)
  elseif connector.state == "closed" then
    return self.calls:settle(call, closed_error(connector.cause))
  elseif connector.state == "idle" then
    connector:start()
  end
  self.calls:submit(call, params == nil and {} or params)
  if call.on_end then
    self:start_timer(call, timeout or self.settings.timeout)
  end
end

---@param call pomelod.Call
---@param timeout number
function Core:start_timer(call, timeout)
  call.timer = self.scheduler:after(timeout, function()
    self.calls:abandon(call, self:timeout_error(call.route, timeout, (call.id or call.doubt) ~= nil))
  end)
end

---@param route string
---@param timeout number
---@param sent boolean
---@return pomelod.Error
function Core:timeout_error(route, timeout, sent)
  local message = ("No answer to %s within %g s"):format(text.quote(route), timeout)
  return errors.because(self.connector.cause, errors.new("TIMEOUT", message, { sent = sent }))
end

---@param call pomelod.Call
---@return pomelod.Error
function Core.cancelled(call)
  return errors.new(
    "CANCELLED",
    "The call to " .. text.quote(call.route) .. " was cancelled",
    { sent = (call.id or call.doubt) ~= nil }
  )
end

---@param call pomelod.Call
function Core:cancel(call)
  self.calls:abandon(call, Core.cancelled(call))
end

Core.on_message = read_message

function Core:on_room_package(link, body)
  (self.stays or error("a room package came before any join", 0)):on_package(link, body)
end

function Core:on_connected(session, retry_count, resumed)
  self.calls.session = session
  self:answer_all("on_connect")
  self:emit("connected", retry_count, { resumed = resumed })
  if self.had_session and not resumed then
    self.subscriptions:restore()
  end
  if self.stays then
    self.stays.listings:restore()
  end
  if self.presences then
    self.presences:on_connected()
  end
  self.had_session = true
end

function Core:on_session_lost(session, cause)
  local function outcome_unknown(route)
    local message = "The session was lost, and " .. text.quote(route) .. " may or may not have run"
    return errors.because(cause, errors.new("OUTCOME_UNKNOWN", message, { route = route, sent = true }))
  end
  self.subscriptions:on_session_lost()
  self.calls:fail_sent(outcome_unknown)
  if self.stays then
    self.stays:on_session_lost()
  end
  for _, route in ipairs(session:notifies_in_doubt()) do
    self:report(outcome_unknown(route))
  end
end

function Core:on_gave_up(cause)
  local heard = self.on_connect[1] ~= nil
  self.subscriptions:on_closed(function(sent)
    return closed_error(cause, sent)
  end)
  if self.stays then
    self.stays:on_closed(closed_error(cause).message)
  end
  self.calls:fail_waiting(closed_error(cause))
  self:answer_all("on_connect", cause)
  if cause.error == "KICKED" then
    self:emit("kicked", cause.message)
  elseif not heard or self.events:find("error") then
    self:report(cause)
  end
end

return Core
