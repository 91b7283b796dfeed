-- Colours and text, as the browser's page has them.
local graphics = love.graphics
local paint = {}

local fonts = {}

---@param hue number From 0 to 360.
---@param light number? From 0 to 1.
---@param alpha number?
function paint.colour(hue, light, alpha)
  light = light or 0.62
  local function part(offset)
    local place = (offset + hue / 30) % 12
    return light - 0.95 * math.min(light, 1 - light) * math.max(-1, math.min(place - 3, 9 - place, 1))
  end
  graphics.setColor(part(0), part(8), part(4), alpha or 1)
end

---@param size integer
function paint.font(size)
  fonts[size] = fonts[size] or graphics.newFont(size)
  return fonts[size]
end

---@param text string
---@param x number
---@param y number
---@param size integer
---@param anchor number? 0 puts the text's left end at x, 0.5 its middle, and 1 its right end.
function paint.text(text, x, y, size, anchor)
  local font = paint.font(size)
  graphics.print(text, font, math.floor(x - font:getWidth(text) * (anchor or 0)), math.floor(y))
end

return paint
