-- Takes a URL and the tokens to show, one for each attempt, and prints what the game sees.
local pomelod = require("pomelod")
local socket = require("socket")

local asked, answer, finished = 0, nil, false
local client = pomelod.connect(arg[1], {
  reconnect_interval = 0.01,
  user = function(done)
    asked, answer = asked + 1, done
  end,
})
client:on("connected", function(_, info)
  print("connected, resumed: " .. tostring(info.resumed))
end)
client:on("reconnecting", function(count, info)
  if count > 1 then
    print(("%d %s"):format(info.cause.code, info.cause.error))
  end
end)
client:request("cut", {}, function(err, reply)
  client:request("me", {}, function(_, me)
    print(err or ("%s %s %d"):format(reply, me[1], me[2].n))
    finished = true
  end)
end)

while not finished do
  client:poll()
  -- A frame later, as from a login server.
  if answer then
    local done = answer
    answer = nil
    done({ token = arg[asked + 1] })
  end
  socket.sleep(0.001)
end
client:close()
