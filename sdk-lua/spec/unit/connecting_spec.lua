local Peer = require("spec.support.peer")
local helpers = require("spec.support.helpers")
local is_issued_to = require("pomelod.certificate_names")
local luasocket = require("socket")
local pomelod = require("pomelod")

local collector = helpers.collector

describe("connecting", function()
  after_each(helpers.tidy)

  local function drop_and_return(peer, heard)
    peer:hang_up()
    heard.connected.wait(2)
  end

  it("asks the system for a name once, however often it reconnects", function()
    local peer, lookups = Peer.new(), collector()
    local original
    original = helpers.replace(luasocket.dns, "getaddrinfo", function(name)
      lookups.add(name)
      return original(name)
    end)
    local _, heard = helpers.connected("tcp://localhost:" .. peer.port)
    drop_and_return(peer, heard)
    assert.same({ "localhost" }, lookups.items)
  end)

  it("goes on to the next address when one refuses, within the same attempt", function()
    local peer, lookups = Peer.new(), collector()
    local _, heard = helpers.connected("tcp://game.test:" .. peer.port, {
      resolve = function(name)
        lookups.add(name)
        return { "127.0.0.2", "127.0.0.1" }
      end,
    })
    assert.equal(0, heard.reconnecting.count)
    drop_and_return(peer, heard)
    assert.same({ "game.test" }, lookups.items)
  end)

  it("goes on to the next address when one does not answer", function()
    local peer, clock = Peer.new(), helpers.clock()
    -- A listener whose backlog is full drops further attempts without a word.
    local full = assert(luasocket.bind("127.0.0.2", peer.port, 0))
    local filler = assert(luasocket.connect("127.0.0.2", peer.port))
    finally(function()
      filler:close()
      full:close()
    end)
    local _, heard = helpers.client("tcp://game.test:" .. peer.port, {
      clock = clock.read,
      resolve = function()
        return { "127.0.0.2", "127.0.0.1" }
      end,
    })
    clock.run(2.5)
    assert.equal(0, peer.accepted)
    clock.run(1)
    assert.same({ 0 }, heard.connected.wait(1))
  end)

  it("waits for a resolver that answers later, and asks again after a failure", function()
    local peer, asked = Peer.new(), collector()
    local _, heard = helpers.client("tcp://game.test:" .. peer.port, { resolve = asked.add })
    for index, case in ipairs({
      { nil, "offline", "cannot resolve game.test: offline" },
      { { "another.name" }, nil, "no list of IP addresses" },
      { { "127.0.0.2" }, nil, "refused" },
    }) do
      asked.wait(index)
      asked.seconds[index](case[1], case[2])
      heard.reconnecting.wait(index)
      assert.matches(case[3], heard.reconnecting.seconds[index].cause.message)
    end
    asked.wait(4)
    asked.seconds[4]({ "127.0.0.1" })
    assert.same({ 3 }, heard.connected.wait(1))
  end)

  it("never uses select, which fails on high descriptors", function()
    helpers.replace(luasocket, "select", error)
    assert.equal("connected", helpers.connected(Peer.new().url).state)
  end)

  it("tries a list of URLs in turn", function()
    local _, heard = helpers.client({ Peer.dead_url(), Peer.new().url })
    assert.same({ 1 }, heard.connected.wait(1))
  end)

  it("asks a user function before each attempt, and lets it answer later or fail", function()
    local peer, asked = Peer.new(), collector()
    local answers = {
      function()
        error("no token")
      end,
      asked.add,
      function()
        return { token = 2 }
      end,
    }
    local _, heard = helpers.client(peer.url, {
      user = function(done)
        return table.remove(answers, 1)(done)
      end,
    })
    asked.wait(1)[1]({ token = 1 })
    heard.connected.wait(1)
    drop_and_return(peer, heard)
    assert.matches("the option user failed: .*no token", heard.reconnecting.seconds[1].cause.message)
    assert.same({ { token = 1 }, { token = 2 } }, { peer.hellos.items[1].user, peer.hellos.items[2].user })
  end)

  it("gives up on a user that is no JSON", function()
    local err = helpers.outcome(helpers.client(Peer.new().url, { user = { f = print } }), "connect")
    assert.matches('INVALID_INPUT: The option user .*"user.f"', tostring(err))
  end)

  it("stays idle when lazy, until the first call", function()
    local peer = Peer.new()
    local client = helpers.client(peer.url, { lazy = true })
    helpers.frame()
    helpers.frame()
    assert.same({ "idle", 0 }, { client.state, peer.accepted })
    client:notify("a.b.c")
    assert.equal("a.b.c", peer.messages.wait(1)[1].route)
  end)

  it("raises for a URL or an option that cannot work", function()
    local transport = print
    for _, case in ipairs({
      { "Cannot read the URL", "localhost:1" },
      { "Cannot read the URL", "tcp://localhost:65536" },
      { "Cannot read the URL", "http://localhost" },
      { "at least one URL", {} },
      { "needs the option transport", "ws://localhost" },
      { 'no option "queueSize"; there are .*queue_size', "tcp://localhost", { queueSize = 1 } },
      { "timeout must be a number from 0 up", "tcp://localhost", { timeout = -1 } },
      { "user must be a table or function", "tcp://localhost", { user = "ann" } },
      { "needs the option cafile, capath or fingerprint", "tls://localhost" },
      { "64 hex digits", "tls://localhost", { fingerprint = "ab:cd" } },
      { "must be paths of PEM files", "tls://localhost", { cafile = "missing.pem" } },
      { "cert and key together", "tls://localhost", { insecure = true, cert = "a.pem" } },
      { "no effect with a transport", "wss://localhost", { transport = transport, fingerprint = "ab" } },
    }) do
      assert.error_matches(function()
        pomelod.connect(case[2], case[3])
      end, case[1])
    end
  end)

  it("raises for a misused call, at the game's line", function()
    local client = helpers.client("tcp://[::1]", { lazy = true })
    for problem, misuse in pairs({
      ["with a colon"] = function()
        client.request("a.b.c")
      end,
      ["route must be a string"] = function()
        client:notify(7)
      end,
      ["options go before the callback"] = function()
        client:request("a.b.c", {}, print, {})
      end,
      ['no option "timeot"'] = function()
        client:request("a.b.c", {}, { timeot = 1 })
      end,
      ["for a push use on_push"] = function()
        client:on("onChat", print)
      end,
      ["listener must be a function"] = function()
        client:subscribe("/a")
      end,
      ["needs a coroutine"] = function()
        client:await("a.b.c")
      end,
    }) do
      assert.matches("connecting_spec.lua:%d+: .*" .. problem, (select(2, pcall(misuse))))
    end
  end)

  it("matches a host against a certificate's alternative names only", function()
    local names =
      { dNSName = { "Game.test", "*.eu.game.test", "*.org", "10.0.0.1" }, iPAddress = { "127.0.0.1", "::1" } }
    for host, expected in pairs({
      ["game.test"] = true,
      ["GAME.test."] = true,
      ["a.eu.game.test"] = true,
      ["127.0.0.1"] = true,
      ["0:0:0:0:0:0:0:0001"] = true,
      ["eu.game.test"] = false,
      ["a.b.eu.game.test"] = false,
      ["agame.test"] = false,
      ["example.org"] = false,
      ["10.0.0.1"] = false,
      ["1::"] = false,
    }) do
      assert.equal(expected, is_issued_to({ ["2.5.29.17"] = names }, host), host)
    end
    assert.is_false(is_issued_to({}, "game.test"))
  end)
end)
