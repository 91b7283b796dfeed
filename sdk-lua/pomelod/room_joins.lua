-- Asks for a seat. A join that fails or is given up leaves no seat behind at the daemon.
local here = (...):match("^.*[./]")
local errands = require(here .. "room_errands")
local errors = require(here .. "errors")
local messages = require(here .. "messages")

-- How often a join asks, if the daemon keeps naming a seat that the game has left.
local MAX_ASKS = 3

---@param stays pomelod.Stays
---@param wish { kind: string, how: string, params: any, id: string? }
---@param timeout number
---@param done fun(err: pomelod.Error?, stay: pomelod.Stay?) Runs as a task.
---@return pomelod.Request
return function(stays, wish, timeout, done)
  local core, asks = stays.core, 0
  local stay, call, timer, is_over, ask

  local function finish(err, seated)
    is_over = true
    core.scheduler:cancel(timer)
    core.scheduler:defer(function()
      done(errands.in_plain_words(err), seated)
    end)
    -- The daemon may seat the player all the same, unless it has said that the join did not run.
    stays:close_join(stay, err ~= nil and call.id ~= nil and err.ran ~= "no")
  end

  local function give_up(err)
    if not is_over then
      is_over = true
      core:cancel(call)
      finish(err)
    end
  end

  local function on_reply(reply)
    local seating = type(reply) == "table" and reply.seat
    local seated = seating and stays:get(seating.handle)
    if not seating and wish.how == "rejoin" then
      finish()
    elseif seated and seated.terms then
      stays:seat(seated, seating)
      finish(nil, seated)
    elseif not seating or seated or asks >= MAX_ASKS then
      local message = seated and seated.ending and seated.ending.message
        or "The daemon gave no room for the join"
      finish(errors.with_ran(errors.new("UNAVAILABLE", message), "yes"))
    else
      -- The seat belongs to a stay that the game has left since it asked.
      stays:give_back({ handle = seating.handle }, wish.kind)
      stays:close_join(stay, false)
      ask()
    end
  end

  function ask()
    asks, stay = asks + 1, stays:open(wish.kind, give_up)
    call = { kind = messages.REQUEST, route = "sys.room.join", at_once = true }
    function call.on_end(err, reply)
      if not is_over then
        (err and finish or on_reply)(err or reply)
      end
    end
    core:submit(call, stays.join_request(stay, wish), math.huge)
  end

  timer = core.scheduler:after(timeout, function()
    give_up(core:timeout_error(call.route, timeout, call.id ~= nil))
  end)
  ask()
  return {
    cancel = function()
      give_up(core.cancelled(call))
    end,
  }
end
