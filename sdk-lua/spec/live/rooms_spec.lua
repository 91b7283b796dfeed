local cocos = require("pomelod.cocos")
local defold = require("pomelod.defold")
local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")
local start_cocos = require("spec.support.cocos")
local start_defold = require("spec.support.defold")

local DUEL = { mode = "duel" }

local function succeed(...)
  local err, value = helpers.outcome(...)
  assert.is_nil(err)
  return value
end

local function join(client, kind, params)
  return succeed(client:rooms(kind or "arena"), "join", params or (not kind and DUEL or nil))
end

---A daemon with rooms, a client behind a proxy, and a second client with a direct link.
local function start(options, client_options)
  local game = rig.rooms(options)
  game.proxy = rig.proxy(game.tcp)
  game.client, game.heard = helpers.connected(game.proxy.url, client_options)
  game.other = helpers.client(game.tcp, { lazy = true, user = { name = "other" } })
  function game.books_when(is_done)
    return helpers.wait(function()
      local books = helpers.call(game.other, "game.books")
      return is_done(books) and books
    end)
  end
  function game.go_down()
    game.proxy.call("goDown")
    game.heard.disconnected.wait(1)
  end
  function game.come_back()
    game.books_when(function(books)
      return options.resumeWindow ~= 1 or books.closed > 0
    end)
    game.proxy.call("restore")
  end
  return game
end

local function ending_of(room)
  local endings = helpers.collector()
  room:on("ended", endings.add)
  return endings.wait(1)[1]
end

local function has_left(books)
  return books.left[1]
end

describe("a room", function()
  after_each(helpers.tidy)

  it("has its state, takes input and answers calls, on every transport", function()
    local daemon = rig.rooms()
    start_cocos()
    start_defold()
    for _, way in ipairs({
      { daemon.tcp },
      { daemon.tls, rig.trusting() },
      { daemon.ws, { transport = defold.websocket } },
      { daemon.ws, { transport = cocos.transport() } },
    }) do
      local room = succeed(helpers.connected(way[1], way[2]):rooms("arena"), "create", DUEL)
      assert.same({ pickups = { first = { x = 1, y = 1 } }, teams = {} }, room.state)
      assert.same({ DUEL, true }, { room.params, room:online(room.seat_id) })
      assert.equal(2, succeed(room, "call", "play", { card = 2 }))
      assert.same({ 1, 3 }, room.me.hand)
      room:input({ dx = -1 })
      local newest = room:input({ dx = 1 })
      helpers.wait(function()
        return room.input_seen ~= 0
      end)
      assert.equal(newest, room.input_seen)
      assert.is_true(room.me.x > 0)
    end
  end)

  it("is found by its code, by a list and by rejoin", function()
    local game = start()
    local rooms, theirs, lists = game.client:rooms("arena"), game.other:rooms("arena"), helpers.collector()
    assert.is_nil(succeed(theirs, "rejoin"))
    local room = join(game.client)
    theirs:watch(lists.add)
    local listed = { { id = room.id, params = DUEL, players = 1, seats = 4 } }
    assert.same({ listed, listed }, { succeed(rooms, "list"), lists.wait(1)[1] })
    local friend = succeed(theirs, "join_by_id", room.id)
    assert.same({ x = 0, y = 0, steps = 0 }, friend.players[room.seat_id])
    assert.equal(friend, succeed(theirs, "rejoin"))
    assert.equal(2, lists.wait(2)[2][1].players)
  end)

  it("is one object after a double click, and tells the pushes of onJoin once", function()
    local rooms, joined, hellos = start().client:rooms("arena"), helpers.collector(), helpers.collector()
    rooms:join(DUEL, function(_, room)
      room:on_push("hello", hellos.add)
      joined.add(room)
    end)
    rooms:join(DUEL, function(_, room)
      joined.add(room)
    end)
    assert.equal(joined.wait(2)[1], joined.items[2])
    succeed(joined.items[1], "call", "play", { card = 1 })
    assert.same({ 1, 2 }, hellos.items)
  end)

  it("leaves no seat behind when its join is cancelled too late", function()
    local game, outcomes = start(), helpers.collector()
    game.proxy.call("mute", "down")
    local request = game.client:rooms("arena"):join(DUEL, outcomes.add)
    game.books_when(function(books)
      return books.joined == 1
    end)
    request:cancel()
    assert.equal("CANCELLED", outcomes.wait(1)[1].error)
    assert.same({ "LEFT" }, game.books_when(has_left).left)
  end)

  it("keeps a call from the room that a later join leads to", function()
    local game = start()
    local first = join(game.client)
    game.client:rooms("arena"):create(DUEL, function() end)
    local err = helpers.outcome(first, "call", "play", { card = 1 })
    assert.same({ "CLOSED", "no", "LEFT" }, { err.error, err.ran, first.ended.reason })
  end)

  it("reports each entry once, although a listener raises or adds another", function()
    local game, log = start(), {}
    local room = join(game.client)
    local function note(sign)
      return function(_, key)
        log[#log + 1] = sign .. key
      end
    end
    room:on_add("pickups", error)
    room:on_add("pickups", note("+"))
    room:on_remove("pickups", note("-"))
    room:on_add("teams", function(_, name)
      room:on_add("teams." .. name .. ".flags", note("+"))
    end)
    room:on_change(function()
      log[#log + 1] = "change"
    end)
    local fields = { pickups = { next = { x = 2, y = 0 } }, teams = { ["a.b"] = { flags = { red = 5 } } } }
    succeed(room, "call", "set", fields)
    assert.same({ "+first", "-first", "+next", "+red", "change" }, log)
    assert.equal("CALLBACK_FAILED", game.heard.error.wait(2)[2].error)
  end)

  it("reports a path that cannot lead to a record", function()
    local game = start()
    local room = join(game.client)
    local paths = { "players", "pickups", "teams.none.flags", "pickup", "pickups.first", "players.a.hand" }
    for _, path in ipairs(paths) do
      room:on_remove(path, print)
    end
    for index, err in ipairs(game.heard.error.wait(3)) do
      assert.equal(paths[index + 3], err.message:match('no record at "(.*)"'))
    end
  end)

  it("puts a list right at its next change, after the game has sorted or cut it", function()
    local room = join(start().client)
    table.sort(room.me.hand, function(a, b)
      return a > b
    end)
    succeed(room, "call", "raiseFirst")
    assert.same({ 11, 2, 3 }, room.me.hand)
    table.remove(room.me.hand)
    succeed(room, "call", "raiseFirst")
    assert.same({ 21, 2, 3 }, room.me.hand)
  end)

  it("moves evenly between ticks", function()
    local clock = helpers.clock()
    local game = rig.stepped_rooms()
    game.client = helpers.connected(game.tcp, { clock = clock.read })
    local room, shown = join(game.client), {}
    room:smoothed()
    room:input({ dx = 1 })
    helpers.call(game.client, "sys.ping")
    helpers.call(game.client, "sys.ping")
    for frame = 0, 24 do
      clock.time = clock.time + 0.01
      if frame % 5 == 0 and frame < 15 then
        game.step()
      end
      helpers.call(game.client, "sys.ping")
      shown[#shown + 1] = ("%.1f"):format(room:smoothed().me.x)
    end
    assert.equal(
      "0.0 0.1 0.3 0.5 0.7 0.9 1.1 1.3 1.5 1.7 1.9 2.1 2.3 2.5 2.7 2.9 3.0 3.0",
      table.concat(shown, " ", 1, 18)
    )
    assert.same(room.players, room:smoothed().players)
  end)

  for what, window in pairs({ ["a resume"] = "2m", ["a lost session"] = 0, ["an expired session"] = 1 }) do
    it("goes on after " .. what, function()
      local game, played = start({ resumeWindow = window }), helpers.collector()
      local room, theirs = join(game.client), join(game.other)
      local pickups = room.state.pickups
      game.go_down()
      room:input({ dx = 1 })
      room:call("play", { card = 1 }, played.add)
      succeed(theirs, "call", "set", { pickups = {} })
      game.come_back()
      assert.same({}, played.wait(1))
      assert.equal(pickups, room.state.pickups)
      assert.same({ {}, { 2, 3 }, 0 }, { pickups, room.me.hand, room.input_seen })
    end)

    it("is left during an outage that ends in " .. what, function()
      local game = start({ resumeWindow = window })
      local room = join(game.client)
      game.go_down()
      succeed(room, "leave")
      assert.equal("LEFT", ending_of(room).reason)
      game.come_back()
      assert.same({ "LEFT" }, game.books_when(has_left).left)
    end)
  end

  it("gets its seat again after a login that follows the connect", function()
    local game, played = start({ resumeWindow = 0, needsLogin = true }), helpers.collector()
    helpers.call(game.client, "game.login", { name = "ann" })
    local room = join(game.client)
    game.proxy.call("cut")
    game.heard.connected.wait(2)
    room:call("play", { card = 1 }, played.add)
    assert.equal("UNAUTHORIZED", helpers.failure(game.client, "sys.ping").error)
    helpers.call(game.client, "game.login", { name = "ann" })
    assert.same({ {}, { 1 } }, { played.wait(1), played.seconds })
  end)

  it("replaces a silent link, but takes no suspend for silence", function()
    local clock = helpers.clock()
    local game = start(nil, { clock = clock.read })
    join(game.client)
    game.proxy.call("mute", "up", "down")
    clock.time = clock.time + 10
    clock.run(3)
    assert.equal(0, game.heard.disconnected.count)
    helpers.wait(function()
      clock.run(0.1)
      return game.heard.connected.count == 2
    end)
    assert.matches("silent for 4 seconds", game.heard.disconnected.items[1].message)
  end)

  it("tries each URL at once, and then waits as usual", function()
    local clock, url = helpers.clock(), rig.rooms().tcp
    local first, second = rig.proxy(url), rig.proxy(url)
    local settings = { clock = clock.read, reconnect_interval = 0.5, reconnect_max = 30 }
    local client, heard = helpers.connected({ first.url, second.url }, settings)
    join(client, "cards")
    clock.run(1.5)
    second.call("goDown")
    first.call("goDown")
    helpers.wait(function()
      clock.time = clock.time + 0.001
      return heard.reconnecting.count >= 3
    end)
    local waits = heard.reconnecting.seconds
    assert.same({ true, 0, true }, { waits[1].delay <= 0.05, waits[2].delay, waits[3].delay >= 0.25 })
  end)

  it("lists the calls that a checkpoint lacks", function()
    local redis, restorations = rig.redis(), helpers.collector()
    local link, front = rig.proxy(redis), rig.rooms({ redis = redis, role = "connector" })
    rig.rooms({ redis = link.url, role = "cards", listen = "none" })
    local room = join(helpers.connected(front.tcp), "cards")
    room:on("restored", restorations.add)
    succeed(room, "call", "bet", { chips = 1 })
    rig.rooms({ redis = redis, role = "cards", listen = "none" })
    succeed(room, "call", "bet", { chips = 10 })
    link.call("goDown")
    local restoration = restorations.wait(1)[1]
    -- The checkpoint that follows a join may be saved before the first bet, or after it.
    local undone = { { method = "bet", params = { chips = 10 } } }
    if room.state.pot ~= 1 then
      assert.equal(0, room.state.pot)
      table.insert(undone, 1, { method = "bet", params = { chips = 1 } })
    end
    assert.same({ tick = 0, undone = undone, complete = true }, restoration)
  end)

  it("waits in a queue with a party, past the client's timeout and a lost session", function()
    local game = start({ resumeWindow = 1 }, { timeout = 1 })
    local heard, outcomes = helpers.collector(), helpers.collector()
    local party = { code = "red", size = 2 }
    game.client:rooms("ranked"):join(nil, { party = party, on_queue = heard.add }, outcomes.add)
    assert.same({ waiting = 1, party = { present = 1, size = 2 } }, heard.wait(1)[1])
    local refusal = helpers.outcome(
      game.other:rooms("ranked"),
      "join",
      {},
      { party = { code = "red", size = 3 } }
    )
    assert.matches("size 2, not 3", refusal.message)
    local function hears(waiting)
      helpers.wait(function()
        return heard.items[#heard.items].waiting == waiting
      end)
    end
    local request = game.other:rooms("ranked"):join(outcomes.add)
    hears(2)
    request:cancel()
    assert.equal("CANCELLED", outcomes.wait(1)[1].error)
    hears(1)
    game.go_down()
    game.come_back()
    local rooms = helpers.collector()
    game.other:rooms("ranked"):join(nil, { party = party }, function(_, room)
      rooms.add(room)
    end)
    assert.equal(join(helpers.connected(game.tcp), "ranked").id, rooms.wait(1)[1].id)
    outcomes.wait(2)
    assert.equal(rooms.items[1].id, outcomes.seconds[2].id)
  end)

  it("says why it has ended", function()
    local game = start()
    local room = join(game.client)
    room:call("finish", { winner = "ann" })
    assert.same({ winner = "ann" }, ending_of(room).result)
    assert.equal("CLOSED", helpers.outcome(room, "call", "play").error)
    room = join(game.client)
    game.client:notify("game.kick")
    assert.matches("banned", ending_of(room).message)
    room = join(game.other)
    game.other:close()
    assert.equal("CLOSED", ending_of(room).reason)
  end)

  it("ends when its bytes cannot be read", function()
    local game = start()
    local room = join(game.client, "cards")
    game.proxy.spoil_patches()
    room:call("bet", { chips = 1 })
    assert.matches("state cannot be read", game.heard.error.wait(1)[1].message)
    assert.same({ "FAILED", "connected" }, { room.ended.reason, game.client.state })
  end)

  it("is refused in plain words by an app without rooms", function()
    local rooms = helpers.connected(rig.daemon().tcp):rooms("arena")
    assert.equal("NOT_FOUND: This app has no rooms", tostring((helpers.outcome(rooms, "join"))))
    local _, problem = pcall(function()
      rooms:join(DUEL)
    end)
    assert.matches("rooms_spec.lua:%d+: The callback must be a function", problem)
  end)
end)
