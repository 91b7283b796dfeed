-- Runs the game's code so that its failure is reported and breaks nothing.
local here = (...):match("^.*[./]")
local errors = require(here .. "errors")

local guard = {}

---@param thrown any
---@param thread? thread
---@return string
function guard.traceback(thrown, thread)
  local printable, message = pcall(tostring, thrown)
  message = printable and type(message) == "string" and message or "an error that cannot be printed"
  if not (debug and debug.traceback) then
    return message
  end
  return thread and debug.traceback(thread, message) or debug.traceback(message, 2)
end

---@param callback function
---@return pomelod.Error? failure
function guard.run(callback, first, second)
  -- The xpcall of Lua 5.1 passes no arguments.
  local ran, trace = xpcall(function()
    callback(first, second)
  end, guard.traceback)
  return not ran and errors.new("CALLBACK_FAILED", tostring(trace)) or nil
end

---Asks a hook that either returns its answer, or passes it to `done` at any later time.
---@param hook fun(done: fun(answer: any, problem: any)): any, any
---@return { settled: boolean, answer: any, problem: string? } result Filled in when the answer comes.
function guard.ask(hook)
  local result = { settled = false }
  local function done(answer, problem)
    if not result.settled then
      result.settled, result.answer = true, answer
      result.problem = answer == nil and problem ~= nil and tostring(problem) or nil
    end
  end
  local ran, answer, problem = pcall(hook, done)
  if not ran then
    done(nil, answer or "it failed")
  elseif answer ~= nil or problem ~= nil then
    done(answer, problem)
  end
  return result
end

return guard
