import assert from 'node:assert/strict';
import { once } from 'node:events';
import { type TestContext, test } from 'node:test';
import { WebSocket } from 'ws';
import { createApp } from '../../daemon/index.js';
import { startDaemon } from '../support/daemon.js';
import { PEERS } from '../support/databases.js';
import { connectRaw } from '../support/raw-client.js';
import { connectSocketIo, openSocketIo } from '../support/socket-io.js';
import { Collector, deferred, range } from '../support/waiting.js';

process.chdir(PEERS);

const TEXT = 'héllo 你好 😀 \u2028 "quoted" \\';
const POLLING = { transports: ['polling'] };
const WEBSOCKET = { transports: ['websocket'] };

async function start(t: TestContext, options = {}, { scheme = 'tcp', stock = {} } = {}) {
  const sessions = new Collector();
  const ends = new Collector();
  const notes = new Collector();
  const gate = deferred();
  const app = createApp({
    dictionary: ['onEcho'],
    protos: { server: { onEcho: { 'required string text': 1 } } },
  })
    .method('echo', ({ text }, { session }) => (session.push('onEcho', { text }), { text }))
    .method('wait', ({ n }) => (notes.add(n), gate.promise.then(() => ({ n }))))
    .onConnect(({ session }) => sessions.add(session))
    .onClose(ends.add);
  const { daemon, logs } = await startDaemon(t, app, { listen: 'none', ...options });
  const url = await daemon.listen(`${scheme}://127.0.0.1:0`, { stock: { socketIo: true, ...stock } });
  const http = (query: string, init?: RequestInit) =>
    fetch(`${url.replace('tcp', 'http')}/socket.io/${query}`, init);
  const logged = (pattern: RegExp) => logs.find(({ msg, why }) => pattern.test(`${msg} ${why}`));
  /** A client that polls by hand, so that a test decides when it reads. */
  async function pollByHand(protocol: number) {
    const query = `?EIO=${protocol}&transport=polling`;
    const [, sid] = /"sid":"(.*?)"/.exec(await (await http(query)).text());
    const post = (body: string) => http(`${query}&sid=${sid}`, { method: 'POST', body });
    return { post, poll: () => http(`${query}&sid=${sid}`) };
  }
  return { daemon, url, http, logged, pollByHand, sessions, ends, notes, gate };
}

test('every version of the client carries any text, on every transport', async (t) => {
  const { url } = await start(t);
  for (const version of [1, 2, 4]) {
    // A browser posts text, which version 1 does here only with forceBase64.
    for (const options of [POLLING, { ...POLLING, forceBase64: true }, WEBSOCKET, {}]) {
      const client = await connectSocketIo(t, url, version, options);
      const which = JSON.stringify([version, options]);
      assert.deepEqual(await client.request('echo', { text: TEXT }), { text: TEXT }, which);
      assert.deepEqual(await client.pushed('onEcho'), { route: 'onEcho', body: { text: TEXT } }, which);
      for (const id of [200, 0xc2a9, 2 ** 31 - 1]) {
        client.send(id, 'echo', { text: 'Ã©' });
        const answer = await client.received.find((text) => JSON.parse(text).id === id);
        assert.deepEqual(JSON.parse(answer).body, { text: 'Ã©' }, which);
      }
      client.socket.close();
    }
  }
});

test('pushes keep their order while a client changes from polling to a WebSocket', async (t) => {
  const { url, sessions } = await start(t);
  const client = await connectSocketIo(t, url, 2);
  const session = await sessions.next();
  let sent = 0;
  while (sent < 5 || client.socket.io.engine.transport.name === 'polling') {
    session.push('n', { n: sent++ });
    await client.received.count(sent - 2);
  }
  const texts = await client.received.count(sent);
  assert.deepEqual(
    texts.map((text) => JSON.parse(text).body.n),
    range(sent),
  );
});

test('the port still takes other clients, with their dictionary', async (t) => {
  const client = await connectRaw(t, (await start(t)).url);
  assert.equal((await client.request('echo', { text: 'a' })).text, 'a');
  assert.equal(client.messages.items[0].route, client.answer.sys.dict.onEcho);
});

test('socket.io works over TLS', async (t) => {
  const { url } = await start(t, {}, { scheme: 'tls' });
  for (const options of [POLLING, WEBSOCKET]) {
    const client = await connectSocketIo(t, url, 4, options);
    assert.deepEqual(await client.request('echo', { text: 'a' }), { text: 'a' });
  }
});

test('a token comes in the query or in auth', async (t) => {
  const { url } = await start(t, { token: 'secret' });
  await connectSocketIo(t, url, 1, { query: 'token=secret' });
  await connectSocketIo(t, url, 4, { auth: { token: 'secret' } });
  assert.equal((await openSocketIo(t, url, 4).refused).data.error, 'UNAUTHORIZED');
  assert.equal((await openSocketIo(t, url, 1).refused).error, 'UNAUTHORIZED');
});

test('an auth that nests too deep is refused with its cause', async (t) => {
  const { pollByHand, logged } = await start(t);
  await (await pollByHand(4)).post(`40{"a":${'['.repeat(9000)}${']'.repeat(9000)}}`);
  await logged(/Closed a connection .*(nests|deep)/);
});

test('maxClients counts socket.io clients', async (t) => {
  const { url } = await start(t, { maxClients: 1 });
  await connectSocketIo(t, url, 4, POLLING);
  assert.match((await openSocketIo(t, url, 4).refused).message, /maxClients/);
});

test('a message over maxMessageBytes ends its session, and names the limit', async (t) => {
  const { url, ends } = await start(t, { maxMessageBytes: 200_000 });
  for (const options of [POLLING, WEBSOCKET]) {
    for (const size of [200_001, 500_000]) {
      const client = await connectSocketIo(t, url, 4, options);
      const text = '"'.repeat(99_000);
      assert.deepEqual(await client.request('echo', { text }), { text });
      client.send(9, 'echo', { text: 'a'.repeat(size) });
      assert.match((await ends.next()).message, /maxMessageBytes/);
    }
  }
});

test('a message in another format ends only its own session', async (t) => {
  const { url, ends } = await start(t);
  const other = await connectSocketIo(t, url, 4, WEBSOCKET);
  for (const message of ['abc', '\0\0\0\x01\x09short', { route: 'echo' }, Buffer.from('bytes')]) {
    (await connectSocketIo(t, url, 4, WEBSOCKET)).socket.send(message);
    assert.match((await ends.next()).message, /^A socket.io message (must be text|ends inside)/);
  }
  (await connectSocketIo(t, url, 4, WEBSOCKET)).socket.io.engine.send('2{');
  assert.match((await ends.next()).message, /^A socket.io packet cannot be read/);
  other.socket.emit('anotherEvent', 1);
  assert.deepEqual(await other.request('echo', { text: 'a' }), { text: 'a' });
});

test('a client that never asks to connect is closed at handshakeTimeout', async (t) => {
  const { pollByHand, logged } = await start(t, { handshakeTimeout: 1500 });
  const client = await pollByHand(4);
  await logged(/No handshake came in time/);
  assert.equal((await client.poll()).status, 400);
});

test('maxHandshakes bounds the clients that poll and never ask to connect', async (t) => {
  const { pollByHand } = await start(t, { maxHandshakes: 3 });
  const clients = [];
  while (clients.length < 4) clients.push(await pollByHand(4));
  assert.equal((await clients[0].post('40')).status, 400);
  assert.equal((await clients[3].post('40')).status, 200);
});

test('a poll may wait for longer than handshakeTimeout', async (t) => {
  const { url, pollByHand, logged } = await start(t, { handshakeTimeout: 2000 });
  const clients = [await connectSocketIo(t, url, 4, POLLING), await connectSocketIo(t, url, 4, WEBSOCKET)];
  // Their deadlines have passed when that of a later client has, twice over.
  await pollByHand(4);
  await logged(/No handshake came in time/);
  const late = new WebSocket(`${url.replace('tcp', 'ws')}/socket.io/?EIO=4&transport=websocket`);
  await once(late, 'close');
  for (const client of clients) assert.deepEqual(await client.request('echo', { text: 'a' }), { text: 'a' });
});

test('a client that does not read is ended at maxPendingBytes', async (t) => {
  const { url, pollByHand, sessions, ends } = await start(t, { maxPendingBytes: '256KiB' });
  const stall = async () => {
    const socket = new WebSocket(`${url.replace('tcp', 'ws')}/socket.io/?EIO=3&transport=websocket`);
    t.after(() => socket.terminate());
    await once(socket, 'open');
    socket.pause();
  };
  for (const [index, connect] of [() => pollByHand(3), stall].entries()) {
    await connect();
    const session = await sessions.next();
    for (let sent = 0; ends.items.length === index; sent++) {
      assert.ok(sent < 1000, 'The session took 64 MB');
      session.push('big', { text: 'a'.repeat(64_000) });
      await new Promise(setImmediate);
    }
    assert.match(ends.items[index].message, /maxPendingBytes/);
  }
});

test("socket.io's own answers cannot pile up", async (t) => {
  const { pollByHand, ends } = await start(t);
  const client = await pollByHand(3);
  await client.post('1:2'.repeat(1000)).catch(() => undefined);
  assert.match((await ends.next()).message, /does not read the answers/);
});

test('a notify is taken when the close comes in the same post', async (t) => {
  const { pollByHand, notes, gate, ends } = await start(t);
  const client = await pollByHand(4);
  await client.post('40');
  await client.poll();
  gate.resolve();
  await client.post(`42${JSON.stringify(['message', '\0\0\0\0\x04wait{"n":7}'])}\x1e1`);
  await ends.next();
  assert.deepEqual(notes.items, [7]);
});

test('notifies past maxInFlight wait their turn', async (t) => {
  for (const options of [POLLING, WEBSOCKET]) {
    const { url, notes, gate } = await start(t, { maxInFlight: 2 });
    const client = await connectSocketIo(t, url, 4, options);
    for (const n of range(40)) client.send(0, 'wait', { n, padding: 'a'.repeat(10_000) });
    await notes.count(1);
    gate.resolve();
    assert.deepEqual(await notes.count(40), range(40));
  }
});

test('an old client that falls silent after its upgrade is dropped', async (t) => {
  const { url, ends } = await start(t, {}, { stock: { heartbeat: 500, heartbeatTimeout: 1500 } });
  const { socket } = await connectSocketIo(t, url, 2);
  const { engine } = socket.io;
  if (engine.transport.name === 'polling') await new Promise((resolve) => engine.once('upgrade', resolve));
  engine.ping = engine.onHeartbeat = () => undefined;
  clearTimeout(engine.pingIntervalTimer);
  clearTimeout(engine.pingTimeoutTimer);
  assert.equal((await ends.next()).reason, 'TIMEOUT');
});

test('the option origins decides which pages may poll or open a WebSocket', async (t) => {
  const { url, http } = await start(t, { origins: ['https://game.example'] });
  const poll = (origin: string, method = 'GET') =>
    http('?EIO=3&transport=polling', { method, headers: { origin } });
  for (const method of ['GET', 'OPTIONS']) {
    const { ok, headers } = await poll('https://game.example', method);
    assert.deepEqual([ok, headers.get('access-control-allow-origin')], [true, 'https://game.example']);
  }
  assert.equal((await poll('https://other.example')).status, 403);
  assert.equal((await http('?EIO=3&transport=polling&j=0')).status, 400);
  const extraHeaders = { origin: 'https://other.example' };
  await assert.rejects(connectSocketIo(t, url, 4, { ...WEBSOCKET, extraHeaders }));
});

test('the block list sees the address behind a trusted proxy', async (t) => {
  const { daemon, url, sessions, ends } = await start(t, { trustedProxies: ['127.0.0.1'] });
  for (const [index, options] of [POLLING, WEBSOCKET].entries()) {
    const address = `203.0.113.${index}`;
    const behindProxy = { ...options, extraHeaders: { 'x-forwarded-for': address } };
    await connectSocketIo(t, url, 4, behindProxy);
    assert.equal((await sessions.next()).address, address);
    await daemon.blockList.add(address);
    await ends.next();
    await assert.rejects(connectSocketIo(t, url, 4, behindProxy));
  }
  assert.equal(sessions.items.length, 2);
});

test('a drain answers the running calls of a client that polls', async (t) => {
  const { daemon, url, notes, gate } = await start(t, { drainTimeout: 20_000 });
  const client = await connectSocketIo(t, url, 4, POLLING);
  const answer = client.request('wait', { n: 1 });
  await notes.count(1);
  const closing = daemon.close();
  assert.equal((await client.request('echo')).error, 'UNAVAILABLE');
  gate.resolve();
  assert.deepEqual(await answer, { n: 1 });
  assert.equal(await client.closed, 'transport close');
  await closing;
});

test('the log names the cause when a client has socket.io 0.9', async (t) => {
  const { http, logged } = await start(t);
  assert.equal((await http('1/?t=1')).status, 400);
  await logged(/Refused a socket.io client It has socket.io 0.9/);
});

test("the port serves socket.io's browser client, as pomelo did", async (t) => {
  const { http } = await start(t);
  assert.match(await (await http('socket.io.js')).text(), /Socket\.IO v4/);
});
