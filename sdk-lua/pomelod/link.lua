local here = (...):match("^.*[./]")
local errors = require(here .. "errors")
local packages = require(here .. "packages")

local HEARTBEAT_PACKAGE = packages.encode(packages.HEARTBEAT)
local SILENT_HEARTBEATS = 2.25
local PROBE_TIME = 3

-- Seconds that a link gets to show life after a suspend, and to deliver its last bytes.
local WAKE_GRACE, CLOSE_LINGER = 2, 2

-- Calls wait long before this limit. It guards against a server that keeps sending and never reads our receipts.
local MAX_UNSENT_BYTES = 48 * 1024 * 1024

---@class pomelod.LinkOwner
---@field on_open fun(self)
---@field on_package fun(self, kind: integer, body: string): (fun(): boolean)? May leave work, to call until it is true.
---@field on_lost fun(self, cause: pomelod.Error)

---One connection. It splits bytes into packages, writes once in each poll, and notices a silent server.
---@class pomelod.Link
---@field socket pomelod.Socket
---@field rtt? number The round-trip time of the latest heartbeat, in seconds.
---@field alive_at number When the link was last known to work, by `scheduler.elapsed`.
---@field heard_at number When the latest bytes or packages were read, by `scheduler.now`.
---@field drained? boolean This poll has found the socket empty.
---@field has_news boolean Whether anything was sent since the last flush.
local Link = {}
Link.__index = Link

---@param url string
---@param socket pomelod.Socket
---@param scheduler pomelod.Scheduler
---@param owner pomelod.LinkOwner
---@return pomelod.Link
function Link.new(url, socket, scheduler, owner)
  local self = { url = url, socket = socket, scheduler = scheduler, owner = owner, has_news = false }
  self.reader, self.alive_at = packages.reader(), scheduler.elapsed
  return setmetatable(self, Link)
end

---@param package string
function Link:send(package)
  self.has_news = true
  self.socket:send(package)
end

---Call it right after the handshake's ack, which the server answers like a heartbeat.
---@param interval number
function Link:start_heartbeat(interval)
  self.heartbeat = interval > 0 and interval or nil
  self.beat_at, self.echo_due = self.scheduler.elapsed, true
end

---Sends a heartbeat now, and gives the link up if it stays silent. A change of network leaves dead links that look open.
function Link:probe()
  if not self.probe_ends then
    self.probe_ends = self.scheduler.now + math.max(PROBE_TIME, (self.rtt or 0) * 3)
    self.beat_at, self.echo_due = self.scheduler.elapsed, true
    self:send(HEARTBEAT_PACKAGE)
  end
end

---Gives the link up, and tells the owner why.
---@param name string
---@param message string
function Link:lose(name, message)
  if self.owner then
    self.owner:on_lost(errors.new(name, message))
  end
end

---@private
function Link:notice_failure()
  local failure = self.socket.failure
  if failure then
    local what = self.opened and "The connection to " .. self.url .. " closed"
      or "Cannot connect to " .. self.url
    self:lose(
      failure.untrusted and "UNTRUSTED" or "UNAVAILABLE",
      failure.reason and what .. ": " .. failure.reason or what
    )
  end
  return failure ~= nil
end

---@private
---@return boolean busy
function Link:handle_package()
  if self.unfinished then
    self.unfinished = not self.unfinished() and self.unfinished or nil
    return true
  end
  local kind, body = self.reader:next()
  if not kind then
    return body ~= nil and error(body, 0)
  elseif kind ~= packages.HEARTBEAT then
    self.unfinished = self.owner:on_package(kind, body)
  elseif self.echo_due then
    self.rtt, self.echo_due = self.scheduler.elapsed - self.beat_at, false
  end
  return true
end

---Does one small piece of the inbound work. The socket is read only when all earlier bytes are handled.
---@return boolean busy False when there is nothing to do.
function Link:read()
  if not self.opened then
    self.opened = self.socket:advance()
    if self.opened and self.owner then
      self.owner:on_open()
    end
    return self.opened or self:notice_failure()
  end
  local understood, busy = pcall(self.handle_package, self)
  if not understood then
    self:lose("PROTOCOL_ERROR", self.url .. " does not speak the protocol: " .. tostring(busy))
  elseif not busy then
    local bytes = self.socket:read()
    self.drained = not bytes
    if not bytes then
      return self:notice_failure()
    end
    self.reader:push(bytes)
    self.probe_ends = nil
    -- Bytes that waited through a suspend do not show that the link still lives; later ones do.
    self.doubted = self.doubted and not self.caught_up
    if not self.doubted then
      self.alive_at = self.scheduler.elapsed - self.scheduler.gap
    end
  end
  self.heard_at = self.scheduler.now
  return true
end

---Sends a heartbeat when one is due, and gives up on a silent link. It runs after the reading, so that waiting bytes count.
function Link:watch()
  local scheduler, heartbeat = self.scheduler, self.heartbeat
  if self.socket.buffered > MAX_UNSENT_BYTES then
    return self:lose("UNAVAILABLE", self.url .. " has stopped reading")
  elseif self.probe_ends and self.drained and scheduler.now > self.probe_ends then
    return self:lose("TIMEOUT", self.url .. " did not answer a heartbeat")
  elseif not heartbeat then
    return
  end
  local patience = heartbeat * SILENT_HEARTBEATS
  if scheduler.gap > patience and self.beat_at < scheduler.elapsed and not self.doubted then
    -- The game was suspended, so the server has probably given up. A jump of the clock looks the same, so test the link.
    self.doubted, self.caught_up, self.heard_at = true, false, scheduler.now
  end
  -- Only a poll that found the socket empty may call it silent.
  local drained = self.drained
  self.caught_up, self.drained = self.caught_up or drained, false
  local limit = self.doubted and math.min(WAKE_GRACE, patience) or patience
  if drained and scheduler.now - self.heard_at > limit then
    self:lose(
      "TIMEOUT",
      self.url .. (self.doubted and " was silent after a suspend" or " was silent for two heartbeats")
    )
  elseif scheduler.elapsed - self.beat_at >= heartbeat * 0.9 then
    self.beat_at, self.echo_due = scheduler.elapsed, true
    self:send(HEARTBEAT_PACKAGE)
  end
end

---@return boolean unfinished Whether the budget ended the writing.
function Link:flush()
  self.has_news = false
  while self.opened and self.socket:write() do
    if self.scheduler:out_of_time() then
      return true
    end
  end
  return false
end

---Gives the link up. The owner gets no more packages, so its count of them is safe to resume from.
---@param ending? "goodbye"|"flush" What to deliver first: all that was sent, perhaps with a goodbye.
function Link:abandon(ending)
  self.owner, self.ending = nil, ending
  if ending == "goodbye" then
    self:send(packages.encode(packages.GOODBYE))
  end
end

---Goes on closing an abandoned link. Call it in each poll.
---@return boolean closed
function Link:linger()
  local socket, now = self.socket, self.scheduler.now
  if self.ending then
    self.close_by = self.close_by or now + CLOSE_LINGER
    if socket.buffered > 0 or not self.sent_by then
      self.sent_by = now + (socket.linger or 0)
    end
    self:flush()
    -- Closing with unread bytes resets the connection, which can destroy ours before they are read.
    local drained = socket:read() == nil
    local delivered = self.ending == "flush" and drained and socket.buffered == 0 and now >= self.sent_by
    if not (delivered or socket.failure or now >= self.close_by) then
      return false
    end
  end
  socket:close()
  return true
end

return Link
