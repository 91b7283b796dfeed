-- A replica keeps its own tree beside the plain values. So a game that writes to those cannot spoil a later patch.
-- A cell of that tree is a part, the count of a number that has a step, or else the value itself.
local here = (...):match("^.*[./]")
local kinds = require(here .. "json_kinds")
local normalise = require(here .. "numbers").normalise

---@class pomelod.StatePart
---@field type pomelod.StateType
---@field value any What the game sees.
---@field cells any[] The fields, the items, or the one value of a union.
---@field branch? pomelod.StateType The type of a union's value.
---@field covered? pomelod.StateType On the client's own player: the fields that come from `own`.
---@field own? pomelod.StatePart
---@field by_slot? table<integer, pomelod.StateEntry>
---@field by_key? table<string, pomelod.StateEntry>

---@class pomelod.StateEntry
---@field key string
---@field cell any
---@field online boolean
---@field changed_by integer The number of the last patch that changed it.

local parts = {}

---@param of pomelod.StateType
---@param value any
---@return pomelod.StatePart
function parts.new(of, value)
  return { type = of, value = value, cells = {} }
end

---@param of pomelod.StateType
---@param value table
---@return pomelod.StatePart
function parts.record(of, value)
  return { type = of, value = value, cells = {}, by_slot = {}, by_key = {} }
end

---@param of pomelod.StateType
---@param cell any
---@return any
function parts.plain(of, cell)
  if of.kind == "stepped" then
    return normalise(cell * of.units / of.scale)
  elseif of.has_part then
    return cell.value
  end
  return cell
end

---Looks through a union. Returns nil for a value that has no part.
---@param cell any
---@return pomelod.StatePart?
function parts.part_in(cell)
  if type(cell) ~= "table" or cell == kinds.null then
    return nil
  elseif cell.branch then
    return parts.part_in(cell.cells[1])
  end
  return cell
end

---@param part pomelod.StatePart
---@param name string|integer
---@return boolean
function parts.is_covered(part, name)
  return part.covered ~= nil and part.covered.positions[name] ~= nil
end

---The cell behind a field that the game sees.
---@param part pomelod.StatePart
---@param name string|integer
---@return any
function parts.cell_named(part, name)
  local holder = part
  if parts.is_covered(part, name) then
    holder = part.own
  end
  local position = holder and holder.type.positions[name]
  return position and holder.cells[position]
end

---@param list pomelod.StateType
---@param index integer
---@return pomelod.StateType
function parts.item_type(list, index)
  return list.within[index] or list.item
end

---Removes the items after `length`.
---@param list any[]
---@param length integer
function parts.shorten(list, length)
  for index = #list, length + 1, -1 do
    list[index] = nil
  end
end

return parts
