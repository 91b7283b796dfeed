local here = (...):match("^.*[./]")
local Backoff = require(here .. "backoff")
local Codec = require(here .. "codec")
local Dialer = require(here .. "dialer")
local Link = require(here .. "link")
local Session = require(here .. "session")
local endpoint_of = require(here .. "endpoint")
local errors = require(here .. "errors")
local find_zlib = require(here .. "compression")
local guard = require(here .. "guard")
local handshake = require(here .. "handshake")
local numbers = require(here .. "numbers")
local packages = require(here .. "packages")

---@alias pomelod.State "idle"|"connecting"|"connected"|"reconnecting"|"closed"

---Keeps the client connected. It opens links, resumes the session if it can, and waits between failed attempts.
---Only `on_message` and `on_room_package` of its listener may run the game's code, so nothing changes under the other methods.
---@class pomelod.Connector: pomelod.LinkOwner
---@field state pomelod.State
---@field cause? pomelod.Error Why the client is not connected, if it has tried.
---@field link? pomelod.Link
---@field referred? pomelod.Endpoint The frontend that a gate named, until an attempt to reach it fails.
---@field leaving pomelod.Link[] Links that are still closing.
local Connector = {}
Connector.__index = Connector

---@param endpoints pomelod.Endpoint[]
---@param settings pomelod.Options
---@param scheduler pomelod.Scheduler
---@param listener pomelod.Core
---@return pomelod.Connector
function Connector.new(endpoints, settings, scheduler, listener)
  return setmetatable({
    state = "idle",
    endpoints = endpoints,
    endpoint_index = 1,
    settings = settings,
    scheduler = scheduler,
    listener = listener,
    dialer = Dialer.new(endpoints, settings, scheduler),
    zlib = settings.compress and find_zlib() or nil,
    tables = {},
    leaving = {},
    backoff = Backoff.new(settings, scheduler),
    not_before = 0,
  }, Connector)
end

---Starts to connect. If the client is waiting between attempts, it tries at once.
function Connector:start()
  if self.state == "idle" or self.state == "closed" then
    self.state, self.cause = "connecting", nil
    self.backoff:reset()
    self.dialer:forget_addresses()
  elseif not self.backing_off then
    return
  end
  self:attempt_after(0)
end

---Ends the session on purpose. The listener is not told.
function Connector:stop()
  -- The daemon may have made a session already, although its answer has not arrived.
  local says_goodbye = self.link and self.link.opened and not self.without_resume
  self:end_attempt(says_goodbye and "goodbye" or self.state == "connected" and "flush" or nil)
  self.state, self.session, self.cause = "closed", nil, nil
end

---Tests an open link, cuts a wait short, or replaces the running attempt. It runs inside a poll.
function Connector:try_at_once()
  if self.state == "connected" then
    if self.session.resume then
      self.link:probe()
    end
  elseif self.backing_off then
    if self.scheduler.elapsed >= self.not_before then
      self.backoff:on_woken()
      self:attempt_after(0)
    end
  -- A first handshake that is under way may have made a session, which a second one would leave behind.
  elseif self.link and (self.session or not self.link.opened) then
    self:attempt_after(0)
  end
end

---Does one small piece of connecting or reading.
---@return boolean busy
function Connector:read()
  if self.link then
    return self.link:read()
  elseif not (self.user and self.user.settled) then
    return false
  end
  local endpoint = self:endpoint()
  if self.user.problem then
    self:give_up_attempt("UNAVAILABLE", "the option user failed: " .. self.user.problem)
  else
    local socket = self.dialer:open(endpoint, self.timeout)
    self.link = Link.new(endpoint.url, socket, self.scheduler, self)
    -- A transport is the game's code, and may have closed the client.
    if not self.user then
      self:drop_link()
    end
  end
  return true
end

---Writes all that the poll has queued. It runs once, at the end of a poll.
---@return boolean unfinished
function Connector:write()
  if self.link then
    self.link:watch()
  end
  for index = #self.leaving, 1, -1 do
    if self.leaving[index]:linger() then
      table.remove(self.leaving, index)
    end
  end
  if self.session then
    self.session:send_receipt(self.scheduler.elapsed)
  end
  return self.link ~= nil and self.link:flush()
end

function Connector:on_open()
  local claim = self.session and self.session:next_claim()
  local encoded, hello =
    pcall(handshake.hello, self.user.answer, self.tables, claim, self.zlib ~= nil, self:asks_gate())
  if encoded then
    return self.link:send(hello)
  end
  local err = errors.new("INVALID_INPUT", "The option user cannot be sent as JSON: " .. tostring(hello))
  self:fail({ error = err, reconnect = false }, true)
end

function Connector:on_package(kind, body)
  if kind == packages.KICK then
    self:fail(handshake.read_kick(body), true)
  elseif self.state ~= "connected" then
    if kind ~= packages.HANDSHAKE then
      error("a package of type " .. kind .. " came before the handshake", 0)
    end
    local welcome, dismissal = handshake.read_answer(body, self.tables)
    if welcome and welcome.referral and self:asks_gate() then
      self.referred = endpoint_of.follow(self:endpoint(), welcome.referral)
      self:attempt_after(0)
    elseif welcome then
      self:establish(welcome)
    else
      self:fail(dismissal, false)
    end
  elseif kind == packages.DATA then
    return self.listener:on_message(self.session, body)
  elseif kind == packages.ROOM then
    self.listener:on_room_package(self.link, body)
  elseif kind == packages.RECEIPT then
    local count, after = numbers.read_varint(body, 1, #body)
    self.session:acknowledge(after == #body + 1 and count or error("a receipt is not a single varint", 0))
  else
    error("a server must not send a package of type " .. kind .. " now", 0)
  end
  return nil
end

function Connector:on_lost(cause)
  -- Before the first connection, these errors mean a wrong setting. Later they usually mean a Wi-Fi login page.
  local suspect = cause.error == "UNTRUSTED" or cause.error == "PROTOCOL_ERROR"
  local misconfigured = suspect and not self.has_connected and self.backoff.retry_count >= #self.endpoints - 1
  -- Resuming would only fetch the same unreadable package again.
  local ends_session = cause.error == "PROTOCOL_ERROR" and self.state == "connected"
  self:fail({ error = cause, reconnect = not misconfigured }, ends_session)
end

---@private
function Connector:endpoint()
  return self.referred or self.endpoints[self.endpoint_index]
end

---@private
function Connector:asks_gate()
  return self.settings.gate == true and not self.referred
end

---@private
function Connector:give_up_attempt(name, reason)
  self:on_lost(errors.new(name, "Cannot connect to " .. self:endpoint().url .. ": " .. reason))
end

---@private
function Connector:attempt_after(delay)
  self:end_attempt()
  self.backing_off = true
  self.timer = self.scheduler:after(delay, function()
    self:attempt()
  end)
end

---@private
function Connector:attempt()
  local user, timeout = self.settings.user, self.backoff:begin_attempt()
  local timer = self.scheduler:after(timeout, function()
    local silent = self.link and "no answer" or "the option user gave no answer"
    self:give_up_attempt("TIMEOUT", ("%s within %g s"):format(silent, timeout))
  end)
  local round = {}
  self.backing_off, self.timer, self.timeout, self.user = false, timer, timeout, round
  local asked = type(user) == "function" and guard.ask(user) or { settled = true, answer = user }
  -- The game's function may have closed the client.
  if self.user == round then
    self.user = asked
  end
end

---@private
---@param welcome pomelod.Welcome
function Connector:establish(welcome)
  local resume = welcome.terms and welcome.terms.resume
  local resumed = resume ~= nil and resume.resumed and self.session ~= nil
  if not resumed then
    self:lose_session(errors.new("UNAVAILABLE", "The daemon no longer has the session"))
    self.session = Session.new(Codec.new(welcome.tables, welcome.terms, self.zlib), welcome.terms)
    self.tables = welcome.tables
  end
  self.link:send(packages.encode(packages.HANDSHAKE_ACK))
  self.session:attach(self.link, resume and resume.received or 0)
  self.link:start_heartbeat(welcome.heartbeat)
  self.scheduler:cancel(self.timer)
  local retry_count = self.backoff.retry_count
  self.backoff:on_connected()
  self.state, self.cause, self.has_connected, self.without_resume = "connected", nil, true, resume == nil
  self.listener:on_connected(self.session, retry_count, resumed)
end

---@private
---@param dismissal pomelod.Dismissal
---@param ends_session boolean
function Connector:fail(dismissal, ends_session)
  local cause, backoff, was_connected = dismissal.error, self.backoff, self.state == "connected"
  local retries = dismissal.reconnect and backoff:may_retry()
  if was_connected and self.session.resume then
    backoff:open_window(self.session.resume.window, self.link.alive_at)
  end
  -- A player in a room sees every moment of an outage.
  if was_connected and self.listener.stays and self.listener.stays:has_seat() then
    backoff:hurry(#self.endpoints + (self.referred and 1 or 0))
  end
  self:end_attempt()
  self.state, self.cause = retries and "reconnecting" or "closed", cause
  if not was_connected then
    self.referred, self.endpoint_index = nil, self.endpoint_index % #self.endpoints + 1
  end
  if ends_session or not retries or not (self.session and self.session.resume) then
    self:lose_session(cause)
  end
  if not retries then
    self.listener:on_gave_up(cause)
  end
  if was_connected then
    self.listener:emit("disconnected", cause)
  end
  if retries then
    local delay = backoff:next_delay() + (dismissal.retry_after or 0)
    self.not_before = self.scheduler.elapsed + (dismissal.retry_after or 0)
    self:attempt_after(delay)
    self.listener:emit("reconnecting", backoff.retry_count, { delay = delay, cause = cause })
  end
end

---@private
function Connector:drop_link(ending)
  if self.link then
    self.link:abandon(ending)
    self.leaving[#self.leaving + 1], self.link = self.link, nil
  end
end

---@private
function Connector:end_attempt(ending)
  self.scheduler:cancel(self.timer)
  self:drop_link(ending)
  self.backing_off, self.user = false, nil
  if self.session then
    self.session.link = nil
  end
end

---@private
function Connector:lose_session(cause)
  local session = self.session
  self.session = nil
  self.backoff:forget_window()
  if session then
    self.listener:on_session_lost(session, cause)
  end
end

return Connector
