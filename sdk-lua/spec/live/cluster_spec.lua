local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")

local call = helpers.call

describe("a cluster", function()
  after_each(helpers.tidy)

  for _, scheme in ipairs({ "tcp", "tls" }) do
    it("sends the client on from its gate, and again when that frontend stops, over " .. scheme, function()
      local redis = rig.redis()
      local first = rig.daemon({ redis = redis, id = "first" })
      local gate = rig.daemon({ redis = redis, id = "gate", role = "gate" })
      local client, heard = helpers.client(gate[scheme], rig.trusting({ gate = true }))
      assert.are.equal("first", call(client, "where"))

      rig.daemon({ redis = redis, id = "second" })
      first.stop()
      assert.are.equal("second", call(client, "where"))
      assert.are.equal(0, heard.gap.count)
    end)
  end
end)
