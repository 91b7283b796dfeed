local Codec = require("pomelod.codec")
local compile_protos = require("pomelod.protos")
local decode_proto = require("pomelod.proto_decoder")
local encode_proto = require("pomelod.proto_encoder")
local helpers = require("spec.support.helpers")
local messages = require("pomelod.messages")
local packages = require("pomelod.packages")
local pomelod = require("pomelod")

local from_hex, to_hex = helpers.from_hex, helpers.to_hex

local file = assert(io.open("../test/vectors/pomelo-vectors.json", "rb"))
local vectors = assert(pomelod.json.decode(file:read("*a")))
file:close()

-- A client only ever gets parsed protos, so the parser that the vectors need lives here.
local function parse_message(source)
  local parsed = { __messages = {}, __tags = {} }
  for key, value in pairs(source) do
    local option, kind, name = key:match("^(%S+) (%S+) (%S+)$")
    if name then
      parsed[name], parsed.__tags[tostring(value)] = { option = option, type = kind, tag = value }, name
    else
      parsed.__messages[key:match("^message (%S+)$")] = parse_message(value)
    end
  end
  return parsed
end

local parsed = {}
for route, source in pairs(vectors.protos) do
  parsed[route] = parse_message(source)
end
local protos = compile_protos(parsed)

local function each(group, check)
  assert(#vectors[group] > 0, "no vectors in " .. group)
  for _, case in ipairs(vectors[group]) do
    it(group .. ": " .. case.name, function()
      check(case)
    end)
  end
end

local function read_all(bytes, chunk_size)
  local reader, found = packages.reader(), {}
  for at = 1, #bytes, chunk_size do
    reader:push(bytes:sub(at, at + chunk_size - 1))
    for kind, body in reader.next, reader do
      found[#found + 1] = { type = kind, bodyHex = to_hex(body) }
    end
  end
  return found, reader.buffered
end

describe("the wire vectors", function()
  each("packages", function(case)
    local body = case.bodyHex and from_hex(case.bodyHex) or ("x"):rep(case.bodyLength)
    if case.error then
      assert.error_matches(function()
        packages.encode(case.type, body)
      end, "over the protocol's limit")
      return
    end
    local package, reader = packages.encode(case.type, body), packages.reader()
    assert.equal(case.hex or case.headerHex, to_hex(case.hex and package or package:sub(1, 4)))
    reader:push(package)
    local kind, read = reader:next()
    assert.is_true(kind == case.type and read == body)
  end)

  each("streams", function(case)
    for chunk_size = 1, #case.hex / 2 do
      assert.same({ case.packages, #case.restHex / 2 }, { read_all(from_hex(case.hex), chunk_size) })
    end
  end)

  each("messages", function(case)
    local message = { kind = case.type, id = case.id, route = case.route, failed = false }
    message.payload, message.compressed = from_hex(case.bodyHex or ""), case.gzip == true
    if case.error then
      local _, problem =
        pcall(case.hex and messages.decode or messages.encode, case.hex and from_hex(case.hex) or message)
      assert.matches("^[at][^:]*$", problem)
    else
      assert.equal(case.hex, to_hex(messages.encode(message):sub(5)))
      assert.same(message, messages.decode(from_hex(case.hex)))
    end
  end)

  each("dictionaries", function(case)
    local codec = Codec.new({ dict = case.routeToCode })
    for code, route in pairs(case.codeToRoute) do
      local package = codec:encode({ kind = messages.NOTIFY, route = route }, nil, {})
      assert.equal(tonumber(code), messages.decode(package:sub(5)).route)
      assert.equal(route, codec.routes[tonumber(code)])
    end
  end)

  each("parse", function(case)
    local compiled = compile_protos(case.output)
    for route, source in pairs(case.output) do
      local tags = {}
      for _, field in ipairs(compiled[route].fields) do
        tags[tostring(field.tag)] = field.name
      end
      assert.same(source.__tags, tags)
    end
    assert.equal(next(case.output) == nil, next(compiled) == nil)
  end)

  each("protobuf", function(case)
    if case.error then
      assert.matches('^field "', (select(2, pcall(encode_proto, protos[case.route], case.value))))
    else
      assert.equal(case.hex, to_hex(encode_proto(protos[case.route], case.value)))
      assert.same(case.decoded or case.value, decode_proto(protos[case.route], from_hex(case.hex)))
    end
  end)

  each("protobufDecode", function(case)
    local decoded, value = pcall(decode_proto, protos[case.route], from_hex(case.hex))
    if case.error then
      assert.is_truthy(not decoded and (value:find("is cut short$") or value:find("unknown tag 9$")))
    else
      assert.same(case.value, value)
    end
  end)

  each("frames", function(case)
    local codec =
      Codec.new({ dict = { [case.route] = case.code }, protos = { client = parsed, server = parsed } })
    assert.equal(
      case.hex,
      to_hex(codec:encode({ kind = case.type, route = case.route }, case.id, case.value))
    )
    assert.same(case.value, codec:decode(messages.decode(from_hex(case.hex):sub(5)), case.route))
  end)
end)

describe("protobuf", function()
  it("writes the edge cases of IEEE 754", function()
    for _, case in ipairs({
      { "f", 2 ^ -149, "2501000000" },
      { "f", 2 ^ -126, "2500008000" },
      { "f", 2 ^ -150, "2500000000", 0 },
      { "f", 2 ^ -126 - 2 ^ -151, "2500008000", 2 ^ -126 },
      { "f", 1 + 2 ^ -24, "250000803f", 1 },
      { "f", 1 + 3 * 2 ^ -24, "250200803f", 1 + 2 ^ -22 },
      { "f", 2 - 2 ^ -25, "2500000040", 2 },
      { "f", 1e39, "250000807f", math.huge },
      { "f", -math.huge, "25000080ff" },
      { "d", 5e-324, "290100000000000000" },
      { "d", 1.7976931348623157e308, "29ffffffffffffef7f" },
      { "d", 2 ^ 53, "290000000000004043" },
    }) do
      local bytes = encode_proto(protos.scalars, { [case[1]] = case[2] })
      assert.equal(case[3], to_hex(bytes))
      assert.equal(case[4] or case[2], decode_proto(protos.scalars, bytes)[case[1]])
    end
    local nan = decode_proto(protos.scalars, encode_proto(protos.scalars, { d = 0 / 0 })).d
    assert.is_true(nan ~= nan)
  end)

  it("gives whole floats as integers", function()
    assert.equal("90", tostring(decode_proto(protos.scalars, encode_proto(protos.scalars, { d = 90.0 })).d))
  end)

  it("names the field at fault", function()
    local loop = { label = "l" }
    loop.kids = { loop }
    for _, case in ipairs({
      { "onSpawn", { id = 1, slots = { { item = 1 }, {} } }, 'field "slots.2.item" is required' },
      { "scalars", { u = 2 ^ 53 }, 'field "u" must be a finite number' },
      { "scalars", { t = "\255" }, 'field "t" must be a UTF-8 string' },
      { "lists", { us = { a = 1 } }, 'field "us" must be a list' },
      { "pinusMaps", { places = { 1 } }, 'field "places" must be a list of { key, value } pairs' },
      { "scalars", { 1, 2 }, "the value must be a table with named fields" },
      { "onTree", { root = loop }, "contains itself" },
    }) do
      assert.matches(case[3], select(2, pcall(encode_proto, protos[case[1]], case[2])), 1, true)
    end
  end)

  it("refuses a proto with an unknown type, and a number beyond 2^53", function()
    local source = { r = parse_message({ ["required int64 n"] = 1 }) }
    assert.matches(
      '"r" > "n" has the unknown type "int64"',
      select(2, pcall(compile_protos, source)),
      1,
      true
    )
    assert.matches(
      "beyond 2^53",
      select(2, pcall(decode_proto, protos.scalars, from_hex("088080808080808010"))),
      1,
      true
    )
  end)
end)
