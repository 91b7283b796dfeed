-- Sends each line's value along the protobuf and the JSON route, and prints what comes back.
local pomelod = require("pomelod")
local json, socket = pomelod.json, require("socket")

local client = pomelod.connect(os.getenv("URL"))
local published = {}
local playing = coroutine.create(function()
  client:subscribe("/p/*", function(data)
    published[#published + 1] = data
  end)
  for line in io.lines(os.getenv("INPUT")) do
    local case = json.decode(line)
    local by_json = assert(client:await("j." .. case.name, case.value))
    local marked = json.decode(line).value
    marked.undeclared = true
    client:publish("/p/" .. case.name, marked)
    local by_protobuf = assert(client:await("p." .. case.name, marked))
    print(assert(json.encode({ by_json, by_protobuf, table.remove(published) })))
  end
end)

assert(coroutine.resume(playing))
local failed
client:on("error", function(err)
  failed = err
end)
while coroutine.status(playing) ~= "dead" and not failed do
  client:poll()
  socket.sleep(0.0002)
end
assert(not failed, tostring(failed))
