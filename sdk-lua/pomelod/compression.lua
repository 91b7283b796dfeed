-- Finds the host's zlib, if it has one. Each library has its own calling form.
local here = (...):match("^.*[./]")
local host = require(here .. "host")

-- zlib expands a thousandfold at most, so a slice gives about 1 MiB at worst.
local SLICE_BYTES = 1024

---@class pomelod.Zlib
---@field deflate fun(bytes: string): string RFC 1950.
---@field inflate fun(bytes: string, progress: fun(size: integer)): string May report its output so far, and be stopped.

local function from_love()
  local data = host.global("love").data
  return {
    deflate = function(bytes)
      return data.compress("string", "zlib", bytes, 1)
    end,
    inflate = function(bytes)
      return data.decompress("string", "zlib", bytes)
    end,
  }
end

local function from_defold()
  local zlib = host.global("zlib")
  return {
    deflate = zlib.deflate,
    inflate = function(bytes)
      return zlib.inflate(bytes)
    end,
  }
end

local function from_lua_zlib()
  local earlier = rawget(_G, "zlib")
  local zlib = host.module("zlib")
  -- On Lua 5.1 the library makes itself a global, which the game did not ask for.
  rawset(_G, "zlib", earlier)
  return {
    deflate = function(bytes)
      return (zlib.deflate(1)(bytes, "finish"))
    end,
    inflate = function(bytes, progress)
      local feed, parts, size = zlib.inflate(), {}, 0
      for at = 1, #bytes, SLICE_BYTES do
        local part, finished = feed(bytes:sub(at, at + SLICE_BYTES - 1))
        parts[#parts + 1], size = part, size + #part
        progress(size)
        if finished then
          return table.concat(parts)
        end
      end
      error("the compressed body is cut short", 0)
    end,
  }
end

local function try(adapt)
  local zlib, sample = adapt(), "pomelod"
  local packed = zlib.deflate(sample)
  return packed:byte(1) % 16 == 8 and zlib.inflate(packed, function() end) == sample and zlib
end

---Several libraries go by the name zlib, so only one that passes a round trip is taken.
---@return pomelod.Zlib?
return function()
  for _, adapt in ipairs({ from_love, from_lua_zlib, from_defold }) do
    local ran, zlib = pcall(try, adapt)
    if ran and zlib then
      return zlib
    end
  end
  return nil
end
