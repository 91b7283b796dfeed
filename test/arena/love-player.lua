-- Plays the arena's LÖVE client: it holds the keys that a file names, and prints the texts that it draws.
-- The test puts this file in as main.lua, and the example's own as game.lua.
require("game")

local keys = ""
function love.keyboard.isScancodeDown(key)
  return keys:find(key, 1, true) ~= nil
end

-- LÖVE's own handler shows a blue screen and waits.
function love.errorhandler(message)
  io.stderr:write(debug.traceback(tostring(message)), "\n")
  os.exit(1)
end

local texts, shown = {}, nil
local print_text = love.graphics.print
function love.graphics.print(text, ...)
  texts[#texts + 1] = text:gsub("\n", " ")
  print_text(text, ...)
end

local function read_keys()
  local file = assert(io.open(os.getenv("KEYS_FILE")))
  local before = keys
  keys = file:read("*a")
  file:close()
  if keys == "1" and before ~= "1" then
    love.keypressed("1", "1")
  elseif keys == "screenshot" and before ~= keys then
    love.graphics.captureScreenshot(function(image)
      local picture = assert(io.open(os.getenv("SCREENSHOT"), "wb"))
      picture:write(image:encode("png"):getString())
      picture:close()
      print("saved")
    end)
  end
end

local draw = love.draw
function love.draw()
  read_keys()
  texts = {}
  draw()
  local line = table.concat(texts, "|")
  if line ~= shown then
    shown = line
    print(line)
  end
  io.stdout:flush()
  -- Software rendering has no vsync, and would take a whole core.
  love.timer.sleep(0.1)
end
