local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")
local websocket = require("spec.support.websocket")

-- Defold itself is not run. These have the form that its manual gives, over a real WebSocket and a real zlib.
local function defold_websocket()
  local api = { EVENT_CONNECTED = 0, EVENT_DISCONNECTED = 1, EVENT_MESSAGE = 2, DATA_TYPE_BINARY = 0 }
  function api.connect(url, _, callback)
    local function tell(event)
      return function(message)
        callback(nil, nil, { event = event, message = message })
      end
    end
    local events = {
      open = tell(api.EVENT_CONNECTED),
      data = tell(api.EVENT_MESSAGE),
      close = tell(api.EVENT_DISCONNECTED),
    }
    -- The engine polls it, outside the client's poll.
    return helpers.tend(websocket(require("pomelod.endpoint").parse(url), events))
  end
  function api.send(connection, message, options)
    assert(options.type == api.DATA_TYPE_BINARY)
    connection:send(message)
  end
  function api.disconnect(connection)
    connection:close()
  end
  return api
end

local function defold_zlib()
  local real = require("zlib")
  return {
    deflate = function(bytes)
      return (real.deflate()(bytes, "finish"))
    end,
    inflate = function(bytes)
      return (real.inflate()(bytes))
    end,
  }
end

describe("the entry point for Defold", function()
  after_each(helpers.tidy)

  it("calls, compresses and resumes over an event-driven WebSocket", function()
    local zlib, text = defold_zlib(), ("pomelo "):rep(20000)
    helpers.replace(package.loaded, "zlib", zlib)
    helpers.replace(_G, "zlib", zlib)
    helpers.replace(_G, "websocket", defold_websocket())
    local defold, proxy = require("pomelod.defold"), rig.proxy(rig.daemon().ws)
    assert.equal(require("pomelod").connect, defold.connect)
    local client, heard = helpers.connected(proxy.url, { transport = defold.websocket })
    proxy.call("cut")
    assert.is_true(text == helpers.call(client, "sys.echo", text))
    assert.same({ resumed = true }, heard.connected.seconds[2])
    assert.is_true(proxy.report().bytes.down < #text / 10)
  end)
end)
