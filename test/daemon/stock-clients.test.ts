// Each client here is its real handshake, and the bytes that its source writes and expects.
import assert from 'node:assert/strict';
import { type TestContext, test } from 'node:test';
import { deflateSync } from 'node:zlib';
import { createApp } from '../../daemon/index.js';
import { FLAG_ZLIB, NOTIFY, PUSH, REQUEST, encodeMessage } from '../../protocol/messages.js';
import { KICK } from '../../protocol/packages.js';
import { startDaemon } from '../support/daemon.js';
import { connectRaw, jsonBytes } from '../support/raw-client.js';

const PITAYA = { platform: 'linux', libVersion: '4.6.2', clientBuildNumber: '1', clientVersion: '1.0' };
const COCOS = { type: 'js-websocket', version: '0.0.1', rsa: {} };
const UNITY = { type: 'unity-socket', version: '0.3.0' };

const TEXT = { 'required string text': 1 };
const UTF8 = '0a04f09f9880';
const CESU8 = '0a06eda0bdedb880';

function start(t: TestContext, appOptions = {}, options = {}) {
  const app = createApp(appOptions)
    .onConnect(({ user, welcome }) => welcome(user.welcome))
    .channel('/room', { subscribe: true, publish: true })
    .method('echo', (params) => params)
    .method('bytes', () => new Uint8Array([97, 98]))
    .method('tell', (params, { session }) => void session.push('onTold', params));
  return startDaemon(t, app, options);
}

const deflated = (id: number, route: string, body: Buffer) =>
  encodeMessage({ type: id ? REQUEST : NOTIFY, flags: FLAG_ZLIB, id, route, body: deflateSync(body) });
const pushTo = (client) => client.messages.find(({ type }) => type === PUSH);

test('libpitaya may compress what it sends, and is sent nothing compressed', async (t) => {
  for (const compress of [false, 100]) {
    const client = await connectRaw(t, (await start(t, {}, { compress })).url, PITAYA);
    const params = { text: 'ha'.repeat(2000) };
    client.send(deflated(1, 'echo', jsonBytes(params)));
    client.send(deflated(0, 'tell', jsonBytes(params)));
    for (const { flags, json } of await client.messages.count(2))
      assert.deepEqual([flags, json], [0, params]);
  }
});

test('with everyClient, any stock client may compress, as on a pitaya server', async (t) => {
  const source = { nested: { Say: { fields: { text: { type: 'string', id: 1 } } } } };
  const { url } = await start(t, {
    protos: { google: { source, client: { echo: 'Say' }, everyClient: true } },
  });
  const client = await connectRaw(t, url, {});
  client.send(deflated(1, 'echo', Buffer.from(UTF8, 'hex')));
  assert.deepEqual((await client.responseTo(1)).json, { text: '😀' });
});

test("libpitaya's message fails alone if it inflates past maxMessageBytes", async (t) => {
  const client = await connectRaw(t, (await start(t, {}, { maxMessageBytes: 10_000 })).url, PITAYA);
  client.send(deflated(9, 'echo', jsonBytes('a'.repeat(1_000_000))));
  assert.equal((await client.responseTo(9)).json.error, 'TOO_LARGE');
  assert.deepEqual(await client.request('echo', { n: 1 }), { n: 1 });
});

test('another stock client still may not compress', async (t) => {
  const client = await connectRaw(t, (await start(t)).url, UNITY);
  client.send(deflated(1, 'echo', jsonBytes({})));
  assert.equal((await client.first(KICK)).error, 'PROTOCOL_ERROR');
});

test("libpitaya is spared the dictionary and pomelo's protos", async (t) => {
  const protos = { client: { tell: TEXT }, server: { onTold: TEXT } };
  const client = await connectRaw(t, (await start(t, { dictionary: ['onTold'], protos })).url, PITAYA);
  assert.deepEqual(Object.keys(client.answer.sys), ['heartbeat']);
  await client.request('tell', { text: 'a' });
  const { route, json } = await pushTo(client);
  assert.deepEqual([route, json], ['onTold', { text: 'a' }]);
});

test('stock.utf8 of an app or of a port decides how emoji are written', async (t) => {
  for (const [ofApp, ofPort, expected] of [
    [undefined, undefined, CESU8],
    [true, undefined, UTF8],
    [undefined, true, UTF8],
    [true, false, CESU8],
  ]) {
    const { daemon } = await start(t, { protos: { server: { onTold: TEXT } }, stock: { utf8: ofApp } });
    const client = await connectRaw(
      t,
      await daemon.listen('tcp://127.0.0.1:0', { stock: { utf8: ofPort } }),
      COCOS,
    );
    await client.request('tell', { text: '😀' });
    assert.equal((await pushTo(client)).bytes.toString('hex'), expected);
  }
});

test('stock.objectBodies wraps every body that is not an object', async (t) => {
  const { url, daemon } = await start(t, { stock: { objectBodies: true } });
  const client = await connectRaw(t, url, UNITY, { welcome: ['hi'] });
  assert.deepEqual(client.answer.user, { value: ['hi'] });
  assert.deepEqual(await client.request('bytes'), { value: 'YWI=' });
  await client.request('sys.subscribe', { channel: '/room' });
  const values = [[1], '{', 0, false];
  for (const value of values) {
    assert.deepEqual(await client.request('echo', value), { value });
    await client.request('tell', value);
    await daemon.channel('/room').publish(value);
  }
  assert.deepEqual(await client.request('echo', { a: [] }), { a: [] });
  assert.deepEqual(
    client.messages.items.filter(({ type }) => type === PUSH).map(({ json }) => json),
    values.flatMap((value) => [{ value }, { value }]),
  );
});

test('stock.objectBodies leaves our own clients as they are', async (t) => {
  const client = await (await start(t, { stock: { objectBodies: true } })).connect();
  assert.deepEqual(await client.rpcPromise('echo', [1]), [1]);
});

test("without it, the log warns once when Unity's client is sent such a body", async (t) => {
  const { url, logs } = await start(t);
  const warnings = () => logs.items.filter(({ msg }) => msg.includes('stock.objectBodies'));
  await (await connectRaw(t, url, COCOS)).request('echo', [1]);
  const client = await connectRaw(t, url, UNITY);
  await client.request('echo', {});
  assert.equal(warnings().length, 0);
  assert.deepEqual([await client.request('echo', [1]), await client.request('echo', 2)], [[1], 2]);
  assert.deepEqual(
    warnings().map(({ route }) => route),
    ['echo'],
  );
});

test('a wrong option for stock clients stops the start', async (t) => {
  await assert.rejects(start(t, { stock: true }), /stock must be like/);
  await assert.rejects(start(t, { stock: { utf: true } }), /createApp\(\{ stock \}\).*utf/);
  await assert.rejects(start(t, { stock: { utf8: 'yes' } }), /utf8 must be true or false/);
  const { daemon } = await start(t);
  await assert.rejects(
    daemon.listen('tcp://127.0.0.1:0', { stock: { objectBodies: 1 } }),
    /must be true or false/,
  );
});
