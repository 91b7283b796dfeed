-- Asks the Node process that runs these specs for real daemons and fault proxies. They end with the test.
local helpers = require("spec.support.helpers")
local luasocket = require("socket")
local pomelod = require("pomelod")

local port = assert(tonumber(os.getenv("POMELOD_RIG") or ""), "these specs are run by: npm test -- lua")
local control

local function ask(order)
  if not control then
    control = assert(luasocket.connect("127.0.0.1", port))
    helpers.at_end(function()
      control:close()
      control = nil
    end)
  end
  assert(control:send(assert(pomelod.json.encode(order)) .. "\n"))
  local answer = pomelod.json.decode(assert(control:receive("*l")))
  return answer.failed and error(answer.failed, 2) or answer.result
end

local rig = {}

---The pinus server's URL, the seed, and the paths and fingerprints of the certificates.
function rig.facts()
  return ask({ verb = "facts" })
end

---@return { tcp: string, tls: string, ws: string, port: integer, tls_port: integer, stop: fun() }
function rig.daemon(options)
  local daemon = ask({ verb = "daemon", options = options or {} })
  function daemon.stop()
    ask({ verb = "call", id = daemon.id, name = "close", arguments = pomelod.array() })
  end
  return daemon
end

---A daemon whose app has rooms.
---@return { tcp: string, tls: string, ws: string }
function rig.rooms(options)
  return ask({ verb = "rooms", options = options or {} })
end

---The same, but its rooms tick only when `step` says so.
---@return { tcp: string, step: fun() }
function rig.stepped_rooms()
  local daemon = ask({ verb = "steppedRooms" })
  function daemon.step()
    ask({ verb = "call", id = daemon.id, name = "step", arguments = pomelod.array() })
  end
  return daemon
end

---A daemon whose app has channels with presence.
---@return { tcp: string }
function rig.presence()
  return ask({ verb = "presence" })
end

---@return string url
function rig.redis()
  return ask({ verb = "redis" })
end

---`call` and `set` reach the methods and fields of the FaultProxy.
function rig.proxy(url, plan)
  local proxy = ask({ verb = "proxy", url = url, plan = plan })
  function proxy.call(name, ...)
    ask({ verb = "call", id = proxy.id, name = name, arguments = pomelod.array({ ... }) })
  end
  function proxy.set(name, value)
    ask({ verb = "set", id = proxy.id, name = name, value = value })
  end
  function proxy.spoil_patches()
    ask({ verb = "spoilPatches", id = proxy.id })
  end
  function proxy.report()
    return ask({ verb = "report", id = proxy.id })
  end
  return proxy
end

---The options that trust the daemon's certificate, for any scheme.
function rig.trusting(options)
  options = options or {}
  options.cafile = rig.facts().certificates.localhost.cert
  return options
end

return rig
