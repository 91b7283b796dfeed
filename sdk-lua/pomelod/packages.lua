-- The outer frame: a type byte, a 3-byte length and the body.
local byte, char, floor, sub = string.byte, string.char, math.floor, string.sub

local HEADER_BYTES = 4

local packages = {
  HANDSHAKE = 1,
  HANDSHAKE_ACK = 2,
  HEARTBEAT = 3,
  DATA = 4,
  KICK = 5,
  RECEIPT = 6,
  GOODBYE = 7,
  ROOM = 8,
  HEADER_BYTES = HEADER_BYTES,
  MAX_BODY_BYTES = 0xFFFFFF,
}

---@param kind integer
---@param body? string
---@return string
function packages.encode(kind, body)
  local size = body and #body or 0
  if size > packages.MAX_BODY_BYTES then
    error(
      ("a message of %d bytes is over the protocol's limit of %d"):format(size, packages.MAX_BODY_BYTES),
      0
    )
  end
  return char(kind, floor(size / 65536), floor(size / 256) % 256, size % 256) .. (body or "")
end

---Cuts a byte stream into packages. Chunks are joined only once a package is whole, so the cost stays linear.
---@class pomelod.PackageReader
---@field buffered integer Bytes that were pushed and not yet taken.
local Reader = {}
Reader.__index = Reader

---@return pomelod.PackageReader
function packages.reader()
  return setmetatable({ bytes = "", at = 1, chunks = {}, buffered = 0, needed = HEADER_BYTES }, Reader)
end

---@param chunk string
function Reader:push(chunk)
  self.chunks[#self.chunks + 1] = chunk
  self.buffered = self.buffered + #chunk
end

---@return integer? kind Nil until a package is whole.
---@return string? body_or_problem
function Reader:next()
  if self.buffered < self.needed then
    return nil
  end
  local chunks = self.chunks
  if chunks[1] then
    chunks[0] = sub(self.bytes, self.at)
    self.bytes, self.at, self.chunks = table.concat(chunks, "", 0), 1, {}
  end
  local bytes, at = self.bytes, self.at
  local kind, high, middle, low = byte(bytes, at, at + 3)
  if kind < packages.HANDSHAKE or kind > packages.ROOM then
    return nil, "unknown package type " .. kind
  end
  local size = HEADER_BYTES + high * 65536 + middle * 256 + low
  if self.buffered < size then
    self.needed = size
    return nil
  end
  self.needed, self.buffered, self.at = HEADER_BYTES, self.buffered - size, at + size
  if self.buffered == 0 then
    self.bytes, self.at = "", 1
  end
  return kind, sub(bytes, at + HEADER_BYTES, at + size - 1)
end

return packages
