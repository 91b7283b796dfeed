-- Runs the SDK from a game's own folder, on a host as bare as xLua: the C core of luasocket and nothing else.
local module, url = arg[1], arg[2]

package.preload["socket.core"] = assert(package.loadlib(arg[3], "luaopen_socket_core"))
package.path, package.cpath = "./?.lua", ""
setmetatable(_G, {
  __index = function(_, name)
    error("read the unknown global " .. name)
  end,
  __newindex = function(_, name)
    error("set the global " .. name)
  end,
})

local pomelod = require(module .. ".init")
local pomelo = require(module .. ".compat")
print(select(2, pcall(pomelod.connect, "tls://localhost", { insecure = true })))

local client, text, left = pomelod.connect(url, { timeout = 60 }), ("pomelo "):rep(1000), 2
local function on_reply(err, reply)
  print(err or #reply)
  left = left - 1
end
client:request("sys.echo", text, function(err, reply)
  on_reply(err, reply)
  pomelo.connect(url:match("//(.*):(%d+)")):request("sys.echo", "[1, 2]", 60, on_reply)
end)
while left > 0 do
  client:poll()
  pomelo.poll()
  require("socket.core").sleep(0.001)
end
