import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SignJWT } from 'jose';
import { Type, createApp } from 'pomelod';
import { ADMIN, adminOf } from '../admin/rig.js';
import { startCluster } from '../support/cluster.js';
import { connectClient, portOf } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { Collector, nextEvent, range } from '../support/waiting.js';

const jwtSecret = 'the secret of this test: 32 bytes and more';
const ROUNDS = 6;

test('reloads, new block rules, cut links, moves and a drain together lose and repeat nothing', async (t) => {
  const ran: number[] = [];
  // Each version has other protos and another dictionary.
  const version = (number: number) =>
    createApp({ protobuf: true })
      .method(`game.only${number}`, { input: Type.Object({ x: Type.Integer() }) }, () => 0)
      .method('game.step', { input: Type.Object({ n: Type.Integer() }) }, async ({ n }, ctx) => {
        ran.push(n);
        if (n % 2 === 0) ctx.reply({ n });
        ctx.channel('/steps').publish(n);
        await new Promise(setImmediate);
        return { n };
      })
      .channel('/steps', { subscribe: true });
  const cluster = await startCluster(t, version(0), { ...ADMIN, jwtSecret, drainTimeout: '30s' });
  const back = await cluster.backend('back', 'game');
  const fronts = [await cluster.frontend('a'), await cluster.frontend('b')];
  const proxy = await startProxy(t, fronts[0].url);
  const token = await new SignJWT({ sub: 'ann' })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(jwtSecret));
  const client = await connectClient(t, proxy.url, { user: { token } });
  const [heard, troubles] = [new Collector<number>(), []];
  await client.subscribe('/steps', heard.add);
  client.on('gap', (gap) => troubles.push(gap));

  let [calls, isOver] = [0, false];
  const load = Promise.all(
    range(4).map(async () => {
      while (!isOver) {
        const n = calls++;
        assert.deepEqual(await client.rpcPromise('game.step', { n }), { n });
      }
    }),
  );
  async function moveTo({ url }, disturb: () => Promise<unknown>) {
    proxy.target = portOf(url);
    const [[, how]] = await Promise.all([nextEvent(client, 'connected'), disturb()]);
    assert.deepEqual(how, { resumed: true });
    await heard.count(calls);
  }
  for (const round of range(ROUNDS)) {
    await moveTo(fronts[(round + 1) % 2], () => {
      proxy.cut();
      return Promise.all([
        ...[...fronts, back].map(({ daemon }) => daemon.reload(version(round + 1))),
        back.daemon.blockList.add(`192.0.2.${round}`),
      ]);
    });
  }
  await moveTo(fronts[1], () => fronts[0].daemon.close());
  isOver = true;
  await load;

  assert.deepEqual([ran, await heard.count(calls), troubles], [range(calls), range(calls), []]);
  const metrics = await adminOf(back.daemon.adminUrl).metrics();
  assert.equal(metrics['pomelod_calls_total{route="game.step",origin="app"}'], calls);
});
