import assert from 'node:assert/strict';
import { test } from 'node:test';
import { deflateSync, inflateSync } from 'node:zlib';
import { Type, createApp } from 'pomelod';
import { createCodec } from 'pomelod/protobuf';
import { CANCEL, FLAG_ERROR, FLAG_ZLIB, PUSH, REQUEST, encodeMessage } from '../../protocol/messages.js';
import {
  DATA,
  HANDSHAKE,
  HANDSHAKE_ACK,
  HEARTBEAT,
  KICK,
  RECEIPT,
  encodePackage,
} from '../../protocol/packages.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw, helloPackage, jsonBytes, openRaw, requestPackage } from '../support/raw-client.js';
import { Collector, failureOf, range } from '../support/waiting.js';

const request = (id: number, body: Uint8Array, flags = 0, route: string | number = 'sys.echo') =>
  encodeMessage({ type: REQUEST, id, route, body, flags });

test('requests arrive split at every byte, or a hundred in one write, with ids at every edge', async (t) => {
  const server = await startDaemon(t);
  const ids = [127, 128, 16_383, 16_384, 2 ** 31, 2 ** 32 - 1, ...range(94).map((n) => n + 1)];
  for (const trickle of [1, Infinity]) {
    const proxy = Object.assign(await startProxy(t, server.url), { trickle });
    const raw = await connectRaw(t, proxy.url);
    raw.send(Buffer.concat(ids.map((id) => requestPackage(id, 'sys.echo', { id }))));
    assert.deepEqual(
      (await raw.messages.count(100)).map(({ id, json }) => [id, json]),
      ids.map((id) => [id, { id }]),
    );
  }
});

test('a WebSocket client gets one package in each message, and may send several', async (t) => {
  const raw = await connectRaw(t, (await startDaemon(t, undefined, { heartbeat: 0 })).urlFor('ws'));
  const sizes = new Collector();
  raw.socket.on('message', (bytes) => sizes.add(bytes.length));
  raw.send(Buffer.concat(range(50).map((n) => requestPackage(n + 1, 'sys.echo'))));
  assert.deepEqual(await sizes.count(50), Array(50).fill(8));
});

test('a stock client gets only what every stock client reads', async (t) => {
  const app = createApp()
    .method('nothing', () => undefined)
    .method('null', () => null);
  const raw = await connectRaw(t, (await startDaemon(t, app, { heartbeat: 1500 })).url, {
    type: 'any',
    ext2: 1,
  });
  assert.deepEqual(raw.answer, { code: 200, sys: { heartbeat: 2 } });
  assert.deepEqual([await raw.request('nothing'), await raw.request('null')], [{}, {}]);
  assert.equal(raw.packages.items[1].type, HEARTBEAT);
  await raw.request('sys.echo', { text: `é😀${'x'.repeat(5000)}` });
  assert.match(raw.messages.items[2].bytes.toString(), /^\{"text":"é\\ud83d\\ude00x/);
  await raw.request('no.such');
  assert.deepEqual(
    raw.messages.items.map(({ flags }) => flags),
    [0, 0, 0, 0],
  );
  raw.send(request(9, Buffer.from('22eda0bdedb88022', 'hex')));
  assert.equal((await raw.responseTo(9)).json, '😀');
});

test('a bad call fails alone, and the link stays up', async (t) => {
  const raw = await connectRaw(t, (await startDaemon(t, undefined, { maxMessageBytes: 2000 })).url, {
    ext: { errors: true, zlib: true },
  });
  const cases: [Uint8Array, string, RegExp][] = [
    [request(1, Buffer.from('{"a":')), 'INVALID_INPUT', /not valid JSON/],
    [request(2, Buffer.from('['.repeat(129) + ']'.repeat(129))), 'TOO_LARGE', /depth is 128/],
    [request(3, Buffer.from('not zlib'), FLAG_ZLIB), 'INVALID_INPUT', /not valid zlib/],
    [request(4, deflateSync(Buffer.alloc(1_000_000)), FLAG_ZLIB), 'TOO_LARGE', /maxMessageBytes is 2000/],
    [request(5, jsonBytes({}), 0, 999), 'NOT_FOUND', /code 999/],
  ];
  for (const [bytes, name, message] of cases) {
    raw.send(bytes);
    const { flags, json } = await raw.messages.next();
    assert.deepEqual([flags, json.error], [FLAG_ERROR, name]);
    assert.match(json.message, message);
  }
  raw.send(request(6, Buffer.of()));
  assert.deepEqual((await raw.messages.next()).json, {});
});

test('zlib is used both ways from the threshold, where it was agreed', async (t) => {
  const server = await startDaemon(t, undefined, { compress: 500 });
  const raw = await connectRaw(t, server.url, { ext: { zlib: true } });
  const text = 'é'.repeat(300);
  raw.send(request(1, deflateSync(jsonBytes(text)), FLAG_ZLIB));
  raw.send(request(2, jsonBytes('x'.repeat(400))));
  const [large, small] = await raw.messages.count(2);
  assert.deepEqual(
    [large.flags, JSON.parse(inflateSync(large.bytes).toString()), small.flags],
    [FLAG_ZLIB, text, 0],
  );

  const proxy = await startProxy(t, server.url);
  const huge = text.repeat(1000);
  assert.equal(await (await connectClient(t, proxy.url)).rpcPromise('sys.echo', huge), huge);
  assert.ok(proxy.bytes.up + proxy.bytes.down < huge.length / 10);
});

test('a bad frame or a reset in any state closes that connection alone, with a reason', async (t) => {
  const server = await startDaemon(t, undefined, { maxMessageBytes: 1000 });
  const bystander = await server.connect();
  const beforeHello: [Uint8Array, RegExp][] = [
    [Buffer.of(0, 0, 0, 0), /Unknown package type 0/],
    [requestPackage(1, 'sys.ping'), /must be a handshake/],
    [encodePackage(HANDSHAKE, Buffer.from('{')), /not valid JSON/],
    [encodePackage(HANDSHAKE, jsonBytes({})), /required property 'sys'/],
    [helloPackage({ ext: { resume: { token: 1 } } }), /handshake\.sys\.ext\.resume/],
    [Buffer.of(HANDSHAKE, 1, 0, 0), /handshake size is 32768/],
  ];
  const afterAck: [Uint8Array, RegExp][] = [
    [Buffer.of(99, 0, 0, 0), /Unknown package type 99/],
    [helloPackage(), /package of type 1/],
    [encodePackage(KICK), /package of type 5/],
    [encodePackage(RECEIPT, Buffer.of(0)), /package of type 6/],
    [encodePackage(DATA), /is empty/],
    [encodePackage(DATA, Buffer.of(0, 0x80)), /inside its id/],
    [encodePackage(DATA, Buffer.of(0x40, 1, 0, 1, 97)), /did not agree on/],
    [encodeMessage({ type: PUSH, route: 'x' }), /message of type 3/],
    [encodeMessage({ type: CANCEL, id: 1 }), /message of type 6/],
    [request(1, deflateSync('{}'), FLAG_ZLIB), /did not agree/],
    [Buffer.of(DATA, 0, 1001 >> 8, 1001 & 0xff), /1001 bytes \(maxMessageBytes is 1000\)/],
  ];
  const webSocketOnly: [unknown, RegExp][] = [
    ['text', /must be binary/],
    [Buffer.of(DATA, 0, 0, 9), /ends inside a package/],
  ];
  webSocketOnly.push([Buffer.alloc(100_000), /maxMessageBytes is 1000/]);
  for (const transport of ['tcp', 'ws'] as const) {
    const url = server.urlFor(transport);
    for (const [bytes, message] of beforeHello) {
      const raw = await openRaw(t, url);
      raw.send(bytes);
      const answer = await raw.first(HANDSHAKE);
      assert.equal(answer.code, 500);
      assert.match(answer.message, message);
      await raw.closed;
    }
    for (const [bytes, message] of transport === 'ws' ? [...afterAck, ...webSocketOnly] : afterAck) {
      const raw = await connectRaw(t, url);
      raw.send(bytes);
      assert.match((await raw.first(KICK)).reason, message);
      await raw.closed;
    }
  }
  const conversation = [
    Buffer.from('GET / HT'),
    Buffer.of(0x16, 3, 1),
    helloPackage().subarray(0, 6),
    helloPackage(),
  ];
  for (const port of ['tcp', 'tls'] as const) {
    for (const bytes of [
      Buffer.of(),
      ...conversation,
      Buffer.concat([helloPackage(), encodePackage(HANDSHAKE_ACK), Buffer.of(DATA, 0)]),
    ]) {
      const raw = await openRaw(t, server.urlFor(port));
      raw.socket.removeAllListeners('data');
      raw.send(bytes);
      await bystander.rpcPromise('sys.ping');
      if (raw.socket.readyState === 'open') raw.socket.resetAndDestroy();
    }
  }
  const exact = await connectRaw(t, server.url);
  assert.equal((await exact.request('sys.echo', 'x'.repeat(987))).length, 987);
  assert.equal(await bystander.rpcPromise('sys.echo', 'unharmed'), 'unharmed');
  assert.deepEqual(
    server.logs.items.filter(({ level }) => level >= 50),
    [],
  );
});

const move = { 'required uInt32 seq': 1, 'repeated double path': 2 };
const protos = {
  client: { 'a.b.move': move, 'a.b.toggle': { 'required bool on': 1 } },
  server: {
    'a.b.move': move,
    onMove: move,
    onMaybe: { 'optional string text': 1 },
    onFlag: { 'required bool on': 1 },
  },
};
const gameWith = (options) =>
  createApp(options)
    .method(
      'a.b.move',
      { aliases: ['move'], input: Type.Object({ seq: Type.Number() }) },
      (params, { session }) => {
        session.push('onMove', params);
        return params.seq === 13 ? { path: [] } : params;
      },
    )
    .method('a.b.toggle', (params, { session }) => session.push('onFlag', params));

test('each kind of client gets the protos that it can read, and cached tables are not sent again', async (t) => {
  const { url } = await startDaemon(t, gameWith({ protos, dictionary: ['onMove'] }));
  const tablesFor = async (sys: object) => (await connectRaw(t, url, sys)).answer.sys;
  const routesIn = ({ protos: { client, server } }) => [
    Object.keys(client).sort(),
    Object.keys(server).sort(),
  ];
  const stock = await tablesFor({});
  assert.deepEqual(routesIn(stock), [
    ['a.b.move', 'move'],
    ['onMaybe', 'onMove'],
  ]);
  assert.deepEqual(routesIn(await tablesFor({ version: '0.3.5-release' })), [
    ['a.b.move', 'move'],
    ['onMove'],
  ]);
  assert.deepEqual(routesIn(await tablesFor({ ext: { errors: true, protos: true } })), [
    ['a.b.move', 'a.b.toggle', 'move'],
    ['a.b.move', 'move', 'onFlag', 'onMaybe', 'onMove'],
  ]);
  assert.deepEqual([stock.dict['a.b.move'], stock.routeToCode.onMove, stock.codeToRoute[3]], [1, 4, 'move']);
  assert.deepEqual(await tablesFor({ dictVersion: stock.dictVersion, protoVersion: stock.protos.version }), {
    useDict: true,
    useProto: true,
    heartbeat: 10,
  });

  const raw = await connectRaw(t, url);
  const codec = createCodec({ encoderProtos: stock.protos.client, decoderProtos: stock.protos.server });
  raw.send(request(1, codec.encode('a.b.move', { seq: 1, path: [0.5] }), 0, 1));
  const [push, response] = await raw.messages.count(2);
  assert.deepEqual(
    [push.route, codec.decode('onMove', push.bytes), response.json],
    [4, { seq: 1, path: [0.5] }, { seq: 1, path: [0.5] }],
  );
  raw.send(request(2, Buffer.of(0x08), 0, 1));
  assert.match((await raw.responseTo(2)).json.message, /"a.b.move".*"seq" is cut short/);

  const bare = await startDaemon(t);
  assert.deepEqual((await connectRaw(t, bare.url, { protoVersion: 'stale' })).answer.sys.protos.server, {});
});

test('our SDK uses every proto, and a value that breaks one names route and field while the link stays up', async (t) => {
  const server = await startDaemon(t, gameWith({ protos }));
  const client = await server.connect();
  const pushes = new Collector();
  client.onPush('onFlag', pushes.add);
  assert.deepEqual(await client.rpcPromise('move', { seq: 2 ** 40, path: [90, -0.1], dropped: 1 }), {
    seq: 2 ** 40,
    path: [90, -0.1],
  });
  assert.match(
    (await failureOf(client.rpcPromise('a.b.move', { seq: 13 }))).message,
    /"a.b.move".*"seq" is required/,
  );
  assert.match(
    (await failureOf(client.rpcPromise('a.b.move', { seq: -1 }))).message,
    /"seq" must not be negative/,
  );
  assert.throws(
    () => server.daemon.broadcast('onFlag', { on: 'yes' }),
    /"onFlag".*"on" must be true or false/,
  );
  await client.rpcPromise('a.b.toggle', { on: false });
  assert.deepEqual(pushes.items, [{ on: false }]);
});

test('routes that are alike, or that share a place among the remembered ones, are kept apart', async (t) => {
  const routes = [...Array.from({ length: 600 }, (_, n) => `r${n}`), 'Aa', 'BB', 'é', 'Ã©', 'a', 'aa'];
  const app = routes.reduce((all, route) => all.method(route, () => route), createApp());
  const raw = await connectRaw(t, (await startDaemon(t, app)).url);
  const asked = [...routes, ...routes.toReversed()];
  assert.deepEqual(await Promise.all(asked.map((route) => raw.request(route))), asked);
});
