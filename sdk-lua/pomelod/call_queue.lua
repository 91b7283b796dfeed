local here = (...):match("^.*[./]")
local encode_json = require(here .. "json_encoder")
local errors = require(here .. "errors")

-- The limit on all waiting calls, online or not. Each call counts as its JSON plus CALL_OVERHEAD.
local MAX_BYTES = 64 * 1024 * 1024
local CALL_OVERHEAD = 256

---Calls that wait to be sent, in a ring from which any can be withdrawn. Urgent ones stay ahead of the rest.
---@class pomelod.CallQueue
local CallQueue = {}
CallQueue.__index = CallQueue

---@param offline_limit number
---@return pomelod.CallQueue
function CallQueue.new(offline_limit)
  local self = setmetatable({ offline_limit = offline_limit, offline_count = 0, bytes = 0 }, CallQueue)
  -- The ring runs from the queue itself through the urgent calls, the divider and the others.
  self.divider = { next = self, previous = self }
  self.next, self.previous = self.divider, self.divider
  return self
end

---@return pomelod.Call?
function CallQueue:first()
  local call = self.next == self.divider and self.divider.next or self.next
  return call ~= self and call or nil
end

---@param call pomelod.Call
---@return pomelod.Call?
function CallQueue:after(call)
  local following = call.next == self.divider and self.divider.next or call.next
  return following ~= self and following or nil
end

---Keeps the parameters as they are now. Raises if they are no JSON, or if there is no room.
---@param call pomelod.Call
---@param offline boolean
function CallQueue:add(call, params, offline)
  if offline and self.offline_count >= self.offline_limit then
    error(
      errors.limit("QUEUE_FULL", "Too many calls wait for the connection", "queue_size", self.offline_limit)
    )
  end
  local snapshot = encode_json(params, true)
  if self.bytes + #snapshot > MAX_BYTES then
    error(
      errors.limit(
        "QUEUE_FULL",
        "Calls are made faster than the link carries them",
        "the queue size in bytes",
        MAX_BYTES
      )
    )
  end
  local successor = call.urgent and self.divider or self
  call.snapshot, call.made_offline, call.next, call.previous =
    snapshot, offline, successor, successor.previous
  successor.previous.next = call
  successor.previous = call
  self.bytes = self.bytes + #snapshot + CALL_OVERHEAD
  self.offline_count = self.offline_count + (offline and 1 or 0)
end

---Does nothing for a call that does not wait.
---@param call pomelod.Call
function CallQueue:remove(call)
  if call.snapshot then
    call.previous.next, call.next.previous = call.next, call.previous
    self.bytes = self.bytes - #call.snapshot - CALL_OVERHEAD
    self.offline_count = self.offline_count - (call.made_offline and 1 or 0)
    call.snapshot, call.next, call.previous = nil, nil, nil
  end
end

return CallQueue
