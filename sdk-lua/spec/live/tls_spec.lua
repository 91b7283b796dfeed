local Peer = require("spec.support.peer")
local helpers = require("spec.support.helpers")
local rig = require("spec.support.rig")

local call = helpers.call

describe("TLS", function()
  local own, other
  before_each(function()
    local certificates = rig.facts().certificates
    own, other = certificates.localhost, certificates.other
  end)
  after_each(helpers.tidy)

  local function assert_refused(url, options, reason)
    local client, heard = helpers.client(url, options)
    assert.matches("^UNTRUSTED: .*" .. reason, tostring((helpers.outcome(client, "connect"))))
    assert.same({ "closed", 0 }, { client.state, heard.reconnecting.count })
  end

  local function loopback()
    return { "127.0.0.1" }
  end

  it("accepts a trusted certificate by name and by address", function()
    local port = rig.daemon().tls_port
    for _, host in ipairs({ "localhost", "127.0.0.1" }) do
      assert.equal(
        1,
        call(helpers.client("tls://" .. host .. ":" .. port, { cafile = own.cert }), "sys.echo", 1)
      )
    end
  end)

  it("refuses a trusted certificate for another name, before it sends anything", function()
    local daemon = rig.daemon({ cert = other.cert, key = other.key })
    assert_refused("tls://localhost:" .. daemon.tls_port, { cafile = other.cert }, "not issued for localhost")
    assert_refused(daemon.tls, { cafile = other.cert }, "not issued for 127.0.0.1")
    local client =
      helpers.client("tls://eu.other.test:" .. daemon.tls_port, { cafile = other.cert, resolve = loopback })
    assert.equal(1, call(client, "game.books").opened)
  end)

  it("refuses a certificate that it was not told to trust", function()
    assert_refused(rig.daemon().tls, { cafile = other.cert }, "not trusted")
  end)

  it("refuses an expired certificate", function()
    local expired = rig.facts().certificates.expired
    assert_refused(
      rig.daemon({ cert = expired.cert, key = expired.key }).tls,
      { cafile = expired.cert },
      "expired"
    )
  end)

  it("accepts exactly the pinned certificate, whatever its names", function()
    local url = rig.daemon({ cert = other.cert, key = other.key }).tls
    assert.equal(1, call(helpers.client(url, { fingerprint = other.fingerprint }), "sys.echo", 1))
    assert_refused(url, { fingerprint = own.fingerprint }, "another fingerprint")
    assert_refused(url, { fingerprint = own.fingerprint, insecure = true }, "another fingerprint")
    assert_refused(url, { fingerprint = other.fingerprint, cafile = own.cert }, "not trusted")
  end)

  it("accepts anything only when told to be insecure", function()
    assert.equal(1, call(helpers.client(rig.daemon().tls, { insecure = true }), "sys.echo", 1))
  end)

  it("fails closed when luasec cannot show a certificate's names", function()
    require("ssl")
    helpers.replace(debug.getregistry()["SSL:Certificate"].__index, "extensions", nil)
    assert_refused(rig.daemon().tls, { cafile = own.cert }, "cannot be checked")
  end)

  it("shows a client certificate, and says when one is wanted", function()
    local url = rig.daemon({ clientCa = other.cert }).tls
    assert.equal(
      1,
      call(helpers.client(url, { cafile = own.cert, cert = other.cert, key = other.key }), "sys.echo", 1)
    )
    assert_refused(url, { cafile = own.cert }, "set cert and key")
  end)

  it("never falls back to plain text", function()
    local daemon = rig.daemon()
    local client = helpers.client((daemon.tcp:gsub("tcp", "tls")), { cafile = own.cert, max_retries = 1 })
    assert.equal("UNAVAILABLE", helpers.outcome(client, "connect").error)
    assert.equal(1, call(helpers.client(daemon.tcp), "game.books").opened)
  end)

  it("carries 1 MB each way through a trickling proxy", function()
    local proxy, text = rig.proxy(rig.daemon().tls), helpers.noise(1000):rep(1000)
    proxy.set("trickle", 701)
    local client, heard = helpers.connected(proxy.url, { cafile = own.cert, compress = false })
    assert.is_true(text == call(client, "sys.echo", text))
    assert.equal(0, heard.disconnected.count)
  end)

  it("goes on with a write that the socket took only in part", function()
    local peer, text = Peer.new(), helpers.noise(1000):rep(12000)
    peer.certificate = own
    local client = helpers.connected((peer.url:gsub("tcp", "tls")), { cafile = own.cert })
    client:notify("a.b.c", text)
    client:poll(math.huge)
    assert.is_true(client._core.connector.link.socket.buffered > 0)
    assert.is_true(peer.messages.wait(1)[1].payload == '"' .. text .. '"')
  end)
end)
