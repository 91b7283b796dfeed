local luasocket = require("socket")
local pomelod = require("pomelod")

local PATIENCE = 60

local helpers = {}

local tended, cleanups = {}, {}

---Has `wait` poll something until the test ends.
function helpers.tend(pollable)
  tended[#tended + 1] = pollable
  return pollable
end

function helpers.at_end(cleanup)
  cleanups[#cleanups + 1] = cleanup
end

---For after_each.
function helpers.tidy()
  local pending = cleanups
  tended, cleanups = {}, {}
  for index = #pending, 1, -1 do
    pending[index]()
  end
end

---One frame of a game.
function helpers.frame()
  local busy = false
  for _, pollable in ipairs(tended) do
    busy = pollable:poll() == true or busy
  end
  return busy
end

---Runs frames until `done` gives something, and returns that.
function helpers.wait(done)
  local deadline = luasocket.gettime() + PATIENCE
  while true do
    local result = done()
    if result then
      return result
    elseif luasocket.gettime() > deadline then
      error("waited in vain", 2)
    elseif not helpers.frame() then
      luasocket.sleep(0.001)
    end
  end
end

---A list that `add` fills with the first argument of each call; `seconds` has the second.
function helpers.collector()
  local box = { items = {}, seconds = {}, count = 0 }
  function box.add(first, second)
    box.count = box.count + 1
    box.items[box.count], box.seconds[box.count] = first, second
  end
  function box.wait(count)
    helpers.wait(function()
      return box.count >= count
    end)
    return box.items
  end
  return box
end

---Calls a method whose last argument is a callback, and gives what that gets.
function helpers.outcome(object, method, ...)
  local box, count, arguments = helpers.collector(), select("#", ...), { ... }
  arguments[count + 1] = box.add
  object[method](object, (rawget(table, "unpack") or rawget(_G, "unpack"))(arguments, 1, count + 1))
  return box.wait(1)[1], box.seconds[1]
end

---The reply to a request that must succeed.
function helpers.call(client, ...)
  local err, reply = helpers.outcome(client, "request", ...)
  if err then
    error(tostring(err), 2)
  end
  return reply
end

---The error of a request that must fail.
function helpers.failure(client, ...)
  return helpers.outcome(client, "request", ...) or error("the request succeeded", 2)
end

---A client that retries quickly and ends with the test, and a collector for each of its events.
function helpers.client(url, options)
  local settings = { reconnect_interval = 0.005, reconnect_max = 0.05 }
  for name, value in pairs(options or {}) do
    settings[name] = value
  end
  local client, heard = helpers.tend(pomelod.connect(url, settings)), {}
  for _, event in ipairs({ "connected", "disconnected", "reconnecting", "gap", "kicked", "error" }) do
    heard[event] = helpers.collector()
    client:on(event, heard[event].add)
  end
  helpers.at_end(function()
    client:close()
    client:poll()
  end)
  return client, heard
end

function helpers.connected(url, options)
  local client, heard = helpers.client(url, options)
  local err = helpers.outcome(client, "connect")
  if err then
    error(tostring(err), 2)
  end
  return client, heard
end

---A clock that moves only when told to.
function helpers.clock()
  local clock = { time = 1000 }
  function clock.read()
    return clock.time
  end
  ---Lets time pass as a running game does, a tenth of a second a frame.
  function clock.run(seconds)
    for _ = 1, math.floor(seconds * 10 + 0.5) do
      clock.time = clock.time + 0.1
      helpers.frame()
    end
  end
  return clock
end

function helpers.range(count)
  local list = {}
  for index = 1, count do
    list[index] = index
  end
  return list
end

function helpers.from_hex(hex)
  return (hex:gsub("..", function(pair)
    return string.char(tonumber(pair, 16))
  end))
end

function helpers.to_hex(bytes)
  return (bytes:gsub(".", function(character)
    return ("%02x"):format(character:byte())
  end))
end

---Printable text that zlib cannot shrink much.
function helpers.noise(size)
  local characters, state = {}, 7
  for index = 1, size do
    state = state * 48271 % 2147483647
    characters[index] = string.char(35 + state % 57)
  end
  return table.concat(characters)
end

---Replaces a field until the test ends.
function helpers.replace(owner, key, value)
  local original = rawget(owner, key)
  rawset(owner, key, value)
  helpers.at_end(function()
    rawset(owner, key, original)
  end)
  return original
end

return helpers
