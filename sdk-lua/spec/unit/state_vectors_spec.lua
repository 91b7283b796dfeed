local decode_json = require("pomelod.json_decoder")
local play = require("spec.support.state_cases").play

local file = assert(io.open("../test/vectors/state-vectors.json", "rb"))
local vectors = decode_json(file:read("*a"))
file:close()

describe("the vectors of a room's state", function()
  for _, case in ipairs(vectors) do
    it(case.name, function()
      local applied, refused = play(case)
      assert.equal(#case.steps, applied + refused)
    end)
  end
end)
