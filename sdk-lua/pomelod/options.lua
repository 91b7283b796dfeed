local here = (...):match("^.*[./]")
local endpoint = require(here .. "endpoint")
local text = require(here .. "text")

---Returns the addresses, or nil and a reason; or returns nothing, and passes either to `done` later.
---@alias pomelod.Resolve fun(host: string, done: fun(addresses: string[]?, problem: string?)): string[]?, string?

---Times are seconds; `math.huge` stands for no limit.
---@class pomelod.Options
---@field user? table|fun(done: fun(user: table?, problem: string?)): table? For the app's hooks. A function is asked before each attempt.
---@field gate? boolean Let the node at the URL send the client on to the frontend with the fewest clients.
---@field lazy? boolean Connect on the first call instead of in the first poll.
---@field timeout? number For each call, and for each item of a stream. Default: 30.
---@field connect_timeout? number For one attempt to connect, handshake included. Default: 15.
---@field queue_size? number Calls held while not connected. Default: 100.
---@field reconnect_interval? number The first wait before reconnecting; it doubles, with jitter. Default: 0.5.
---@field reconnect_max? number The longest wait. Default: 30.
---@field max_retries? number Failed attempts in a row before the client closes. Default: no limit.
---@field cafile? string Path of a PEM file with the certificates to trust.
---@field capath? string Path of a folder of them, in OpenSSL's hashed form.
---@field fingerprint? string Trusts exactly the certificate with this SHA-256 fingerprint.
---@field cert? string Path of a client certificate.
---@field key? string Path of its private key.
---@field insecure? boolean Accepts any certificate, so anyone on the path can read and change the traffic.
---@field compress? boolean `false` leaves the host's zlib unused.
---@field clock? fun(): number Seconds from any starting point.
---@field resolve? pomelod.Resolve In place of the system's look-up, which blocks.
---@field transport? pomelod.Transport In place of luasocket.

---@class pomelod.CallOptions
---@field timeout? number In place of the client's.

---@class pomelod.RequestOptions: pomelod.CallOptions
---@field idempotency_key? string Makes a transactional method run once for this key, even if the call is sent again.

---@class pomelod.SubscribeOptions: pomelod.CallOptions
---@field history? boolean `false` skips the channel's history.

local AMOUNT = "number from 0 up"

local options = {
  CALL = { timeout = AMOUNT },
  REQUEST = { timeout = AMOUNT, idempotency_key = "string" },
  SUBSCRIBE = { timeout = AMOUNT, history = "boolean" },
}

local CLIENT = {
  user = "table or function",
  gate = "boolean",
  lazy = "boolean",
  timeout = AMOUNT,
  connect_timeout = AMOUNT,
  queue_size = AMOUNT,
  reconnect_interval = AMOUNT,
  reconnect_max = AMOUNT,
  max_retries = AMOUNT,
  cafile = "string",
  capath = "string",
  fingerprint = "string",
  cert = "string",
  key = "string",
  insecure = "boolean",
  compress = "boolean",
  clock = "function",
  resolve = "function",
  transport = "function",
}

local function names_in(known)
  local names = {}
  for name in pairs(known) do
    names[#names + 1] = name
  end
  table.sort(names)
  return table.concat(names, ", ")
end

---@param given any
---@param known table<string, string> Each option, and the types that it takes.
---@return string? problem
function options.problem_with(given, known)
  if type(given) ~= "table" then
    return "The options must be a table, not a " .. type(given)
  end
  for name, value in pairs(given) do
    local wanted = known[name]
    if not wanted then
      return "There is no option " .. text.quote(name) .. "; there are " .. names_in(known)
    elseif not wanted:find(type(value), 1, true) or (wanted == AMOUNT and (value < 0 or value ~= value)) then
      return "The option " .. name .. " must be a " .. wanted
    end
  end
  return nil
end

---@param given? pomelod.Options
---@return pomelod.Options
function options.with_defaults(given)
  local problem = given ~= nil and options.problem_with(given, CLIENT)
  if problem then
    error(problem, 0)
  end
  local settings = {
    timeout = 30,
    connect_timeout = 15,
    queue_size = 100,
    reconnect_interval = 0.5,
    reconnect_max = 30,
    max_retries = math.huge,
    compress = true,
  }
  for name, value in pairs(given or {}) do
    settings[name] = value
  end
  return settings
end

---@param url string|string[]
---@return pomelod.Endpoint[]
function options.endpoints(url)
  local endpoints = {}
  for index, each in ipairs(type(url) == "table" and url or { url }) do
    endpoints[index] = endpoint.parse(each)
  end
  return endpoints[1] and endpoints or error("A client needs at least one URL", 0)
end

return options
