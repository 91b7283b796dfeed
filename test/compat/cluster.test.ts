import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startRedis } from '../support/redis.js';
import { members, startGame } from './rig.js';

test('through Redis, servers come and go, order holds, and a moved method runs where the game routes', async (t) => {
  const games = [];
  // Registered before Redis's own clean-up, so that the servers leave while it is still there.
  t.after(() => Promise.all(games.map(({ game }) => game.close())));
  const { url: redis } = await startRedis(t);
  const sketch = {
    setUp: `
      app.route('back', (session, msg, app, cb) => cb(null, 'back-2'));
      const tell = (what) => (servers) => app.serverId === 'front-1' && require('pomelo-logger').getLogger().info(what, ...(servers || []).map((each) => each.id || each));
      app.event.on('add_servers', tell('added')).on('remove_servers', tell('removed')).on('start_all', tell('all'));`,
    files: {
      'app/servers/back/handler/main.js': members(`
        hang() { require('pomelo-logger').getLogger().info('hanging'); },
        play(msg, session, next) {
          session.bind('ann', () => {
            const push = (n) => app.channelService.pushMessageByUids('onN', { n }, [{ uid: 'ann', sid: 'front-1' }]);
            push(1); next(null, { n: 2 }); push(3);
          });
        }`),
    },
  };
  async function start(id: string) {
    const app = createApp().method('back.main.moved', (_params, { services, session }) => ({
      on: services.pomelo.serverId,
      uid: session.uid,
    }));
    games.push(
      await startGame(t, sketch, { redis, id, moved: { app, routes: ['back.main.moved'], routedRoles: [] } }),
    );
    return games.at(-1);
  }
  const front = await start('front-1');
  const heard = (text: string, times = 1) =>
    front.logs.until((lines) => lines.filter(({ msg }) => msg === text).length === times);
  const client = await front.connect();
  assert.deepEqual(await client.request('back.main.play'), { code: 500 });
  await start('back-1');
  const back = await start('back-2');
  await heard('all');

  void client.request('back.main.play');
  assert.deepEqual(
    (await client.messages.count(4)).slice(1).map(({ json }) => json.n),
    [1, 2, 3],
  );
  assert.deepEqual(await client.request('back.main.moved'), { on: 'back-2', uid: 'ann' });

  const hung = client.request('back.main.hang');
  await back.logs.find(({ msg }) => msg === 'hanging');
  await back.game.close();
  assert.deepEqual(await hung, { code: 500 });
  await heard('removed back-2');
  await start('back-2');
  await heard('added back-2', 2);
  assert.deepEqual(await client.request('back.main.play'), { n: 2 });
  await heard('all', 1);
});
