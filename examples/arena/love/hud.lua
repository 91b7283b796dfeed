-- What lies over the match: the clock, the scores, the hand and the result.
local paint = require("paint")

local graphics, colour, text = love.graphics, paint.colour, paint.text

local CARDS = {
  dash = { hue = 45, title = "Dash", text = "Ram a rival" },
  pulse = { hue = 330, title = "Pulse", text = "Hit all nearby" },
  magnet = { hue = 270, title = "Magnet", text = "Pull gems in" },
  shield = { hue = 190, title = "Shield", text = "Safe for 6 s" },
  mine = { hue = 10, title = "Mine", text = "Lay a trap" },
}
local ROW = 28

local hud = {}

local function panel(x, y, width, height, hue)
  graphics.setColor(0.043, 0.063, 0.19, 0.95)
  graphics.rectangle("fill", x, y, width, height, 12)
  colour(hue or 230, 0.7, hue and 1 or 0.25)
  graphics.setLineWidth(1.5)
  graphics.rectangle("line", x, y, width, height, 12)
end

local function draw_row(ship, tag, x, y, width)
  colour(ship.hue)
  graphics.circle("fill", x + 5, y + 9, 5)
  colour(230, 0.96, tag == "dropped" and 0.45 or 1)
  text(tostring(ship.score), x + width, y, 15, 1)
  -- A long name is cut off before the tag.
  local name_width = math.min(paint.font(15):getWidth(ship.name), width - 105)
  graphics.setScissor(x + 18, y, name_width, ROW)
  text(ship.name, x + 18, y, 15)
  graphics.setScissor()
  colour(tag == "dropped" and 45 or 230, 0.75)
  text(tag, x + 26 + name_width, y + 4, 11)
end

local function draw_scores(room, right)
  local rows = {}
  for id, ship in pairs(room.players) do
    rows[#rows + 1] =
      { ship = ship, tag = id == room.seat_id and "you" or room:online(id) and "" or "dropped" }
  end
  for _, bot in pairs(room.state.bots) do
    rows[#rows + 1] = { ship = bot, tag = "bot" }
  end
  table.sort(rows, function(a, b)
    return a.ship.score > b.ship.score or a.ship.score == b.ship.score and a.ship.hue < b.ship.hue
  end)
  panel(right - 220, 16, 220, #rows * ROW + 14)
  for index, row in ipairs(rows) do
    draw_row(row.ship, row.tag, right - 206, index * ROW, 192)
  end
end

local function draw_hand(hand, right, bottom)
  for index = 1, 3 do
    local card, x, y = CARDS[hand[index]], right - (4 - index) * 98 + 8, bottom - 96
    panel(x, y, 90, 96, card and card.hue)
    if card then
      colour(card.hue, 0.76)
      text(card.title, x + 45, y + 32, 18, 0.5)
      colour(230, 0.85)
      text(tostring(index), x + 9, y + 7, 11)
      text(card.text, x + 45, y + 60, 11, 0.5)
    end
  end
end

local function draw_result(room, x, y)
  local result = room.state.result
  local height = #result * ROW + 120
  local top, first = y - height / 2, result[1]
  panel(x - 200, top, 400, height, first.hue)
  colour(first.hue, 0.7)
  local is_draw = result[2] and result[2].score == first.score
  local title = is_draw and "A draw" or first.hue == room.me.hue and "You win!" or first.name .. " wins"
  text(title, x, top + 20, 28, 0.5)
  for index, ship in ipairs(result) do
    draw_row(ship, ship.hue == room.me.hue and "you" or "", x - 160, top + 44 + index * ROW, 320)
  end
  colour(230, 0.75)
  text(("The next match starts in %d s"):format(math.ceil(room.state.clock)), x, top + height - 34, 13, 0.5)
end

---@param room pomelod.Room
function hud.draw(room)
  local state, width, height = room.state, graphics.getDimensions()
  local seconds = math.ceil(state.clock)
  local left = ({ ready = room.params.minutes * 60, play = seconds, over = 0 })[state.phase]
  colour(230, 0.75)
  text("Room " .. room.id, 20, 18, 15)
  text("Arrows or WASD to fly\n1, 2, 3 to play a card", 20, height - 50, 13)
  colour(350, state.phase == "play" and left <= 10 and 0.68 or 1)
  text(("%d:%02d"):format(math.floor(left / 60), left % 60), 18, 40, 52)
  draw_scores(room, width - 16)
  draw_hand(room.me.hand, width - 16, height - 16)
  if state.phase == "ready" then
    colour(190, 0.95)
    text(tostring(math.max(seconds, 1)), width / 2, height / 2 - 80, 140, 0.5)
  elseif state.result[1] then
    draw_result(room, width / 2, height / 2)
  end
end

---@param message string?
function hud.notice(message)
  if message then
    local width, height = graphics.getDimensions()
    colour(45)
    graphics.printf(message, paint.font(18), 40, height / 4, width - 80, "center")
  end
end

return hud
