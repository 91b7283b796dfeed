local here = (...):match("^.*[./]")
local guard = require(here .. "guard")

local NONE = {}

---Listeners by name. A list is replaced and never changed, so a listener may add and remove others.
---@class pomelod.Listeners
local Listeners = {}
Listeners.__index = Listeners

---@param on_failure fun(failure: pomelod.Error, name: string)
---@param options? { skips_removed: boolean } With this, a listener that an earlier one removes misses the current call too.
---@return pomelod.Listeners
function Listeners.new(on_failure, options)
  local skips_removed = options and options.skips_removed
  return setmetatable({ lists = {}, on_failure = on_failure, skips_removed = skips_removed }, Listeners)
end

---@param name string
---@param listener? function Any, if left out.
---@return table? entry
function Listeners:find(name, listener)
  for _, entry in ipairs(self.lists[name] or NONE) do
    if entry.listener == listener or not listener then
      return entry
    end
  end
  return nil
end

---@param name string
---@return function[]
function Listeners:copy(name)
  local copy = {}
  for index, entry in ipairs(self.lists[name] or NONE) do
    copy[index] = entry.listener
  end
  return copy
end

---@private
function Listeners:rebuild(name, without, with)
  local list = {}
  for _, entry in ipairs(self.lists[name] or NONE) do
    list[#list + 1] = entry ~= without and entry or nil
  end
  list[#list + 1] = with
  self.lists[name] = list[1] and list or nil
end

---@param name string
---@param listener function
---@param once? boolean
---@return fun() undo
function Listeners:add(name, listener, once)
  local entry = { listener = listener, once = once }
  self:rebuild(name, nil, entry)
  return function()
    self:rebuild(name, entry)
  end
end

---Removes one instance of a listener, or all listeners of the name.
---@param name string
---@param listener? function
function Listeners:remove(name, listener)
  if listener then
    self:rebuild(name, self:find(name, listener))
  else
    self.lists[name] = nil
  end
end

---@param name string
function Listeners:emit(name, first, second)
  local list = self.lists[name] or NONE
  for index = 1, #list do
    local entry = list[index]
    local skipped = self.skips_removed
      and self.lists[name] ~= list
      and self:find(name, entry.listener) ~= entry
    if entry.once then
      self:rebuild(name, entry)
    end
    local failure = not skipped and guard.run(entry.listener, first, second)
    if failure then
      self.on_failure(failure, name)
    end
  end
end

return Listeners
