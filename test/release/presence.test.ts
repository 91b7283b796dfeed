import assert from 'node:assert/strict';
import { test } from 'node:test';
import { portOf } from '../support/daemon.js';
import { readPresence } from '../support/presence-game.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { nextEvent } from '../support/waiting.js';
import { PATIENCE, type Version, connectPlayer, release, startNode, today } from './versions.js';

test('presence works beside a node and an SDK of the release', PATIENCE, async (t) => {
  const daemons = [];
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = await startRedis(t);
  async function node(version: Version, options = {}) {
    const app = version
      .createApp()
      .onConnect(({ user, session }) => session.bind(user.name))
      .channel('/hall/:id', { subscribe: true, ...options });
    daemons.push(await startNode(t, version, app, { redis: redis.url }));
    await Promise.all(daemons.map((daemon) => daemon.channel('sync').history()));
    return daemons.at(-1).urls[0];
  }
  const [old, current] = [await node(release), await node(today, { presence: () => 1 })];
  const proxy = await startProxy(t, current);
  const ann = await connectPlayer(t, today, proxy.url);
  const list = await readPresence(ann);
  const bob = await connectPlayer(t, release, current, 'bob');
  await bob.listen('/hall/1');
  await list.shows('ann bob');

  proxy.target = portOf(old);
  proxy.cut();
  assert.equal((await nextEvent(ann, 'connected'))[1].resumed, true);
  assert.match((await ann.troubles.next()).message, /could not be restored: No channel of this app/);
  assert.equal(list.lists.items.at(-1).ended, true);

  proxy.target = portOf(current);
  proxy.cut();
  await nextEvent(ann, 'connected');
  await (await readPresence(ann)).shows('ann bob');
  assert.deepEqual(bob.troubles.items, []);
});
