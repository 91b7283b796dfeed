import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, Type, createApp } from 'pomelod';
import { startTestServer } from 'pomelod/testing';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { failureOf, never, nextEvent } from '../support/waiting.js';

test('an onConnect or onResume that returns false lets the client in, and the log says so once', async (t) => {
  const app = createApp()
    .onConnect(() => false)
    .onResume(() => Promise.resolve(false));
  const { url, logs, connect } = await startDaemon(t, app);
  const proxy = await startProxy(t, url);
  const [client] = [await connectClient(t, proxy.url), await connect()];
  proxy.cut();
  assert.equal((await nextEvent(client, 'connected'))[1].resumed, true);
  const warnings = logs.items.filter(({ msg }) => /returned false.*throw/.test(msg));
  assert.deepEqual(
    warnings.map(({ msg }) => msg.split(' ')[0]),
    ['onConnect', 'onResume'],
  );
});

test('an onConnect that returns an error refuses the client, and the log says so once', async (t) => {
  const { logs, connect } = await startDaemon(
    t,
    createApp().onConnect(() => new RpcError('BANNED')),
  );
  for (const attempt of [connect, connect]) assert.equal((await failureOf(attempt())).error, 'BANNED');
  assert.equal(logs.items.filter(({ msg }) => /returned an error/.test(msg)).length, 1);
});

test('an onJoin that returns false is named once', async (t) => {
  const app = createApp().channel('/room/:id', { subscribe: true, onJoin: () => false });
  const { logs, connect } = await startDaemon(t, app);
  const client = await connect();
  for (const name of ['/room/1', '/room/2']) await client.subscribe(name, () => undefined);
  assert.equal(logs.items.filter(({ msg }) => /onJoin returned false/.test(msg)).length, 1);
});

test('hooks that hang in a drain do not keep the later ones from running', async (t) => {
  const ran = [];
  const hang = (name: string) => () => (ran.push(name), never());
  const app = createApp()
    .channel('/room/:id', { subscribe: true, onLeave: hang('leave') })
    .onClose(hang('first close'))
    .onClose(() => ran.push('second close'));
  const { daemon, connect } = await startDaemon(t, app, { drainTimeout: 300, callTimeout: 2000 });
  const client = await connect();
  for (const name of ['/room/1', '/room/2']) await client.subscribe(name, () => undefined);
  await daemon.close();
  assert.deepEqual(ran, ['leave', 'leave', 'first close', 'second close']);
});

test('the hooks and middleware of an app that several files use run once', async (t) => {
  const ran: string[] = [];
  const login = createApp()
    .onConnect(() => ran.push('login'))
    .use('*', (_params, _ctx, next) => (ran.push('fee'), next()));
  const file = (name: string) =>
    createApp()
      .use(login)
      .onConnect(() => ran.push(name))
      .method(name, () => 1);
  const { connect } = await startDaemon(t, createApp().use(file('shop')).use(file('guild')).use(login));
  await (await connect()).rpcPromise('shop');
  assert.deepEqual(ran, ['login', 'shop', 'guild', 'fee']);
});

test('a short test shows the warning about a field that the state lacks', async (t) => {
  const app = createApp().room('r', (room) =>
    room.method('slip', (_params, { room }) => (room.state.scroe = 1)),
  );
  const write = t.mock.method(process.stderr, 'write', () => true);
  const server = await startTestServer(app);
  t.after(() => server.close());
  await (await (await server.connect()).rooms('r').join()).call('slip');
  await server.close();
  const lines = write.mock.calls.map(({ arguments: [line] }) => String(line));
  assert.equal(lines.filter((line) => line.includes('state.scroe is not in the schema')).length, 1);
});

test('a wrong item of a list is called an item', async (t) => {
  const app = createApp().method('swap', { input: Type.Array(Type.String()) }, () => 1);
  const client = await (await startDaemon(t, app)).connect();
  await assert.rejects(client.rpcPromise('swap', [7]), {
    message: 'Invalid input: item 0 must be string',
    details: [{ field: '0', message: 'must be string' }],
  });
});
