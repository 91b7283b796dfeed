local here = (...):match("^.*[./]")
local Smoother = require(here .. "room_smoother")
local arguments = require(here .. "arguments")
local encode_json = require(here .. "json_encoder")
local errors = require(here .. "errors")
local kinds = require(here .. "json_kinds")
local messages = require(here .. "messages")
local options = require(here .. "options")
local text = require(here .. "text")

local expect, sort_out = arguments.expect, arguments.sort_out

---Why a player is no longer in a room.
---@class pomelod.RoomEnding
---@field reason "ENDED"|"LEFT"|"KICKED"|"REPLACED"|"EXPIRED"|"INCOMPLETE"|"SHUTDOWN"|"FAILED"|"CLOSED" Why, as a stable name.
---@field message string Why, as a sentence.
---@field result? any What the game gave to `room.end()`.

---@alias pomelod.RoomEvent
---| "ended" # The player is no longer in the room. The listener gets a `pomelod.RoomEnding`, even if it is added later.
---| "restored" # The room has gone back to a checkpoint. The listener gets a `pomelod.Restoration`.

---A seat in a room, with a live copy of the room's state. Its fields change only inside `poll`.
---@class pomelod.Room
---@field id string The room's code. A person can read it out, and a friend can give it to `join_by_id`.
---@field seat_id string The key of this player in `players`.
---@field params any The parameters that the room was made with.
---@field state table The room's state. It changes in place. Do not change it yourself.
---@field players table<string, table> The players, by seat id.
---@field me table This client's own player, with the fields that only its owner sees.
---@field tick integer The number of the tick that the state is from.
---@field input_seen integer The number of the latest input that a tick has used, or 0.
---@field ended? pomelod.RoomEnding Why the player is no longer in the room. It is nil until then.
---@field package _stay pomelod.Stay
local Room = {}

local INSTANCE = { __index = Room }

-- These checks raise at level 3, so that the error points at the game's line.
local function stay_of(self)
  return getmetatable(self) == INSTANCE and self._stay or error("Call the room's methods with a colon", 3)
end

local function expect_event(event)
  if event ~= "ended" and event ~= "restored" then
    error(
      "A room has no event "
        .. text.quote(event)
        .. '; use "ended", "restored", on_push for a push, or on_change for the state',
      3
    )
  end
end

---Finds the record at a path. A key may have dots of its own.
local function record_at(holder, path)
  if type(holder) ~= "table" then
    return nil
  end
  local function field(name)
    return holder[getmetatable(holder) == kinds.ARRAY and tonumber(name) or name]
  end
  local found, dot = field(path), path:find(".", 1, true)
  while dot and not kinds.is_object(found) do
    found, dot = record_at(field(path:sub(1, dot - 1)), path:sub(dot + 1)), path:find(".", dot + 1, true)
  end
  return kinds.is_object(found) and found or nil
end

local function on_entry(stay, prefix, path, listener)
  local version = stay.version
  if not stay.replica:may_have_record(path) then
    local message = "The room %s has no record at %s; for other values, use on_change"
    stay.core:report(errors.new("INVALID_INPUT", message:format(text.quote(stay.kind), text.quote(path))))
  end
  -- A listener that another one adds has seen the present state, so it skips the rest of that package's events.
  return stay.listeners:add(prefix .. path, function(entry, key)
    if stay.version ~= version then
      listener(entry, key)
    end
  end)
end

---Returns whether a seat's player is connected. The seat of a player who has dropped is kept for a while.
---@param seat_id string
---@return boolean
function Room:online(seat_id)
  local stay = stay_of(self)
  expect(seat_id, "string", "The seat id")
  return stay.replica:online(seat_id)
end

---Sets this player's controls. You may call it in each frame: only the newest input is sent.
---An input that cannot be sent in the next polls is dropped.
---```lua
---room:input({ dx = 1, dy = 0 })
---```
---@param input any
---@return integer number The input's number, to compare with `input_seen`.
function Room:input(input)
  local stay = stay_of(self)
  local encoded, json = pcall(encode_json, input == nil and {} or input, true)
  if not encoded then
    error("Cannot send the input: " .. tostring(json), 2)
  elseif not stay.terms.inputInterval then
    stay:refuse_input()
  elseif stay.is_seated and stay.core.connector.state == "connected" then
    stay.input = json
  end
  stay.input_count = stay.input_count + 1
  return stay.input_count
end

---Calls a method of the room. When `callback` runs, the state has the changes that the method made.
---```lua
---room:call("play", { card = 7 }, function(err, reply) print(err or reply) end)
---```
---@param name string
---@param params? any Default: {}.
---@param call_options? pomelod.CallOptions
---@param callback? pomelod.Callback Without it, a failure goes to the client's `error` event.
---@return pomelod.Request
---@overload fun(self, name: string, params: any, callback: pomelod.Callback): pomelod.Request
---@overload fun(self, name: string, callback: pomelod.Callback): pomelod.Request
function Room:call(name, params, call_options, callback)
  local stay = stay_of(self)
  if type(params) == "function" then
    params, call_options, callback = nil, params, call_options
  end
  call_options, callback = sort_out(options.CALL, call_options, callback)
  expect(name, "string", "The method's name")
  expect(callback, "function", "The callback", true)
  local core = stay.core
  local call = {
    kind = messages.REQUEST,
    route = stay.kind .. "." .. name,
    must_wait = stay.holds_calls,
    at_once = true,
  }
  local encoded, json = pcall(encode_json, params == nil and {} or params, true)
  function call.on_end(err, reply)
    if encoded and call.id and not (err and err.ran == "no") then
      stay.call_log:add(call.id, name, json)
    end
    core.scheduler:defer(function()
      core:answer(callback, err, reply)
    end)
  end
  if stay.ending then
    core.calls:settle(call, stay:ended_error())
  else
    core:submit(call, params, call_options.timeout)
  end
  return {
    cancel = function()
      core:cancel(call)
    end,
  }
end

---Returns the state and the players as they were a moment ago, between two ticks, so that motion looks smooth.
---Only fields of the type `number` differ from the live state. Call it in each frame.
---```lua
---for _, player in pairs(room:smoothed().players) do draw_at(player.x, player.y) end
---```
---@return { state: table, players: table<string, table>, me: table }
function Room:smoothed()
  local stay = stay_of(self)
  stay.smoother = stay.smoother or Smoother.new(stay)
  return stay.smoother:read()
end

---Calls `listener` once in each poll in which the state, a player or `input_seen` has changed.
---```lua
---room:on_change(function() show_score(room.me.score) end)
---```
---@param listener fun()
---@return fun() remove A function that removes the listener.
function Room:on_change(listener)
  local stay = stay_of(self)
  expect(listener, "function", "The listener")
  return stay.listeners:add("change", listener)
end

---Calls `listener` for each entry of a record: at once for those that are there, and later for each new one.
---```lua
---room:on_add("pickups", function(pickup, key) sprites[key] = make_sprite(pickup) end)
---```
---@param path string "players", or a path into the state with dots.
---@param listener fun(entry: any, key: string)
---@return fun() remove A function that removes the listener.
function Room:on_add(path, listener)
  local stay = stay_of(self)
  expect(path, "string", "The path")
  expect(listener, "function", "The listener")
  local remove, replica = on_entry(stay, "add:", path, listener), stay.replica
  for key, entry in
    pairs(record_at({ players = replica.players }, path) or record_at(replica.state, path) or {})
  do
    stay.core:run(listener, entry, key)
  end
  return remove
end

---Calls `listener` for each entry that leaves a record, or this player's view of it.
---```lua
---room:on_remove("pickups", function(_, key) sprites[key] = nil end)
---```
---@param path string "players", or a path into the state with dots.
---@param listener fun(entry: any, key: string)
---@return fun() remove A function that removes the listener.
function Room:on_remove(path, listener)
  local stay = stay_of(self)
  expect(path, "string", "The path")
  expect(listener, "function", "The listener")
  return on_entry(stay, "remove:", path, listener)
end

---Calls `listener` for each push of this name in the room.
---```lua
---room:on_push("goal", function(goal) cheer(goal.scorer) end)
---```
---@param name string
---@param listener fun(data: any)
---@return fun() remove A function that removes the listener.
function Room:on_push(name, listener)
  local stay = stay_of(self)
  expect(name, "string", "The push's name")
  expect(listener, "function", "The listener")
  return stay.listeners:add("push:" .. name, listener)
end

local function listen_method(once)
  return function(self, event, listener)
    local stay = stay_of(self)
    expect_event(event)
    expect(listener, "function", "The listener")
    stay.listeners:add(event, listener, once or event == "ended")
    if stay.has_told_ending then
      stay.core.scheduler:defer(function()
        stay.listeners:emit("ended", stay.ending)
      end)
    end
    return self
  end
end

---Calls `listener` for an event.
---```lua
---room:on("ended", function(ending) show_lobby(ending.reason, ending.result) end)
---```
---@type fun(self, event: pomelod.RoomEvent, listener: function): pomelod.Room
Room.on = listen_method(false)

---Calls `listener` the next time that an event happens, and then removes it.
---@type fun(self, event: pomelod.RoomEvent, listener: function): pomelod.Room
Room.once = listen_method(true)

---Removes a listener that `on` or `once` added.
---@param event pomelod.RoomEvent
---@param listener function
---@return pomelod.Room
function Room:off(event, listener)
  local stay = stay_of(self)
  expect_event(event)
  expect(listener, "function", "The listener")
  stay.listeners:remove(event, listener)
  return self
end

---Gives up the seat. The room ends at once for this client, with the reason "LEFT".
---@param callback? fun() Runs when the daemon has freed the seat. It does not wait for a link that is down: the daemon is told later.
function Room:leave(callback)
  local stay = stay_of(self)
  expect(callback, "function", "The callback", true)
  stay.core.stays:leave(stay, callback)
end

---@param stay pomelod.Stay
---@return pomelod.Room
return function(stay)
  stay.room._stay = stay
  return setmetatable(stay.room, INSTANCE)
end
