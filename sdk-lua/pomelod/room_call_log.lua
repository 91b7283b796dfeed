local here = (...):match("^.*[./]")
local Fifo = require(here .. "fifo")
local decode_json = require(here .. "json_decoder")

local MAX_CALLS, MAX_BYTES = 1000, 1024 * 1024

---What the event `restored` of a room gives.
---@class pomelod.Restoration
---@field tick integer The tick that the room goes on from.
---@field undone { method: string, params: any }[] This client's calls whose changes the room has lost, the oldest first.
---@field complete boolean False if older calls were undone too, which the client no longer remembers.

---The latest calls that a room may have run, to tell the game which of them a checkpoint lacks.
---@class pomelod.CallLog
local CallLog = {}
CallLog.__index = CallLog

---@return pomelod.CallLog
function CallLog.new()
  return setmetatable({ calls = Fifo.new(), bytes = 0, latest_forgotten = 0 }, CallLog)
end

---@param id integer
---@param method string
---@param json string
function CallLog:add(id, method, json)
  self.calls:push({ id = id, method = method, json = json })
  self.bytes = self.bytes + #json
  while self.calls.count > MAX_CALLS or self.bytes > MAX_BYTES do
    local oldest = self.calls:shift()
    self.bytes, self.latest_forgotten = self.bytes - #oldest.json, math.max(self.latest_forgotten, oldest.id)
  end
end

---@param last_call integer The id of the latest call that the room still has.
---@param tick integer
---@return pomelod.Restoration
function CallLog:after(last_call, tick)
  local undone = {}
  for index = 1, self.calls.count do
    local call = self.calls:at(index)
    undone[#undone + 1] = call.id > last_call and call or nil
  end
  table.sort(undone, function(a, b)
    return a.id < b.id
  end)
  for index, call in ipairs(undone) do
    undone[index] = { method = call.method, params = decode_json(call.json) }
  end
  return { tick = tick, undone = undone, complete = self.latest_forgotten <= last_call }
end

return CallLog
