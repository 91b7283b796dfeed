-- Checks the arguments of the game's calls. Each check raises at level 3, so that the error points at the game's line.
local here = (...):match("^.*[./]")
local options = require(here .. "options")

local NO_OPTIONS = {}

local arguments = {}

---@param value any
---@param wanted string A name that `type` returns.
---@param what string
---@param optional? boolean
function arguments.expect(value, wanted, what, optional)
  if type(value) ~= wanted and not (optional and value == nil) then
    error(("%s must be a %s, not %s"):format(what, wanted, type(value)), 3)
  end
end

---Returns the options and the callbacks. If the options were left out, the callbacks came one place earlier.
function arguments.sort_out(known, given, first, second)
  if type(given) == "function" then
    if type(first) == "table" then
      error("The options go before the callback", 3)
    end
    return NO_OPTIONS, given, first
  end
  local problem = given ~= nil and options.problem_with(given, known)
  if problem then
    error(problem, 3)
  end
  return given or NO_OPTIONS, first, second
end

return arguments
