local Peer = require("spec.support.peer")
local helpers = require("spec.support.helpers")
local messages = require("pomelod.messages")
local packages = require("pomelod.packages")

local collector = helpers.collector

describe("a server that misbehaves", function()
  after_each(helpers.tidy)

  for problem, greeting in pairs({
    ["unknown package type 72"] = "HTTP/1.1 400 Bad Request\r\n\r\n",
    ["not valid JSON"] = packages.encode(packages.HANDSHAKE, "{"),
    ["came before the handshake"] = Peer.push_of("p", "1"),
    ["lacks the number heartbeat"] = packages.encode(packages.HANDSHAKE, '{"code":200,"sys":{"ext":{}}}'),
    ["codes must be from 1"] = packages.encode(packages.HANDSHAKE, '{"code":200,"sys":{"dict":{"a":0}}}'),
  }) do
    it("is not tried again if its first answer is wrong: " .. problem, function()
      local peer = Peer.new()
      peer.greeting = greeting
      local client = helpers.client(peer.url)
      assert.matches("PROTOCOL_ERROR: .*" .. problem, tostring((helpers.outcome(client, "connect"))))
      assert.equal("closed", client.state)
    end)
  end

  for problem, bytes in pairs({
    ["only 1 were sent"] = packages.encode(packages.RECEIPT, "\9"),
    ["not a single varint"] = packages.encode(packages.RECEIPT, "\0\0"),
    ["is empty"] = packages.encode(packages.DATA),
    ["unknown flag bits"] = packages.encode(packages.DATA, "\200"),
    ["message of type 1"] = messages.encode({ kind = messages.NOTIFY, route = "a" }),
    ["package of type 7"] = packages.encode(packages.GOODBYE),
    ["no stream"] = messages.encode({ kind = messages.STREAM_ITEM, id = 1, payload = "1" }),
  }) do
    it("loses the session, and gets a new one: " .. problem, function()
      local peer, answers = Peer.new(Peer.extended()), collector()
      local client, heard = helpers.connected(peer.url)
      client:request("a.b.c", answers.add)
      peer.messages.wait(1)
      peer:write(bytes)
      assert.matches("OUTCOME_UNKNOWN: .*" .. problem, tostring(answers.wait(1)[1]))
      heard.connected.wait(2)
      assert.is_true(peer.hellos.items[2].sys.ext.resume)
    end)
  end

  it("costs only the message whose payload cannot be read", function()
    local peer, answers, pushes = Peer.new(Peer.extended()), collector(), collector()
    local client, heard = helpers.connected(peer.url)
    client:on_push("p", pushes.add)
    client:request("a.b.c", answers.add)
    peer:reply(peer.messages.wait(1)[1].id, "{oops")
    peer:reply(99, "{}")
    peer:write(Peer.push_of("p", ("["):rep(5000)) .. Peer.push_of(9, "1"))
    peer:write(messages.encode({ kind = messages.PUSH, route = "p", payload = "junk", compressed = true }))
    peer:write(Peer.push_of("p", "1"))
    assert.same({ 1 }, pushes.wait(1))
    assert.matches('Cannot read the reply to "a.b.c"', answers.items[1].message)
    assert.matches("nests over", heard.error.items[1].message)
    assert.matches("not in the dictionary", heard.error.items[2].message)
    assert.same({ 3, 0 }, { heard.error.count, heard.disconnected.count })
  end)

  it("cannot send a stream more items than it has credit for", function()
    local peer = Peer.new(Peer.extended())
    local client, heard = helpers.connected(peer.url)
    client:stream("a.b.c", {}, error, function() end):pause()
    for _ = 1, 33 do
      peer:reply(peer.messages.wait(1)[1].id, "1", messages.STREAM_ITEM)
    end
    assert.matches("more items than it had credit for", heard.disconnected.wait(1)[1].message)
  end)

  it("gets no more than sendBytes until it sends a receipt", function()
    local sys = Peer.extended()
    sys.ext.resume.sendBytes = 2500
    local peer = Peer.new(sys)
    local client = helpers.connected(peer.url)
    for _ = 1, 5 do
      client:notify("a.b.c", { ("x"):rep(1000) })
    end
    peer.messages.wait(3)
    assert.is_false(client:poll())
    peer:poll()
    assert.equal(3, peer.messages.count)
    peer:write(packages.encode(packages.RECEIPT, "\3"))
    assert.equal(5, #peer.messages.wait(5))
  end)

  it("cannot make the queue grow without a bound by not reading", function()
    local peer, text = Peer.new(Peer.extended({ maxInFlight = 0 })), ("x"):rep(8 * 1024 * 1024)
    local client, heard = helpers.connected(peer.url)
    for _ = 1, 8 do
      client:notify("a.b.c", text)
    end
    assert.matches("QUEUE_FULL: The notify .*faster than the link", tostring(heard.error.wait(1)[1]))
    assert.equal(1, heard.error.count)
  end)
end)

describe("a game's own transport", function()
  after_each(helpers.tidy)

  local function cause_with(transport)
    return tostring(
      (
        helpers.outcome(
          helpers.client("wss://game.test", { transport = transport, max_retries = 0 }),
          "connect"
        )
      )
    )
  end

  local function opening(send)
    return function(_, events)
      events.open()
      return {
        send = function()
          send(events)
        end,
        close = error,
      }
    end
  end

  it("fails the attempt when it raises, or breaks its contract", function()
    assert.matches(
      "UNAVAILABLE: .*no network",
      cause_with(function()
        error("no network")
      end)
    )
    assert.matches("no table with send and close", cause_with(function() end))
    assert.matches(
      "send failed: .*full",
      cause_with(opening(function()
        error("full")
      end))
    )
    assert.matches(
      "no string",
      cause_with(opening(function(events)
        events.data({})
      end))
    )
  end)

  it("can say that it does not trust the peer", function()
    assert.matches(
      "UNTRUSTED: .*bad pin",
      cause_with(opening(function(events)
        events.close("bad pin", true)
      end))
    )
  end)

  it("is dropped when it delivers far more than the game polls", function()
    local beats = packages.encode(packages.HEARTBEAT, ("x"):rep(1024 * 1024))
    local flood = opening(function(events)
      for _ = 1, 40 do
        events.data(beats)
      end
    end)
    assert.matches("bytes waited for poll", cause_with(flood))
  end)
end)
