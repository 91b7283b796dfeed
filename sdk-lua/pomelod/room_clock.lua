-- Arrivals count for this many seconds, and at most this many of them.
local WINDOW, MAX_ARRIVALS = 3, 128
-- A package that is later than this is a stall, and no reason to show everything later.
local MAX_JITTER = 0.25
local MARGIN = 0.005
-- The shown time runs at most this much faster or slower than real time, so that a correction is hard to see.
local MAX_SLEW = 0.1
-- The shown time jumps if it is wrong by more than this.
local MAX_ERROR = 0.5

---Picks the moment of the room to show: one tick behind the packages, and further by their recent jitter.
---@class pomelod.TickClock
---@field shown number The tick to show, with a fraction.
---@field arrivals { at: number, lag: number }[] When each package came, and how far the local clock was ahead of the room's.
local TickClock = {}
TickClock.__index = TickClock

---@param tick_rate number
---@return pomelod.TickClock
function TickClock.new(tick_rate)
  return setmetatable({ rate = tick_rate, arrivals = {}, wanted_lag = 0, shown = 0, now = 0 }, TickClock)
end

---@param now number
function TickClock:advance(now)
  local passed = (now - self.now) * self.rate
  local wrong_by, most = (now - self.wanted_lag) * self.rate - (self.shown + passed), passed * MAX_SLEW
  self.shown, self.now = self.shown + passed + math.max(-most, math.min(wrong_by, most)), now
end

---Notes that a tick has arrived now.
---@param tick integer
---@return boolean jumped Whether the shown time had to jump.
function TickClock:on_tick(tick)
  local arrivals, now, rate = self.arrivals, self.now, self.rate
  local was_set = arrivals[1] ~= nil
  while #arrivals >= MAX_ARRIVALS or (arrivals[1] and now - arrivals[1].at > WINDOW) do
    table.remove(arrivals, 1)
  end
  arrivals[#arrivals + 1] = { at = now, lag = now - tick / rate }
  local least, most = math.huge, -math.huge
  for _, arrival in ipairs(arrivals) do
    least, most = math.min(least, arrival.lag), math.max(most, arrival.lag)
  end
  self.wanted_lag = math.min(most, least + MAX_JITTER) + 1 / rate + MARGIN
  local wanted = (now - self.wanted_lag) * rate
  local jumps = not was_set or math.abs(wanted - self.shown) > MAX_ERROR * rate
  self.shown = jumps and wanted or self.shown
  return jumps
end

return TickClock
