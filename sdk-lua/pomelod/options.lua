local here = (...):match("^.*[./]")
local endpoint = require(here .. "endpoint")
local slips = require(here .. "slips")
local text = require(here .. "text")

---Returns the addresses, or nil and a reason; or returns nothing, and passes either to `done` later.
---@alias pomelod.Resolve fun(host: string, done: fun(addresses: string[]?, problem: string?)): string[]?, string?

---The options of `pomelod.connect`. Times are in seconds, and `math.huge` means no limit.
---@class pomelod.Options
---@field user? table|fun(done: fun(user: table?, problem: string?)): table? The login data for the app's `onConnect` and `onResume`. A function is called before each attempt.
---@field gate? boolean Lets the node at the URL send the client on to the frontend with the fewest clients. Default: false.
---@field lazy? boolean Connects on the first call instead of in the first poll. Default: false.
---@field timeout? number The longest wait for a call's result, or for each item of a stream. Default: 30.
---@field connect_timeout? number The longest time for one attempt to connect, including the handshake. Default: 15.
---@field queue_size? number How many calls may wait while the client is not connected. Default: 100.
---@field reconnect_interval? number The first wait before reconnecting. It doubles each time, less a random part. Default: 0.5.
---@field reconnect_max? number The longest wait between two attempts to connect. Default: 30.
---@field max_retries? number How many times in a row the client tries to reconnect before it closes. Default: no limit.
---@field cafile? string The path of a PEM file with the certificates to trust.
---@field capath? string The path of a folder with the certificates to trust, in OpenSSL's hashed form.
---@field fingerprint? string Trusts exactly the certificate with this SHA-256 fingerprint.
---@field cert? string The path of a client certificate.
---@field key? string The path of the private key of `cert`.
---@field insecure? boolean Accepts any certificate, so anyone on the path can read and change the traffic. Default: false.
---@field compress? boolean Uses the engine's zlib, if it has one. Default: true.
---@field clock? fun(): number Returns the time in seconds, from any starting point. Default: the engine's timer.
---@field resolve? pomelod.Resolve Finds a host's addresses. Default: the system's look-up, which blocks.
---@field transport? pomelod.Transport Opens connections with the engine's own sockets. Default: luasocket.

---@class pomelod.CallOptions
---@field timeout? number The longest wait in seconds. Default: the client's `timeout`.

---@class pomelod.QueueStatus
---@field waiting integer How many wait with the same params, this player included. It may be off by a tenth.
---@field party? { present: integer, size: integer } The party is complete when `present` has reached `size`.

---@class pomelod.JoinOptions
---@field timeout? number The longest wait in seconds, the time in a queue included. By default, that time has no limit.
---@field party? { code: string, size: integer } Keeps friends in one match. Each of them gives the same code and size.
---@field on_queue? fun(status: pomelod.QueueStatus) Runs when the player has a place in the queue, and when the numbers change.

---@class pomelod.RequestOptions: pomelod.CallOptions
---@field idempotency_key? string Makes a transactional method run once for this key, even if the call is sent again.

---@class pomelod.SubscribeOptions: pomelod.CallOptions
---@field history? boolean Set this to false to skip the channel's history. Default: true.

local AMOUNT = "number from 0 up"

local options = {
  CALL = { timeout = AMOUNT },
  JOIN = { timeout = AMOUNT, party = "table", on_queue = "function" },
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
      return "There is no option "
        .. text.quote(name)
        .. "; there are "
        .. names_in(known)
        .. slips.hint(name, known)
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
