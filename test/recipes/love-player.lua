-- Plays the LÖVE tutorial's game, which the test has renamed to game.lua.
-- The test writes its orders to a file, one a line. This prints what the game has drawn, whenever that changes.
require("game")

-- LÖVE's own handler shows a blue screen and waits.
function love.errorhandler(message)
  io.stderr:write(debug.traceback(tostring(message)), "\n")
  os.exit(1)
end

local texts, gems, players, me
local held = {}
local ORDERS = os.getenv("ORDERS")
local orders_done, frames, hunting = 0, 0, false

---Runs `note` before each call of a drawing function.
local function watch(name, note)
  local original = love.graphics[name]
  love.graphics[name] = function(...)
    note(...)
    return original(...)
  end
end

watch("print", function(text)
  texts[#texts + 1] = text
end)
watch("circle", function(_, x, y, radius)
  local spot = { x = x, y = y }
  table.insert(radius == 7 and gems or players, spot)
  if radius ~= 7 and select(2, love.graphics.getColor()) == 1 then
    me = spot
  end
end)
watch("printf", function(score)
  if players[#players] == me then
    texts[#texts + 1] = "score " .. score
  end
end)

function love.keyboard.isDown(key)
  return held[key]
end

local function distance(spot)
  return math.abs(spot.x - me.x) + math.abs(spot.y - me.y)
end

local function steer_to_gem()
  table.sort(gems, function(a, b)
    return distance(a) < distance(b)
  end)
  local dx, dy = gems[1].x - me.x, gems[1].y - me.y
  -- The picture is behind the server. So near a gem the keys are only tapped, or the player would run past it for ever.
  frames = frames + 1
  local slack = frames % 5 == 0 and 12 or 90
  held = { left = dx < -slack, right = dx > slack, up = dy < -slack, down = dy > slack }
end

local function obey(order, argument)
  if order == "press" then
    love.keypressed(argument)
  elseif order == "quit" then
    love.event.quit()
  elseif order == "picture" then
    love.graphics.captureScreenshot(argument)
  else
    hunting, held = order == "hunt", { [argument] = true }
  end
end

local function read_orders()
  local count = 0
  for line in io.lines(ORDERS) do
    count = count + 1
    if count > orders_done then
      orders_done = count
      obey(line:match("(%S+) ?(.*)"))
    end
  end
end

local draw, shown = love.draw, nil
function love.draw()
  texts, gems, players, me = {}, {}, {}, nil
  draw()
  read_orders()
  if hunting and me and gems[1] then
    steer_to_gem()
  end
  local at_wall = 0
  for _, player in ipairs(players) do
    at_wall = at_wall + (player.x == 0 and 1 or 0)
  end
  local now = ("%d players, %d at the wall | %s"):format(#players, at_wall, table.concat(texts, " | "))
  if now ~= shown then
    shown = now
    print(now)
    io.stdout:flush()
  end
  -- Software rendering has no vsync, and would take a whole core.
  love.timer.sleep(0.04)
end
