-- Asks for a seat. A join that fails or is given up leaves no seat behind at the daemon.
local here = (...):match("^.*[./]")
local errands = require(here .. "room_errands")
local errors = require(here .. "errors")
local messages = require(here .. "messages")

-- How often a join asks, if the daemon keeps naming a seat that the game has left.
local MAX_ASKS = 3

---A join that has no outcome yet. A push for it may come before the daemon's reply.
---@class pomelod.Wait
---@field on_status fun(status: pomelod.QueueStatus)
---@field on_outcome fun(outcome: { seat: pomelod.Seating?, error: table? })
---@field on_session_lost fun()
---@field on_closed fun(err: pomelod.Error)

---The game may change its tables while the player waits. An empty one is kept, since it may be `pomelod.null`.
local function copy_of(value)
  if type(value) ~= "table" or next(value) == nil then
    return value
  end
  local copy = {}
  for key, each in pairs(value) do
    copy[key] = copy_of(each)
  end
  return setmetatable(copy, getmetatable(value))
end

---@param stays pomelod.Stays
---@param wish { kind: string, how: string, params: any, id: string?, party: table? }
---@param options pomelod.JoinOptions
---@param done fun(err: pomelod.Error?, stay: pomelod.Stay?) Runs as a task.
---@return pomelod.Request
return function(stays, wish, options, done)
  local core, asks = stays.core, 0
  local timeout, wait = options.timeout or core.settings.timeout, {}
  local stay, call, timer, is_over, has_failed, is_queued, ask

  local function finish(err, seated)
    is_over, has_failed = true, err ~= nil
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
    if type(reply) == "table" and reply.queued then
      is_queued, wish = true, copy_of(wish)
      if not options.timeout then
        core.scheduler:cancel(timer)
      end
    elseif not seating and wish.how == "rejoin" then
      finish()
    elseif seated and seated.terms then
      stays:seat(seated, seating)
      finish(nil, seated)
    elseif not seating or seated or asks >= MAX_ASKS then
      local message = seated and seated.ending and seated.ending.message
        or seated and "The room's state cannot be sent. The daemon's log has the details"
        or "The daemon gave no room for the join"
      finish(errors.with_ran(errors.new("UNAVAILABLE", message), "yes"))
    else
      -- The seat belongs to a stay that the game has left since it asked.
      stays:give_back({ handle = seating.handle }, wish.kind)
      stays:close_join(stay, false)
      ask()
    end
  end

  ---Returns the request for a new stay, and a function that says whether its answer is still wanted.
  local function open()
    local own = stays:open(wish.kind, give_up)
    stay, stays.waits[own.handle], is_queued = own, wait, false
    return stays.join_request(own, wish), function()
      return not is_over and stay == own
    end
  end

  local function queue_again()
    stays:close_join(stay, false)
    local request, is_current = open()
    errands.run(core, {
      route = call.route,
      params = request,
      is_wanted = is_current,
      done = function(err, reply)
        if is_current() then
          (err and finish or on_reply)(err or reply)
        elseif has_failed and not err then
          -- The game gave up during the outage, and the daemon may have heard that before this request.
          stays:give_back({ handle = request.handle }, wish.kind)
        end
      end,
    })
  end

  function wait.on_status(status)
    if options.on_queue then
      core:run(options.on_queue, status)
    end
  end

  function wait.on_outcome(outcome)
    if outcome.error then
      finish(errors.with_ran(errors.from_body(outcome.error, "The queue has failed"), "no"))
    else
      (outcome.seat and on_reply or queue_again)(outcome)
    end
  end

  -- A request that is under way fails, or is repeated, by itself.
  function wait.on_session_lost()
    if is_queued then
      queue_again()
    end
  end

  function wait.on_closed(err)
    if is_queued then
      finish(err)
    end
  end

  function ask()
    local request, is_current = open()
    asks = asks + 1
    call = { kind = messages.REQUEST, route = "sys.room.join", at_once = true }
    function call.on_end(err, reply)
      if is_current() then
        (err and finish or on_reply)(err or reply)
      end
    end
    core:submit(call, request, math.huge)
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
