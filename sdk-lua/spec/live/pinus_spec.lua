local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")
local websocket = require("spec.support.websocket")

local call, collector = helpers.call, helpers.collector

describe("a real pinus server", function()
  after_each(helpers.tidy)

  for _, scheme in ipairs({ "tcp", "ws" }) do
    it("takes the SDK for a plain pomelo client over " .. scheme, function()
      local url = scheme .. "://127.0.0.1:" .. rig.facts().pinus_port
      local client, heard = helpers.connected(url, { transport = scheme == "ws" and websocket or nil })
      local replies, pushes, expected = collector(), collector(), {}
      for n = 1, 300 do
        expected[n] = { n = n, text = "é😀" }
        client:request("game.main.echo", expected[n], replies.add)
      end
      assert.same({ {}, expected }, { replies.wait(300), replies.seconds })

      client:on_push("onMove", pushes.add)
      client:on_push("onSay", pushes.add)
      local move = { seq = 300, path = { { x = -7, y = 0.1 } }, note = "世界" }
      -- The undeclared key is lost, which shows that the call went as protobuf.
      assert.same(
        move,
        call(client, "game.main.move", { seq = 300, path = move.path, note = move.note, undeclared = 1 })
      )
      client:notify("game.main.say", { text = "hi" })
      assert.same({ move, { text = "hi" } }, pushes.wait(2))

      local err = helpers.failure(client, "game.main.fail")
      assert.same({ 500, "INTERNAL", { code = 500 } }, { err.code, err.error, err.details })
      assert.equal("NOT_FOUND", helpers.outcome(client, "stream", "game.main.echo", {}, print).error)

      client:notify("game.main.kick")
      assert.same({ { "goodbye" }, "closed" }, { heard.kicked.wait(1), client.state })
    end)
  end

  it("keeps a quiet link up past its 2 s limit", function()
    local client, heard = helpers.connected("tcp://127.0.0.1:" .. rig.facts().pinus_port)
    -- pinus never answers a route without a dot, so this waits out the limit.
    assert.equal("TIMEOUT", helpers.failure(client, "unanswered", {}, { timeout = 2.5 }).error)
    assert.same(
      { { alive = true }, 0 },
      { call(client, "game.main.echo", { alive = true }), heard.disconnected.count }
    )
    assert.is_number(client.rtt)
  end)
end)
