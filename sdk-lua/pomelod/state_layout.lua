-- Checks the layout of a room's state, and links each type to the types within it.
local here = (...):match("^.*[./]")
local kinds = require(here .. "json_kinds")

---@class pomelod.StateType
---@field kind string As in the layout, but a number with a step is "stepped".
---@field units number
---@field scale number
---@field within pomelod.StateType[] The fields, the branches, or the first items of a list.
---@field names (string|integer)[] The key of each field in its object or tuple.
---@field positions table<string|integer, integer>
---@field item? pomelod.StateType
---@field values? any[]
---@field has_view? boolean
---@field has_records? boolean Whether this is a record, or has one at any depth.
---@field has_part? boolean Whether a value of this type is kept in a part.

local PLAIN =
  { integer = true, number = true, stepped = true, boolean = true, text = true, enum = true, absent = true }

local function need(is_true)
  if not is_true then
    error("the layout of a room's state is not valid", 0)
  end
end

local function list_of(given)
  need(type(given) == "table" and given ~= kinds.null and kinds.list_length(given))
  return given
end

local function link_all(indexes, type_at)
  local linked = {}
  for position, index in ipairs(list_of(indexes)) do
    linked[position] = type_at(index)
  end
  return linked
end

local function nothing() end
local fillers = { boolean = nothing, text = nothing, bytes = nothing, json = nothing, absent = nothing }

function fillers.number(linked, given)
  if given.step == nil then
    return
  end
  local units, scale = list_of(given.step)[1], given.step[2]
  need(type(units) == "number" and units > 0 and type(scale) == "number" and scale > 0)
  -- From Lua 5.3 on, a product of integers could wrap around.
  linked.kind, linked.units, linked.scale = "stepped", units + 0.0, scale + 0.0
end
fillers.integer = fillers.number

function fillers.enum(linked, given)
  linked.values = list_of(given.values)
  for _, value in ipairs(linked.values) do
    need(type(value) ~= "table" or value == kinds.null)
  end
end

function fillers.object(linked, given, type_at)
  for position, field in ipairs(list_of(given.fields)) do
    local name = list_of(field)[1]
    need(type(name) == "string" and not linked.positions[name])
    linked.names[position], linked.positions[name], linked.within[position] =
      name, position, type_at(field[2])
  end
end

function fillers.tuple(linked, given, type_at)
  linked.within = link_all(given.items, type_at)
  for position = 1, #linked.within do
    linked.names[position], linked.positions[position] = position, position
  end
end

function fillers.list(linked, given, type_at)
  linked.item, linked.within = type_at(given.item), link_all(given.head or {}, type_at)
end

function fillers.record(linked, given, type_at)
  linked.item, linked.has_view = type_at(given.item), given.view == true
end

function fillers.union(linked, given, type_at)
  linked.within = link_all(given.branches, type_at)
end

local function mark_records(types)
  local users, waiting = {}, {}
  for _, linked in ipairs(types) do
    users[linked] = {}
  end
  for _, linked in ipairs(types) do
    for _, inner in ipairs(linked.within) do
      need(linked.kind ~= "union" or inner.kind ~= "union")
      table.insert(users[inner], linked)
    end
    if linked.item then
      table.insert(users[linked.item], linked)
    end
    if linked.kind == "record" then
      waiting[#waiting + 1] = linked
    end
  end
  while #waiting > 0 do
    local linked = table.remove(waiting)
    if not linked.has_records then
      linked.has_records = true
      for _, user in ipairs(users[linked]) do
        waiting[#waiting + 1] = user
      end
    end
  end
end

local layout = {}

---@param kind string
---@return pomelod.StateType
function layout.new_type(kind)
  return {
    kind = kind,
    units = 1,
    scale = 1,
    within = {},
    names = {},
    positions = {},
    has_part = not PLAIN[kind],
  }
end

---Raises for anything but a layout.
---@param given any The layout, as decoded JSON.
---@return pomelod.StateType state
---@return pomelod.StateType players
---@return pomelod.StateType? own
function layout.link(given)
  need(kinds.is_object(given))
  local types = {}
  for position, each in ipairs(list_of(given.types)) do
    need(kinds.is_object(each) and fillers[each.type])
    types[position] = layout.new_type(each.type)
  end
  local function type_at(index)
    need(type(index) == "number" and types[index + 1])
    return types[index + 1]
  end
  for position, linked in ipairs(types) do
    fillers[linked.kind](linked, given.types[position], type_at)
  end

  local state, players, own = type_at(given.state), layout.new_type("record"), nil
  players.item = type_at(given.player)
  if given.own ~= nil then
    own = type_at(given.own)
    need(own.kind == "object")
  end
  need((state.kind == "object" or state.kind == "record") and players.item.kind == "object")
  types[#types + 1] = players
  mark_records(types)
  -- The owner's fields become a part of its player.
  players.item.has_records = players.item.has_records or (own and own.has_records)
  return state, players, own
end

return layout
