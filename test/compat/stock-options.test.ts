import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from '../../daemon/index.js';
import { members, startGame } from './rig.js';

const files = { 'app/servers/front/handler/a.js': members('list(msg, session, next) { next(null, [1]); }') };

test("a game gives a frontend's stock options in connectorConfig.stock", async (t) => {
  const { connect } = await startGame(t, { files, setUp: 'connector.stock = { objectBodies: true }' });
  assert.deepEqual(await (await connect()).request('front.a.list'), { value: [1] });
  await assert.rejects(
    startGame(t, { setUp: 'connector.stock = { utf: true }' }),
    /connectorConfig\.stock.*utf/,
  );
});

test('an unedited game gets its stock options from the app beside it', async (t) => {
  const moved = { app: createApp({ stock: { objectBodies: true } }), routes: [], routedRoles: [] };
  const { connect } = await startGame(t, { files }, { moved });
  assert.deepEqual(await (await connect()).request('front.a.list'), { value: [1] });
});
