-- Seconds to wait after the daemon itself has answered that it cannot tell.
local PAUSE = 0.25

-- These say that one attempt did not run, and nothing of an earlier one.
local REFUSALS = { UNAVAILABLE = true, RATE_LIMITED = true }

---Keyed calls whose outcome was lost, until they can be sent again.
---@class pomelod.Resends
---@field calls pomelod.Call[]
---@field paused? boolean
local Resends = {}
Resends.__index = Resends

---@param scheduler pomelod.Scheduler
---@return pomelod.Resends
function Resends.new(scheduler)
  return setmetatable({ scheduler = scheduler, calls = {} }, Resends)
end

local function takes_key(session, call)
  local routes = session.terms and session.terms.keyed_routes
  return routes and routes[call.route]
end

---@param call pomelod.Call
---@param doubt pomelod.Error
---@param session pomelod.Session The one that carried the call.
---@return boolean kept
function Resends:keep(call, doubt, session)
  if not (call.on_end and call.user and takes_key(session, call)) then
    return false
  end
  call.doubt, call.id = call.doubt or doubt, nil
  self.calls[#self.calls + 1] = call
  return true
end

---`keep`, for an answer of the daemon's that leaves the outcome open.
---@param call pomelod.Call
---@param err pomelod.Error
---@param session pomelod.Session
---@return boolean kept
function Resends:keep_after(call, err, session)
  local is_open = err.error == "OUTCOME_UNKNOWN" or (call.doubt and REFUSALS[err.error])
  if not (is_open and self:keep(call, err, session)) then
    return false
  elseif not self.paused then
    self.paused = true
    self.scheduler:after(PAUSE, function()
      self.paused = false
    end)
  end
  return true
end

---The oldest call, once this session decides its fate.
---@param session pomelod.Session
---@return pomelod.Call? call
---@return boolean? may_go Otherwise it never may.
function Resends:first(session)
  local call = self.calls[1]
  local is_safe = call and takes_key(session, call)
  if not call or self.paused or (is_safe and not session.user) then
    return nil
  end
  return call, is_safe and session.user == call.user
end

---Does nothing for a call that is not here.
---@param call pomelod.Call
function Resends:remove(call)
  for index, each in ipairs(self.calls) do
    if each == call then
      table.remove(self.calls, index)
      return
    end
  end
end

return Resends
