local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")

local function connect(url, name)
  return helpers.connected(url, { user = { name = name } })
end

---Reads a channel's presence. `shows` waits until the list has these ids.
local function read(client, channel)
  local reading, outcomes = { calls = 0 }, helpers.collector()
  reading.stop = client:presence(channel or "/hall/1", function(members, status)
    local ids = {}
    for index, member in ipairs(members) do
      ids[index] = member.id
    end
    reading.members, reading.status, reading.ids = members, status, table.concat(ids, " ")
    reading.calls = reading.calls + 1
  end, function(err)
    outcomes.add(err or false)
  end)
  function reading.shows(ids)
    helpers.wait(function()
      return reading.ids == ids
    end)
  end
  reading.err = outcomes.wait(1)[1] or nil
  return reading
end

describe("presence", function()
  after_each(helpers.tidy)

  it("lists who comes, changes and goes", function()
    local url = rig.presence().tcp
    local bob, ann = connect(url, "bob"), connect(url, "ann")
    local list = read(bob)
    assert.same({ { id = "bob", info = { mood = "calm" }, online = true } }, list.members)
    local other = read(ann)
    list.shows("ann bob")
    helpers.call(ann, "set", { key = "mood", value = "glad" })
    helpers.wait(function()
      return list.members[1].info.mood == "glad"
    end)
    other.stop()
    list.shows("bob")
    assert.equal(4, list.calls)
  end)

  it("gives a second listener the list, and goes on when the first stops", function()
    local url = rig.presence().tcp
    local ann = connect(url, "ann")
    local first, second = read(ann), read(ann)
    assert.equal("ann", second.ids)
    first.stop()
    read((connect(url, "bob")))
    second.shows("ann bob")
    assert.equal("ann", first.ids)
  end)

  it("goes on after a resume and after a lost session", function()
    local url = rig.presence().tcp
    local proxy = rig.proxy(url)
    local ann, heard = connect(proxy.url, "ann")
    local list = read(ann)
    proxy.call("cut")
    heard.connected.wait(2)
    ann:notify("lose")
    heard.connected.wait(3)
    read((connect(url, "bob"))).shows("ann bob")
    list.shows("ann bob")
  end)

  it("is refused by the rule, and ends when the user changes", function()
    local ann = connect(rig.presence().tcp, "ann")
    assert.equal("FORBIDDEN", read(ann, "/guild").err.error)
    helpers.call(ann, "become", { uid = "gus" })
    local list = read(ann, "/guild")
    assert.equal("gus", list.ids)
    helpers.call(ann, "become", { uid = "bob" })
    list.shows("")
    assert.is_true(list.status.ended)
  end)

  it("is cancelled by a stop before the first list, and can begin again", function()
    local ann, outcomes = connect(rig.presence().tcp, "ann"), helpers.collector()
    ann:presence("/hall/1", error, outcomes.add)()
    assert.equal("ann", read(ann).ids)
    assert.equal("CANCELLED", outcomes.items[1].error)
  end)

  it("says that an app has none", function()
    local client = helpers.connected(rig.daemon().tcp)
    assert.equal("No channel of this app has the option presence", read(client).err.message)
  end)
end)
