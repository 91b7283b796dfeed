-- The entry point for Defold, with the folder at the project's root as /pomelod.
-- Defold packs only the modules that a literal require names, so all are named here.
require("pomelod.arguments")
require("pomelod.backoff")
require("pomelod.call_queue")
require("pomelod.calls")
require("pomelod.certificate_names")
require("pomelod.client")
require("pomelod.cocos")
require("pomelod.codec")
require("pomelod.compat")
require("pomelod.compat_client")
require("pomelod.compat_codec")
require("pomelod.compat_options")
require("pomelod.compression")
require("pomelod.connector")
require("pomelod.core")
require("pomelod.dialer")
require("pomelod.errors")
require("pomelod.fifo")
require("pomelod.guard")
require("pomelod.handshake")
require("pomelod.host")
require("pomelod.inbox")
require("pomelod.json_bytes")
require("pomelod.json_decoder")
require("pomelod.json_encoder")
require("pomelod.json_kinds")
require("pomelod.link")
require("pomelod.listeners")
require("pomelod.message_socket")
require("pomelod.messages")
require("pomelod.numbers")
require("pomelod.options")
require("pomelod.packages")
require("pomelod.presence")
require("pomelod.proto_decoder")
require("pomelod.proto_encoder")
require("pomelod.protos")
require("pomelod.resends")
require("pomelod.resolver")
require("pomelod.room")
require("pomelod.room_call_log")
require("pomelod.room_clock")
require("pomelod.room_errands")
require("pomelod.room_joins")
require("pomelod.room_listings")
require("pomelod.room_motion")
require("pomelod.room_silence")
require("pomelod.room_smoother")
require("pomelod.room_stay")
require("pomelod.room_stays")
require("pomelod.rooms")
require("pomelod.scheduler")
require("pomelod.session")
require("pomelod.slips")
require("pomelod.state_changes")
require("pomelod.state_events")
require("pomelod.state_layout")
require("pomelod.state_parts")
require("pomelod.state_reader")
require("pomelod.state_replica")
require("pomelod.state_values")
require("pomelod.stream")
require("pomelod.subscription_table")
require("pomelod.subscriptions")
require("pomelod.tcp_socket")
require("pomelod.text")
require("pomelod.timer_heap")
require("pomelod.tls")
require("pomelod.unsubscribes")

local endpoints = require("pomelod.endpoint")
local host = require("pomelod.host")
local pomelod = require("pomelod.init")

-- The extension sends in its next update, and drops its queue when it is told to disconnect.
local LINGER = 0.25
-- The extension counts in a whole number, which cannot hold math.huge.
local LONGEST_TIMEOUT = 24 * 60 * 60

local defold = setmetatable({}, { __index = pomelod })

---A transport over Defold's WebSocket extension, for ws:// and wss:// URLs.
---@type pomelod.Transport
function defold.websocket(endpoint, events)
  local websocket = host.global("websocket") or error("the project lacks the WebSocket extension", 0)
  local opened, closed, ended = false, false, false
  -- Its default is 3 s. With a second more than the attempt has, the client's own deadline decides.
  local params = { timeout = math.ceil((math.min(endpoint.timeout or 15, LONGEST_TIMEOUT) + 1) * 1000) }
  local connection
  connection = websocket.connect(endpoints.websocket_url(endpoint), params, function(_, _, data)
    if data.event == websocket.EVENT_MESSAGE then
      events.data(data.message)
    elseif data.event ~= websocket.EVENT_CONNECTED then
      ended = true
      events.close(data.message ~= "" and data.message or nil)
    elseif closed then
      websocket.disconnect(connection)
    else
      opened = true
      events.open()
    end
  end)
  return {
    linger = LINGER,
    send = function(_, package)
      local sent, problem = pcall(websocket.send, connection, package, { type = websocket.DATA_TYPE_BINARY })
      -- The extension knows of a lost link one update before it reports that, with the real cause.
      if not sent and not tostring(problem):find("isn't connected", 1, true) then
        error(problem, 0)
      end
    end,
    close = function()
      closed = true
      -- Before the link is open, a browser ignores this, and a native build frees what its dialing thread still uses.
      if opened and not ended then
        websocket.disconnect(connection)
      end
    end,
  }
end

return defold
