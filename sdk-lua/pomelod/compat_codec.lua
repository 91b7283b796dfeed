-- lua-pomelo's messages are JSON text. This codec passes the text on as it is, wherever the wire has JSON too.
local here = (...):match("^.*[./]")
local Codec = require(here .. "codec")
local MARK = require(here .. "json_bytes").MARK
local decode_json = require(here .. "json_decoder")
local encode_json = require(here .. "json_encoder")
local kinds = require(here .. "json_kinds")
local is_utf8 = require(here .. "text").is_utf8

---@class pomelo.Codec: pomelod.Codec
local TextCodec = setmetatable({}, { __index = Codec })
TextCodec.__index = TextCodec

-- The text that each received value came as. The SDK itself reads some of the values, so they stay tables.
local texts = setmetatable({}, { __mode = "k" })

---Bytes have a mark on the wire that a game must not see, and that its own text must not imitate.
local function has_no_bytes(json)
  return not json:find(MARK, 1, true)
end

---@param call pomelod.Call|{ text: string }
function TextCodec:payload_of(call)
  local route, json = call.route, call.text
  if not self.client_protos[route] and has_no_bytes(json) and is_utf8(json) then
    return route, json, false
  end
  return Codec.payload_of(self, { route = route }, decode_json(json))
end

function TextCodec:decode(message, route, pause)
  if message.compressed then
    message.payload, message.compressed = self:inflate(message.payload, pause), false
  end
  local value, json = Codec.decode(self, message, route, pause), message.payload
  local is_json = message.failed or message.as_json or not self:proto_for(self.server_protos, route)
  if is_json and json ~= "" and has_no_bytes(json) then
    value = type(value) == "table" and value ~= kinds.null and value or {}
    texts[value] = json
  end
  return value
end

local compat_codec = {}

---Makes each session of a core use this codec. Its calls must have their JSON in the field `text`.
---@param core pomelod.Core
function compat_codec.install(core)
  local on_connected = core.on_connected
  function core.on_connected(_, session, ...)
    setmetatable(session.codec, TextCodec)
    return on_connected(core, session, ...)
  end
end

---Raises if a value that came as protobuf has no JSON.
---@param value any A reply, or the data of a push.
---@return string json
function compat_codec.text_of(value)
  return value ~= nil and texts[value] or encode_json(value == nil and {} or value)
end

return compat_codec
