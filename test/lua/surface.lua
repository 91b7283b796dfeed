-- Prints every name that a game can reach in the Lua SDK, one a line.
local function list(prefix, fields)
  for name, value in pairs(fields) do
    if not name:find("^_") then
      print(prefix .. name)
      if type(value) == "table" and name ~= "null" and not prefix:find(":$") then
        list(prefix .. name .. ".", value)
      end
    end
  end
end

---The tables that a module keeps to itself, and that its functions check or look names up in.
local function upvalue(holder, wanted)
  for index = 1, math.huge do
    local name, value = debug.getupvalue(holder, index)
    if assert(name, wanted) == wanted then
      return value
    end
  end
end

local pomelod = require("pomelod")
local options = require("pomelod.options")
local methods = upvalue(getmetatable(pomelod.connect("tcp://127.0.0.1:1", { lazy = true })).__index, "Client")

list("pomelod.", pomelod)
list("pomelod.connect(): ", upvalue(options.with_defaults, "CLIENT"))
list("client:", methods)
list("client:on(): ", upvalue(upvalue(methods.off, "expect_event"), "EVENTS"))
list("client:request(): ", options.REQUEST)
list("client:subscribe(): ", options.SUBSCRIBE)
list("rooms:join(): ", options.JOIN)
list("client:stream(), client:publish(): ", options.CALL)
local rooms = pomelod.connect("tcp://127.0.0.1:1", { lazy = true }):rooms("any")
list("client:rooms():", getmetatable(rooms).__index)
list("room:", upvalue(require("pomelod.room"), "INSTANCE").__index)
list("pomelo.", require("pomelo"))
list("pomelo client:", require("pomelod.compat_client").methods)
for name in pairs(require("pomelod.defold")) do
  print("pomelod.defold." .. name)
end
list("pomelod.cocos.", require("pomelod.cocos"))
