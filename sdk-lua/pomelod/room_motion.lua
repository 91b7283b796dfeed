local NONE = {}

---Says where a value has fields of the type `number`. It is built as it is used, since a type may contain itself.
---@class pomelod.Motion
---@field is_number boolean
---@field has_parts boolean
---@field all table[] The layout's types.
---@field types table<table, table<any, integer>> The types that the value may have, each with its named parts.
---@field named table<any, pomelod.Motion|false>
---@field other? pomelod.Motion
local Motion = {}
Motion.__index = Motion

---The parts of a type that have a name or a place of their own.
local function named_parts(given)
  local parts = {}
  for _, field in ipairs(given.fields or NONE) do
    parts[field[1]] = field[2]
  end
  for place, item in ipairs(given.items or given.head or NONE) do
    parts[place] = item
  end
  return parts
end

---@param indexes integer[] They count from 0, as all references in a layout do.
---@return pomelod.Motion
local function new_motion(all, indexes)
  local types, named, may = {}, {}, {}
  for _, index in ipairs(indexes) do
    for _, branch in ipairs(all[index + 1].branches or { index }) do
      local each = all[branch + 1]
      types[each], may[each.type] = named_parts(each), true
      for name in pairs(types[each]) do
        named[name] = false
      end
    end
  end
  local self = { all = all, types = types, named = named, is_number = may.number and not may.integer }
  self.has_parts = next(named) ~= nil or may.list or may.record
  return setmetatable(self, Motion)
end

---@return pomelod.Motion
function Motion:part_at(key)
  local part = self.named[key]
  part = part == nil and self.other or part
  if not part then
    local indexes = {}
    for each, parts in pairs(self.types) do
      indexes[#indexes + 1] = parts[key] or each.item
    end
    part = new_motion(self.all, indexes)
    if self.named[key] == nil then
      self.other = part
    else
      self.named[key] = part
    end
  end
  return part
end

---Returns the motion of `{ state, players }`.
---@param layout { types: table[], state: integer, player: integer, own: integer? }
---@return pomelod.Motion
return function(layout)
  local all, count = {}, #layout.types
  for place, each in ipairs(layout.types) do
    all[place] = each
  end
  all[count + 1] = { type = "union", branches = { layout.player, layout.own } }
  all[count + 2] = { type = "record", item = count }
  all[count + 3] = { type = "object", fields = { { "state", layout.state }, { "players", count + 1 } } }
  return new_motion(all, { count + 2 })
end
