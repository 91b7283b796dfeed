-- love examples/arena/love [NAME] [URL] [CODE]

-- A game of your own has the folder pomelod beside this file, and does not need this line.
package.path = love.filesystem.getSource() .. "/../../../sdk-lua/?.lua;" .. package.path

local hud = require("hud")
local pomelod = require("pomelod")
local scene = require("scene")

local client, name, room
---Why there is no match to show, or what is wrong with the link.
local notice, link = "Joining...", nil

local function on_joined(err, joined)
  if err then
    notice = err.message .. "\nPress Enter to play in an open room."
    return
  end
  room = joined
  scene.watch(room)
  room:on("ended", function(ending)
    room, notice = nil, ending.message .. "\nPress Enter to play again."
  end)
end

---@param code string? Without it, the player goes to any open room.
local function join(code)
  notice = "Joining..."
  client:request("guest.rename", name, function(err)
    if err then
      on_joined(err)
    elseif code then
      client:rooms("arena"):join_by_id(code, on_joined)
    else
      client:rooms("arena"):join({ minutes = 1 }, on_joined)
    end
  end)
end

function love.load(arguments)
  name = arguments[1] or "LÖVE"
  client = pomelod.connect(arguments[2] or "tcp://127.0.0.1:65000")
  client:on("reconnecting", function(_, info)
    link = "Reconnecting: " .. info.cause.message
  end)
  client:on("connected", function()
    link = nil
  end)
  join(arguments[3])
end

---@return number direction -1, 0 or 1
local function axis(less, also_less, more, also_more)
  local down = love.keyboard.isScancodeDown
  return (down(more, also_more) and 1 or 0) - (down(less, also_less) and 1 or 0)
end

function love.update(dt)
  if room then
    room:input({ dx = axis("left", "a", "right", "d"), dy = axis("up", "w", "down", "s") })
  end
  client:poll()
  scene.update(dt)
end

function love.keypressed(_, scancode)
  local card = room and room.me.hand[tonumber(scancode)]
  -- A call waits for the link, and a card that is played seconds late would be wasted.
  if card and client.state == "connected" and room.state.phase == "play" then
    room:call("play", card)
  elseif scancode == "return" and not room then
    join()
  end
end

function love.draw()
  love.graphics.clear(0.035, 0.045, 0.13)
  if room then
    scene.draw(room)
    hud.draw(room)
  end
  hud.notice(link or not room and notice or nil)
end

function love.quit()
  if room then
    room:leave()
  end
  client:poll()
  client:close()
  client:poll()
end
