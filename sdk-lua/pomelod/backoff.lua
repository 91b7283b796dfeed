-- Near the end of the resume window, the client waits at most this many seconds, or a twentieth of the window.
local CLOSE_WAIT = 1

-- An attempt is never given less time than this, or than three times what the last good one took.
local SHORTEST_ATTEMPT = 0.25

-- A player in a room waits at most this long for the first retry, if the link had lasted for STEADY seconds.
local HURRIED_WAIT, STEADY = 0.05, 1

---Decides how long the client waits between attempts, and how long an attempt may take.
---The waits double, but near the end of the resume window both times shrink, so that the client cannot miss that end.
---The window is timed by `scheduler.elapsed`, because it also runs while the game is suspended.
---@class pomelod.Backoff
---@field retry_count integer The retries since the client was last connected.
---@field counted integer The retries that count against `max_retries`. One that was brought forward does not.
---@field hurried integer How many of the first retries come without the usual wait.
---@field earliest? number The window ends between this time and `latest`. The client cannot know when the daemon noticed the drop.
---@field latest? number
local Backoff = {}
Backoff.__index = Backoff

---@param settings pomelod.Options
---@param scheduler pomelod.Scheduler
---@return pomelod.Backoff
function Backoff.new(settings, scheduler)
  local self = { settings = settings, scheduler = scheduler, retry_count = 0, counted = 0, hurried = 0 }
  self.close_wait, self.attempt_began, self.good_attempt_took = 0, 0, 0
  return setmetatable(self, Backoff)
end

---@return boolean
function Backoff:may_retry()
  return self.counted < self.settings.max_retries
end

---@return number seconds How long the game has polled since the latest attempt began.
function Backoff:attempt_age()
  return self.scheduler.now - self.attempt_began
end

function Backoff:reset()
  self.retry_count, self.counted, self.hurried = 0, 0, 0
  self:forget_window()
end

function Backoff:on_connected()
  self.good_attempt_took = self:attempt_age()
  self:reset()
end

---The link of a session that can resume has dropped.
---@param length number
---@param alive_at number When the link was last known to work.
function Backoff:open_window(length, alive_at)
  self.earliest, self.latest = alive_at + length, self.scheduler.elapsed + length
  self.close_wait = math.min(length / 20, CLOSE_WAIT)
end

---Brings this many retries forward. A link that has dropped right after it was made gets the usual waits.
---@param retries integer
function Backoff:hurry(retries)
  self.hurried = self:attempt_age() >= STEADY and retries or 0
end

function Backoff:forget_window()
  self.earliest, self.latest = nil, nil
end

---Half the distance to the window's end. After that end it grows again, since the daemon may have noticed later still.
---@private
---@return number
function Backoff:safe_wait()
  local now = self.scheduler.elapsed
  return self.latest and math.max((self.earliest - now) / 2, (now - self.latest) / 2, self.close_wait)
    or math.huge
end

---Notes that an attempt begins.
---@return number seconds The time that it may take.
function Backoff:begin_attempt()
  local timeout = self.settings.connect_timeout
  self.attempt_began = self.scheduler.now
  if not self.latest or self.scheduler.elapsed > self.latest then
    return timeout
  end
  local least = math.max(self.close_wait * 2, self.good_attempt_took * 3, SHORTEST_ATTEMPT)
  return math.min(timeout, math.max(self:safe_wait(), least))
end

---A random part keeps clients that dropped together from returning together.
---@return number seconds The wait before the next retry.
function Backoff:next_delay()
  local settings = self.settings
  if self.retry_count < self.hurried then
    self.retry_count, self.last_was_counted = self.retry_count + 1, false
    return self.retry_count > 1 and 0
      or math.min(HURRIED_WAIT, settings.reconnect_interval) * self.scheduler:random()
  end
  local usual = math.min(
    settings.reconnect_interval * 2 ^ math.min(self.retry_count - self.hurried, 30),
    settings.reconnect_max
  )
  -- The time that a failed attempt spent hanging counts as waiting.
  local safe =
    math.max(self:safe_wait() - (self.retry_count > 0 and self:attempt_age() or 0), self.close_wait / 4)
  self.retry_count, self.last_was_counted = self.retry_count + 1, usual <= safe
  self.counted = self.counted + (self.last_was_counted and 1 or 0)
  return math.min(usual, safe) * (1 + self.scheduler:random()) / 2
end

---The wait was cut short by an event, so this retry does not count against `max_retries`.
function Backoff:on_woken()
  self.counted, self.last_was_counted = self.counted - (self.last_was_counted and 1 or 0), false
end

return Backoff
