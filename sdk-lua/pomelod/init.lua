-- The folder may have any name and place, so each module finds the others from its own name.
local here = (...):match("^(.*[./])init$") or (...) .. "."
local Core = require(here .. "core")
local decode_json = require(here .. "json_decoder")
local encode_json = require(here .. "json_encoder")
local handshake = require(here .. "handshake")
local kinds = require(here .. "json_kinds")
local new_client = require(here .. "client")

---@class pomelod
local pomelod = {
  version = handshake.VERSION,
  ---JSON's null, in both directions.
  null = kinds.null,
  json = {},
}

---Makes a client, which connects in its first polls. Raises for a URL or an option that cannot work.
---@param url string|string[] Several are tried in turn.
---@param options? pomelod.Options
---@return pomelod.Client
function pomelod.connect(url, options)
  local made, core = pcall(Core.new, url, options)
  if not made then
    error(core, 2)
  end
  return new_client(core)
end

---Marks a table as a JSON array, so that it is written as [] when empty.
---@param list? table
---@return table
function pomelod.array(list)
  return setmetatable(list or {}, kinds.ARRAY)
end

---Marks a table as a JSON object, so that number keys are written as strings.
---@param fields? table
---@return table
function pomelod.object(fields)
  return setmetatable(fields or {}, kinds.OBJECT)
end

---Whether a value is marked as an array, as every received one is.
---@return boolean
function pomelod.is_array(value)
  return getmetatable(value) == kinds.ARRAY
end

local function result_of(ran, result)
  if ran then
    return result
  end
  return nil, result
end

---@return string? json
---@return string? problem
function pomelod.json.encode(value)
  return result_of(pcall(encode_json, value))
end

---@param json string
---@return any value
---@return string? problem
function pomelod.json.decode(json)
  if type(json) ~= "string" then
    error("The JSON must be a string, not " .. type(json), 2)
  end
  return result_of(pcall(decode_json, json))
end

return pomelod
