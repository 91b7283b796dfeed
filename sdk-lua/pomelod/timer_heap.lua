local floor = math.floor

---@class pomelod.Timer
---@field run? fun() Cleared once it has run or was cancelled.
---@field delay number
---@field due? number
---@field slot? integer Its place in the heap.

-- A binary heap in a plain list, with the timer that is due first at index 1.
local heap = {}

local function place(timers, timer, slot)
  while slot > 1 and timers[floor(slot / 2)].due > timer.due do
    local parent = floor(slot / 2)
    timers[slot], timers[parent].slot = timers[parent], slot
    slot = parent
  end
  while true do
    local child = slot * 2
    if timers[child + 1] and timers[child + 1].due < timers[child].due then
      child = child + 1
    end
    if not timers[child] or timers[child].due >= timer.due then
      break
    end
    timers[slot], timers[child].slot = timers[child], slot
    slot = child
  end
  timers[slot], timer.slot = timer, slot
end

---@param timers pomelod.Timer[]
---@param timer pomelod.Timer
function heap.insert(timers, timer)
  place(timers, timer, #timers + 1)
end

---@param timers pomelod.Timer[]
---@param timer pomelod.Timer
function heap.remove(timers, timer)
  local last = table.remove(timers)
  if last ~= timer then
    place(timers, last, timer.slot)
  end
  timer.slot = nil
end

return heap
