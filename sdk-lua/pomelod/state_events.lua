-- Collects the entries that come and go while bytes are applied, to report them when the state is complete.
-- A path is the steps to a value, with dots. It is nil where no entry needs to be reported.
local here = (...):match("^.*[./]")
local parts = require(here .. "state_parts")

local part_in = parts.part_in

-- Records with a longer path are not reported, since each path is a copy of all the keys that lead to it.
local MAX_PATH_LENGTH = 1024

---@class pomelod.StateEvents
---@field gone table[]
---@field come table[]
local Events = {}
Events.__index = Events

---@param path? string
---@param step string|integer
---@param of? pomelod.StateType
---@return string?
local function path_to(path, step, of)
  if not (path and of and of.has_records) or #path + #tostring(step) >= MAX_PATH_LENGTH then
    return nil
  end
  return path == "" and tostring(step) or path .. "." .. step
end
Events.path_to = path_to

---@return pomelod.StateEvents
function Events.new()
  return setmetatable({ gone = {}, come = {} }, Events)
end

---Each cell that the game sees within a part, by its key or index.
local function cells_in(part, cells)
  if part and part.by_key then
    for key, entry in pairs(part.by_key) do
      cells[key] = entry.cell
    end
  elseif part then
    for index, cell in pairs(part.cells) do
      local name = part.type.names[index] or index
      if not parts.is_covered(part, name) then
        cells[name] = cell
      end
    end
    cells_in(part.own, cells)
  end
  return cells
end

---@param record pomelod.StatePart
---@param path? string
---@param key string
---@param cell any
function Events:added(record, path, key, cell)
  if path then
    self.come[#self.come + 1] = { path, key, parts.plain(record.type.item, cell) }
    self:replaced(nil, cell, path_to(path, key, record.type.item))
  end
end

---@param record pomelod.StatePart
---@param path? string
---@param key string
---@param cell any
function Events:removed(record, path, key, cell)
  if path then
    self:replaced(cell, nil, path_to(path, key, record.type.item))
    self.gone[#self.gone + 1] = { path, key, parts.plain(record.type.item, cell) }
  end
end

local function compare_within(self, old_cell, new_cell, path, step)
  local older, newer = part_in(old_cell), part_in(new_cell)
  local holder = older and older.type.has_records and older or newer
  self:replaced(older, newer, path_to(path, step, holder and holder.type))
end

---Notes the entries, at any depth, that only one of the two cells has.
---@param old_cell any
---@param new_cell any
---@param path? string
function Events:replaced(old_cell, new_cell, path)
  if not path then
    return
  end
  local before, after = part_in(old_cell), part_in(new_cell)
  if before and after and (not before.by_key) ~= not after.by_key then
    self:replaced(before, nil, path)
    self:replaced(nil, after, path)
    return
  end
  local was, now = cells_in(before, {}), cells_in(after, {})
  for step, cell in pairs(was) do
    if now[step] == nil and before.by_key then
      self:removed(before, path, step, cell)
    elseif now[step] == nil then
      compare_within(self, cell, nil, path, step)
    end
  end
  for step, cell in pairs(now) do
    if after.by_key and was[step] == nil then
      self:added(after, path, step, cell)
    else
      compare_within(self, was[step], cell, path, step)
    end
  end
end

---Reports all that went, and then all that came. Without a listener, it only forgets them.
---@param listener? fun(added: boolean, path: string, key: string, value: any)
function Events:flush(listener)
  local gone, come = self.gone, self.come
  if #gone + #come == 0 then
    return
  end
  self.gone, self.come = {}, {}
  if not listener then
    return
  end
  for _, event in ipairs(gone) do
    listener(false, event[1], event[2], event[3])
  end
  for _, event in ipairs(come) do
    listener(true, event[1], event[2], event[3])
  end
end

return Events
