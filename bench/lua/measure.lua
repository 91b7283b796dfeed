-- Prints a name and a figure on each line, for run.ts. Times are CPU time, so other processes hardly count.
local luasocket = require("socket")
local pomelod = require("pomelod")

local IDLE_POLLS = 10000
local BYTES_PER_ENTITY = 101

local client = pomelod.connect(arg[1], { compress = false })
client:on("error", function(err)
  io.stderr:write(tostring(err), "\n")
  os.exit(1)
end)

local function median(rounds, measure)
  local samples = {}
  for round = 1, rounds do
    samples[round] = measure()
  end
  table.sort(samples)
  return samples[math.ceil(rounds / 2)]
end

local function timed_poll(polled, budget)
  local started = os.clock()
  local unfinished = polled:poll(budget)
  return os.clock() - started, unfinished
end

---Gives the time of the call and all its polls, that of the longest poll, and the reply.
local function timed_call(route, params)
  local started, answered, reply = os.clock(), false, nil
  client:request(route, params, function(err, value)
    answered, reply = not err or error(tostring(err)), value
  end)
  local total, longest = os.clock() - started, 0
  while not answered do
    local spent, unfinished = timed_poll(client)
    total, longest = total + spent, math.max(longest, spent)
    luasocket.sleep(unfinished and 0 or 0.002)
  end
  return total, longest, reply
end

local function idle_round()
  local started, memory = os.clock(), collectgarbage("count")
  for _ = 1, IDLE_POLLS do
    client:poll()
  end
  return (os.clock() - started) / IDLE_POLLS, (collectgarbage("count") - memory) * 1024 / IDLE_POLLS
end

timed_call("sys.ping")
print("Idle poll, TCP (µs)", median(21, idle_round) * 1e6)
collectgarbage("stop")
print(
  "Idle poll, garbage (bytes)",
  median(21, function()
    return (select(2, idle_round()))
  end)
)
collectgarbage("restart")

local pushes = 0
client:on_push("onEntity", function(entity)
  pushes = pushes + (entity.hp and 1 or 0)
end)

-- A round counts only if one poll took the whole burst.
local function burst_round()
  for _ = 1, 100 do
    pushes = 0
    client:notify("bench.burst", { count = 100 })
    client:poll()
    luasocket.sleep(0.008)
    local spent = timed_poll(client, math.huge)
    if pushes == 100 then
      return spent * 1000
    end
    timed_call("sys.ping")
  end
  error("no burst arrived within one frame")
end
print("100 pushes of 100 bytes (ms)", median(201, burst_round))

local function sized_cost(kib, sending)
  local params = { count = math.floor(kib * 1024 / BYTES_PER_ENTITY) }
  local list = select(3, timed_call("bench.list", params))
  assert(#list == params.count)
  list = sending and list
  return median(11, function()
    collectgarbage()
    return timed_call(sending and "bench.swallow" or "bench.list", list or params) * 1000
  end)
end

for _, direction in ipairs({ "Receive", "Send" }) do
  local costs = {}
  for _, kib in ipairs({ 128, 256, 512, 1024 }) do
    costs[kib] = sized_cost(kib, direction == "Send")
    print(("%s %d KiB (ms)"):format(direction, kib), costs[kib])
  end
  print(direction .. ", cost a byte at 1 MiB over that at 128 KiB", costs[1024] / costs[128] / 8)
end

for _, case in ipairs({
  { "receiving 1 MiB", "bench.list", 10381 },
  { "flood of 15,000 pushes", "bench.burst", 15000 },
}) do
  print(
    "Longest poll, " .. case[1] .. " (ms)",
    median(7, function()
      return select(2, timed_call(case[2], { count = case[3] })) * 1000
    end)
  )
end

-- Wall time, since a poll that blocked would use no CPU. The peer accepts and never answers.
print(
  "Longest poll, stalled peer (ms)",
  median(7, function()
    local listener, longest = assert(luasocket.bind("127.0.0.1", 0)), 0
    local stalled = pomelod.connect("tcp://127.0.0.1:" .. select(2, listener:getsockname()))
    for _ = 1, 200 do
      local started = luasocket.gettime()
      stalled:poll()
      longest = math.max(longest, luasocket.gettime() - started)
    end
    stalled:close()
    stalled:poll()
    listener:close()
    return longest * 1000
  end)
)
