import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { TRANSPORTS, createClient, startDaemon } from '../support/daemon.js';
import { FAULTS, startProxy } from '../support/proxy.js';
import { SEED } from '../support/random.js';
import { sized } from '../support/sizes.js';
import { Collector, range } from '../support/waiting.js';

const AT_ONCE = 20;
const CALLS_PER_DROP = 50;

for (const [index, transport] of TRANSPORTS.entries()) {
  // The handshakes of the other transports cost more than all of the calls.
  const calls = transport === 'tcp' ? 10_000 : sized(2500, 10_000);
  test(`${calls} purchases and pushes survive a link that keeps breaking, over ${transport}`, async (t) => {
    const charged: number[] = [];
    const noted = new Collector<number>();
    const app = createApp()
      .method('shop.buy', ({ n }, { session }) => {
        const balance = -charged.push(n);
        session.push('onReceipt', { n });
        // Some replies are late, so that links also break while handlers run.
        return n % 7 === 0 ? new Promise((resolve) => setImmediate(resolve, { n, balance })) : { n, balance };
      })
      .method('shop.note', ({ n }) => noted.add(n))
      .stream('shop.catalogue', async function* () {
        yield* range(calls / 5);
      })
      .channel('/news', { subscribe: true, publish: true });
    const server = await startDaemon(t, app);
    const secure = transport === 'tls' || transport === 'wss';
    const proxy = await startProxy(t, server.urlFor(transport), {
      seed: SEED + index,
      maxBytes: secure ? 4000 : 2800,
      handshakeBytes: secure ? 1800 : 600,
    });
    const client = createClient(t, proxy.url, { reconnectInterval: 1, reconnectMax: 5, timeout: 120_000 });
    const [receipts, news, gaps, connects] = range(4).map(() => new Collector());
    client.on('gap', gaps.add).on('connected', (_retries, { resumed }) => connects.add(resumed));
    client.onPush('onReceipt', ({ n }) => receipts.add(n));
    await client.subscribe('/news', news.add);

    let next = 0;
    const buyer = async () => {
      while (next < calls) {
        const n = next++;
        const reply = client.rpcPromise('shop.buy', { n });
        if (n % 10 === 0) client.notify('shop.note', { n: n / 10 });
        if (n % 10 === 5) await client.publish('/news', (n - 5) / 10);
        assert.deepEqual(await reply, { n, balance: -(n + 1) });
      }
    };
    const items: unknown[] = [];
    const reader = async () => {
      for await (const item of client.stream('shop.catalogue')) items.push(item);
    };
    await Promise.all([reader(), ...range(AT_ONCE).map(buyer)]);
    // A last round trip brings in anything that would come twice.
    await client.rpcPromise('sys.ping');

    assert.deepEqual(charged, range(calls));
    assert.deepEqual(receipts.items, range(calls));
    assert.deepEqual(noted.items, range(calls / 10));
    assert.deepEqual(news.items, range(calls / 10));
    assert.deepEqual(items, range(calls / 5));
    assert.deepEqual([gaps.items, client.errors.items], [[], []]);

    const resumes = connects.items.filter(Boolean).length;
    const faults = proxy.injected.items;
    t.diagnostic(`${faults.length} faults, ${resumes} resumes`);
    assert.equal(connects.items.length, resumes + 1);
    assert.ok(resumes >= calls / CALLS_PER_DROP, `only ${resumes} resumes`);
    assert.ok(faults.length > resumes, 'no fault hit a handshake');
    assert.equal(new Set(faults.map(({ fault, direction }) => fault + direction)).size, FAULTS.length * 2);
  });
}
