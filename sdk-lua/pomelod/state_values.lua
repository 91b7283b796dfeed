-- Reads whole values. Where a value replaces an older one, it takes over the older one's tables.
local here = (...):match("^.*[./]")
local decode_json = require(here .. "json_decoder")
local kinds = require(here .. "json_kinds")
local parts = require(here .. "state_parts")
local reader = require(here .. "state_reader")

local below, refuse, varint = reader.below, reader.refuse, reader.varint
local is_covered, part_in, plain_of = parts.is_covered, parts.part_in, parts.plain

local MAX_DEPTH = 128
-- Each object, list or record costs far more memory than its one byte.
local MAX_NEW_CONTAINERS = 2 ^ 21
local MAX_SLOTS = 2 ^ 24

---@class pomelod.StateReading: pomelod.StateCursor
---@field players? pomelod.StateType The client's own entry in this record takes some of its fields from `own`.
---@field own? pomelod.StateType
---@field seat_id? string
---@field views? table[] Set while a whole state is read, which is the only time that a view may appear.
---@field patch integer The number of the patch that is being applied.
---@field containers integer How many objects, lists and records the present package has brought.
---@field events pomelod.StateEvents

-- The operations on a record. A number from FIRST_SLOT up starts the change of an entry.
local values = { END = 0, ADD = 1, REMOVE = 2, FLIP_ONLINE = 3, FIRST_SLOT = 4 }

local FAMILIES = { object = "object", record = "object", tuple = "list", list = "list" }

---The plain value of `before`, if a value of this type can go on living in it.
local function reusable(of, before)
  return before and FAMILIES[before.type.kind] == FAMILIES[of.kind] and before.value or nil
end

local readers = { number = reader.exact_number, boolean = reader.flag, text = reader.text }

---@param cursor pomelod.StateReading
---@param of pomelod.StateType
---@param old any The cell that the value replaces.
---@param depth integer
---@return any cell
local function read(cursor, of, old, depth)
  if FAMILIES[of.kind] then
    cursor.containers = cursor.containers + 1
    if depth >= MAX_DEPTH then
      refuse("nests too deep")
    elseif cursor.containers > MAX_NEW_CONTAINERS then
      refuse("has too many objects")
    end
  end
  return readers[of.kind](cursor, of, old, depth)
end
values.read = read

function readers.integer(cursor)
  return reader.whole_number(cursor, 0)
end
readers.stepped = readers.integer

function readers.enum(cursor, of)
  return of.values[below(cursor, #of.values) + 1]
end

-- The daemon writes a missing value only as a branch of a union, which reads nothing for it.
function readers.absent()
  refuse("does not match its layout")
end

function readers.bytes(cursor, of)
  return parts.new(of, reader.string(cursor))
end

function readers.json(cursor, of)
  local is_valid, value = pcall(decode_json, reader.string(cursor))
  if not is_valid then
    refuse("has JSON that is not valid")
  end
  return parts.new(of, value)
end

---Gives a union a value of the branch at `index`, which starts at 1.
---@param cursor pomelod.StateReading
---@param union pomelod.StatePart
---@param index integer
---@param old any
---@param depth integer
---@return pomelod.StatePart
function values.branch(cursor, union, index, old, depth)
  local branch, cell = union.type.within[index], nil
  if branch.kind ~= "absent" then
    cell = read(cursor, branch, old, depth)
  end
  union.cells[1], union.branch, union.value = cell, branch, plain_of(branch, cell)
  return union
end

function readers.union(cursor, of, old, depth)
  return values.branch(cursor, parts.new(of), below(cursor, #of.within) + 1, old, depth)
end

local function read_fields(cursor, part, before, depth)
  local within, names = part.type.within, part.type.names
  if varint(cursor) ~= #within then
    refuse("does not match its layout")
  end
  for index = 1, #within do
    local name = names[index]
    local is_shown = not is_covered(part, name)
    local cell =
      read(cursor, within[index], is_shown and before and parts.cell_named(before, name), depth + 1)
    part.cells[index] = cell
    if is_shown then
      part.value[name] = plain_of(within[index], cell)
    end
  end
  return part
end

---Fields that a game has added to a table are its own, and stay.
local function drop_old_fields(part, old_names)
  for name in pairs(old_names) do
    if not part.type.positions[name] and not is_covered(part, name) then
      part.value[name] = nil
    end
  end
end

local function read_object(cursor, of, old, depth, covered)
  local before = part_in(old)
  local reused = reusable(of, before)
  local part = parts.new(of, reused or (of.kind == "tuple" and setmetatable({}, kinds.ARRAY) or {}))
  part.covered = covered
  if reused and of.kind == "tuple" then
    parts.shorten(reused, #of.within)
  elseif reused then
    drop_old_fields(part, before.by_key or before.type.positions)
    drop_old_fields(part, before.covered and before.covered.positions or {})
  end
  return read_fields(cursor, part, reused and before, depth)
end
readers.object, readers.tuple = read_object, read_object

function readers.list(cursor, of, old, depth)
  local before = part_in(old)
  local reused = reusable(of, before)
  local part = parts.new(of, reused or setmetatable({}, kinds.ARRAY))
  local length = varint(cursor)
  for index = 1, length do
    local item = parts.item_type(of, index)
    local cell = read(cursor, item, reused and before.cells[index], depth + 1)
    part.cells[index], part.value[index] = cell, plain_of(item, cell)
  end
  parts.shorten(part.value, length)
  return part
end

---@param record pomelod.StatePart
---@param slot integer
---@return pomelod.StateEntry
function values.entry_at(record, slot)
  return record.by_slot[slot] or refuse("names an entry that does not exist")
end

---@param cursor pomelod.StateReading
---@param record pomelod.StatePart
---@param before? pomelod.StatePart
---@param depth integer
---@return pomelod.StateEntry
function values.add(cursor, record, before, depth)
  local item = record.type.item
  local slot = below(cursor, MAX_SLOTS)
  local key = reader.string(cursor)
  if record.by_slot[slot] or record.by_key[key] then
    refuse("adds an entry twice")
  end
  local old = before and before.by_key and before.by_key[key]
  local entry = { key = key, online = true, changed_by = 0 }
  if record.type == cursor.players and key == cursor.seat_id then
    entry.cell = read_object(cursor, item, old and old.cell, depth + 1, cursor.own)
  else
    entry.cell = read(cursor, item, old and old.cell, depth + 1)
  end
  record.by_slot[slot], record.by_key[key], record.value[key] = entry, entry, plain_of(item, entry.cell)
  return entry
end

---@param cursor pomelod.StateReading
---@param record pomelod.StatePart
function values.flip_online(cursor, record)
  local entry = values.entry_at(record, varint(cursor))
  entry.online = not entry.online
end

---Fills a new record.
---@param cursor pomelod.StateReading
---@param record pomelod.StatePart
---@param before? pomelod.StatePart
---@param depth integer
---@return pomelod.StatePart
function values.entries(cursor, record, before, depth)
  local operation = varint(cursor)
  while operation ~= values.END do
    if operation == values.ADD then
      values.add(cursor, record, before, depth)
    elseif operation == values.FLIP_ONLINE then
      values.flip_online(cursor, record)
    else
      refuse("changes a record that is new")
    end
    operation = varint(cursor)
  end
  if before then
    for key in pairs(record.value) do
      if not record.by_key[key] then
        record.value[key] = nil
      end
    end
  end
  return record
end

function readers.record(cursor, of, old, depth)
  local before = part_in(old)
  local record = parts.record(of, reusable(of, before) or {})
  if not of.has_view then
    return values.entries(cursor, record, before, depth)
  elseif not cursor.views or reader.byte(cursor) ~= values.END then
    refuse("has a view in the wrong place")
  end
  cursor.views[#cursor.views + 1] = { record = record, before = before, depth = depth }
  return record
end

---Reads the fields that only the owner gets, into its player.
---@param cursor pomelod.StateReading
---@param player pomelod.StatePart
---@param before? pomelod.StatePart
---@return pomelod.StatePart
function values.own_fields(cursor, player, before)
  if not player.covered or player.own then
    refuse("has an owner's fields in the wrong place")
  end
  player.own = read_fields(cursor, parts.new(player.covered, player.value), before, 1)
  return player.own
end

return values
