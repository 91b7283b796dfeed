import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { HANDSHAKE, HEARTBEAT, KICK, encodePackage } from '../../protocol/packages.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw, helloPackage, openRaw, requestPackage } from '../support/raw-client.js';
import { Collector, deferred, failureOf, never, nextEvent, range } from '../support/waiting.js';

test('maxClients counts clients that onConnect is still checking, but not silent sockets', async (t) => {
  const checking = new Collector();
  const { url } = await startDaemon(
    t,
    createApp().onConnect(() => new Promise(checking.add)),
    { maxClients: 2 },
  );
  await Promise.all(range(5).map(() => openRaw(t, url)));
  const admitted = Promise.all(range(2).map(() => connectRaw(t, url)));
  await checking.count(2);
  const { answer } = await connectRaw(t, url);
  assert.deepEqual(
    [answer.error, answer.details, answer.reconnect],
    ['MAX_CLIENTS', { limit: 'maxClients', max: 2 }, true],
  );
  for (const pass of checking.items) pass();
  assert.deepEqual(
    (await admitted).map((client) => client.answer.code),
    [200, 200],
  );
});

test('unfinished handshakes have a budget and a deadline, and cannot keep a player out', async (t) => {
  const server = await startDaemon(t, undefined, { maxHandshakes: 3 });
  const idle = [];
  while (idle.length < 3) idle.push(await openRaw(t, server.urlFor('ws')));
  await server.connect({ maxRetries: 0 });
  assert.match((await idle[0].first(HANDSHAKE)).message, /maxHandshakes is 3/);

  const { urlFor } = await startDaemon(t, undefined, { handshakeTimeout: 100 });
  const [partial, unacknowledged, ...silent] = await Promise.all(
    (['tcp', 'tcp', 'tcp', 'tls'] as const).map((each) => openRaw(t, urlFor(each))),
  );
  partial.send(helloPackage().subarray(0, 6));
  unacknowledged.send(helloPackage());
  assert.match((await partial.first(HANDSHAKE)).message, /handshakeTimeout is 100/);
  await Promise.all([partial, unacknowledged, ...silent].map(({ closed }) => closed));
});

test('maxConnectionsPerAddress refuses one more, but not a resume', async (t) => {
  const server = await startDaemon(t, undefined, { maxConnectionsPerAddress: 1 });
  const proxy = await startProxy(t, server.url);
  const client = await connectClient(t, proxy.url);
  assert.equal((await connectRaw(t, server.url)).answer.details.limit, 'maxConnectionsPerAddress');
  proxy.strand();
  assert.deepEqual((await nextEvent(client, 'connected'))[1], { resumed: true });
  await client.close();
  await server.connect();
});

test('past maxInFlight a stock client is refused, while our SDK waits', async (t) => {
  let running = 0;
  let most = 0;
  const app = createApp()
    .method('stuck', never)
    .method('work', async ({ n }) => {
      most = Math.max(most, ++running);
      await new Promise(setImmediate);
      running--;
      return n;
    });
  const server = await startDaemon(t, app, { maxInFlight: 4, drainTimeout: 50 });
  const stock = await connectRaw(t, server.url);
  for (const n of range(4)) stock.send(requestPackage(100 + n, 'stuck'));
  assert.deepEqual((await stock.request('work')).details, { limit: 'maxInFlight', max: 4 });
  const client = await server.connect();
  assert.deepEqual(await Promise.all(range(2000).map((n) => client.rpcPromise('work', { n }))), range(2000));
  assert.equal(most, 4);
});

test('a flood of notifies is slowed down, and none is lost', async (t) => {
  const ran = new Collector();
  let running = 0;
  let most = 0;
  const app = createApp().method('work', async ({ n }) => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
    ran.add(n);
  });
  const server = await startDaemon(t, app, { maxInFlight: 8 });
  const client = await server.connect();
  for (const n of range(20_000)) client.notify('work', { n });
  await ran.count(20_000);
  for (const [index, transport] of (['tcp', 'ws'] as const).entries()) {
    const stock = await connectRaw(t, server.urlFor(transport));
    for (const n of range(20_000)) stock.send(requestPackage(0, 'work', { n: (index + 1) * 20_000 + n }));
    await ran.count((index + 2) * 20_000);
  }
  assert.deepEqual([ran.items, most, client.errors.items], [range(60_000), 8, []]);
});

test('rate limits hold for each session and each method, and say when to try again', async (t) => {
  const app = createApp()
    .method('rare', { rateLimit: '2/h' }, () => 'ok')
    .method('quick', { rateLimit: '1/100ms' }, () => 'ok')
    .method('wait', never);
  const server = await startDaemon(t, app, { rateLimit: '5/h' });
  const client = await server.connect();
  const outcomes = (routes: string[]) =>
    Promise.all(routes.map((route) => client.rpcPromise(route, 'ok').catch(({ message }) => message)));
  const [first, second, third, ...echoes] = await outcomes([
    'rare',
    'rare',
    'rare',
    'sys.echo',
    'sys.echo',
    'sys.echo',
  ]);
  assert.deepEqual([first, second, echoes[0], echoes[1]], ['ok', 'ok', 'ok', 'ok']);
  assert.match(third, /rateLimit of rare is 2 in 3600000 ms/);
  assert.match(echoes[2], /rateLimit of a session is 5/);

  const other = await server.connect();
  const [, { details }] = await Promise.all([
    other.rpcPromise('quick'),
    failureOf(other.rpcPromise('quick')),
  ]);
  await failureOf(other.rpcPromise('wait', {}, { timeout: details.retryAfter + 2 }));
  assert.deepEqual([await other.rpcPromise('quick'), await other.rpcPromise('rare')], ['ok', 'ok']);
});

test('maxSubscriptions counts channels and wildcards', async (t) => {
  const client = await (await startDaemon(t, undefined, { maxSubscriptions: 2 })).connect();
  const subscribe = (name: string) => client.subscribe(name, () => undefined);
  await Promise.all(['a', 'b/*'].map(subscribe));
  assert.deepEqual((await failureOf(subscribe('c'))).details, { limit: 'maxSubscriptions', max: 2 });
  await client.unsubscribe('b/*');
  await subscribe('c');
});

test('heartbeats are echoed, any byte counts as life, and a silent stock client is closed without a kick', async (t) => {
  const closed = deferred();
  const app = createApp()
    .method('wait', { timeout: 700 }, never)
    .onClose(({ message }) => closed.resolve(message));
  const raw = await connectRaw(t, (await startDaemon(t, app, { heartbeat: '1s' })).url);
  await raw.request('sys.ping');
  raw.send(encodePackage(HEARTBEAT));
  for (let call = 0; call < 4; call++) assert.equal((await raw.request('wait')).error, 'TIMEOUT');
  await raw.closed;
  assert.match(await closed.promise, /silent for two heartbeats/);
  assert.deepEqual(
    raw.packages.items.map(({ type }) => type).filter((type) => type === HEARTBEAT || type === KICK),
    [HEARTBEAT, HEARTBEAT],
  );
});
