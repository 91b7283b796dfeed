local here = (...):match("^.*[./]")
local Listeners = require(here .. "listeners")
local errors = require(here .. "errors")
local messages = require(here .. "messages")
local text = require(here .. "text")

local RETRY_RESTORE = 2
local MAY_PASS_LATER = { [408] = true, [429] = true, [503] = true }

---The channels that the game listens to. They outlive any one session.
---@class pomelod.Subscriptions
local Subscriptions = {}
Subscriptions.__index = Subscriptions

---@param core pomelod.Core
---@return pomelod.Subscriptions
function Subscriptions.new(core)
  local listeners = Listeners.new(core.on_failure)
  return setmetatable(
    { core = core, listeners = listeners, all = {}, wildcards = {}, generation = 0 },
    Subscriptions
  )
end

---@private
function Subscriptions:request(route, params, timeout, on_end, urgent)
  self.core:submit(
    { kind = messages.REQUEST, route = route, on_end = on_end, urgent = urgent },
    params,
    timeout
  )
end

---The list is replaced and never changed, since a listener may subscribe while it is walked.
---@private
function Subscriptions:set(channel, subscription)
  self.all[channel] = subscription
  if not subscription then
    self.listeners:remove(channel)
  end
  if channel:find("*", 1, true) then
    local wildcards = {}
    for _, wildcard in ipairs(self.wildcards) do
      wildcards[#wildcards + 1] = wildcard.channel ~= channel and wildcard or nil
    end
    wildcards[#wildcards + 1] = subscription
      and { channel = channel, pattern = text.wildcard_pattern(channel) }
    self.wildcards = wildcards
  end
end

---@param channel string
---@param listener function
---@param options pomelod.SubscribeOptions
---@param callback? fun(err: pomelod.Error?)
function Subscriptions:add(channel, listener, options, callback)
  if not self.listeners:find(channel, listener) then
    self.listeners:add(channel, listener)
  end
  local subscription = self.all[channel]
  if not subscription then
    -- `false` stands for a caller without a callback, whose failure goes to the error event.
    subscription = { waiting = { callback or false } }
    self:set(channel, subscription)
    self:confirm(channel, subscription, options)
  elseif subscription.waiting then
    subscription.waiting[#subscription.waiting + 1] = callback
  else
    self.core:answer_later(callback)
  end
end

---@private
function Subscriptions:confirm(channel, subscription, options)
  self:request(
    "sys.subscribe",
    { channel = channel, history = options.history },
    options.timeout,
    function(err)
      local wanted = self.all[channel] == subscription
      if err and err.error == "OUTCOME_UNKNOWN" then
        -- Unlike a game's call, this one is safe to ask of the next session.
        if wanted then
          return self:confirm(channel, subscription, options)
        end
        err = nil
      elseif err and wanted then
        self:set(channel, nil)
        if type(err.details) == "table" and err.details.sent then
          self:request("sys.unsubscribe", { channel = channel }, nil, function() end)
        end
      end
      local waiting = subscription.waiting
      subscription.waiting = nil
      for _, callback in ipairs(waiting) do
        self.core:answer(callback, err)
      end
    end
  )
end

---@param channel string
---@param listener? function
---@param callback? fun(err: pomelod.Error?)
function Subscriptions:remove(channel, listener, callback)
  self.listeners:remove(channel, listener)
  if self.listeners:find(channel) or not self.all[channel] then
    return self.core:answer_later(callback)
  end
  self:set(channel, nil)
  self:request("sys.unsubscribe", { channel = channel }, nil, function(err)
    -- A lost session took the subscription with it.
    self.core:answer(callback, err and err.error ~= "OUTCOME_UNKNOWN" and err or nil)
  end)
end

---The app ended it. One that is not confirmed yet was asked for since.
---@param channel string
function Subscriptions:on_ended(channel)
  if self.all[channel] and not self.all[channel].waiting then
    self:set(channel, nil)
  end
end

---@param channel string
function Subscriptions:dispatch(channel, data)
  local wildcards = self.wildcards
  self.listeners:emit(channel, data, channel)
  for index = 1, #wildcards do
    if channel:find(wildcards[index].pattern) then
      self.listeners:emit(wildcards[index].channel, data, channel)
    end
  end
end

---Asks a new session for all that the old one had. The history is not replayed, since it would repeat.
function Subscriptions:restore()
  self:stop_restoring()
  local generation, left = self.generation, 1
  local function count_down()
    left = left - 1
    if left == 0 and generation == self.generation then
      self.core:emit("gap", { reason = "session" })
    end
  end
  for channel, subscription in pairs(self.all) do
    if not subscription.waiting then
      left = left + 1
      self:restore_one(channel, subscription, count_down)
    end
  end
  self.core.scheduler:defer(count_down)
end

function Subscriptions:stop_restoring()
  self.generation = self.generation + 1
end

---@private
---@param on_tried fun(restored: boolean)
function Subscriptions:restore_one(channel, subscription, on_tried)
  local core, generation = self.core, self.generation
  local function wanted()
    return generation == self.generation and self.all[channel] == subscription
  end
  local function retry()
    if wanted() then
      self:restore_one(channel, subscription, function(restored)
        if restored then
          core:emit("gap", { reason = "session" })
        end
      end)
    end
  end
  self:request("sys.subscribe", { channel = channel, history = false }, math.huge, function(err)
    if err and wanted() and MAY_PASS_LATER[err.code] then
      core.scheduler:after(RETRY_RESTORE * (0.5 + core.scheduler:random()), retry)
    elseif err and wanted() then
      self:set(channel, nil)
      core:report(errors.within("A subscription could not be restored", err, { channel = channel }))
    end
    on_tried(not err)
  end, true)
end

return Subscriptions
