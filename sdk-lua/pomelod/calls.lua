local here = (...):match("^.*[./]")
local CallQueue = require(here .. "call_queue")
local Resends = require(here .. "resends")
local encode_json = require(here .. "json_encoder")
local errors = require(here .. "errors")
local kinds = require(here .. "json_kinds")
local messages = require(here .. "messages")
local numbers = require(here .. "numbers")
local text = require(here .. "text")

-- pomelo's codecs misread ids from 2^31 up.
local MAX_ID = 2147483647

---@class pomelod.Call
---@field kind integer
---@field route string
---@field on_end? fun(err: pomelod.Error?, value: any) Runs once, as a task. Cleared when the call settles.
---@field on_item? fun(value: any) Receives each item of a stream.
---@field urgent? boolean Goes ahead of the calls that wait.
---@field quiet? boolean `on_end` hears only of a failure.
---@field at_once? boolean `on_end` runs as the call settles, and not as a task. It must not run the game's code.
---@field must_wait? fun(): boolean While it returns true, the call waits, and others go past it.
---@field timer? pomelod.Timer
---@field id? integer Set once it is sent.
---@field snapshot? string The parameters as JSON, while it waits.
---@field key? string Its idempotency key.
---@field json? string A keyed call's parameters, once it was sent.
---@field user? string The user that a keyed call was sent as, if the client knew of one.
---@field user_changed? boolean The session's user changed while the latest attempt was on its way.
---@field doubt? pomelod.Error Set once an attempt's outcome was lost: the error to give if no later one finds it out.
---@field refusal? pomelod.Error The latest answer that left the outcome open.
---@field pause? number How long the call waited after that answer.
---@field stranded? boolean The present session takes no key on the call's route, so the call waits for another.

---Holds every call until it settles. A call either waits in order, or was sent and awaits its response.
---@class pomelod.Calls
---@field session? pomelod.Session
---@field resends pomelod.Resends
---@field in_flight table<integer, pomelod.Call> A cancelled call stays until its response frees its place.
local Calls = {}
Calls.__index = Calls

local function is_held_back(call)
  return call.must_wait and call.must_wait()
end

---@param queue_size number
---@param scheduler pomelod.Scheduler
---@return pomelod.Calls
function Calls.new(queue_size, scheduler)
  local self =
    { scheduler = scheduler, queue = CallQueue.new(queue_size), in_flight = {}, in_flight_count = 0 }
  self.last_id, self.resends = 0, Resends.new(scheduler)
  return setmetatable(self, Calls)
end

---Ends a call, unless it has ended.
---@param call pomelod.Call
---@param err? pomelod.Error
function Calls:settle(call, err, value)
  local on_end = call.on_end
  if on_end then
    call.on_end = nil
    self.queue:remove(call)
    if call.doubt then
      self.resends:remove(call)
    end
    self.scheduler:cancel(call.timer)
    if call.at_once then
      on_end(err, value)
    -- Most notifies have no callback, so a task for each would be wasted.
    elseif err or not call.quiet then
      self.scheduler:defer(function()
        on_end(err, value)
      end)
    end
  end
end

---@private
function Calls:has_space_for(call)
  local session = self.session
  if not (session and session:has_space()) then
    return false
  end
  return call.kind == messages.NOTIFY
    or not session.terms
    or self.in_flight_count < session.terms.max_in_flight
end

---@private
function Calls:send(call, params)
  local session = self.session
  if call.kind == messages.NOTIFY then
    session:send(session.codec:encode(call, nil, params), call.route)
    return self:settle(call)
  elseif call.kind == messages.STREAM_REQUEST and not (session.terms and session.terms.streams) then
    error(errors.new("NOT_FOUND", "This server has no streams"))
  elseif call.key then
    if not (session.terms and session.terms.keyed_routes) then
      error(
        errors.new("INVALID_INPUT", "This server has no transactional method, so it takes no idempotency_key")
      )
    end
    call.json, call.user = call.json or call.snapshot or encode_json(params, true), session.user
    call.user_changed = false
  end
  repeat
    self.last_id = self.last_id % MAX_ID + 1
  until not self.in_flight[self.last_id]
  session:send(session.codec:encode(call, self.last_id, params))
  self.queue:remove(call)
  call.id, self.in_flight[self.last_id], self.in_flight_count = self.last_id, call, self.in_flight_count + 1
end

---@private
function Calls:hold(call, params)
  local can_go = self.session and self.session.link and not is_held_back(call)
  self.queue:add(call, params, not call.urgent and not can_go)
end

---A call that cannot be sent fails alone.
---@private
function Calls:try(step, call, params)
  local done, problem = pcall(step, self, call, params)
  if not done then
    local message = "Cannot send " .. text.quote(call.route) .. ": " .. tostring(problem)
    self:settle(
      call,
      call.doubt or errors.is_error(problem) and problem or errors.new("INVALID_INPUT", message)
    )
  end
end

---@param call pomelod.Call
function Calls:submit(call, params)
  local is_next = not self.queue:first() and self:has_space_for(call) and not is_held_back(call)
  self:try(is_next and self.send or self.hold, call, params)
end

---@return pomelod.Call? call The one that has waited longest, if there is room for it.
---@return boolean? may_go False for a keyed call that was made as another user.
function Calls:next_to_send()
  local call, may_go
  if self.session then
    call, may_go = self.resends:first(self.session)
  end
  if not call then
    call, may_go = self.queue:first(), true
    while call and is_held_back(call) do
      call = self.queue:after(call)
    end
  end
  return call and self:has_space_for(call) and call or nil, may_go
end

---@return boolean busy
function Calls:send_next()
  local call, may_go = self:next_to_send()
  if call and may_go then
    self.resends:remove(call)
    self:try(self.send, call)
  elseif call then
    self:settle(call, call.doubt)
  end
  return call ~= nil
end

---@private
function Calls:release(id)
  if self.in_flight[id] then
    self.in_flight[id], self.in_flight_count = nil, self.in_flight_count - 1
  end
end

---Withdraws a call that waits, or cancels one that was sent.
---@param call pomelod.Call
---@param err pomelod.Error
function Calls:abandon(call, err)
  if not call.on_end then
    return
  end
  local terms = call.id and self.session.terms
  if terms and terms.streams then
    self.session:send(messages.encode({ kind = messages.CANCEL, id = call.id }))
  elseif call.id and not terms then
    self:release(call.id)
  end
  if err.error == "TIMEOUT" and call.stranded then
    err = call.doubt
  elseif err.error == "TIMEOUT" and not err.cause then
    err.cause = call.refusal
  end
  self:settle(call, err)
end

---@param call pomelod.Call
---@param count integer
function Calls:credit(call, count)
  if call.on_end then
    self.session:send(
      messages.encode({ kind = messages.CREDIT, id = call.id, payload = numbers.varint(count) })
    )
  end
end

---@param message pomelod.Message A response or a stream's item.
---@param readable boolean
---@param value any The message's value, or the reason why it cannot be read.
function Calls:on_reply(message, readable, value)
  local call, is_item = self.in_flight[message.id], message.kind == messages.STREAM_ITEM
  if not is_item then
    self:release(message.id)
  end
  if not (call and call.on_end) then
    return
  elseif not readable then
    local problem = "Cannot read the reply to " .. text.quote(call.route) .. ": " .. tostring(value)
    local finish = is_item and self.abandon or self.settle
    local ran = (message.failed or not self.session.terms) and "maybe" or "yes"
    finish(self, call, errors.with_ran(errors.new("PROTOCOL_ERROR", problem), ran))
  elseif is_item then
    (call.on_item or error("an item came for a call that is no stream", 0))(value)
  elseif message.failed then
    local err = errors.from_body(value, "The call failed")
    if kinds.is_object(value) then
      -- The API of libpomelo2 hands this body to the game, which must get what a stock client gets.
      value.ran = nil
    end
    if not self.resends:keep_after(call, err, self.session) then
      self:settle(call, Resends.final_error(call, err))
    end
  elseif self.session.terms or not kinds.is_object(value) or value.code ~= 500 then
    self:settle(call, nil, value)
  else
    -- pomelo and pinus have no error flag; this body is how they say that a call failed.
    local err = errors.from_body(value, "The server failed to handle " .. text.quote(call.route))
    err.details, err.ran = value, "maybe"
    self:settle(call, err)
  end
end

---A call that is on its way may run as either user, so it is sent again only if the daemon refuses it.
---@param user? string
function Calls:on_user(user)
  self.session.user = user
  for _, call in pairs(self.in_flight) do
    call.user_changed = true
  end
end

---The session is gone, so no response will come for the calls that were sent.
---@param error_for fun(route: string): pomelod.Error
---@param for_good? boolean Keyed calls fail too.
function Calls:fail_sent(error_for, for_good)
  local session, sent = self.session, {}
  for _, call in pairs(self.in_flight) do
    sent[#sent + 1] = call
  end
  table.sort(sent, function(a, b)
    return a.id < b.id
  end)
  self.session, self.in_flight, self.in_flight_count = nil, {}, 0
  for _, call in ipairs(sent) do
    local err = error_for(call.route)
    if for_good or not self.resends:keep(call, err, session) then
      self:settle(call, err)
    end
  end
  while for_good and self.resends.calls[1] do
    self:settle(self.resends.calls[1], error_for(self.resends.calls[1].route))
  end
end

---Fails the calls that have this `must_wait`, and were not sent.
---@param must_wait function
---@param err pomelod.Error
function Calls:withdraw(must_wait, err)
  local call = self.queue:first()
  while call do
    local following = self.queue:after(call)
    if call.must_wait == must_wait then
      self:settle(call, err)
    end
    call = following
  end
end

---@param err pomelod.Error
function Calls:fail_waiting(err)
  while self.resends.calls[1] do
    self:settle(self.resends.calls[1], self.resends.calls[1].doubt)
  end
  while self.queue:first() do
    self:settle(self.queue:first(), err)
  end
end

return Calls
