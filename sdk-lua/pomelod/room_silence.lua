local LEAST_PATIENCE, MOST_PATIENCE = 4, 128

---Gives up a link that is silent while a room ticks, long before the heartbeats would.
---@class pomelod.SilenceWatch
local SilenceWatch = {}
SilenceWatch.__index = SilenceWatch

---@param scheduler pomelod.Scheduler
---@return pomelod.SilenceWatch
function SilenceWatch.new(scheduler)
  return setmetatable({ scheduler = scheduler, patience = LEAST_PATIENCE }, SilenceWatch)
end

---@param link pomelod.Link
---@param is_whole boolean
function SilenceWatch:on_package(link, is_whole)
  self.heard_on = link
  -- Only a package after the whole state shows that the link keeps up.
  if not is_whole then
    self.patience = LEAST_PATIENCE
  end
end

---Call it in each poll, after the reading.
---@param link? pomelod.Link The link, if a room on it ticks.
function SilenceWatch:check(link)
  local now, patience = self.scheduler.now, self.patience
  if link ~= self.link then
    self.link, self.since = link, now
  end
  -- Only a poll that found the socket empty may call it silent.
  if link and link.drained and now - math.max(link.heard_at, self.since) > patience then
    -- An engine shows nothing of a message until all of it is there, so a large state on a slow link looks like silence.
    if self.heard_on ~= link then
      self.patience = math.min(patience * 2, MOST_PATIENCE)
    end
    link:lose("TIMEOUT", ("The daemon was silent for %d seconds in a room that ticks"):format(patience))
  end
end

return SilenceWatch
