-- lua-pomelo's module. Like the binding, it has one configuration and one list of clients for the process.
local here = (...):match("^.*[./]")
local compat_client = require(here .. "compat_client")
local handshake = require(here .. "handshake")

local LOG_LEVELS = { DEBUG = 1, INFO = 2, WARN = 3, ERROR = 4, DISABLE = 5 }

---@class pomelo
local pomelo = {}

local log_level = LOG_LEVELS.DISABLE
local library = { trust = {} }

-- The clients that need polling. The list is replaced and never changed, since callbacks connect.
local polled = {}

-- The client of the most recent connection, and one that gathers listeners before the first.
local current, prepared

local function rebuild_polled(newcomer)
  local clients = {}
  for _, client in ipairs(polled) do
    clients[#clients + 1] = client ~= newcomer and client._cores[1] and client or nil
  end
  clients[#clients + 1] = newcomer
  polled = clients
end

function library.adopt(client)
  current = client
  rebuild_polled(client)
end

function library.log(level, line)
  if LOG_LEVELS[level] >= log_level then
    print("pomelo " .. level .. ": " .. line)
  end
end

---Games call the module both with a dot and with a colon.
local function export(name, call)
  pomelo[name] = function(first, ...)
    if first == pomelo then
      return call(...)
    end
    return call(first, ...)
  end
end

for name, method in pairs(compat_client.methods) do
  if type(method) == "function" and name:sub(1, 2) ~= "__" then
    export(name, function(...)
      prepared = prepared or not current and compat_client.new(library, {}) or nil
      local result, err = method(current or prepared, ...)
      return result == (current or prepared) and pomelo or result, err
    end)
  end
end

---@param options? { log: string?, cafile: string?, capath: string? }
local function configure(options)
  options = options or {}
  log_level = LOG_LEVELS[options.log or "DISABLE"]
    or error("The option log must be DEBUG, INFO, WARN, ERROR or DISABLE", 0)
  if options.cafile or options.capath then
    library.trust = { cafile = options.cafile, capath = options.capath }
  end
end

---@param options? table
---@return pomelo.Client
local function new_client(options)
  if options ~= nil and type(options) ~= "table" then
    error("The options must be a table, not " .. type(options), 0)
  end
  return compat_client.new(library, options or {})
end

---@param host string
---@param port integer
---@param user? string The handshake's JSON.
---@return pomelo.Client? client
---@return string? err
---@return string? reason
local function connect(host, port, user)
  local client = prepared and not prepared._closed and prepared or new_client()
  local started, err, reason = client:connect(host, port, user)
  if not started then
    return nil, err, reason
  end
  prepared = nil
  return client
end

---@return true
local function poll()
  local clients, finished = polled, false
  for index = 1, #clients do
    clients[index]:poll()
    finished = finished or not clients[index]._cores[1]
  end
  if finished then
    rebuild_polled()
  end
  return true
end

export("configure", configure)
export("newClient", new_client)
export("createClient", new_client)
export("connect", connect)
export("poll", poll)

---@return string
function pomelo.version()
  return handshake.VERSION .. "-release"
end

return pomelo
