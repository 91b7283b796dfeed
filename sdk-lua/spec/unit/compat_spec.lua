local Peer = require("spec.support.peer")
local helpers = require("spec.support.helpers")
local pomelo = require("pomelo")

local collector = helpers.collector

describe("lua-pomelo's API", function()
  before_each(function()
    helpers.tend(pomelo)
  end)
  after_each(helpers.tidy)

  local function new_client(options)
    local client = pomelo.newClient(options)
    helpers.at_end(function()
      client:close()
    end)
    return client
  end

  it("has a version of its form", function()
    assert.matches("^%d+%.%d+%.%d+%-release$", pomelo.version())
  end)

  it("has its options and their defaults", function()
    local defaults = {
      conn_timeout = 30,
      enable_reconn = true,
      reconn_max_retry = "ALWAYS",
      reconn_delay = 2,
      reconn_delay_max = 30,
      reconn_exp_backoff = true,
      transport_name = "TCP",
    }
    assert.same(defaults, pomelo.newClient():config())
    defaults.enable_reconn, defaults.reconn_max_retry, defaults.transport_name = false, 3, "TLS"
    local given =
      { enable_reconn = false, reconn_max_retry = 3, transport_name = "TLS", enable_polling = true }
    assert.same(defaults, pomelo:newClient(given):config())
    assert.error_matches(function()
      pomelo.newClient({ transport_name = "UDP" })
    end, "TCP, TLS or DUMMY")
    assert.error_matches(function()
      pomelo.configure({ log = "LOUD" })
    end, "DEBUG, INFO")
  end)

  it("chains listener calls, removes one instance at a time, and gives copies", function()
    local client = new_client()
    assert.equal(client, client:on("e", print):addListener("e", error):once("e", print))
    table.remove(client:listeners("e"))
    assert.same({ print, error, print }, client:listeners("e"))
    assert.same({ error, print }, client:off("e", print):off("e", pcall):listeners("e"))
    assert.same({}, client:removeListener("e", print):off("e", error):listeners("e"))
  end)

  it("goes through its states on the DUMMY transport", function()
    local client, events = new_client({ transport_name = "DUMMY" }), collector()
    client:on("connect", events.add):on("disconnect", events.add)
    assert.same({ "INITED", -1 }, { client:state(), client:connQuality() })
    assert.same({ nil, "INVALID_STATE" }, { client:request("a.b.c", "{}", print) })
    assert.same({ nil, "INVALID_STATE" }, { client:disconnect() })
    assert.same({ true, "CONNECTING" }, { client:connect("nowhere", 1), client:state() })
    assert.same({ nil, "INVALID_STATE" }, { client:connect("nowhere", 1) })
    assert.same({ nil, "{}" }, { helpers.outcome(client, "request", "a.b.c", "{}") })
    assert.same(
      { "CONNECTED", true, "DISCONNECTING" },
      { client:state(), client:disconnect(), client:state() }
    )
    events.wait(2)
    assert.same({ "INITED", true, "NOT_INITED" }, { client:state(), client:close(), client:state() })
    assert.same({ nil, "INVALID_STATE" }, { client:connect("nowhere", 1) })
  end)

  it("refuses bad input with nil and a code", function()
    local client = new_client({ transport_name = "DUMMY" })
    assert.same({ nil, "INVALID_JSON" }, { client:connect("nowhere", 1, "{") })
    assert.equal("INVALID_ARG", (select(2, client:connect("nowhere", 0))))
    assert(client:connect("nowhere", 1))
    assert.same({ nil, "INVALID_JSON" }, { client:notify("a.b.c", "{") })
    assert.same({ nil, "INVALID_ARG" }, { client:request("a.b.c", "{}", 0, print) })
    assert.matches(
      "needs the option cafile",
      (select(3, new_client({ transport_name = "TLS" }):connect("localhost", 1)))
    )
  end)

  it("takes a table with __call wherever it takes a function", function()
    local client, calls = new_client({ transport_name = "DUMMY" }), collector()
    local function functor(name)
      return setmetatable({}, {
        __metatable = name == "request" and "hidden" or nil,
        __call = function()
          calls.add(name)
        end,
      })
    end
    local removed = functor("off")
    client:on("connect", functor("on")):once("connect", functor("once")):on("connect", removed)
    client:off("connect", removed):connect("nowhere", 1)
    client:notify("a.b.c", "{}", functor("notify"))
    client:notify("a.b.c", "{}", 5, functor("timed notify"))
    client:request("a.b.c", "{}", functor("request"))
    client:request("a.b.c", "{}", 5, functor("timed request"))
    assert.same({ "on", "once", "notify", "timed notify", "request", "timed request" }, calls.wait(6))
    assert.error_matches(function()
      client:on("connect", {})
    end, "must be a function, not table")
  end)

  it("prints a client as the binding does", function()
    local client = new_client()
    assert.matches("^Client %(%w+%)$", tostring(client))
    client:close()
    assert.equal("Client (closed)", tostring(client))
  end)

  it("passes JSON text on as it came, in both directions", function()
    local peer, pushes, answers = Peer.new(), collector(), collector()
    local client = new_client():on("p", pushes.add)
    client:connect("127.0.0.1", peer.port)
    local texts =
      { '{"z":1.0,"y":"\\u00e9", "a":12345678901234567890,"m":[]}', "1e999", "null", "false", '"a"' }
    -- The first request waits for the connection, and the others go at once.
    for index, text in ipairs(texts) do
      client:request("a.b.c", text, answers.add)
      local request = peer.messages.wait(index)[index]
      assert.equal(text, request.payload)
      peer:reply(request.id, text)
      peer:write(Peer.push_of("p", text))
    end
    assert.same({ texts, texts }, { pushes.wait(#texts), answers.seconds })
  end)

  it("loses only the message that JSON cannot carry", function()
    local proto =
      { n = { option = "required", type = "float", tag = 1 }, __messages = {}, __tags = { ["1"] = "n" } }
    local peer =
      Peer.new({ useProto = true, protos = { version = "1", client = {}, server = { p = proto } } })
    local pushes, failures = collector(), collector()
    new_client():on("p", pushes.add):on("error", failures.add):connect("127.0.0.1", peer.port)
    pomelo.notify("a.b.c", "{}")
    peer.messages.wait(1)
    -- These floats are infinity and 1.
    peer:write(Peer.push_of("p", "\13\0\0\128\127") .. Peer.push_of("p", "\13\0\0\128\63"))
    assert.same({ '{"n":1}' }, pushes.wait(1))
    assert.matches("Cannot give p as JSON", failures.items[1])
  end)

  it("retries as its options say", function()
    local port = Peer.dead_url():match("%d+$")
    -- The least and the most seconds that the waits add up to.
    for _, case in ipairs({
      { { enable_reconn = false }, 1, 0, 0 },
      { { reconn_max_retry = 4 }, 5, 15, 30 },
      { { reconn_max_retry = 4, reconn_exp_backoff = false }, 5, 4, 8 },
      { { reconn_max_retry = 4, reconn_delay = 1, reconn_delay_max = 1 }, 5, 2, 4 },
    }) do
      local clock, failures = helpers.clock(), collector()
      case[1].pomelod = { clock = clock.read }
      local client, started = new_client(case[1]):on("error", failures.add), clock.time
      assert(client:connect("127.0.0.1", port))
      while client:state() ~= "INITED" and clock.time < started + 100 do
        clock.run(0.1)
      end
      assert.matches("refused", failures.wait(case[2])[case[2]])
      assert.equal(case[2], failures.count)
      assert.is_true(clock.time - started >= case[3] and clock.time - started <= case[4] + 2)
    end
  end)

  it("logs from the configured level up", function()
    local printed, port = collector(), Peer.dead_url():match("%d+$")
    helpers.replace(_G, "print", printed.add)
    for _, level in ipairs({ "ERROR", "DISABLE" }) do
      pomelo.configure({ log = level })
      local client = new_client({ enable_reconn = false })
      client:connect("127.0.0.1", port)
      helpers.outcome(client, "once", "error")
    end
    assert.equal(1, printed.count)
    assert.matches("^pomelo ERROR: Cannot connect", printed.items[1])
  end)
end)
