-- Reads the numbers, text and bytes of a room's state. Each function raises for bad bytes.
local here = (...):match("^.*[./]")
local numbers = require(here .. "numbers")

local byte, find, floor, huge, sub = string.byte, string.find, math.floor, math.huge, string.sub

local MAX_WHOLE = 9007199254740992
-- As a signed number this byte would be minus zero. It says that another form of the number follows.
local OTHER_FORM = 1

---@class pomelod.StateCursor
---@field bytes string
---@field at integer
---@field last integer

local reader = {}

---@param problem string Completes a sentence about the state.
local function refuse(problem)
  error("a room's state " .. problem, 0)
end
reader.refuse = refuse

---@param cursor pomelod.StateCursor
---@return integer
local function read_byte(cursor)
  local at = cursor.at
  if at > cursor.last then
    refuse("is cut short")
  end
  cursor.at = at + 1
  return (byte(cursor.bytes, at))
end
reader.byte = read_byte

local function continued(cursor, value, scale)
  while scale <= MAX_WHOLE do
    local group = read_byte(cursor)
    value = value + group % 128 * scale
    if value > MAX_WHOLE then
      break
    elseif group < 128 then
      return value
    end
    scale = scale * 128
  end
  refuse("has a number beyond 2^53")
end

---@param cursor pomelod.StateCursor
---@return integer
local function varint(cursor)
  local first = read_byte(cursor)
  return first < 128 and first or continued(cursor, first - 128, 128)
end
reader.varint = varint

---@param cursor pomelod.StateCursor
---@param bound number
---@return integer
function reader.below(cursor, bound)
  local value = varint(cursor)
  if value >= bound then
    refuse("has a number that is out of range")
  end
  return value
end

---@param cursor pomelod.StateCursor
---@return boolean
function reader.flag(cursor)
  return reader.below(cursor, 2) == 1
end

---@param cursor pomelod.StateCursor
---@return integer
function reader.left(cursor)
  return cursor.last - cursor.at + 1
end

local HALVES = {}
for value = 0, 255 do
  HALVES[value] = floor(value % 128 / 2)
end

local function signed(cursor, first)
  local size = first < 128 and HALVES[first] or continued(cursor, HALVES[first], 64)
  return first % 2 == 1 and 0 - size or size
end

---Reads a whole number, which comes as its difference from `before` or in full.
---@param cursor pomelod.StateCursor
---@param before integer
---@return integer
function reader.whole_number(cursor, before)
  local first = read_byte(cursor)
  local value = first == OTHER_FORM and signed(cursor, read_byte(cursor)) or before + signed(cursor, first)
  if value > MAX_WHOLE or value < -MAX_WHOLE then
    refuse("has a number beyond 2^53")
  end
  return value
end

---@param cursor pomelod.StateCursor
---@param count integer
---@return string
function reader.take(cursor, count)
  local at = cursor.at
  if count > cursor.last - at + 1 then
    refuse("is cut short")
  end
  cursor.at = at + count
  return sub(cursor.bytes, at, at + count - 1)
end

---@param cursor pomelod.StateCursor
---@return number
function reader.exact_number(cursor)
  local first = read_byte(cursor)
  if first ~= OTHER_FORM then
    return signed(cursor, first)
  end
  local value = numbers.read_float(reader.take(cursor, 8), 1, 8)
  if not (value > -huge and value < huge) then
    refuse("has a number that is not finite")
  end
  return value
end

---Reads bytes, or a key. A key stays as it is, so that two keys never become one.
---@param cursor pomelod.StateCursor
---@return string
function reader.string(cursor)
  return reader.take(cursor, varint(cursor))
end

---Half of a surrogate pair becomes U+FFFD, since an engine may raise when it draws text that is not UTF-8.
---@param cursor pomelod.StateCursor
---@return string
function reader.text(cursor)
  local text = reader.string(cursor)
  if not find(text, "\237", 1, true) then
    return text
  end
  return (text:gsub("\237[\160-\191][\128-\191]", "\239\191\189"))
end

return reader
