local pomelod = require("pomelod")

local encode, decode = pomelod.json.encode, pomelod.json.decode

describe("JSON", function()
  it("gives back what it read, empty kinds and nulls included", function()
    for _, json in ipairs({
      "{}",
      "[]",
      "null",
      "false",
      '{"a":[]}',
      "[{},[],null,[null],true]",
      '"\\"\\\\\\n\\u0000\\u001f]^é世😀"',
      "[123456789012345,9007199254740991,9007199254740992,-9007199254740992]",
      "[0,-1,0.1,-2.5,0.30000000000000004,1e+100,1.7976931348623157e+308]",
    }) do
      assert.equal(json, encode((decode(json))))
    end
  end)

  it("writes a fresh empty table as an object, unless it is marked", function()
    assert.equal("[{},[],null]", encode({ {}, pomelod.array(), pomelod.null }))
    assert.equal('{"1001":true}', encode(pomelod.object({ [1001] = true })))
    assert.equal('{"1":"a"}', encode(pomelod.object({ "a" })))
    assert.same({ true, false }, { pomelod.is_array(decode("[]")), pomelod.is_array(decode("{}")) })
  end)

  it("treats whole numbers alike on every Lua", function()
    assert.equal("[2,90,2147483648]", encode({ 4 / 2, 90.0, 2 ^ 31 }))
    assert.equal("90 1000 7", table.concat(decode("[90.0,1e3,7]"), " "))
    assert.equal(2 ^ 60, decode(encode(decode("1152921504606847000"))))
  end)

  it("reads escapes, surrogate pairs and white space", function()
    local value = decode(' {\r\n\t"a\\/" : [ "\\ud83d\\uDE00\\u00e9\\b", "\\ud83d!" , -0.5E+1 ] , "b":{ } } ')
    assert.same({ ["a/"] = { "😀é\b", "\239\191\189!", -5 }, b = {} }, value)
  end)

  it("says where text stops being JSON, without quoting it", function()
    for json, at in pairs({
      [""] = 1,
      ["[1,]"] = 4,
      ['{"a":1,}'] = 8,
      ['{"a" 1}'] = 6,
      ["{a:1}"] = 2,
      ['"secret'] = 1,
      ['"a\\"'] = 5,
      ['"\\x"'] = 2,
      ["01"] = 2,
      ["1."] = 2,
      ["-"] = 1,
      ["nul"] = 1,
      ["[1"] = 3,
      ["{} x"] = 4,
    }) do
      assert.same({ nil, "the text is not valid JSON at byte " .. at }, { decode(json) }, json)
    end
    assert.matches("nests over", (select(2, decode(("["):rep(100000)))))
  end)

  it("names the field that it cannot write", function()
    local loop = {}
    loop.self = loop
    for problem, value in pairs({
      ['field "a.2" is not a finite number'] = { a = { 1, 0 / 0 } },
      ['field "f" is of type function'] = { f = print },
      ['field "holes" has keys that are neither'] = { holes = { [1] = 1, [3] = 3 } },
      ["the value has keys that are neither"] = { 1, name = "mixed" },
      ["is marked as an array"] = pomelod.array({ a = 1 }),
      ["contains itself"] = loop,
    }) do
      assert.matches(problem, select(2, encode(value)), 1, true)
    end
  end)

  it("refuses bytes that are not UTF-8, which a server would replace", function()
    for _, bytes in ipairs({
      "\255",
      "a\195",
      "\192\128",
      "\224\128\128",
      "\237\160\128",
      "\244\144\128\128",
      "é\128",
    }) do
      assert.matches('field "s" is not UTF-8', select(2, encode({ s = bytes })), 1, true)
    end
  end)

  if rawget(math, "maxinteger") then
    it("refuses an integer that a server would round", function()
      assert.matches("send it as a string", (select(2, encode(9007199254740993))))
    end)
  end
end)
