-- Reads a data package and hands it on. A large one is read over several polls.
local here = (...):match("^.*[./]")
local errors = require(here .. "errors")
local messages = require(here .. "messages")
local text = require(here .. "text")

local PUBLICATION_PREFIX = ("#"):byte()

-- Up to this size a payload is read in one go; beyond it, this many values at a time.
local SMALL_BYTES = 4096
local STEPS_PER_SLICE = 256

local function on_push(core, session, route, data)
  local fields = session.terms and type(data) == "table" and data
  if route:byte() == PUBLICATION_PREFIX then
    core.subscriptions:dispatch(route:sub(2), data)
  elseif fields and route == "sys.gap" then
    core:emit("gap", { reason = fields.reason, channel = fields.channel, dropped = fields.dropped })
  elseif fields and route == "sys.unsubscribed" then
    core.subscriptions:on_ended(fields.channel)
  elseif fields and route == "sys.user" then
    core.calls:on_user(fields.user)
  elseif fields and route == "sys.error" then
    core:report_notify(fields.route, errors.from_body(fields, "It failed"))
  elseif fields and core.presences and route == "sys.presence.list" then
    core.presences:on_notice(fields)
  elseif fields and core.stays then
    core.stays:on_push(route, fields)
  end
  core.pushes:emit(route, data)
end

---The package counts as taken only now, so a link that is lost earlier brings it again.
local function deliver(core, session, size, message, route, readable, value)
  session:take(size)
  if message.kind ~= messages.PUSH then
    core.calls:on_reply(message, readable, value)
  elseif readable then
    on_push(core, session, route, value)
  else
    local problem = "Cannot read the push " .. text.quote(route or message.route) .. ": " .. tostring(value)
    core:report(errors.new("PROTOCOL_ERROR", problem))
  end
end

local function route_of(core, session, message)
  if message.kind == messages.PUSH then
    return type(message.route) == "string" and message.route or session.codec.routes[message.route]
  elseif message.kind ~= messages.RESPONSE and message.kind ~= messages.STREAM_ITEM then
    error("a server must not send a message of type " .. message.kind, 0)
  end
  local call = core.calls.in_flight[message.id]
  return call and call.on_end and call.route
end

local function read_in_slices(codec, message, route)
  local steps = 0
  return codec:decode(message, route, function(count)
    steps = steps + (count or 1)
    if steps >= STEPS_PER_SLICE then
      steps = 0
      coroutine.yield()
    end
  end)
end

---Raises if the message breaks the protocol. A payload that cannot be read fails alone.
---@param core pomelod.Core
---@param session pomelod.Session
---@param body string
---@return (fun(): boolean)? unfinished To be called until it returns true.
return function(core, session, body)
  local message, codec, size = messages.decode(body), session.codec, #body
  local route = route_of(core, session, message)
  if not route then
    -- A reply that nobody awaits any more is dropped unread.
    deliver(core, session, size, message, nil, false, "its code is not in the dictionary")
  elseif size <= SMALL_BYTES and not message.compressed then
    deliver(core, session, size, message, route, pcall(codec.decode, codec, message, route))
  else
    local reading = coroutine.create(read_in_slices)
    return function()
      local readable, value = coroutine.resume(reading, codec, message, route)
      local finished = coroutine.status(reading) == "dead"
      if finished then
        deliver(core, session, size, message, route, readable, value)
      end
      return finished
    end
  end
  return nil
end
