-- A client's copy of what it may see of a room's state. Tables keep their identity.
local here = (...):match("^.*[./]")
local changes = require(here .. "state_changes")
local Events = require(here .. "state_events")
local layouts = require(here .. "state_layout")
local parts = require(here .. "state_parts")
local reader = require(here .. "state_reader")
local values = require(here .. "state_values")

local refuse = reader.refuse

-- The sections of a patch, in the order in which they come.
local STATE_SECTION, PLAYERS_SECTION, OWN_SECTION, FIRST_VIEW_SECTION = 0, 1, 2, 3

---@class pomelod.Replica
---@field state table<string, any>
---@field players table<string, table<string, any>>
---@field on_entry? fun(added: boolean, path: string, key: string, value: any) Is called after bytes have been applied, for each entry that went from any record, and then for each that came.
---@field private cursor pomelod.StateReading
---@field private state_part pomelod.StatePart
---@field private players_part pomelod.StatePart
---@field private views table[]
---@field private is_sound boolean It is false before the first whole state, and after bad bytes.
local Replica = {}
Replica.__index = Replica

---@return pomelod.Replica
function Replica.new()
  local state, players = {}, {}
  return setmetatable({
    state = state,
    players = players,
    cursor = { bytes = "", at = 1, last = 0, patch = 0, containers = 0, events = Events.new() },
    state_part = parts.record(layouts.new_type("record"), state),
    players_part = parts.record(layouts.new_type("record"), players),
    views = {},
    is_sound = false,
  }, Replica)
end

---Returns false for a player who is offline, and for one whom this client does not see.
---@param seat_id string
---@return boolean
function Replica:online(seat_id)
  local entry = self.players_part.by_key[seat_id]
  return entry ~= nil and entry.online
end

local function rest_of(path, name)
  return (path == name or path:sub(1, #name + 1) == name .. ".") and path:sub(#name + 2)
end

---What follows a key or an index is taken on trust.
local function may_have_record(of, path)
  if of.kind ~= "union" and path == "" then
    return of.kind == "record"
  elseif of.kind ~= "union" and of.kind ~= "object" then
    return (of.kind == "record" and of.item or of).has_records == true
  end
  for index, inner in ipairs(of.within) do
    local rest = of.kind == "union" and path or rest_of(path, of.names[index])
    if rest and may_have_record(inner, rest) then
      return true
    end
  end
  return false
end

---Returns false for a path that `on_entry` can never report.
---@param path string
---@return boolean
function Replica:may_have_record(path)
  local rest = rest_of(path, "players")
  return may_have_record(self.state_part.type, path) or rest and may_have_record(self.players_part.type, rest)
end

local function begin(self, bytes, first, last)
  local cursor = self.cursor
  self.is_sound, cursor.containers = false, 0
  cursor.events:flush(nil)
  cursor.bytes, cursor.at, cursor.last = bytes, first, math.min(last, #bytes)
  return cursor
end

local function finish(self)
  self.is_sound, self.cursor.bytes = true, ""
  self.cursor.events:flush(self.on_entry)
end

local function reported(self, path)
  return self.on_entry and path
end

local function own_player(cursor, players)
  local entry = players.by_key[cursor.seat_id] or refuse("has an owner's fields in the wrong place")
  return entry.cell
end

---Finds the path of each record with a view. Only objects lead to one.
local function find_views(part, path, found)
  if part and part.type.has_view then
    found[#found + 1] = { path = path }
  elseif part and part.type.kind == "object" then
    for index, name in ipairs(part.type.names) do
      find_views(parts.part_in(part.cells[index]), Events.path_to(path, name, part.type.within[index]), found)
    end
  end
  return found
end

---Raises for a bad layout or bad bytes.
---@param layout any As decoded JSON.
---@param bytes string
---@param first integer
---@param last integer
function Replica:apply_whole(layout, bytes, first, last)
  local state_type, players_type, own = layouts.link(layout)
  local cursor, pending = begin(self, bytes, first, last), {}
  local old_state, old_players = self.state_part, self.players_part
  cursor.players, cursor.own, cursor.views = players_type, own, pending
  cursor.seat_id = reader.string(cursor)
  local state = values.read(cursor, state_type, old_state, 0)
  cursor.views = nil
  local players = values.entries(cursor, parts.record(players_type, self.players), old_players, 0)
  if own and reader.flag(cursor) then
    local before = old_players.by_key[cursor.seat_id]
    values.own_fields(cursor, own_player(cursor, players), before and before.cell)
  end
  local views = find_views(state, "", {})
  if #views ~= #pending then
    refuse("has a view in the wrong place")
  end
  for index, view in ipairs(pending) do
    views[index].record = values.entries(cursor, view.record, view.before, view.depth)
    views[index].depth = view.depth
  end
  if reader.left(cursor) > 0 then
    refuse("has bytes after its end")
  end

  self.state_part, self.players_part, self.views = state, players, views
  cursor.events:replaced(old_state, state, reported(self, ""))
  cursor.events:replaced(old_players, players, reported(self, "players"))
  finish(self)
end

local function change_own(self, cursor)
  local player = own_player(cursor, self.players_part)
  local path = Events.path_to(reported(self, "players"), cursor.seat_id, player.covered)
  if reader.flag(cursor) then
    cursor.events:replaced(nil, values.own_fields(cursor, player, nil), path)
  else
    local own = player.own or refuse("has an owner's fields in the wrong place")
    changes.apply(cursor, own.type, own, path, 1)
  end
end

---Raises for bad bytes. After that, only a whole state is taken.
---@param bytes string
---@param first integer
---@param last integer
function Replica:apply_patch(bytes, first, last)
  if not self.is_sound then
    refuse("must be whole before a patch can change it")
  end
  local cursor, previous = begin(self, bytes, first, last), -1
  cursor.patch = cursor.patch + 1
  while reader.left(cursor) > 0 do
    local section = reader.below(cursor, FIRST_VIEW_SECTION + #self.views)
    if section <= previous then
      refuse("has its sections in the wrong order")
    elseif section == STATE_SECTION then
      changes.apply(cursor, self.state_part.type, self.state_part, reported(self, ""), 0)
    elseif section == PLAYERS_SECTION then
      changes.record(cursor, self.players_part, reported(self, "players"), 0)
    elseif section == OWN_SECTION then
      change_own(self, cursor)
    else
      local view = self.views[section - FIRST_VIEW_SECTION + 1]
      changes.record(cursor, view.record, reported(self, view.path), view.depth)
    end
    previous = section
  end
  finish(self)
end

return Replica
