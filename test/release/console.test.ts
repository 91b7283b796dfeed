import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ADMIN, adminOf } from '../admin/rig.js';
import { startRedis } from '../support/redis.js';
import { createGame } from './game.js';
import { PATIENCE, connectPlayer, release, startNode, today } from './versions.js';

test("each version's console works beside a node of the other", PATIENCE, async (t) => {
  const daemons = [];
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = await startRedis(t);
  for (const [id, version] of Object.entries({ old: release, new: today })) {
    daemons.push(await startNode(t, version, createGame(version).app, { redis: redis.url, id, ...ADMIN }));
    await connectPlayer(t, release, daemons.at(-1).urls[0]);
  }
  await daemons[0].channel('sync').history();
  const [older, newer] = daemons.map(({ adminUrl }) => adminOf(adminUrl));
  for (const { ask } of [older, newer]) {
    const { total, silent } = await ask('/api/sessions');
    assert.deepEqual([total, silent], [2, []]);
  }
  const overview = await newer.ask('/api/overview');
  assert.deepEqual([overview.nodes.length, overview.older, overview.silent], [2, ['old'], []]);
});
