-- Plays what one client is sent to a replica, and raises where the replica is not as the case says.
local kinds = require("pomelod.json_kinds")
local Replica = require("pomelod.state_replica")

local function from_hex(hex)
  return (hex:gsub("..", function(pair)
    return string.char(tonumber(pair, 16))
  end))
end

local function assert_same(actual, expected, path)
  if
    type(actual) ~= "table"
    or type(expected) ~= "table"
    or actual == kinds.null
    or expected == kinds.null
  then
    -- From Lua 5.3 on, the text also tells 2 from 2.0.
    if actual ~= expected or tostring(actual) ~= tostring(expected) then
      error(("%s is %s, and must be %s"):format(path, tostring(actual), tostring(expected)), 0)
    end
    return
  end
  assert(getmetatable(actual) == getmetatable(expected), path .. " has the wrong mark")
  for key, value in pairs(expected) do
    assert_same(actual[key], value, path .. "." .. key)
  end
  for key in pairs(actual) do
    assert(expected[key] ~= nil, path .. "." .. key .. " must be missing")
  end
end

local function check(replica, step, entries, where)
  assert_same(replica.state, step.state, where .. ": state")
  assert_same(replica.players, step.players, where .. ": players")
  assert_same(entries, step.entries or entries, where .. ": the number of entries")
  local offline = {}
  for _, id in ipairs(step.offline or {}) do
    offline[id] = true
  end
  for id in pairs(replica.players) do
    assert_same(replica:online(id), not offline[id], where .. ": online " .. id)
  end
end

---@return integer applied
---@return integer refused
local function play(case)
  local replica, entries, applied, refused = Replica.new(), 0, 0, 0
  replica.on_entry = function(added)
    entries = entries + (added and 1 or -1)
  end
  for index, step in ipairs(case.steps) do
    local where = case.name .. ", step " .. index
    -- Bytes on either side show a read that strays out of bounds.
    local bytes = "\1" .. from_hex(step.hex:gsub(" ", "")) .. "\0\0\0"
    local is_applied, problem
    if step.layout then
      is_applied, problem = pcall(replica.apply_whole, replica, step.layout, bytes, 2, #bytes - 3)
    else
      is_applied, problem = pcall(replica.apply_patch, replica, bytes, 2, #bytes - 3)
    end
    if is_applied then
      applied = applied + 1
      assert(not step.error, where .. " was not refused")
    else
      refused = refused + 1
      local is_refusal = problem:find("^a room's state") or problem:find("^the layout of")
      assert(
        is_refusal and (step.either or (step.error and problem:find(step.error, 1, true))),
        where .. ": " .. problem
      )
    end
    if step.state then
      check(replica, step, entries, where)
    end
  end
  return applied, refused
end

return { play = play, assert_same = assert_same }
