local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")
local websocket = require("spec.support.websocket")

local call, collector, outcome, range = helpers.call, helpers.collector, helpers.outcome, helpers.range

local CALLS, AT_ONCE, MIN_RESUMES = 2000, 20, 50

describe("a link that keeps breaking", function()
  after_each(helpers.tidy)

  for index, scheme in ipairs({ "tcp", "tls", "ws" }) do
    it("loses and repeats nothing over " .. scheme, function()
      local plan = { seed = rig.facts().seed + index, maxBytes = scheme == "tls" and 2600 or 1800 }
      plan.handshakeBytes = scheme == "tls" and 1800 or 600
      local proxy = rig.proxy(rig.daemon()[scheme], plan)
      local options = { reconnect_interval = 0.001, reconnect_max = 0.005, timeout = 120 }
      options.transport = scheme == "ws" and websocket or nil
      local client, heard = helpers.client(proxy.url, scheme == "ws" and options or rig.trusting(options))
      local receipts, news, items, ends, replies =
        collector(), collector(), collector(), collector(), collector()
      client:on_push("onReceipt", receipts.add)
      assert.is_nil((outcome(client, "subscribe", "/open/news", news.add)))
      client:stream("game.count", { to = CALLS / 5 }, items.add, ends.add)

      local made, balances = 0, {}
      local function buy()
        made = made + 1
        local n = made
        client:request("shop.buy", { n = n }, function(err, reply)
          replies.add(err)
          balances[n] = reply and -reply.balance
          if made < CALLS then
            buy()
          end
        end)
        if n % 10 == 0 then
          client:notify("shop.note", { n = n / 10 })
          client:publish("/open/news", n / 10)
        end
      end
      for _ = 1, AT_ONCE do
        buy()
      end
      assert.same({ {}, {} }, { replies.wait(CALLS), ends.wait(1) })
      proxy.set("plan", nil)
      -- A last round trip brings in anything that would come twice.
      outcome(client, "publish", "/open/last", 0)
      local books = call(client, "game.books")

      assert.same({ range(CALLS), range(CALLS), range(CALLS) }, { books.charged, balances, receipts.items })
      assert.same(
        { range(CALLS / 10), range(CALLS / 10), range(CALLS / 5) },
        { books.noted, news.items, items.items }
      )
      assert.same({ CALLS, {}, {} }, { replies.count, heard.gap.items, heard.error.items })
      for connection = 2, heard.connected.count do
        assert.is_true(heard.connected.seconds[connection].resumed)
      end
      local report = proxy.report()
      assert.is_true(heard.connected.count > MIN_RESUMES, "only " .. heard.connected.count .. " connections")
      assert.equal(5, report.kinds)
      print(("# %s: %d faults, %d resumes"):format(scheme, report.faults, heard.connected.count - 1))
    end)
  end
end)

describe("resume", function()
  after_each(helpers.tidy)

  local function through_proxy(daemon_options, options)
    local daemon = rig.daemon(daemon_options)
    local proxy = rig.proxy(daemon.tcp)
    local client, heard = helpers.connected(proxy.url, options)
    return client, heard, proxy, helpers.connected(daemon.tcp)
  end

  it("keeps the user and the channels, and brings what was published meanwhile", function()
    local client, heard, proxy, other = through_proxy(nil, { user = { name = "ann" } })
    local news = collector()
    outcome(client, "subscribe", "/room", news.add)
    proxy.call("goDown")
    heard.reconnecting.wait(3)
    for n = 1, 3 do
      outcome(other, "publish", "/room", n)
    end
    proxy.call("restore")
    assert.same({ 1, 2, 3 }, news.wait(3))
    local books = call(client, "game.books")
    assert.same(
      { "ann", 0, { resumed = true }, 0 },
      { books.uid, books.left, heard.connected.seconds[2], heard.gap.count }
    )
  end)

  it("takes over from a socket that the daemon still believes in", function()
    local client, heard, proxy = through_proxy()
    proxy.call("strand")
    assert.equal(2, call(client, "game.books").opened)
    assert.same({ resumed = true }, heard.connected.seconds[2])
  end)

  it("gives the original reply to a purchase whose reply was lost", function()
    local client, _, proxy, other = through_proxy()
    local replies = collector()
    proxy.call("mute", "down")
    client:request("shop.buy", { n = 1 }, replies.add)
    helpers.wait(function()
      return call(other, "game.books").charged[1]
    end)
    proxy.call("cut")
    assert.same({ {}, { { balance = -1 } } }, { replies.wait(1), replies.seconds })
    assert.same({ 1 }, call(client, "game.books").charged)
  end)

  it("follows a silent link, which only the heartbeat can notice", function()
    local client, heard, proxy = through_proxy({ heartbeat = 200 })
    proxy.call("mute", "up", "down")
    assert.equal(1, call(client, "sys.echo", 1))
    assert.same({ resumed = true }, heard.connected.seconds[2])
  end)

  it("ends a long suspend, with no timeout for the call that was out", function()
    local clock, replies = helpers.clock(), collector()
    local client, heard, proxy = through_proxy(nil, { clock = clock.read, reconnect_interval = 0 })
    proxy.call("mute", "up", "down")
    client:request("shop.buy", { n = 1 }, { timeout = 5 }, replies.add)
    client:poll()
    clock.time = clock.time + 3600
    client:poll()
    clock.run(2.2)
    assert.same({ {}, { { balance = -1 } } }, { replies.wait(1), replies.seconds })
    assert.same({ resumed = true }, heard.connected.seconds[2])
  end)

  it("follows a real pause in which the daemon gave the link up, after reading what waited", function()
    local client, heard, _, other = through_proxy({ heartbeat = 200 })
    local replies = collector()
    client:request("shop.buy", { n = 1 }, replies.add)
    client:poll()
    -- Only the other client is polled meanwhile.
    local dropped = 0
    for _ = 1, 1000 do
      if dropped > 0 then
        break
      end
      other:request("game.books", function(_, books)
        dropped = books and books.dropped or 0
      end)
      other:poll()
      require("socket").sleep(0.02)
    end
    assert.same({ {}, { { balance = -1 } } }, { replies.wait(1), replies.seconds })
    heard.connected.wait(2)
    assert.same({ { resumed = true }, 0 }, { heard.connected.seconds[2], heard.gap.count })
  end)

  it("is not needed when only the clock has jumped", function()
    local clock = helpers.clock()
    local client, heard = through_proxy(nil, { clock = clock.read })
    clock.time = clock.time + 3600
    client:poll(math.huge)
    call(client, "sys.ping")
    clock.run(5)
    assert.equal(0, heard.disconnected.count)
  end)

  it("learns of a kick that happened while it was away", function()
    local client, heard, proxy, other = through_proxy(nil, { user = { name = "ann" } })
    proxy.call("goDown")
    heard.disconnected.wait(1)
    call(other, "game.kickUser", { uid = "ann" })
    proxy.call("restore")
    assert.same({ { "banned" }, "closed" }, { heard.kicked.wait(1), client.state })
  end)

  it("gives way to a new session after a restart: doubts first, then subscriptions, queue and gap", function()
    local client, heard, proxy = through_proxy()
    local news, answers = collector(), collector()
    outcome(client, "subscribe", "/room", news.add)
    proxy.call("mute", "up")
    client:request("shop.buy", { n = 1 }, answers.add)
    client:notify("shop.note", { n = 1 })
    client:subscribe("/open/late", news.add)
    client:poll()
    proxy.call("goDown")
    heard.disconnected.wait(1)
    client:publish("/room", "queued")
    proxy.set("target", rig.daemon().port)
    proxy.call("restore")

    assert.same({ { reason = "session" } }, heard.gap.wait(1))
    assert.same(
      { "OUTCOME_UNKNOWN", { route = "shop.buy", sent = true } },
      { answers.items[1].error, answers.items[1].details }
    )
    outcome(client, "publish", "/open/late", "late")
    assert.same({ "queued", "late" }, news.wait(2))
    assert.same({ 1, "shop.note" }, { heard.error.count, heard.error.items[1].details.route })
    -- The new daemon did not send the protos again.
    assert.same({ seq = 1 }, call(client, "game.move", { seq = 1, undeclared = 1 }))
  end)

  it("comes back by itself from a daemon that shuts down", function()
    local first, second = rig.daemon(), rig.daemon()
    local client, heard = helpers.connected({ first.tcp, second.tcp })
    first.stop()
    heard.gap.wait(1)
    assert.same({ 1, 0 }, { call(client, "game.books").opened, heard.kicked.count })
  end)

  it(
    "retries a subscription that the new session cannot take yet, and reports one that it refuses",
    function()
      local clock = helpers.clock()
      local client, heard, proxy = through_proxy(nil, { clock = clock.read, reconnect_interval = 0 })
      outcome(client, "subscribe", "/moody/busy", print)
      outcome(client, "subscribe", "/moody/banned", print)
      proxy.set("target", rig.daemon({ moody = true }).port)
      proxy.call("cut")
      heard.gap.wait(1)
      assert.same(
        { "FORBIDDEN", { channel = "/moody/banned" } },
        { heard.error.items[1].error, heard.error.items[1].details }
      )
      clock.run(3.1)
      assert.same({ 2, 1 }, { #heard.gap.wait(2), heard.error.count })
    end
  )
end)
