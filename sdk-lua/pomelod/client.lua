local here = (...):match("^.*[./]")
local Presences = require(here .. "presence")
local arguments = require(here .. "arguments")
local errors = require(here .. "errors")
local guard = require(here .. "guard")
local messages = require(here .. "messages")
local open_stream = require(here .. "stream")
local options = require(here .. "options")
local rooms_of = require(here .. "rooms")
local slips = require(here .. "slips")
local text = require(here .. "text")

local expect, sort_out = arguments.expect, arguments.sort_out

local EVENTS =
  { connected = true, disconnected = true, reconnecting = true, gap = true, kicked = true, error = true }

---@alias pomelod.Callback fun(err: pomelod.Error?, reply: any)
---@alias pomelod.Done fun(err: pomelod.Error?)
---@alias pomelod.Event
---| "connected" # The client has connected. The listener gets `retry_count, { resumed }`.
---| "disconnected" # An open connection has ended. The listener gets the error.
---| "reconnecting" # The client will try again. The listener gets `retry_count, { delay, cause }`.
---| "gap" # Pushes may have been missed, so fetch the game's state again. The listener gets `{ reason }`.
---| "kicked" # The app has kicked the session, and the client is closed. The listener gets the reason.
---| "error" # A failure had no callback, or the client gave up. With no listener, the error is printed.

---A call that was made.
---@class pomelod.Request
---@field cancel fun(self) Cancels the call. Its callback gets CANCELLED, unless the reply has already arrived.

---A connection to a daemon. It reconnects and resumes its session when the link drops.
---A wrong argument raises an error at once. Every other failure goes to a callback, which runs inside `poll`.
---@class pomelod.Client
---@field state pomelod.State The state of the connection.
---@field rtt? number The round-trip time of the latest heartbeat, in seconds.
---@field package _core pomelod.Core
local Client = {}

local INSTANCE = {
  __index = function(self, key)
    if key == "state" then
      return self._core.connector.state
    elseif key == "rtt" then
      local link = self._core.connector.link
      return link and link.rtt
    end
    return Client[key]
  end,
}

-- These checks raise at level 3, so that the error points at the game's line.
local function core_of(self)
  return getmetatable(self) == INSTANCE and self._core or error("Call the client's methods with a colon", 3)
end

local function expect_event(event)
  if not EVENTS[event] then
    error(
      "There is no event " .. text.quote(event) .. "; for a push use on_push" .. slips.hint(event, EVENTS),
      3
    )
  end
end

local function request(core, route, params, call_options, on_end)
  local call = { kind = messages.REQUEST, route = route, key = call_options.idempotency_key, on_end = on_end }
  core:submit(call, params, call_options.timeout)
  return {
    cancel = function()
      core:cancel(call)
    end,
  }
end

---Does all the client's work and runs its callbacks, without blocking. Call it every frame.
---```lua
---function love.update() client:poll() end
---```
---@param budget? number Seconds after which the rest is left for the next poll. Default: 0.004.
---@return boolean unfinished Whether the budget ran out first.
function Client:poll(budget)
  expect(budget, "number", "The budget", true)
  return core_of(self):poll(budget)
end

---Calls a method and gives the outcome to `callback`. Without a callback, a failure goes to the `error` event.
---While the client is not connected, the call waits.
---```lua
---client:request("shop.buy", { item = "sword" }, function(err, reply) print(err or reply.gold) end)
---```
---@param route string
---@param params? any Default: {}.
---@param call_options? pomelod.RequestOptions
---@param callback? pomelod.Callback
---@return pomelod.Request
---@overload fun(self, route: string, params: any, callback: pomelod.Callback): pomelod.Request
---@overload fun(self, route: string, callback: pomelod.Callback): pomelod.Request
function Client:request(route, params, call_options, callback)
  local core = core_of(self)
  if type(params) == "function" then
    params, call_options, callback = nil, params, call_options
  end
  call_options, callback = sort_out(options.REQUEST, call_options, callback)
  expect(route, "string", "The route")
  expect(callback, "function", "The callback", true)
  return request(core, route, params, call_options, function(err, reply)
    core:answer(callback, err, reply)
  end)
end

---Calls a method from a coroutine, which yields until a later `poll` has the outcome.
---```lua
---local reply, err = client:await("shop.buy", { item = "sword" })
---```
---@async
---@param route string
---@param params? any
---@param call_options? pomelod.RequestOptions
---@return any reply
---@return pomelod.Error? err
function Client:await(route, params, call_options)
  local core, thread, is_main = core_of(self), coroutine.running()
  if not thread or is_main or thread == core.thread then
    error("await() needs a coroutine of its own; elsewhere use request()", 2)
  end
  expect(route, "string", "The route")
  expect(call_options, "table", "The options", true)
  local outcome
  request(core, route, params, (sort_out(options.REQUEST, call_options)), function(err, reply)
    outcome = { reply = reply, err = err }
    local ran, thrown = coroutine.resume(thread)
    if not ran then
      core:report(errors.new("CALLBACK_FAILED", guard.traceback(thrown, thread)))
    end
  end)
  -- A game's own scheduler may resume the coroutine early.
  while not outcome do
    coroutine.yield()
  end
  return outcome.reply, outcome.err
end

---Calls a method and does not wait for a result. A failure goes to the `error` event.
---```lua
---client:notify("player.move", { x = 3, y = 4 })
---```
---@param route string
---@param params? any
function Client:notify(route, params)
  local core = core_of(self)
  expect(route, "string", "The route")
  local function on_end(err)
    core:report_notify(route, err)
  end
  core:submit({ kind = messages.NOTIFY, route = route, on_end = on_end, quiet = true }, params, math.huge)
end

---Calls a stream method. `on_item` gets each item, and then `on_end` runs. `timeout` is the longest wait for each item.
---```lua
---client:stream("chat.search", { text = "hi" }, function(hit) print(hit.text) end)
---```
---@param route string
---@param params any
---@param call_options? pomelod.CallOptions
---@param on_item fun(item: any)
---@param on_end? pomelod.Done
---@return pomelod.Stream
---@overload fun(self, route: string, params: any, on_item: fun(item: any), on_end?: pomelod.Done): pomelod.Stream
function Client:stream(route, params, call_options, on_item, on_end)
  local core = core_of(self)
  call_options, on_item, on_end = sort_out(options.CALL, call_options, on_item, on_end)
  expect(route, "string", "The route")
  expect(on_item, "function", "The item callback")
  expect(on_end, "function", "The end callback", true)
  return open_stream(core, route, params, call_options.timeout or core.settings.timeout, on_item, on_end)
end

---Calls `listener` for each publication on a channel. In the name, `*` matches one segment and `**` matches the rest.
---The history and the initial data arrive before `callback` runs. After that, the `gap` event reports what was missed.
---```lua
---client:subscribe("/room/a", function(line) print(line.text) end)
---```
---@param channel string
---@param listener fun(data: any, channel: string)
---@param subscribe_options? pomelod.SubscribeOptions
---@param callback? pomelod.Done
---@overload fun(self, channel: string, listener: fun(data: any, channel: string), callback: pomelod.Done)
function Client:subscribe(channel, listener, subscribe_options, callback)
  local core = core_of(self)
  subscribe_options, callback = sort_out(options.SUBSCRIBE, subscribe_options, callback)
  expect(channel, "string", "The channel")
  expect(listener, "function", "The listener")
  expect(callback, "function", "The callback", true)
  core.subscriptions:add(channel, listener, subscribe_options, callback)
end

---Removes `listener` from a channel, or all listeners if it is nil. The subscription ends with its last listener.
---@param channel string
---@param listener? function
---@param callback? pomelod.Done
function Client:unsubscribe(channel, listener, callback)
  local core = core_of(self)
  expect(channel, "string", "The channel")
  expect(listener, "function", "The listener", true)
  expect(callback, "function", "The callback", true)
  core.subscriptions:remove(channel, listener, callback)
end

---Sends `data` to a channel's subscribers, if the channel's rule allows it. `callback` runs when the daemon has accepted it.
---```lua
---client:publish("/room/a", { text = "hi" })
---```
---@param channel string
---@param data any
---@param call_options? pomelod.CallOptions
---@param callback? pomelod.Done
---@return pomelod.Request
---@overload fun(self, channel: string, data: any, callback: pomelod.Done): pomelod.Request
function Client:publish(channel, data, call_options, callback)
  local core = core_of(self)
  call_options, callback = sort_out(options.CALL, call_options, callback)
  expect(channel, "string", "The channel")
  expect(callback, "function", "The callback", true)
  return request(core, "sys.publish", { channel = channel, data = data }, call_options, function(err)
    core:answer(callback, err)
  end)
end

---Calls `listener` with the list of who is present in a channel, now and after each change. This client is in the list
---too. `callback` runs after the first list.
---```lua
---local stop = client:presence("/guild/7", function(members) print(#members) end)
---```
---@param channel string
---@param listener fun(members: pomelod.PresenceMember[], status: pomelod.PresenceStatus)
---@param call_options? pomelod.CallOptions
---@param callback? pomelod.Done
---@return fun() stop A function that removes the listener.
---@overload fun(self, channel: string, listener: fun(members: pomelod.PresenceMember[], status: pomelod.PresenceStatus), callback: pomelod.Done): fun()
function Client:presence(channel, listener, call_options, callback)
  local core = core_of(self)
  call_options, callback = sort_out(options.CALL, call_options, callback)
  expect(channel, "string", "The channel")
  expect(listener, "function", "The listener")
  expect(callback, "function", "The callback", true)
  core.presences = core.presences or Presences.new(core)
  return core.presences:add(channel, listener, call_options.timeout, callback)
end

---Gives the rooms of one kind, to join or to list.
---```lua
---client:rooms("arena"):join({ mode = "duel" }, function(err, room) print(err or room.id) end)
---```
---@param kind string
---@return pomelod.Rooms
function Client:rooms(kind)
  local core = core_of(self)
  expect(kind, "string", "The kind of room")
  return rooms_of(core, kind)
end

---Calls `listener` for each push on a route.
---```lua
---local stop = client:on_push("onMail", function(mail) print(mail.subject) end)
---```
---@param route string
---@param listener fun(data: any)
---@return fun() remove A function that removes the listener.
function Client:on_push(route, listener)
  local core = core_of(self)
  expect(route, "string", "The route")
  expect(listener, "function", "The listener")
  return core.pushes:add(route, listener)
end

local function event_method(change)
  return function(self, event, listener)
    local core = core_of(self)
    expect_event(event)
    expect(listener, "function", "The listener")
    change(core.events, event, listener)
    return self
  end
end

---Calls `listener` each time that an event happens. For a push from the app, use `on_push`.
---```lua
---client:on("gap", reload_state)
---```
---@type fun(self, event: pomelod.Event, listener: function): pomelod.Client
Client.on = event_method(function(events, event, listener)
  events:add(event, listener)
end)

---Calls `listener` the next time that an event happens, and then removes it.
---@type fun(self, event: pomelod.Event, listener: function): pomelod.Client
Client.once = event_method(function(events, event, listener)
  events:add(event, listener, true)
end)

---Removes a listener that `on` or `once` added.
---@type fun(self, event: pomelod.Event, listener: function): pomelod.Client
Client.off = event_method(function(events, event, listener)
  events:remove(event, listener)
end)

---Makes a client that is waiting to reconnect try at once, and opens a closed client again.
---@param callback? pomelod.Done Runs once connected, or when the client gives up.
function Client:connect(callback)
  local core = core_of(self)
  expect(callback, "function", "The callback", true)
  core:connect(callback)
end

---Tells the client that the network is back or has changed, or that the game is in the foreground again.
---A client that is reconnecting tries at once, and a connected one tests its link. A closed client stays closed.
---```lua
---function love.focus(focused) if focused then client:wake() end end
---```
function Client:wake()
  core_of(self).woken = true
end

---Ends the session. The next poll tells the server. Calls that have no result yet fail with CLOSED.
---@param callback? fun() Runs when the socket is gone.
function Client:close(callback)
  local core = core_of(self)
  expect(callback, "function", "The callback", true)
  core:close(callback)
end

---@param core pomelod.Core
---@return pomelod.Client
return function(core)
  return setmetatable({ _core = core }, INSTANCE)
end
