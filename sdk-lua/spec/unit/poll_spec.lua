local Peer = require("spec.support.peer")
local helpers = require("spec.support.helpers")
local packages = require("pomelod.packages")
local pomelod = require("pomelod")

local collector, wait = helpers.collector, helpers.wait

describe("poll", function()
  after_each(helpers.tidy)

  it("is the only place where sockets are used and callbacks run", function()
    local peer, answers = Peer.new(), collector()
    local client = helpers.client(peer.url, { queue_size = 1 })
    client:request("a.b.c", {}, answers.add)
    client:request("a.b.c", {}, answers.add)
    peer:poll()
    assert.same({ 0, 0 }, { peer.accepted, answers.count })
    assert.equal("QUEUE_FULL", answers.wait(1)[1].error)
    peer.messages.wait(1)

    client:notify("a.b.c")
    client:close()
    peer:poll()
    assert.same({ 1, 1 }, { peer.messages.count, answers.count })
    assert.equal("CLOSED", answers.wait(2)[2].error)
    peer.messages.wait(2)
  end)

  for _, scheme in ipairs({ "tcp", "tls" }) do
    it("returns while a peer stalls the " .. scheme .. " handshake, and keeps its own deadline", function()
      local peer, clock = Peer.new(false), helpers.clock()
      local options = { clock = clock.read, connect_timeout = 5, insecure = true }
      local _, heard = helpers.client((peer.url:gsub("tcp", scheme)), options)
      clock.run(4.5)
      assert.same({ 1, 0 }, { peer.accepted, heard.reconnecting.count })
      clock.run(1)
      assert.matches("TIMEOUT: Cannot connect .* within 5 s", tostring(heard.reconnecting.seconds[1].cause))
    end)
  end

  it("returns while a peer does not read, and later delivers every byte", function()
    local peer, text = Peer.new(), helpers.noise(1000):rep(3000)
    local client = helpers.connected(peer.url)
    peer.deaf = true
    for n = 1, 8 do
      client:notify("a.b.c", { n, text })
    end
    wait(function()
      return not client:poll(math.huge)
    end)
    assert.is_true(client._core.connector.link.socket.buffered > 0)
    peer.deaf = false
    for n, message in ipairs(peer.messages.wait(8)) do
      assert.is_true(message.payload == ('[%d,"%s"]'):format(n, text))
    end
  end)

  it("carries a flood over to later polls, and still times calls out", function()
    local peer, clock, pushes, answers = Peer.new(), helpers.clock(), collector(), collector()
    local client = helpers.connected(peer.url, { clock = clock.read })
    client:on_push("n", pushes.add)
    client:request("a.b.c", {}, { timeout = 1 }, answers.add)
    client:poll()
    local flood = {}
    for n = 1, 2000 do
      flood[n] = Peer.push_of("n", tostring(n))
    end
    peer:write(table.concat(flood))
    for _ = 1, 100 do
      local before = pushes.count
      clock.time = clock.time + 0.1
      assert.is_true(client:poll(0))
      assert.is_true(pushes.count - before <= 1)
    end
    assert.equal("TIMEOUT", answers.items[1].error)
    assert.same(helpers.range(2000), pushes.wait(2000))
  end)

  it("spreads the reading of one large message over polls, and keeps the order", function()
    local peer, pushes, polls = Peer.new(), collector(), 0
    local client = helpers.connected(peer.url)
    client:on_push("n", pushes.add)
    peer:write(Peer.push_of("n", pomelod.json.encode(helpers.range(10000))) .. Peer.push_of("n", "0"))
    while pushes.count < 2 and polls < 1000000 do
      polls = polls + (client:poll(0) and 1 or 0)
    end
    assert.same({ helpers.range(10000), 0 }, pushes.items)
    assert.is_true(polls > 30)
  end)

  it("reads a frame that is split at every byte, and 100 frames in one write", function()
    local peer, pushes = Peer.new(), collector()
    local client = helpers.connected(peer.url)
    client:on_push("p", pushes.add)
    local frame = Peer.push_of("p", '"' .. ("x"):rep(2100) .. '"')
    for at = 1, #frame do
      peer:write(frame:sub(at, at))
      client:poll()
    end
    assert.equal(2100, #pushes.wait(1)[1])
    peer:write(Peer.push_of("p", "1"):rep(100))
    assert.equal(101, #pushes.wait(101))
  end)

  it("reads the bytes that come with a close, so a kick keeps its reason", function()
    local peer = Peer.new()
    local client, heard = helpers.connected(peer.url)
    peer:write(packages.encode(packages.KICK, '{"reason":"cheating"}'))
    peer:hang_up()
    client:notify("a.b.c")
    assert.same({ "cheating" }, heard.kicked.wait(1))
    assert.equal("closed", client.state)
  end)

  it("leaves no garbage when idle", function()
    local client = helpers.connected(Peer.new(Peer.extended({ heartbeat = 600000 })).url)
    local function growth()
      local before = collectgarbage("count")
      for _ = 1, 5000 do
        client:poll()
      end
      return collectgarbage("count") - before
    end
    collectgarbage("stop")
    -- The first rounds let stacks grow and LuaJIT compile.
    local least = math.min(growth(), growth(), growth(), growth())
    collectgarbage("restart")
    assert.equal(0, least)
  end)

  it("reports a callback that fails, and goes on with the others", function()
    local peer, pushes = Peer.new(), collector()
    local client, heard = helpers.connected(peer.url)
    client:on_push("p", function()
      error("listener broke")
    end)
    client:on_push("p", function()
      client:poll()
    end)
    client:on_push("p", pushes.add)
    client:request("a.b.c", function()
      error({})
    end)
    peer:reply(peer.messages.wait(1)[1].id, "{}")
    peer:write(Peer.push_of("p", "1"))
    local failures = heard.error.wait(3)
    assert.same({ "CALLBACK_FAILED", 500 }, { failures[1].error, failures[1].code })
    assert.matches("listener broke.*traceback.*poll_spec", failures[2].message)
    assert.matches("cannot be called from a callback", failures[3].message)
    assert.same({ { 1 }, "connected" }, { pushes.items, client.state })
  end)

  it("prints an error that nobody listens for, or whose listener fails", function()
    local printed = collector()
    helpers.replace(_G, "print", printed.add)
    local client = helpers.tend(pomelod.connect(Peer.dead_url(), { max_retries = 0 }))
    assert.matches("UNAVAILABLE: Cannot connect.*refused", printed.wait(1)[1])
    client:on("error", function()
      error("handler broke")
    end)
    client:notify("a.b.c")
    assert.matches("handler broke", printed.wait(2)[2])
  end)

  it("delivers nothing more once a listener has closed the client", function()
    local peer, pushes = Peer.new(), collector()
    local client, heard = helpers.connected(peer.url)
    client:on_push("p", function(n)
      pushes.add(n)
      client:close()
    end)
    peer:write(Peer.push_of("p", "1") .. Peer.push_of("p", "2"))
    assert.equal("CLOSED", heard.disconnected.wait(1)[1].error)
    helpers.outcome(client, "close")
    assert.same({ 1 }, pushes.items)
  end)
end)
