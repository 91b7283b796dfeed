-- love examples/love [NAME] [URL]

-- A game of your own has the folder pomelod beside this file, and does not need this line.
package.path = love.filesystem.getSource() .. "/../../sdk-lua/?.lua;" .. package.path

local pomelod = require("pomelod")
local view = require("view")

local SPEED, SEND_INTERVAL, MARGIN = 220, 0.05, 36

local client, my_id, problem
local players = {}
local me = { x = love.math.random(200, 440), y = love.math.random(140, 260) }
local moved, since_sent = false, 0

local function on_player(update)
  local player = players[update.id] or { shown_x = update.x, shown_y = update.y }
  player.name, player.seat, player.x, player.y = update.name, update.seat, update.x, update.y
  players[update.id] = not update.left and player or nil
end

local function enter()
  client:request("room.player.move", me, function(err, reply)
    my_id = not err and reply.id or nil
  end)
  client:request("room.player.list", function(err, list)
    players = {}
    for _, player in ipairs(not err and list or {}) do
      on_player(player)
    end
  end)
end

function love.load(arguments)
  client = pomelod.connect(arguments[2] or "tcp://127.0.0.1:65000", { user = { name = arguments[1] } })
  client:subscribe("/room", on_player, { timeout = math.huge }, enter)
  -- After a mere drop the session resumes, and nothing was missed. A gap means that it is a new one.
  client:on("gap", enter)
  client:on("reconnecting", function(_, info)
    problem = info.cause.message
  end)
end

local function steer(position, less, more, size, dt)
  local direction = (love.keyboard.isDown(more) and 1 or 0) - (love.keyboard.isDown(less) and 1 or 0)
  moved = moved or direction ~= 0
  return math.min(math.max(position + direction * SPEED * dt, MARGIN), size - MARGIN)
end

function love.update(dt)
  me.x, me.y = steer(me.x, "left", "right", view.WIDTH, dt), steer(me.y, "up", "down", view.HEIGHT, dt)
  since_sent = since_sent + dt
  if moved and since_sent >= SEND_INTERVAL and client.state == "connected" then
    client:notify("room.player.move", me)
    moved, since_sent = false, 0
  end

  client:poll()

  -- Others glide to their last known place; our own player does not wait for the daemon.
  for id, player in pairs(players) do
    local goal, share = id == my_id and me or player, id == my_id and 1 or math.min(dt * 14, 1)
    player.shown_x = player.shown_x + (goal.x - player.shown_x) * share
    player.shown_y = player.shown_y + (goal.y - player.shown_y) * share
  end
end

function love.draw()
  view.draw(players, my_id, client, problem)
end

function love.quit()
  client:close()
  client:poll()
end
