-- Requests that the SDK makes by itself for rooms, and that are safe to repeat.
local here = (...):match("^.*[./]")
local Unsubscribes = require(here .. "unsubscribes")
local errors = require(here .. "errors")
local messages = require(here .. "messages")

local FIRST_PAUSE, LONGEST_PAUSE, LONGEST_PATIENCE = 0.1, 2, 30

---@class pomelod.Errand
---@field route string
---@field params table
---@field is_wanted fun(): boolean Asked before each repeat. If it returns false, the errand ends and `done` is not called.
---@field must_wait? fun(): boolean While it returns true, a repeat after a refusal is put off.
---@field is_untried? boolean Nothing shows yet that the client may do this, so a FORBIDDEN is final.
---@field done fun(err: pomelod.Error?, reply: any) It may run outside a poll, so it must not run the game's code.

local errands = {}

---A game may log in with a call after each connect, and the SDK's own request gets there first.
local function may_pass(err, errand)
  return err.code == 401 or (err.code == 403 and not errand.is_untried) or Unsubscribes.may_pass_later(err)
end

---Sends a request ahead of the game's calls. It is repeated after a lost session, and for a while after a refusal that may pass.
---@param core pomelod.Core
---@param errand pomelod.Errand
function errands.run(core, errand)
  local waited, on_end = 0, nil
  local function send()
    local call =
      { kind = messages.REQUEST, route = errand.route, on_end = on_end, urgent = true, at_once = true }
    core:submit(call, errand.params, math.huge)
  end
  local function pause()
    local time = math.min(FIRST_PAUSE + waited / 2, LONGEST_PAUSE)
    waited = waited + time
    core.scheduler:after(time, function()
      if errand.is_wanted() then
        (errand.must_wait and errand.must_wait() and pause or send)()
      end
    end)
  end
  function on_end(err, reply)
    if not err then
      errand.done(nil, reply)
    elseif not errand.is_wanted() then
      return
    elseif core.connector.state == "reconnecting" and err.error == "OUTCOME_UNKNOWN" then
      waited = 0
      send()
    elseif may_pass(err, errand) and waited < math.min(core.settings.timeout, LONGEST_PATIENCE) then
      pause()
    else
      errand.done(err)
    end
  end
  send()
end

---A daemon says only that it lacks the route, which means nothing to a game.
---@param err? pomelod.Error
---@return pomelod.Error?
function errands.in_plain_words(err)
  local lacks_route = err and err.error == "NOT_FOUND" and err.message:find('"sys.room.', 1, true)
  return lacks_route and errors.new("NOT_FOUND", "This app has no rooms") or err
end

return errands
