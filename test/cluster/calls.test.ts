import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { RpcError, Type, createApp } from 'pomelod';
import { Questions } from '../../daemon/engine/redis/questions.js';
import { startCluster } from '../support/cluster.js';
import { startProxy } from '../support/proxy.js';
import { Collector } from '../support/waiting.js';

const MIB = 2 ** 20;

const verdictOf = (call: Promise<unknown>) =>
  call.then(
    () => 'success',
    ({ error, ran }) => `${error} ${ran}`,
  );
const refuse = () => Promise.reject(new RpcError('FORBIDDEN'));

test('calls between nodes', async (t) => {
  const started = new Collector();
  const textOf = ({ size }) => 'x'.repeat(size);
  const gameWith = (reshaped) =>
    reshaped(createApp())
      .use('game.guarded', refuse)
      .method('game.guarded', () => 1)
      .method('game.own', refuse)
      .method('game.nested', (_params, ctx) => ctx.call('game.absent'))
      .method('game.hang', (_params, { signal }) => (started.add(), once(signal, 'abort')))
      .method('game.result', { timeout: 100_000 }, textOf)
      .method('game.error', (params) =>
        Promise.reject(new RpcError('BIG', 'Big', { details: textOf(params) })),
      )
      .stream('game.items', async function* (params) {
        yield textOf(params);
      })
      .method('relay', (params, ctx) => ctx.call('game.own', textOf(params)).catch((error) => error.error))
      .method('mail.send', { timeout: 20 }, () => 1);
  const older = gameWith((app) => app.method('game.changed', () => 1).method('game.kind', () => 1));
  const newer = gameWith((app) =>
    app
      .method('game.changed', { input: Type.Object({ n: Type.Number() }) }, () => 1)
      .stream('game.kind', async function* () {
        yield 1;
      }),
  );
  const cluster = await startCluster(t, older);
  const backLink = await startProxy(t, cluster.redis.url);
  const frontLink = await startProxy(t, cluster.redis.url);
  const back = await cluster.node('back', { role: 'game', listen: 'none', redis: backLink.url }, newer);
  const front = await cluster.frontend('front', { redis: frontLink.url });
  const client = await front.connect();
  const cuts = () =>
    [front, back].flatMap(({ logs }) => logs.items.filter(({ msg }) => /^Cut off/.test(msg)));

  /** Each call has a turn of its own. On a busy machine, one turn for all would outlast the nodes' leases. */
  async function flood(params) {
    const verdicts: Promise<string>[] = [];
    while (verdicts.length < 36) {
      verdicts.push(verdictOf(front.daemon.call('game.result', params)));
      await nextTurn();
    }
    return verdicts;
  }

  await t.test('an error says whether the handler ran on the other node', async () => {
    const expected = {
      'game.guarded': 'FORBIDDEN no',
      'game.own': 'FORBIDDEN yes',
      'game.nested': 'NOT_FOUND yes',
      'game.changed': 'INVALID_INPUT no',
      'game.kind': 'INVALID_INPUT no',
      'mail.send': 'TIMEOUT no',
    };
    for (const [route, verdict] of Object.entries(expected)) {
      assert.equal(await verdictOf(client.rpcPromise(route)), verdict, route);
      assert.equal(await verdictOf(front.daemon.call(route)), verdict, route);
    }
  });

  await t.test(
    'a result, an item, an error or a parameter that is too large fails its call alone',
    async () => {
      const huge = { size: 34 * MIB };
      assert.equal(await verdictOf(client.rpcPromise('game.result', huge)), 'INTERNAL yes');
      assert.equal(await verdictOf(client.stream('game.items', huge).next()), 'INTERNAL yes');
      assert.equal(await verdictOf(client.rpcPromise('game.error', huge)), 'INTERNAL yes');
      assert.equal(await client.rpcPromise('relay', huge), 'TOO_LARGE');
      assert.equal((await front.daemon.call('game.result', { size: 29 * MIB })).length, 29 * MIB);
      assert.deepEqual(cuts(), []);
    },
  );

  await t.test('many large results at once cut no node off, and small calls go on', async () => {
    const large = await flood({ size: 4 * MIB });
    assert.equal(await client.rpcPromise('game.result', { size: 1 }), 'x');
    assert.deepEqual([...new Set(await Promise.all(large))], ['success', 'UNAVAILABLE yes']);
    assert.deepEqual(cuts(), []);
  });

  await t.test('many large parameters at once cut no node off', async () => {
    const large = await flood({ size: 1, padding: 'x'.repeat(4 * MIB) });
    assert.deepEqual([...new Set(await Promise.all(large))], ['success', 'UNAVAILABLE no']);
    assert.deepEqual(cuts(), []);
  });

  await t.test("a call to a node that is cut off says 'maybe', and a call from one says 'no'", async () => {
    const sent = verdictOf(client.rpcPromise('game.hang'));
    await Promise.race([started.next(), sent]);
    backLink.goDown();
    assert.equal(await sent, 'OUTCOME_UNKNOWN maybe');
    const held = verdictOf(front.daemon.call('game.own'));
    frontLink.goDown();
    assert.equal(await held, 'UNAVAILABLE no');
    assert.equal(await verdictOf(client.rpcPromise('game.own')), 'UNAVAILABLE no');
  });
});

test('each question to other nodes fails ten seconds after it was asked', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'] });
  t.mock.method(performance, 'now', () => Date.now());
  const questions = new Questions({ nodes: () => [], sendRollCall: () => undefined });
  const failedAt: string[] = [];
  for (let second = 0; second < 25; second++) {
    if ([0, 3, 14].includes(second))
      void verdictOf(questions.ask(() => undefined)).then((is) => failedAt.push(`${Date.now()} ${is}`));
    t.mock.timers.tick(1000);
    await nextTurn();
  }
  assert.deepEqual(
    failedAt,
    [10_000, 13_000, 24_000].map((time) => `${time} UNAVAILABLE maybe`),
  );
});
