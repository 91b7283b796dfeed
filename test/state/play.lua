-- Plays a file with one case on each line, and prints how many steps were applied and how many refused.
package.path = "./?.lua;" .. package.path
local decode_json = require("pomelod.json_decoder")
local play = require("spec.support.state_cases").play

local applied, refused = 0, 0
for line in io.lines(arg[1]) do
  local more_applied, more_refused = play(decode_json(line))
  applied, refused = applied + more_applied, refused + more_refused
end
print(applied .. " " .. refused)
