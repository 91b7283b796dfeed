-- Reads lua-pomelo's options, and turns them into the SDK's.
local here = (...):match("^.*[./]")
local messages = require(here .. "messages")
local packages = require(here .. "packages")

-- libpomelo2 holds any number of calls while it connects.
local QUEUE_SIZE = 10000

local DEFAULTS = {
  conn_timeout = 30,
  enable_reconn = true,
  reconn_max_retry = "ALWAYS",
  reconn_delay = 2,
  reconn_delay_max = 30,
  reconn_exp_backoff = true,
  transport_name = "TCP",
}
local TRANSPORTS = { TCP = true, TLS = true, DUMMY = true }

local compat_options = {}

local function problem_with(name, value)
  if name == "transport_name" then
    return not TRANSPORTS[value] and "TCP, TLS or DUMMY"
  elseif name == "reconn_max_retry" then
    return value ~= "ALWAYS" and type(value) ~= "number" and "ALWAYS or a number"
  end
  return type(value) ~= type(DEFAULTS[name]) and "a " .. type(DEFAULTS[name])
end

---Unknown names are ignored, as the binding does.
---@param given table
---@return table config
function compat_options.read(given)
  local config = {}
  for name, default in pairs(DEFAULTS) do
    config[name] = given[name]
    if config[name] == nil then
      config[name] = default
    end
    local wanted = problem_with(name, config[name])
    if wanted then
      error("The option " .. name .. " must be " .. wanted, 0)
    end
  end
  return config
end

---A server that is not there: it accepts the handshake, and answers each request with {}.
---@type pomelod.Transport
local function dummy_transport(_, events)
  events.open()
  return {
    send = function(_, package)
      local kind = package:byte()
      local message = kind == packages.DATA and messages.decode(package:sub(packages.HEADER_BYTES + 1))
      if kind == packages.HANDSHAKE then
        events.data(packages.encode(kind, '{"code":200}'))
      elseif message and message.id then
        events.data(messages.encode({ kind = messages.RESPONSE, id = message.id, payload = "{}" }))
      end
    end,
    close = function() end,
  }
end

local function unless_negative(value)
  return type(value) == "number" and value >= 0 and value or math.huge
end

---@param config table What `read` gave.
---@param trust { cafile: string?, capath: string? }
---@param overrides pomelod.Options
---@return pomelod.Options
function compat_options.for_sdk(config, trust, overrides)
  local secure = config.transport_name == "TLS" and not overrides.transport
  local options = {
    timeout = math.huge,
    queue_size = QUEUE_SIZE,
    connect_timeout = unless_negative(config.conn_timeout),
    max_retries = config.enable_reconn and unless_negative(config.reconn_max_retry) or 0,
    reconnect_interval = config.reconn_delay,
    reconnect_max = math.min(
      config.reconn_delay_max,
      config.reconn_exp_backoff and math.huge or config.reconn_delay
    ),
    transport = config.transport_name == "DUMMY" and dummy_transport or nil,
    cafile = secure and trust.cafile or nil,
    capath = secure and trust.capath or nil,
  }
  for name, value in pairs(overrides) do
    options[name] = value
  end
  return options
end

return compat_options
