import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw, requestPackage } from '../support/raw-client.js';
import { Collector, nextEvent, range } from '../support/waiting.js';

const PADDING = 'x'.repeat(1000);
const LIMITS = { maxPendingBytes: '256KiB', compress: false };

/** A channel with one reader behind a proxy and one who keeps up. */
async function startChannel(t, slow, options = {}) {
  const closes = new Collector();
  const app = createApp()
    .channel('/c', { subscribe: true, slow })
    .onClose(({ message }) => closes.add(message));
  const server = await startDaemon(t, app, { ...LIMITS, ...options });
  const proxy = await startProxy(t, server.url);
  const [reader, quick] = [await connectClient(t, proxy.url), await server.connect()];
  const [heard, heardByQuick, gaps] = range(3).map(() => new Collector());
  reader.on('gap', gaps.add);
  await reader.subscribe('/c', ({ n }) => heard.add(n));
  await quick.subscribe('/c', ({ n }) => heardByQuick.add(n));
  const channel = server.daemon.channel('/c');
  /** Publishes at the pace of the reader who keeps up. */
  const publish = async (count: number, fieldsFor = (_n: number) => ({})) => {
    for (const n of range(count)) {
      channel.publish({ n, PADDING, ...fieldsFor(n) });
      if (n % 20 === 19) await heardByQuick.count(n + 1);
    }
    assert.deepEqual(await heardByQuick.count(count), range(count));
  };
  return { ...server, proxy, reader, heard, gaps, closes, publish, channel };
}

test('by default a reader who falls behind is closed, is told which limit, and comes back with a gap', async (t) => {
  const { proxy, reader, heard, gaps, closes, publish } = await startChannel(t, undefined);
  const thaw = proxy.freeze();
  await publish(500);
  assert.match(await closes.next(), /maxPendingBytes is 262144/);
  const disconnected = nextEvent(reader, 'disconnected');
  thaw();
  assert.equal((await disconnected)[0].error, 'SLOW_READER');
  assert.deepEqual([await gaps.next(), heard.items], [{ reason: 'session' }, range(heard.items.length)]);
});

for (const outage of ['frozen', 'away']) {
  const interrupt = (proxy) =>
    outage === 'frozen' ? proxy.freeze() : (proxy.goDown(), () => proxy.restore());

  test(`drop discards the oldest for a reader who is ${outage}, and tells it exactly how many`, async (t) => {
    const { proxy, reader, heard, gaps, closes, publish, daemon } = await startChannel(t, 'drop');
    const direct = new Collector();
    reader.onPush('onGift', direct.add);
    const mend = interrupt(proxy);
    await publish(2000, (n) => (n % 500 === 250 ? (void daemon.broadcast('onGift', n), {}) : {}));
    mend();
    await heard.find((n) => n === 1999);
    const dropped = gaps.items.reduce((sum, gap) => sum + gap.dropped, 0);
    assert.ok(dropped > 1500);
    assert.equal(heard.items.length + dropped, 2000);
    assert.deepEqual(
      heard.items,
      heard.items.toSorted((a, b) => a - b),
    );
    assert.deepEqual(gaps.items[0], { reason: 'slow', channel: '/c', dropped: gaps.items[0].dropped });
    assert.deepEqual([direct.items, closes.items], [[250, 750, 1250, 1750], []]);
  });

  test(`latest ends on the newest value of each key for a reader who is ${outage}, and keeps what has no key`, async (t) => {
    const { proxy, heard, gaps, closes, publish } = await startChannel(t, { latest: 'id' });
    const mend = interrupt(proxy);
    await publish(2000, (n) => (n === 1000 ? {} : { id: n % 3 }));
    mend();
    await heard.find((n) => n === 1999);
    assert.deepEqual(heard.items.slice(-4), [1000, 1997, 1998, 1999]);
    assert.ok(heard.items.length < 200);
    assert.deepEqual([gaps.items, closes.items], [[], []]);
  });
}

test('one message over the limit goes out, and so do many large replies at once', async (t) => {
  const big = PADDING.repeat(100);
  const app = createApp()
    .method('now', () => big)
    .method('soon', async () => big);
  const server = await startDaemon(t, app, LIMITS);
  const client = await server.connect();
  const pushes = new Collector();
  client.onPush('onMap', pushes.add);
  await server.daemon.broadcast('onMap', big.repeat(10));
  await server.daemon.broadcast('onMap', 'small');
  assert.deepEqual(await pushes.count(2), [big.repeat(10), 'small']);
  for (const [route, count] of [
    ['now', 500],
    ['soon', 100],
    ['sys.echo', 200],
  ] as const) {
    const replies = await Promise.all(
      range(count).map(() => client.rpcPromise(route, route === 'sys.echo' ? big : {})),
    );
    assert.ok(replies.every((reply) => reply === big));
  }
});

test('calls wait while their client does not read, and go on when it does', async (t) => {
  let runs = 0;
  const server = await startDaemon(
    t,
    createApp().method('big', () => (runs++, PADDING.repeat(100))),
    LIMITS,
  );
  const stock = await connectRaw(t, server.url);
  stock.socket.pause();
  stock.send(Buffer.concat(range(1000).map((n) => requestPackage(n + 1, 'big'))));
  const other = await server.connect();
  for (let before = -1; before !== runs; await other.rpcPromise('sys.ping')) before = runs;
  assert.ok(runs < 500, `${runs} ran`);
  stock.socket.resume();
  assert.deepEqual(
    (await stock.messages.count(1000)).map(({ id }) => id - 1),
    range(1000),
  );
});

test("over the daemon's budget, waiting sessions go before connected ones", async (t) => {
  const events = new Collector();
  const app = createApp()
    .onConnect(({ user, session }) => session.bind(user.name))
    .onDrop(() => events.add('drop'))
    .onClose(({ session, message }) => events.add(`${session.uid}: ${message}`));
  const server = await startDaemon(t, app, { compress: false, maxTotalPendingBytes: 1_000_000 });
  const [away, frozen] = [await startProxy(t, server.url), await startProxy(t, server.url)];
  await connectClient(t, away.url, { user: { name: 'away' } });
  await connectClient(t, frozen.url, { user: { name: 'frozen' } });
  const healthy = await server.connect({ user: { name: 'healthy' } });
  await healthy.rpcPromise('sys.ping');
  away.goDown();
  frozen.freeze();
  await events.next();
  await server.daemon.pushToUsers('away', 'onX', PADDING.repeat(400));
  await server.daemon.pushToUsers('frozen', 'onX', PADDING.repeat(700));
  assert.match(await events.next(), /^away: .*maxTotalPendingBytes is 1000000/);
  await server.daemon.pushToUsers('frozen', 'onX', PADDING.repeat(700));
  assert.match(await events.next(), /^frozen: /);
  assert.equal(await healthy.rpcPromise('sys.echo', 1), 1);
});
