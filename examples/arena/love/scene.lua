-- Draws the arena from the room's smoothed state, and adds what only this window knows: trails and blasts.
local paint = require("paint")

local graphics, colour = love.graphics, paint.colour
local TRAIL_SECONDS, EFFECT_SECONDS = 0.4, 0.6

local scene = {}
local effects, wakes, time = {}, {}, 0
local halo

local function hue_of(pickup)
  return pickup.worth > 1 and 45 or 160
end

---@param room pomelod.Room
function scene.watch(room)
  effects, wakes = {}, {}
  local function add(spot, hue, radius)
    effects[#effects + 1] = { x = spot.x, y = spot.y, hue = hue, radius = radius, born = time }
  end
  room:on_add("blasts", function(blast)
    add(blast, blast.hue, blast.radius)
  end)
  room:on_remove("pickups", function(pickup)
    add(pickup, hue_of(pickup), 22 + pickup.worth * 6)
  end)
end

---@param dt number
function scene.update(dt)
  time = time + dt
  while effects[1] and time - effects[1].born > EFFECT_SECONDS do
    table.remove(effects, 1)
  end
end

local function glow(spot, hue, radius)
  if not halo then
    local pixels = love.image.newImageData(64, 64)
    pixels:mapPixel(function(x, y)
      return 1, 1, 1, 0.6 * math.max(1 - math.sqrt((x - 31.5) ^ 2 + (y - 31.5) ^ 2) / 32, 0) ^ 2
    end)
    halo = graphics.newImage(pixels)
  end
  colour(hue)
  graphics.draw(halo, spot.x, spot.y, 0, radius / 32, radius / 32, 32, 32)
end

---Fills a shape and draws its edge. `corners` has an angle and then a distance for each corner.
local function shape(spot, corners, hue, light)
  local points = {}
  for index = 1, #corners, 2 do
    points[index] = spot.x + math.cos(corners[index]) * corners[index + 1]
    points[index + 1] = spot.y + math.sin(corners[index]) * corners[index + 1]
  end
  colour(hue, light)
  -- LÖVE fills only convex shapes.
  for index = 1, #points, 2 do
    local after = (index + 1) % #points + 1
    graphics.polygon(
      "fill",
      spot.x,
      spot.y,
      points[index],
      points[index + 1],
      points[after],
      points[after + 1]
    )
  end
  colour(hue, 0.86)
  graphics.setLineWidth(1.5)
  graphics.polygon("line", points)
end

local function star(points, outer, inner, angle)
  local corners = {}
  for index = 0, points * 2 - 1 do
    corners[index * 2 + 1] = angle + index * math.pi / points
    corners[index * 2 + 2] = index % 2 == 0 and outer or inner
  end
  return corners
end

local function ring(spot, radius, width)
  graphics.setLineWidth(width)
  graphics.circle("line", spot.x, spot.y, radius, math.max(radius / 3, 32))
end

local function draw_floor(state)
  local radius, middle = state.radius, { x = 0, y = 0 }
  graphics.setColor(0.047, 0.07, 0.2)
  graphics.circle("fill", 0, 0, radius, 128)
  graphics.setColor(0.094, 0.13, 0.32)
  graphics.setLineWidth(1)
  for at = -math.floor(radius / 40) * 40, radius - 1, 40 do
    local half = math.sqrt(radius ^ 2 - at ^ 2)
    graphics.line(at, -half, at, half)
    graphics.line(-half, at, half, at)
  end
  ring(middle, radius * 0.16, 2)
  ring(middle, radius * 0.75, 2)
  for _, width in ipairs({ 44, 28, 14, 3 }) do
    colour(225, width > 3 and 0.62 or 0.74, width > 3 and 0.07 or 1)
    ring(middle, radius + 2, width)
  end
  for _, bumper in ipairs(state.bumpers) do
    glow(bumper, 250, bumper.radius * 2.4)
    graphics.setColor(0.09, 0.086, 0.31)
    graphics.circle("fill", bumper.x, bumper.y, bumper.radius)
    colour(250, 0.76)
    ring(bumper, bumper.radius, 3)
  end
end

---Draws a ship's trail, and returns the angle in which it flies.
local function draw_wake(ship)
  local wake = wakes[ship.hue] or { heading = 0 }
  wakes[ship.hue] = wake
  local last = wake[#wake]
  if last and math.abs(ship.x - last.x) + math.abs(ship.y - last.y) > 0.3 then
    local turn = math.atan2(ship.y - last.y, ship.x - last.x) - wake.heading
    turn = (turn + math.pi) % (2 * math.pi) - math.pi
    wake.heading = wake.heading + turn * math.min((time - last.time) * 18, 1)
  end
  wake[#wake + 1] = { x = ship.x, y = ship.y, time = time }
  while time - wake[1].time > TRAIL_SECONDS do
    table.remove(wake, 1)
  end
  for index = 2, #wake do
    local share = 1 - (time - wake[index].time) / TRAIL_SECONDS
    colour(ship.hue, 0.62, 0.5 * share)
    graphics.setLineWidth(1 + 12 * share)
    graphics.line(wake[index - 1].x, wake[index - 1].y, wake[index].x, wake[index].y)
  end
  return wake.heading
end

local function draw_ship(ship, is_mine, is_online)
  local heading = draw_wake(ship)
  local power = is_online and ship.power or "none"
  local angle = power == "stunned" and time * 14 or heading
  if is_online then
    glow(ship, ship.hue, power == "dash" and 90 or 58)
  end
  local light = (power == "stunned" or not is_online) and 0.2 or 0.56
  shape(ship, { angle, 24, angle + 2.4, 21, angle + math.pi, 8, angle - 2.4, 21 }, ship.hue, light)
  if power == "shield" then
    colour(190, 0.82)
    ring(ship, 32, 2)
  elseif power == "magnet" then
    colour(270, 0.75, time % 1 / 2)
    ring(ship, 190 - 165 * (time % 1), 2)
  end
  colour(ship.hue, is_mine and 1 or 0.78)
  paint.text(is_online and ship.name or ship.name .. " (dropped)", ship.x, ship.y - 54, 16, 0.5)
  if is_mine then
    colour(0, 1, 0.4)
    ring(ship, 29, 1)
  end
end

---@param room pomelod.Room
function scene.draw(room)
  local smoothed = room:smoothed()
  local state, width, height = smoothed.state, graphics.getDimensions()
  graphics.push()
  graphics.translate(width / 2, height / 2)
  graphics.scale(math.min(width, height) / (2 * (state.radius + 34)))
  draw_floor(state)
  for _, mine in pairs(state.mines) do
    shape(mine, star(8, 15, 9, time * 0.6), mine.hue, 0.15)
  end
  for _, pickup in pairs(state.pickups) do
    local is_large = pickup.worth > 1
    glow(pickup, hue_of(pickup), is_large and 52 or 28)
    shape(pickup, is_large and star(5, 17, 8, time) or star(2, 11, 7.5, math.pi / 2), hue_of(pickup), 0.58)
  end
  for _, bot in pairs(state.bots) do
    draw_ship(bot, false, true)
  end
  for id, ship in pairs(smoothed.players) do
    draw_ship(ship, id == room.seat_id, room:online(id))
  end
  for _, effect in ipairs(effects) do
    local left = 1 - (time - effect.born) / EFFECT_SECONDS
    colour(effect.hue, 0.75, left)
    ring(effect, effect.radius * (1 - left ^ 3) + 1, effect.radius / 25 * left + 0.5)
  end
  graphics.pop()
end

return scene
