import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { createCache } from 'pomelod/sql';
import { startCluster } from '../support/cluster.js';
import { startDaemon } from '../support/daemon.js';
import { deferred, range } from '../support/waiting.js';

const appWith = (options) => createApp().service('cache', (_services, ctx) => createCache(ctx, options));
const cacheOf = ({ daemon }) => daemon.services.cache;

const PLACES = {
  async 'in memory'(t, options) {
    const cache = cacheOf(await startDaemon(t, appWith(options)));
    return [cache, cache];
  },
  async 'on Redis'(t, options) {
    const { node } = await startCluster(t, appWith({ ...options, shared: 'things' }));
    return [cacheOf(await node('one')), cacheOf(await node('two'))];
  },
};

for (const [place, start] of Object.entries(PLACES)) {
  test(`${place}, a value is loaded once, copied, and not kept if a delete came during its load`, async (t) => {
    const [here, there] = await start(t, { ttl: '1h' });
    let loads = 0;
    const value = { id: 2n ** 63n, at: new Date(5), none: undefined };
    const load = async () => (loads++, value);
    const got = await Promise.all(range(20).map(() => here.get('k', load)));
    got[0].id = 0;
    assert.deepEqual([got[1], await there.get('k', load), loads], [value, value, 1]);

    await there.delete('k');
    await assert.rejects(
      here.get('k', () => Promise.reject(new Error('down'))),
      /down/,
    );
    const [began, slow] = [deferred(), deferred<string>()];
    const stale = here.get('k', () => (began.resolve(), slow.promise));
    await began.promise;
    await there.delete('k');
    slow.resolve('old');
    assert.deepEqual(
      [await stale, await here.get('k', () => 'new'), await there.get('k', load)],
      ['old', 'new', 'new'],
    );
  });

  test(`${place}, a value expires`, async (t) => {
    const [here, there] = await start(t, { ttl: 30 });
    await here.get('k', () => 'old');
    let value = 'old';
    while (value === 'old') value = await there.get('k', () => 'new');
    assert.equal(value, 'new');
  });
}

test('in memory, the value that was used longest ago gives way', async (t) => {
  const [cache] = await PLACES['in memory'](t, { ttl: '1h', maxBytes: '10KiB' });
  const loaded = [];
  for (const key of ['a', 'b', 'a', 'c', 'a', 'b'])
    await cache.get(key, () => (loaded.push(key), 'x'.repeat(3000)));
  assert.deepEqual(loaded, ['a', 'b', 'c', 'b']);
});

test('with Redis down, reads go to the loader and a delete fails', async (t) => {
  const { node, redis } = await startCluster(t, appWith({ ttl: '1h', shared: 'things' }));
  const cache = cacheOf(await node('one'));
  await cache.get('k', () => 'old');
  await redis.kill();
  assert.equal(await cache.get('k', () => 'fresh'), 'fresh');
  await assert.rejects(cache.delete('k'), { error: 'UNAVAILABLE' });
});
