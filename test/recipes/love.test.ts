import assert from 'node:assert/strict';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { writeFiles } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { sqliteDriverBuilt } from '../support/databases.js';
import { ROOT, freePort, startProcess } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { STARTER, blocksOf, follow, importFrom, onPorts, projectWith } from './project.js';

/** With this set to a folder, LÖVE saves its files there, and a picture. */
const { SCREENSHOTS } = process.env;
const NO_SOUND = 'function love.conf(config) config.modules.audio = false end';
const PATIENCE = 30_000;

test('the LÖVE tutorial, from the first move to the deploy', async (t) => {
  const [blocks, serverBlocks] = [blocksOf('tutorial-love.md'), blocksOf('tutorial.md')];
  const cwd = projectWith(t, STARTER);
  // The game's paths count from the working folder.
  process.chdir(cwd);
  t.after(() => process.chdir(ROOT));
  const screen = startProcess(t, 'Xvfb', '-displayfd 1 -nolisten tcp -screen 0 600x660x24'.split(' '));
  const DISPLAY = `:${await screen.whileRunning(screen.stdout.next())}`;
  const [redis] = await Promise.all([startRedis(t), sqliteDriverBuilt()]);
  const ports = { 65000: await freePort(), 65010: await freePort() };
  assert.equal(await startProcess(t, 'sh', ['-ec', blocks[0].code], { cwd }).exited, 0);

  function writeClient(upTo: number) {
    const { 'love/main.lua': game, ...others } = onPorts(follow({}, blocks.slice(0, upTo)), ports);
    const player = readFileSync(join(ROOT, 'test/recipes/love-player.lua'));
    writeFiles(cwd, { ...others, 'love/game.lua': game, 'love/main.lua': player, 'love/conf.lua': NO_SOUND });
  }
  async function serve(port: number, options = {}) {
    const { default: app } = await importFrom(cwd, 'app.ts');
    return (await startDaemon(t, app, { listen: `tcp://127.0.0.1:${ports[port]}`, ...options })).daemon;
  }
  let windows = 0;
  function play(...args: string[]) {
    const ORDERS = join(cwd, `orders-${++windows}`);
    const order = (line: string) => appendFileSync(ORDERS, `${line}\n`);
    order('hold nothing');
    const env = { DISPLAY, ORDERS, XDG_DATA_HOME: SCREENSHOTS ?? cwd, LP_NUM_THREADS: '0' };
    const { stdout, exited, whileRunning } = startProcess(t, 'love', ['love', ...args], { cwd, env });
    const sees = (wanted: RegExp) =>
      Promise.race([
        whileRunning(stdout.until((lines) => wanted.test(lines.at(-1) ?? ''))),
        // This makes a failure say what the window shows.
        setTimeout(PATIENCE, null, { ref: false }).then(() =>
          assert.fail(`Not ${wanted}: ${stdout.items.at(-1)}`),
        ),
      ]);
    async function quit() {
      order('quit');
      assert.equal(await exited, 0);
    }
    return { order, sees, quit };
  }

  await t.test('a player sees another one move', async () => {
    writeClient(2);
    const server = await serve(65000);
    const [ann, bob] = [play('ann'), play('bob')];
    ann.order('hold left');
    await bob.sees(/^2 players, 1 at the wall/);
    await Promise.all([ann.quit(), bob.quit()]);
    await server.close();
  });

  writeClient(blocks.length);
  const withShop = serverBlocks.findIndex(({ heading }) => heading.startsWith('6.'));
  writeFiles(cwd, follow(STARTER, serverBlocks.slice(0, withShop)));
  let server = await serve(65000);
  let ann = play('ann', 'ann-password');

  await t.test('three presses while the server is down buy one star', async () => {
    await ann.sees(/Gold: 100\. Stars: 0/);
    ann.order('press b');
    await ann.sees(/Gold: 70\. Stars: 1/);
    await server.close();
    ann.order('press b\npress b\npress b');
    await ann.sees(/Buying/);
    server = await serve(65000);
    await ann.sees(/Gold: 40\. Stars: 2/);
    await ann.quit();
    await server.close();
  });

  const node = (port: number) => serve(port, { redis: redis.url, drainTimeout: 10_000 });
  const nodes = { 65000: await node(65000), 65010: await node(65010) };

  await t.test('a wrong password is shown', async () => {
    const thief = play('ann', 'a wrong password');
    await thief.sees(/^0 players.*The password is wrong/);
    await thief.quit();
  });

  await t.test('the score and the hand survive a deploy', async () => {
    ann = play('ann', 'ann-password');
    ann.order('hunt');
    await ann.sees(/1: (rain|jump)/);
    ann.order(SCREENSHOTS ? 'picture tutorial-love.png\nhold nothing' : 'hold nothing');
    writeFiles(cwd, follow(STARTER, serverBlocks));
    for (const port of [65000, 65010]) {
      await nodes[port].close();
      nodes[port] = await node(port);
    }
    ann.order('hunt');
    // Gems gave one point before the deploy, and give ten now.
    await ann.sees(/score \d+[1-9]$/);
    await ann.sees(/2: (rain|jump)/);
  });

  await t.test('a key plays a card', async () => {
    await ann.sees(/3: (rain|jump)/);
    ann.order('hold nothing\npress 1\npress 1\npress 1');
    await ann.sees(/^(?!.*3: )/);
  });

  await ann.quit();
  await Promise.all(Object.values(nodes).map((daemon) => daemon.close()));
  screen.child.kill('SIGTERM');
  await screen.exited;
});
