-- The body of a data package: a flag byte, an id, a route and the payload.
local here = (...):match("^.*[./]")
local numbers = require(here .. "numbers")
local packages = require(here .. "packages")

local byte, char, floor, sub = string.byte, string.char, math.floor, string.sub

local REQUEST, NOTIFY, RESPONSE, PUSH, STREAM_REQUEST = 0, 1, 2, 3, 4
local FLAG_CODED, FLAG_ZLIB, FLAG_ERROR, FLAG_KEY, FLAG_JSON = 1, 16, 32, 64, 128
local MAX_ID_BYTES, MAX_ROUTE_BYTES, MAX_KEY_BYTES = 5, 255, 128

local messages = {
  REQUEST = REQUEST,
  NOTIFY = NOTIFY,
  RESPONSE = RESPONSE,
  PUSH = PUSH,
  STREAM_REQUEST = STREAM_REQUEST,
  STREAM_ITEM = 5,
  CANCEL = 6,
  CREDIT = 7,
  MAX_ROUTE_CODE = 0xFFFF,
}

---@class pomelod.Message
---@field kind integer
---@field id? integer
---@field route? string|integer Text, or a code of the dictionary.
---@field key? string A request's idempotency key.
---@field payload? string
---@field compressed? boolean
---@field failed? boolean
---@field as_json? boolean The payload is JSON, although its route has an exact proto.

local function has_id(kind)
  return kind ~= NOTIFY and kind ~= PUSH
end

local function has_route(kind)
  return kind <= STREAM_REQUEST and kind ~= RESPONSE
end

local function encode_route(route)
  if type(route) == "number" then
    if route > messages.MAX_ROUTE_CODE then
      error("the route code " .. route .. " is over " .. messages.MAX_ROUTE_CODE, 0)
    end
    return char(floor(route / 256), route % 256)
  elseif #route > MAX_ROUTE_BYTES then
    error("a route of " .. #route .. " bytes is over the limit of " .. MAX_ROUTE_BYTES, 0)
  end
  return char(#route) .. route
end

local function encode_key(key)
  if #key == 0 or #key > MAX_KEY_BYTES then
    error("an idempotency_key must have 1 to " .. MAX_KEY_BYTES .. " bytes", 0)
  end
  return char(#key) .. key
end

---@param message pomelod.Message
---@return string package A whole data package.
function messages.encode(message)
  local kind = message.kind
  local route = has_route(kind) and message.route
  local flag = kind * 2
    + (type(route) == "number" and FLAG_CODED or 0)
    + (message.compressed and FLAG_ZLIB or 0)
    + (message.as_json and FLAG_JSON or 0)
    + (message.key and FLAG_KEY or 0)
  local key = message.key and encode_key(message.key) or ""
  local id = has_id(kind) and numbers.varint(message.id) or ""
  return packages.encode(
    packages.DATA,
    char(flag) .. id .. (route and encode_route(route) or "") .. key .. (message.payload or "")
  )
end

---Raises if the head is malformed.
---@param body string
---@return pomelod.Message
function messages.decode(body)
  local flag = byte(body, 1) or error("a data package is empty", 0)
  if flag % FLAG_JSON >= FLAG_KEY then
    error("a message sets unknown flag bits (" .. flag .. ")", 0)
  end
  local kind, at = floor(flag / 2) % 8, 2
  local id, route
  if has_id(kind) then
    id, at = numbers.read_varint(body, at, math.min(#body, 1 + MAX_ID_BYTES))
    if not id then
      error("a message's id is cut short or over " .. MAX_ID_BYTES .. " bytes long", 0)
    end
  end
  if has_route(kind) then
    local coded, first, second = flag % 2 == FLAG_CODED, byte(body, at, at + 1)
    local last = at + (coded and 1 or first or 0)
    if last > #body then
      error("a message ends inside its route", 0)
    end
    route = coded and first * 256 + second or sub(body, at + 1, last)
    at = last + 1
  end
  return {
    kind = kind,
    id = id,
    route = route,
    payload = sub(body, at),
    compressed = flag % FLAG_ERROR >= FLAG_ZLIB,
    failed = flag % FLAG_KEY >= FLAG_ERROR,
    as_json = flag >= FLAG_JSON or nil,
  }
end

return messages
