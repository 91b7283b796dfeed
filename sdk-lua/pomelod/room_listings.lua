local here = (...):match("^.*[./]")
local Listeners = require(here .. "listeners")
local errands = require(here .. "room_errands")
local errors = require(here .. "errors")
local text = require(here .. "text")

local ROUTE = "sys.room.watch"

---The lists of open rooms that the game watches. After a lost session, they are watched again.
---@class pomelod.Listings
---@field watches table<string, { status: "unasked"|"asking"|"confirmed", has_worked: boolean?, rooms: pomelod.RoomInfo[]? }>
local Listings = {}
Listings.__index = Listings

---@param core pomelod.Core
---@return pomelod.Listings
function Listings.new(core)
  local listeners = Listeners.new(core.on_failure, { skips_removed = true })
  return setmetatable({ core = core, listeners = listeners, watches = {} }, Listings)
end

---@param kind string
---@param listener fun(rooms: pomelod.RoomInfo[])
---@return fun() stop
function Listings:watch(kind, listener)
  local watch, is_due = self.watches[kind] or { status = "unasked" }, true
  local remove = self.listeners:add(kind, function(rooms)
    is_due = false
    listener(rooms)
  end)
  self.watches[kind] = watch
  if watch.status == "unasked" then
    self:ask(kind, watch)
  end
  self.core.scheduler:defer(function()
    if is_due and watch.rooms then
      self.core:run(listener, watch.rooms)
    end
  end)
  return function()
    is_due = false
    remove()
    if self.watches[kind] == watch and not self.listeners:find(kind) then
      self:stop(kind)
    end
  end
end

---@private
function Listings:stop(kind)
  self.watches[kind] = nil
  errands.run(self.core, {
    route = ROUTE,
    params = { kind = kind, on = false },
    is_wanted = function()
      return not self.watches[kind]
    end,
    done = function() end,
  })
end

---@param kind string
---@param rooms pomelod.RoomInfo[]
function Listings:on_listing(kind, rooms)
  if self.watches[kind] then
    self.watches[kind].rooms = rooms
    self.listeners:emit(kind, rooms)
  end
end

function Listings:on_session_lost()
  for _, watch in pairs(self.watches) do
    watch.rooms, watch.status = nil, watch.status == "asking" and "asking" or "unasked"
  end
end

function Listings:restore()
  for kind, watch in pairs(self.watches) do
    if watch.status == "unasked" then
      self:ask(kind, watch)
    end
  end
end

---@private
function Listings:ask(kind, watch)
  local core = self.core
  local function is_wanted()
    return self.watches[kind] == watch
  end
  local function done(err, reply)
    watch.status = err and "unasked" or "confirmed"
    if not err then
      watch.has_worked = true
      core.scheduler:defer(function()
        -- A list that was pushed ahead of the reply is the newer one.
        if is_wanted() and not watch.rooms then
          self:on_listing(kind, reply.rooms)
        end
      end)
    elseif core.connector.state ~= "closed" then
      local context = "The rooms of " .. text.quote(kind) .. " cannot be watched"
      core:report(errors.within(context, errands.in_plain_words(err) or err))
    end
  end
  watch.status = "asking"
  errands.run(core, {
    route = ROUTE,
    params = { kind = kind, on = true },
    is_wanted = is_wanted,
    is_untried = not watch.has_worked,
    done = done,
  })
end

return Listings
