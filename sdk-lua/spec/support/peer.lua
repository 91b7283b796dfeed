-- A scripted server on a real loopback socket, for what a daemon never does.
-- It shares the client's thread, so a poll that waited for it would never return.
local helpers = require("spec.support.helpers")
local luasocket = require("socket")
local messages = require("pomelod.messages")
local packages = require("pomelod.packages")
local pomelod = require("pomelod")

local Peer = {}
Peer.__index = Peer

---@param sys? table|false The handshake's answer; false for a peer that never reads or writes.
function Peer.new(sys)
  local listener = assert(luasocket.bind("127.0.0.1", 0))
  listener:settimeout(0)
  local self = setmetatable({ listener = listener, sys = sys, accepted = 0, beats = 0 }, Peer)
  self.port = tonumber((select(2, listener:getsockname())))
  self.url = "tcp://127.0.0.1:" .. self.port
  self.hellos, self.messages, self.receipts = helpers.collector(), helpers.collector(), helpers.collector()
  self.deaf = sys == false
  helpers.at_end(function()
    self:hang_up()
    listener:close()
  end)
  return helpers.tend(self)
end

---A handshake's `sys` as a pomelod gives it.
function Peer.extended(changes)
  local resume = { token = "t", resumed = false, received = 0, ackBytes = 65536, sendBytes = 1048576 }
  local ext =
    { streams = true, heartbeat = 0, maxMessageBytes = 1048576, maxInFlight = 1024, resume = resume }
  for name, value in pairs(changes or {}) do
    ext[name] = value
  end
  return { ext = ext }
end

---A port on which nothing listens.
function Peer.dead_url()
  local reserved = luasocket.tcp()
  assert(reserved:bind("127.0.0.1", 0))
  helpers.at_end(function()
    reserved:close()
  end)
  return "tcp://127.0.0.1:" .. select(2, reserved:getsockname())
end

function Peer:take(kind, body)
  if kind == packages.HANDSHAKE then
    self.hellos.add(pomelod.json.decode(body))
    self:write(
      self.greeting or packages.encode(kind, pomelod.json.encode({ code = 200, sys = self.sys or {} }))
    )
  elseif kind == packages.DATA then
    self.messages.add(messages.decode(body))
  elseif kind == packages.RECEIPT then
    self.receipts.add(body)
  elseif kind == packages.HEARTBEAT then
    self.beats = self.beats + 1
  end
end

function Peer:poll()
  local socket = self.listener:accept()
  if socket then
    self:hang_up()
    socket:setoption("tcp-nodelay", true)
    if self.certificate then
      local files = self.certificate
      socket = require("ssl").wrap(
        socket,
        { mode = "server", protocol = "any", certificate = files.cert, key = files.key }
      )
    end
    socket:settimeout(0)
    self.socket, self.reader, self.unsent, self.accepted = socket, packages.reader(), "", self.accepted + 1
  end
  if self.socket and not self.deaf and (not self.certificate or self.socket:dohandshake()) then
    self:write("")
    local bytes, _, partial = self.socket:receive(1048576)
    self.reader:push(bytes or partial)
    for kind, body in self.reader.next, self.reader do
      self:take(kind, body)
    end
  end
end

function Peer:write(bytes)
  local unsent = self.unsent .. bytes
  local last, _, partial = self.socket:send(unsent)
  self.unsent = unsent:sub((last or partial) + 1)
end

function Peer.push_of(route, payload)
  return messages.encode({ kind = messages.PUSH, route = route, payload = payload })
end

function Peer:reply(id, payload, kind)
  self:write(messages.encode({ kind = kind or messages.RESPONSE, id = id, payload = payload }))
end

function Peer:hang_up()
  if self.socket then
    self.socket:close()
    self.socket = nil
  end
end

return Peer
