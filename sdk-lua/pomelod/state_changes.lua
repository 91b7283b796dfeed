-- Applies the changes in a patch. No value can change twice in one patch, which bounds the work for any bytes.
local here = (...):match("^.*[./]")
local path_to = require(here .. "state_events").path_to
local parts = require(here .. "state_parts")
local reader = require(here .. "state_reader")
local values = require(here .. "state_values")

local floor = math.floor
local refuse, varint, whole_number = reader.refuse, reader.varint, reader.whole_number
local item_type, plain_of = parts.item_type, parts.plain
local END, FIRST_SLOT = values.END, values.FIRST_SLOT

-- Each mask covers this many fields, and its top bit says that another follows. The last covers one field more.
local FIELDS_IN_MASK = 7

-- For each mask, the positions of its bits, from 0 up.
local BITS = {}
for mask = 0, 255 do
  BITS[mask] = {}
  for bit = 0, 7 do
    if floor(mask / 2 ^ bit) % 2 == 1 then
      table.insert(BITS[mask], bit)
    end
  end
end

local changers = {}

---@param cursor pomelod.StateReading
---@param of pomelod.StateType
---@param cell any
---@param path? string
---@param depth integer
---@return any cell The cell that holds the changed value.
local function apply(cursor, of, cell, path, depth)
  local change = changers[of.kind]
  if not change then
    return values.read(cursor, of, nil, depth)
  elseif of.has_view then
    refuse("has a view in the wrong place")
  end
  return change(cursor, cell, path, depth)
end

changers.integer, changers.stepped = whole_number, whole_number

function changers.object(cursor, part, path, depth)
  local cells, value, within, names = part.cells, part.value, part.type.within, part.type.names
  local covered = part.covered and part.covered.positions
  local first = 1
  repeat
    local mask = reader.byte(cursor)
    local has_more = mask > 127 and #within - first > FIELDS_IN_MASK
    local bits = BITS[has_more and mask - 128 or mask]
    for position = 1, #bits do
      local index = first + bits[position]
      local of, name = within[index] or refuse("changes a field that does not exist"), names[index]
      local is_shown = not (covered and covered[name])
      local inner = is_shown and of.has_records and path_to(path, name, of) or nil
      local cell = apply(cursor, of, cells[index], inner, depth + 1)
      cells[index] = cell
      if is_shown then
        value[name] = plain_of(of, cell)
      end
    end
    first = first + FIELDS_IN_MASK
  until not has_more
  return part
end
changers.tuple = changers.object

function changers.record(cursor, record, path, depth)
  local item = record.type.item
  local operation = varint(cursor)
  while operation ~= END do
    if operation >= FIRST_SLOT then
      local entry = values.entry_at(record, operation - FIRST_SLOT)
      if entry.changed_by == cursor.patch then
        refuse("changes an entry twice")
      end
      entry.changed_by = cursor.patch
      entry.cell = apply(cursor, item, entry.cell, path_to(path, entry.key, item), depth + 1)
      record.value[entry.key] = plain_of(item, entry.cell)
    elseif operation == values.ADD then
      local entry = values.add(cursor, record, nil, depth)
      entry.changed_by = cursor.patch
      cursor.events:added(record, path, entry.key, entry.cell)
    elseif operation == values.REMOVE then
      local slot = varint(cursor)
      local entry = values.entry_at(record, slot)
      record.by_slot[slot], record.by_key[entry.key], record.value[entry.key] = nil, nil, nil
      cursor.events:removed(record, path, entry.key, entry.cell)
    else
      values.flip_online(cursor, record)
    end
    operation = varint(cursor)
  end
  return record
end

function changers.union(cursor, part, path, depth)
  local head, old = reader.below(cursor, #part.type.within + 1), part.cells[1]
  if head == 0 then
    part.cells[1] = apply(cursor, part.branch, old, path, depth)
    part.value = plain_of(part.branch, part.cells[1])
  else
    cursor.events:replaced(old, values.branch(cursor, part, head, old, depth), path)
  end
  return part
end

local function show_items(part)
  for index = 1, #part.cells do
    part.value[index] = plain_of(item_type(part.type, index), part.cells[index])
  end
  parts.shorten(part.value, #part.cells)
end

---Builds the list anew, from runs of old items and runs of new ones.
local function rearrange(cursor, part, depth)
  local of, old, cells, taken, length = part.type, part.cells, {}, {}, 0
  local head = varint(cursor)
  while head ~= END do
    local from = head % 2 == 0 and varint(cursor)
    for _ = 1, floor(head / 2) do
      length = length + 1
      if from then
        from = from + 1
        if old[from] == nil or taken[from] or item_type(of, from) ~= item_type(of, length) then
          refuse("moves an item that does not exist")
        end
        cells[length], taken[from] = old[from], true
      else
        cells[length] = values.read(cursor, item_type(of, length), nil, depth + 1)
      end
    end
    head = varint(cursor)
  end
  part.cells = cells
  show_items(part)
end

---The entries within an item that has moved go from its old path, and come to the new one after its change.
local function report_moves(cursor, list, cells, others, path, have_come)
  for index = 1, path and cells ~= others and #cells or 0 do
    local cell, inner = cells[index], path_to(path, index, item_type(list, index))
    if cell ~= others[index] then
      cursor.events:replaced(not have_come and cell, have_come and cell, inner)
    end
  end
end

function changers.list(cursor, part, path, depth)
  local before = part.cells
  if reader.flag(cursor) then
    rearrange(cursor, part, depth)
  end
  report_moves(cursor, part.type, before, part.cells, path, false)
  local cells, index, gap = part.cells, 0, varint(cursor)
  -- If the game has sorted or cut its copy, a change by place would hit another item.
  local is_in_place = #part.value == #cells
  while gap ~= END do
    index = index + gap
    if cells[index] == nil then
      refuse("changes an item that does not exist")
    end
    local of = item_type(part.type, index)
    is_in_place = is_in_place and part.value[index] == plain_of(of, cells[index])
    local inner = cells[index] == before[index] and path_to(path, index, of) or nil
    cells[index] = apply(cursor, of, cells[index], inner, depth + 1)
    part.value[index] = plain_of(of, cells[index])
    gap = varint(cursor)
  end
  if not is_in_place then
    show_items(part)
  end
  report_moves(cursor, part.type, cells, before, path, true)
  return part
end

function changers.bytes(cursor, part)
  local old = part.value
  local length = reader.below(cursor, #old + reader.left(cursor))
  old = old:sub(1, length) .. ("\0"):rep(length - #old)
  local pieces, done, count = {}, 0, varint(cursor)
  while count ~= END do
    local start = done + varint(cursor)
    if start + count > length then
      refuse("changes bytes that do not exist")
    end
    pieces[#pieces + 1] = old:sub(done + 1, start) .. reader.take(cursor, count)
    done, count = start + count, varint(cursor)
  end
  part.value = table.concat(pieces) .. old:sub(done + 1)
  return part
end

return { apply = apply, record = changers.record }
