-- Plays the LÖVE example: it holds two arrow keys, and prints which colours the corners of the screen show.
-- The test puts this file in as main.lua, and the example's own as game.lua.
require("game")

local CORNERS = { { 36, 36 }, { 604, 364 } }

local held = os.getenv("HELD_KEYS")
function love.keyboard.isDown(key)
  return held:find(key, 1, true) ~= nil
end

-- LÖVE's own handler shows a blue screen and waits.
function love.errorhandler(message)
  io.stderr:write(debug.traceback(tostring(message)), "\n")
  os.exit(1)
end

local function colour_at(image, corner)
  local red, green, blue = image:getPixel(corner[1], corner[2])
  return red > 0.9 and blue < 0.3 and "orange" or red < 0.3 and green > 0.7 and "teal" or "floor"
end

local shown
local function report(image)
  local now = colour_at(image, CORNERS[1]) .. " " .. colour_at(image, CORNERS[2])
  if now ~= shown then
    shown = now
    print(now)
    io.stdout:flush()
  end
  image:release()
end

local draw = love.draw
function love.draw()
  draw()
  love.graphics.captureScreenshot(report)
  -- Software rendering has no vsync, and would take a whole core.
  love.timer.sleep(0.03)
end
