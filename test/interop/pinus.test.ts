import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connectClient } from '../support/daemon.js';
import { startPinus } from '../support/pinus.js';
import { Collector, failureOf, nextEvent, range } from '../support/waiting.js';

test('our SDK is a plain pomelo client to a real pinus server', async (t) => {
  const { port } = await startPinus(t);

  for (const scheme of ['tcp', 'ws']) {
    await t.test(`over ${scheme}`, async (t) => {
      const client = await connectClient(t, `${scheme}://127.0.0.1:${port}`);
      const echoes = await Promise.all(
        range(300).map((n) => client.rpcPromise('game.main.echo', { n, text: 'é😀' })),
      );
      assert.deepEqual(
        echoes,
        range(300).map((n) => ({ n, text: 'é😀' })),
      );

      const pushes = new Collector();
      client.onPush('onMove', pushes.add);
      client.onPush('onSay', pushes.add);
      const move = { seq: 300, path: [{ x: -7, y: 0.1 }], note: '世界' };
      // The undeclared key is lost, which shows that the call went as protobuf.
      assert.deepEqual(await client.rpcPromise('game.main.move', { ...move, undeclared: 1 }), move);
      client.notify('game.main.say', { text: 'hi' });
      assert.deepEqual(await pushes.count(2), [move, { text: 'hi' }]);

      assert.equal((await failureOf(client.rpcPromise('game.main.fail'))).code, 500);
      assert.equal((await failureOf(client.stream('game.main.echo').next())).error, 'NOT_FOUND');

      client.notify('game.main.kick');
      assert.deepEqual(await nextEvent(client, 'kicked'), ['goodbye']);
      assert.equal(client.state, 'closed');
    });
  }

  await t.test("its heartbeats keep a quiet link up past pinus's 2 s limit", async (t) => {
    const client = await connectClient(t, `tcp://127.0.0.1:${port}`);
    const drops = new Collector();
    client.on('disconnected', drops.add);
    // pinus never answers a route without a dot, so this waits out three heartbeats.
    assert.equal((await failureOf(client.rpcPromise('unanswered', {}, { timeout: 3200 }))).error, 'TIMEOUT');
    assert.deepEqual(drops.items, []);
    assert.deepEqual(await client.rpcPromise('game.main.echo', { alive: true }), { alive: true });
  });
});
