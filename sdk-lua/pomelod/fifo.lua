---@class pomelod.Fifo
---@field count integer
---@field private first integer
local Fifo = {}
Fifo.__index = Fifo

---@return pomelod.Fifo
function Fifo.new()
  return setmetatable({ first = 1, count = 0 }, Fifo)
end

function Fifo:push(value)
  self[self.first + self.count] = value
  self.count = self.count + 1
end

---@return any oldest Nil when there is none.
function Fifo:shift()
  if self.count == 0 then
    return nil
  end
  local value = self[self.first]
  self[self.first] = nil
  self.count = self.count - 1
  self.first = self.count == 0 and 1 or self.first + 1
  return value
end

---@param index integer 1 is the oldest.
function Fifo:at(index)
  return self[self.first + index - 1]
end

return Fifo
