-- lua-pomelo's client object. Messages, replies and pushes are JSON strings.
local here = (...):match("^.*[./]")
local Core = require(here .. "core")
local Listeners = require(here .. "listeners")
local compat_codec = require(here .. "compat_codec")
local compat_options = require(here .. "compat_options")
local decode_json = require(here .. "json_decoder")
local errors = require(here .. "errors")
local kinds = require(here .. "json_kinds")
local messages = require(here .. "messages")

local STATES = { connecting = "CONNECTING", reconnecting = "CONNECTING", connected = "CONNECTED" }
local RESULT_CODES = {
  TIMEOUT = "TIMEOUT",
  INVALID_INPUT = "INVALID_JSON",
  TOO_LARGE = "INVALID_ARG",
  CLOSED = "RESET",
  OUTCOME_UNKNOWN = "RESET",
}

---@class pomelo.Client
local Client = {}
Client.__index = Client

function Client:__tostring()
  return self._closed and "Client (closed)" or self._name
end

local function show(failure)
  print("pomelo: " .. failure.message)
end

---@param library { trust: table, log: fun(level: string, line: string), adopt: fun(client: pomelo.Client) }
---@param options table
---@return pomelo.Client
local function new_client(library, options)
  local client = {
    _library = library,
    _config = compat_options.read(options),
    _overrides = options.pomelod or {},
    _listeners = Listeners.new(show),
    -- One for each connection that still has something to do; the newest is last.
    _cores = {},
  }
  client._name = tostring(client):gsub("^table: (.*)", "Client (%1)")
  return setmetatable(client, Client)
end

-- Class libraries hide a metatable behind `__metatable`, and some engines leave `debug` out.
local metatable_of = debug and debug.getmetatable or getmetatable

---Like the binding, this takes a table with `__call` for a function.
local function type_of(value)
  local meta = type(value) ~= "string" and metatable_of(value)
  return type(meta) == "table" and type(rawget(meta, "__call")) == "function" and "function" or type(value)
end

local function expect(value, wanted, what)
  if type_of(value) ~= wanted then
    error(("%s must be a %s, not %s"):format(what, wanted, type(value)), 3)
  end
end

local function live_core(self)
  local core = self._cores[#self._cores]
  return core and core.connector.state ~= "closed" and core or nil
end

---Protobuf can hold what JSON cannot, such as a NaN.
local function as_json(core, route, value)
  local encoded, json = pcall(compat_codec.text_of, value)
  if not encoded then
    core:report(errors.new("PROTOCOL_ERROR", "Cannot give " .. route .. " as JSON: " .. json))
  end
  return encoded and json or nil
end

local function relay(self, core)
  local listeners, log = self._listeners, self._library.log
  -- The binding's releases spell two of the events in two ways.
  core.events:add("connected", function()
    log("INFO", "connected")
    listeners:emit("connect")
    listeners:emit("connected")
  end)
  core.events:add("kicked", function(reason)
    log("WARN", "kicked: " .. reason)
    listeners:emit("kick", reason)
    listeners:emit("kicked", reason)
  end)
  core.events:add("disconnected", function(cause)
    log("INFO", "disconnected: " .. cause.message)
    listeners:emit("disconnect")
  end)
  core.events:add("reconnecting", function(_, info)
    log("WARN", info.cause.message)
    listeners:emit("error", info.cause.message)
  end)
  core.events:add("error", function(err)
    if err.error == "CALLBACK_FAILED" then
      return show(err)
    end
    log("ERROR", err.message)
    listeners:emit("error", err.message)
  end)
  -- Pushes and events share one set of names here.
  core.pushes = {
    emit = function(_, route, data)
      local json = listeners:find(route) and as_json(core, route, data)
      if json then
        listeners:emit(route, json)
      end
    end,
  }
end

---@param host string
---@param port integer
---@param handshake? string JSON, which the server gets as the handshake's `user`.
---@return true? started
---@return string? err
---@return string? reason
function Client:connect(host, port, handshake)
  expect(host, "string", "The host")
  expect(tonumber(port), "number", "The port")
  if self._closed or live_core(self) then
    return nil, "INVALID_STATE"
  end
  local options = compat_options.for_sdk(self._config, self._library.trust, self._overrides)
  if handshake ~= nil then
    expect(handshake, "string", "The handshake")
    local parsed, user = pcall(decode_json, handshake)
    if not (parsed and kinds.is_object(user)) then
      return nil, "INVALID_JSON"
    end
    options.user = user
  end
  local scheme = self._config.transport_name == "TLS" and "tls" or "tcp"
  local name = host:find(":", 1, true) and "[" .. host .. "]" or host
  local made, core = pcall(Core.new, ("%s://%s:%.0f"):format(scheme, name, tonumber(port)), options)
  if not made then
    self._library.log("ERROR", core)
    return nil, "INVALID_ARG", core
  end
  compat_codec.install(core)
  relay(self, core)
  self._cores[#self._cores + 1] = core
  self._library.adopt(self)
  return true
end

---@return true? started
---@return string? err
function Client:disconnect()
  local core = live_core(self)
  if not core then
    return nil, "INVALID_STATE"
  end
  core:close()
  return true
end

---Ends the client for good.
---@return true
function Client:close()
  self._closed = true
  self:disconnect()
  return true
end

---@return true
function Client:poll()
  local cores, index = self._cores, 1
  while cores[index] do
    local core = cores[index]
    local busy = core.scheduler.polling or core:poll()
    if busy or core.connector.state ~= "closed" or core.connector.leaving[1] then
      index = index + 1
    elseif cores[index] == core then
      table.remove(cores, index)
    end
  end
  return true
end

local function send(self, call, message, timeout, callback)
  local core = live_core(self)
  local parsed = pcall(decode_json, message)
  if not core then
    return nil, "INVALID_STATE"
  elseif not parsed then
    return nil, "INVALID_JSON"
  elseif timeout and timeout <= 0 and timeout ~= -1 then
    return nil, "INVALID_ARG"
  end
  function call.on_end(err, reply)
    if err then
      self._library.log("DEBUG", call.route .. " failed: " .. tostring(err))
    end
    if not callback then
      return err and core:report_notify(call.route, err)
    elseif err and errors.body_of(err) == nil then
      return core:run(callback, RESULT_CODES[err.error] or "ERROR")
    end
    if call.kind == messages.NOTIFY then
      return core:run(callback)
    end
    local json = as_json(core, call.route, err and errors.body_of(err) or reply)
    core:run(callback, not json and "INVALID_JSON" or nil, json)
  end
  call.text = message
  core:submit(call, message, timeout ~= -1 and timeout or nil)
  return true
end

local function sort_out(timeout, callback)
  if type_of(timeout) == "function" then
    return nil, timeout
  elseif timeout ~= nil and type(timeout) ~= "number" then
    error("The timeout must be a number, not " .. type(timeout), 3)
  end
  return timeout, callback
end

---As with pomelo, a handler's failure is a reply like any other, with a `code` in it.
---@param route string
---@param message string JSON.
---@param timeout? number Seconds. Default: none.
---@param callback fun(err: string?, res: string?)
---@return true? started
---@return string? err
---@overload fun(self, route: string, message: string, callback: fun(err: string?, res: string?)): true?, string?
function Client:request(route, message, timeout, callback)
  timeout, callback = sort_out(timeout, callback)
  expect(route, "string", "The route")
  expect(message, "string", "The message")
  expect(callback, "function", "The callback")
  return send(self, { kind = messages.REQUEST, route = route }, message, timeout, callback)
end

---@param route string
---@param message string JSON.
---@param timeout? number Seconds that it may wait for a connection. Default: no limit.
---@param callback? fun(err: string?) Runs once the notify is handed to the connection.
---@return true? started
---@return string? err
---@overload fun(self, route: string, message: string, callback: fun(err: string?)): true?, string?
function Client:notify(route, message, timeout, callback)
  timeout, callback = sort_out(timeout, callback)
  expect(route, "string", "The route")
  expect(message, "string", "The message")
  expect(callback or print, "function", "The callback")
  return send(self, { kind = messages.NOTIFY, route = route }, message, timeout, callback)
end

local function listener_method(change, once)
  return function(self, event, listener)
    expect(event, "string", "The event")
    expect(listener, "function", "The listener")
    change(self._listeners, event, listener, once)
    return self
  end
end

---@alias pomelo.ListenerCall fun(self, event: string, listener: fun(message: string?)): pomelo.Client

Client.on = listener_method(Listeners.add) --[[@as pomelo.ListenerCall]]
Client.once = listener_method(Listeners.add, true) --[[@as pomelo.ListenerCall]]
Client.off = listener_method(Listeners.remove) --[[@as pomelo.ListenerCall]]
Client.addListener, Client.removeListener = Client.on, Client.off

---@param event string
---@return function[] copy
function Client:listeners(event)
  return self._listeners:copy(event)
end

---@return table copy
function Client:config()
  return compat_options.read(self._config)
end

---@return "NOT_INITED"|"INITED"|"CONNECTING"|"CONNECTED"|"DISCONNECTING"
function Client:state()
  local core = self._cores[#self._cores]
  if self._closed then
    return "NOT_INITED"
  end
  return core and (STATES[core.connector.state] or core.connector.leaving[1] and "DISCONNECTING") or "INITED"
end

---@return integer milliseconds The latest heartbeat's round trip, or -1.
function Client:conn_quality()
  local core = live_core(self)
  local link = core and core.connector.link
  return link and link.rtt and math.floor(link.rtt * 1000 + 0.5) or -1
end

Client.connQuality = Client.conn_quality

return { new = new_client, methods = Client }
