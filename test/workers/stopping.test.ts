import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp } from 'pomelod';
import { folderWith, writeFiles } from '../support/command.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startRedis } from '../support/redis.js';
import { Collector, nextEvent, range } from '../support/waiting.js';
import { appWith, eventually, isRunning, startWorkers } from './rig.js';

/** A call waits through a whole restart, which is slow on a busy machine. */
const PATIENT = { maxRetries: Infinity, timeout: 300_000 };

test('sessions outlast the end of all workers', async (t) => {
  const redis = await startRedis(t);
  const cwd = folderWith(t, { 'app.mjs': appWith('first') });
  const first = await startWorkers(t, cwd, redis, undefined, { detached: true });
  const [url] = first.urls;
  const clients = [await first.connectTo(1, PATIENT), await first.connectTo(2, PATIENT)];
  clients.push(...(await Promise.all(range(10).map(() => connectClient(t, url, PATIENT)))));
  const [news, gaps] = [new Collector(), new Collector()];
  for (const client of clients) {
    await client.subscribe('/news', news.add);
    client.on('gap', gaps.add);
  }
  const allResume = () =>
    Promise.all(clients.map(async (client) => (await nextEvent(client, 'connected'))[1].resumed));
  let second;

  await t.test("at Ctrl-C, and miss nothing that another worker's last call publishes", async () => {
    const late = clients[0].rpcPromise('publishLate');
    await first.logged('Waiting for the drain');
    const resumed = allResume();
    // A terminal signals the whole group.
    process.kill(-first.child.pid, 'SIGINT');
    await first.logged('Draining');
    assert.equal(await first.probe('/readyz'), '503 draining');
    // The second worker has nothing left to do. This gives it the time to leave, which it must not use.
    await sleep(1000);
    writeFiles(cwd, { go: '' });
    assert.equal(await first.exited, 0);
    assert.ok(!first.pids.some(isRunning));

    second = await startWorkers(t, cwd, redis, ['--listen', url]);
    assert.ok((await resumed).every(Boolean));
    assert.equal(await late, 'published');
    await Promise.all(clients.map((client) => client.rpcPromise('whoami')));
    assert.deepEqual([news.items, gaps.items], [clients.map(() => 'late'), []]);
  });

  await t.test('when the parent is killed, which leaves no worker behind', async () => {
    const resumed = allResume();
    second.child.kill('SIGKILL');
    await eventually(() => !second.pids.some(isRunning));
    const { daemon } = await startDaemon(t, createApp().channel('/news', { subscribe: true }), {
      redis: redis.url,
      listen: url,
    });
    assert.ok((await resumed).every(Boolean));
    await daemon.close();
  });
});
