-- The Lua player of sockets.test.ts. It joins a room, and then checks its copy against each line of JSON that it reads.
package.path = "./?.lua;./?/init.lua;" .. package.path
local assert_same = require("spec.support.state_cases").assert_same
local pomelod = require("pomelod")
local socket = require("socket")

local client = pomelod.connect(arg[1], { reconnect_interval = 0.001 })
client:on("error", function() end)

local function await(start)
  local outcome
  start(function(err, result)
    outcome = { err, result }
  end)
  while not outcome do
    if not client:poll() then
      socket.sleep(0.001)
    end
  end
  assert(not outcome[1], tostring(outcome[1]))
  return outcome[2]
end

local room
for line in io.lines() do
  local order = pomelod.json.decode(line)
  if order.join then
    room = await(function(done)
      client:rooms(order.join):join(done)
    end)
  else
    -- When a call is answered, the state has all the changes that were made before it.
    await(function(done)
      room:call("look", {}, done)
    end)
    assert_same(room.state, order.state, "state")
    assert_same(room.players, order.players, "players")
  end
  print(room.seat_id)
  io.stdout:flush()
end
