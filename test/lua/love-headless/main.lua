-- Only what LÖVE ships, and none of the system's Lua libraries.
package.path, package.cpath = "", ""

local client

function love.load(arguments)
  client = require("libs/net").connect(arguments[1])
  client:request("sys.echo", ("pomelo "):rep(20000), function(err, reply)
    print(err or #reply)
    love.event.quit()
  end)
end

function love.update()
  client:poll()
end
