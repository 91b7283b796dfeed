import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startDaemon } from '../support/daemon.js';
import { deferred, never, nextEvent } from '../support/waiting.js';

test('a drain waits for the calls that onClose starts', async (t) => {
  const [began, mayEnd] = [deferred(), deferred()];
  const events: string[] = [];
  const app = createApp()
    .onClose((_event, ctx) => ctx.notify('save'))
    .method('save', { internal: true }, async () => {
      began.resolve();
      await mayEnd.promise;
      events.push('saved');
    });
  const [server, other] = [await startDaemon(t, app), await startDaemon(t, createApp())];
  const [client, pacer] = [await server.connect(), await other.connect()];
  const closed = server.daemon.close().then(() => events.push('closed'));
  await Promise.all([began.promise, nextEvent(client, 'disconnected')]);
  // Enough turns of the event loop for a drain that does not wait to end.
  for (let turn = 0; turn < 50; turn++) await pacer.rpcPromise('sys.ping');
  mayEnd.resolve();
  await closed;
  assert.deepEqual(events, ['saved', 'closed']);
});

test(
  'a serial notify that waited its turn when the session ended is reported',
  { timeout: 20_000 },
  async (t) => {
    const app = createApp()
      .method('block', { serial: true }, never)
      .method('note', { serial: true }, () => undefined)
      .method('end', (_params, { session }) => session.kick());
    const client = await (await startDaemon(t, app, { drainTimeout: 200 })).connect();
    const reported = nextEvent(client, 'error');
    client.notify('block');
    client.notify('note');
    await client.rpcPromise('sys.ping');
    await client.rpcPromise('end').catch(() => undefined);
    const [error] = await reported;
    assert.deepEqual([error.error, error.details.route], ['OUTCOME_UNKNOWN', 'note']);
  },
);
