-- Applies the patches in a file, checks the result, and prints the microseconds of CPU for one.
package.path = "./?.lua;" .. package.path
local decode_json = require("pomelod.json_decoder")
local Replica = require("pomelod.state_replica")

---@param hex string
---@return string
local function from_hex(hex)
  return (hex:gsub("..", function(pair)
    return string.char(tonumber(pair, 16))
  end))
end

local file = assert(io.open(arg[1], "rb"))
local match = decode_json(file:read("*a"))
file:close()

local patches = {}
for index, hex in ipairs(match.patches) do
  patches[index] = from_hex(hex)
end
local replica, whole = Replica.new(), from_hex(match.whole)
replica.on_entry = function() end
replica:apply_whole(match.layout, whole, 1, #whole)

local began = os.clock()
for _, patch in ipairs(patches) do
  replica:apply_patch(patch, 1, #patch)
end
local seconds = os.clock() - began

for key, unit in pairs(match.units) do
  for name, value in pairs(unit) do
    assert(replica.state.units[key][name] == value, "the client has a wrong " .. key .. "." .. name)
  end
end
print(seconds / #patches * 1e6)
