import assert from 'node:assert/strict';
import { cpSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import app from '../../examples/love/app.js';
import { startDaemon, tempFolder } from '../support/daemon.js';
import { ROOT, startProcess } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { SDK, runTool } from './tools.js';

test('two players of the LÖVE example see each other move and leave', async (t) => {
  const game = tempFolder(t);
  cpSync(`${ROOT}examples/love`, game, { recursive: true });
  cpSync(`${SDK}/pomelod`, join(game, 'pomelod'), { recursive: true });
  renameSync(join(game, 'main.lua'), join(game, 'game.lua'));
  cpSync(`${ROOT}test/lua/love-player.lua`, join(game, 'main.lua'));

  const { url, connect } = await startDaemon(t, app);
  const proxy = await startProxy(t, url);
  const screen = startProcess(t, 'Xvfb', [
    '-displayfd',
    '1',
    '-nolisten',
    'tcp',
    '-screen',
    '0',
    '640x440x24',
  ]);
  const DISPLAY = `:${await screen.whileRunning(screen.stdout.next())}`;
  function play(name: string, keys: string) {
    const player = startProcess(t, 'love', [game, name, proxy.url], {
      env: { DISPLAY, HELD_KEYS: keys, XDG_DATA_HOME: game, LP_NUM_THREADS: '0' },
    });
    const sees = (corners: string) =>
      player.whileRunning(player.stdout.until((lines) => lines.at(-1) === corners));
    return { ...player, sees };
  }

  const ann = play('Ann', 'left up');
  await ann.sees('orange floor');
  proxy.cut();
  const bob = play('Bob', 'right down');
  await Promise.all([ann.sees('orange teal'), bob.sees('orange teal')]);
  const players = await (await connect()).rpcPromise('room.player.list');
  assert.deepEqual(
    players.map(({ name }) => name),
    ['Ann', 'Bob'],
  );

  // SDL turns this into love.quit. Without the goodbye, Bob would stay for the whole resume window.
  bob.child.kill('SIGTERM');
  assert.equal(await bob.exited, 0);
  await ann.sees('orange floor');
  ann.child.kill('SIGTERM');
  await ann.exited;
  screen.child.kill('SIGTERM');
  await screen.exited;
});

test("the SDK compresses with LÖVE's own zlib", async (t) => {
  const game = tempFolder(t);
  cpSync(`${SDK}/pomelod`, join(game, 'libs/net'), { recursive: true });
  cpSync(`${ROOT}test/lua/love-headless`, game, { recursive: true });
  const proxy = await startProxy(t, (await startDaemon(t)).url);
  assert.deepEqual(await runTool(t, 'love', [game, proxy.url], { env: { XDG_DATA_HOME: game } }), ['140000']);
  assert.ok(proxy.bytes.up < 14_000 && proxy.bytes.down < 14_000);
});
