local graphics = love.graphics

local view = { WIDTH = 640, HEIGHT = 400 }

local TILE, RADIUS, BAR = 40, 18, 40
local COLOURS = { { 1, 0.6, 0.2 }, { 0.2, 0.8, 0.8 }, { 1, 0.4, 0.6 }, { 0.6, 0.8, 0.2 }, { 0.6, 0.6, 1 } }
local INK, PAPER, MUTED = { 0.06, 0.07, 0.1 }, { 0.93, 0.94, 0.96 }, { 0.6, 0.64, 0.72 }
local ONLINE, OFFLINE = { 0.35, 0.85, 0.45 }, { 0.95, 0.35, 0.3 }

local font = graphics.newFont(13)

local function draw_floor()
  graphics.clear(0.12, 0.14, 0.19)
  graphics.setColor(0.14, 0.165, 0.22)
  for row = 0, view.HEIGHT / TILE - 1 do
    for column = row % 2, view.WIDTH / TILE - 1, 2 do
      graphics.rectangle("fill", column * TILE, row * TILE, TILE, TILE)
    end
  end
end

local function draw_player(player, is_me)
  local x, y = math.floor(player.shown_x + 0.5), math.floor(player.shown_y + 0.5)
  graphics.setColor(0, 0, 0, 0.35)
  graphics.ellipse("fill", x, y + RADIUS, RADIUS * 0.9, 5, 32)
  graphics.setColor(COLOURS[player.seat % #COLOURS + 1])
  graphics.circle("fill", x, y, RADIUS, 48)
  graphics.setColor(INK)
  graphics.circle("fill", x - 6, y - 4, 2.5, 16)
  graphics.circle("fill", x + 6, y - 4, 2.5, 16)
  graphics.setLineWidth(2)
  graphics.arc("line", "open", x, y + 1, 8, 0.6, math.pi - 0.6, 12)
  graphics.setColor(is_me and PAPER or MUTED)
  graphics.printf(is_me and player.name .. " (you)" or player.name, x - 100, y - RADIUS - 19, 200, "center")
end

local function draw_bar(count, client, problem)
  local online, top = client.state == "connected", view.HEIGHT + 12
  graphics.setColor(INK)
  graphics.rectangle("fill", 0, view.HEIGHT, view.WIDTH, BAR)
  graphics.setColor(online and ONLINE or OFFLINE)
  graphics.circle("fill", 20, view.HEIGHT + BAR / 2, 5, 16)
  graphics.setColor(PAPER)
  graphics.print(online and count .. " in the room" or problem or "Connecting", 34, top)
  if online then
    graphics.setColor(MUTED)
    graphics.printf("Arrow keys move", 0, top, view.WIDTH - 16, "right")
  end
end

function view.draw(players, my_id, client, problem)
  graphics.setFont(font)
  draw_floor()
  local count = 0
  for id, player in pairs(players) do
    draw_player(player, id == my_id)
    count = count + 1
  end
  draw_bar(count, client, problem)
end

return view
