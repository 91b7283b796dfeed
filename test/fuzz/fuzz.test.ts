import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Type, createApp } from 'pomelod';
import { CANCEL, CREDIT, STREAM_REQUEST, encodeMessage } from '../../protocol/messages.js';
import { HEARTBEAT, RECEIPT, encodePackage } from '../../protocol/packages.js';
import { startDaemon } from '../support/daemon.js';
import { SEED, seededRandom } from '../support/random.js';
import { connectRaw, helloPackage, jsonBytes, openRaw, requestPackage } from '../support/raw-client.js';
import { sized } from '../support/sizes.js';
import { range } from '../support/waiting.js';
import { fuzz, mutate } from './fuzzer.js';
import { TARGETS } from './targets.js';

const RUNS = sized(4000, 10_000);

for (const [name, target] of Object.entries(TARGETS)) {
  test(`${RUNS} mutated inputs to the ${name} parser give a value or a refusal`, () => {
    const { accepted } = fuzz(target, SEED, (runs) => runs < RUNS);
    assert.ok(
      accepted > RUNS / 100 && accepted < RUNS * 0.99,
      `${accepted} were accepted, so one side went untested`,
    );
  });
}

test('mutated conversations with a real daemon cause no internal error, and a bystander is served throughout', async (t) => {
  const app = createApp()
    .method('a.b.add', { input: Type.Object({ n: Type.Number() }), serial: true }, async ({ n }) => ({
      n: n + 1,
    }))
    .stream('a.b.count', async function* () {
      yield* range(100);
    })
    .channel('/r/:id', { subscribe: true, publish: true, history: { size: 3 }, slow: { latest: 'id' } });
  const server = await startDaemon(t, app);
  const bystander = await server.connect();
  const sys = { ext: { errors: true, zlib: true, streams: true, emptyTables: true, resume: true } };
  const conversation = [
    requestPackage(1, 'a.b.add', { n: 1 }),
    requestPackage(2, 'sys.subscribe', { channel: '/r/*' }),
    requestPackage(0, 'sys.publish', { channel: '/r/1', data: { id: 1 } }),
    encodeMessage({ type: STREAM_REQUEST, id: 3, route: 'a.b.count', body: jsonBytes({}) }),
    encodeMessage({ type: CREDIT, id: 3, body: Buffer.of(9) }),
    encodeMessage({ type: CANCEL, id: 3 }),
    encodePackage(RECEIPT, Buffer.of(0)),
    encodePackage(HEARTBEAT),
  ].map((bytes) => Buffer.from(bytes));
  const random = seededRandom(SEED);
  const bodies = conversation.map((bytes) => bytes.subarray(4));
  const mutateBody = (bytes: Uint8Array) =>
    encodePackage(bytes[0], mutate(Buffer.from(bytes.subarray(4)), bodies, random));

  for (const round of range(600)) {
    const raw =
      round % 4 === 0
        ? await openRaw(t, server.url)
        : await connectRaw(t, server.url, round % 4 === 1 ? {} : sys);
    if (round % 4 === 0) raw.send(mutateBody(helloPackage(sys, { token: 't' })));
    else raw.send(Buffer.concat(conversation.map((bytes) => (random() < 0.3 ? mutateBody(bytes) : bytes))));
    raw.socket.end();
    await raw.closed;
    assert.deepEqual(await bystander.rpcPromise('a.b.add', { n: round }), { n: round + 1 });
  }
  assert.deepEqual(
    server.logs.items.filter(({ level }) => Number(level) >= 50),
    [],
  );
});
