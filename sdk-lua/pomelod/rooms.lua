local here = (...):match("^.*[./]")
local Stays = require(here .. "room_stays")
local arguments = require(here .. "arguments")
local errands = require(here .. "room_errands")
local join = require(here .. "room_joins")
local messages = require(here .. "messages")
local options = require(here .. "options")
local room_of = require(here .. "room")

local expect, sort_out = arguments.expect, arguments.sort_out

---One room in a list.
---@class pomelod.RoomInfo
---@field id string The code that `join_by_id` takes.
---@field params any
---@field players integer How many seats are taken, those of offline players too.
---@field seats integer How many seats there are.

---@alias pomelod.Joined fun(err: pomelod.Error?, room: pomelod.Room)

---The rooms of one kind. A player has one seat in them, so a join to another room leaves the first one.
---@class pomelod.Rooms
---@field package _core pomelod.Core
---@field package _kind string
local Rooms = {}

local INSTANCE = { __index = Rooms }

-- This check raises at level 3, so that the error points at the game's line.
local function core_of(self)
  return getmetatable(self) == INSTANCE and self._core or error("Call the methods of rooms with a colon", 3)
end

local function ask_for_seat(core, wish, call_options, callback)
  return join(core.stays, wish, call_options, function(err, stay)
    core:run(callback, err, stay and room_of(stay))
    if stay then
      stay:catch_up()
    end
  end)
end

local function join_method(how)
  return function(self, params, call_options, callback)
    local core = core_of(self)
    if type(params) == "function" then
      params, call_options, callback = nil, params, call_options
    end
    call_options, callback = sort_out(how == "join" and options.JOIN or options.CALL, call_options, callback)
    expect(callback, "function", "The callback")
    local wish = { kind = self._kind, how = how, params = params, party = call_options.party }
    return ask_for_seat(core, wish, call_options, callback)
  end
end

---@alias pomelod.Join
---| fun(self, params: any, call_options: pomelod.JoinOptions, callback: pomelod.Joined): pomelod.Request
---| fun(self, params: any, callback: pomelod.Joined): pomelod.Request
---| fun(self, callback: pomelod.Joined): pomelod.Request

---Takes a seat: the one that this player has already, or one in the fullest open room with these parameters, or one
---in a new room. With the option `match`, a new player waits in a queue, and the result's `cancel` leaves it.
---`callback` gets the room with the whole state in place.
---```lua
---client:rooms("arena"):join({ mode = "duel" }, function(err, room) print(err or room.id) end)
---```
---@type pomelod.Join
Rooms.join = join_method("join")

---Makes a private room, and takes a seat in it. Others can come in only by its code.
---```lua
---client:rooms("arena"):create({ mode = "duel" }, function(err, room) print(err or room.id) end)
---```
---@type pomelod.Join
Rooms.create = join_method("create")

---Takes a seat in the room with this code.
---@param id string
---@param call_options? pomelod.CallOptions
---@param callback pomelod.Joined
---@return pomelod.Request
---@overload fun(self, id: string, callback: pomelod.Joined): pomelod.Request
function Rooms:join_by_id(id, call_options, callback)
  local core = core_of(self)
  call_options, callback = sort_out(options.CALL, call_options, callback)
  expect(id, "string", "The room's code")
  expect(callback, "function", "The callback")
  return ask_for_seat(core, { kind = self._kind, how = "id", id = id }, call_options, callback)
end

---Takes the seat that this user has already, as after a restart of the game. If there is none, the room is nil.
---@param call_options? pomelod.CallOptions
---@param callback fun(err: pomelod.Error?, room: pomelod.Room?)
---@return pomelod.Request
---@overload fun(self, callback: fun(err: pomelod.Error?, room: pomelod.Room?)): pomelod.Request
function Rooms:rejoin(call_options, callback)
  local core = core_of(self)
  call_options, callback = sort_out(options.CALL, call_options, callback)
  expect(callback, "function", "The callback")
  return ask_for_seat(core, { kind = self._kind, how = "rejoin" }, call_options, callback)
end

---Gives the open rooms to `callback`. The kind must have the option `listed`.
---@param call_options? pomelod.CallOptions
---@param callback fun(err: pomelod.Error?, rooms: pomelod.RoomInfo[])
---@return pomelod.Request
---@overload fun(self, callback: fun(err: pomelod.Error?, rooms: pomelod.RoomInfo[])): pomelod.Request
function Rooms:list(call_options, callback)
  local core = core_of(self)
  call_options, callback = sort_out(options.CALL, call_options, callback)
  expect(callback, "function", "The callback")
  local call = { kind = messages.REQUEST, route = "sys.room.list" }
  function call.on_end(err, reply)
    core:run(callback, errands.in_plain_words(err), reply and reply.rooms)
  end
  core:submit(call, { kind = self._kind }, call_options.timeout)
  return {
    cancel = function()
      core:cancel(call)
    end,
  }
end

---Calls `listener` with the open rooms, and again each time that they change. A refusal goes to the `error` event.
---```lua
---local stop = client:rooms("arena"):watch(show_lobby)
---```
---@param listener fun(rooms: pomelod.RoomInfo[])
---@return fun() stop
function Rooms:watch(listener)
  local core = core_of(self)
  expect(listener, "function", "The listener")
  return core.stays.listings:watch(self._kind, listener)
end

---@param core pomelod.Core
---@param kind string
---@return pomelod.Rooms
return function(core, kind)
  core.stays = core.stays or Stays.new(core)
  return setmetatable({ _core = core, _kind = kind }, INSTANCE)
end
