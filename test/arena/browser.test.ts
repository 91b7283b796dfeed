// SCREENSHOTS=folder npm test -- arena/browser leaves pictures of the game in that folder.
import assert from 'node:assert/strict';
import { cpSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import starter from '../../examples/starter/app.js';
import { launchBrowser } from '../support/browser.js';
import { startDaemon, tempFolder } from '../support/daemon.js';
import { ROOT, startProcess } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { DESKTOP, PHONE, openGame, screenshotPath, serverRooms, startArena } from './rig.js';

const HTML = '<b>Eve</b>';

const browser = await launchBrowser();
after(() => browser.close());

const press = (page, name: string | RegExp) => () => page.getByRole('button', { name }).click();
const playerOf = (room, name: string) => Object.values(room.players).find((player) => player.name === name);

/** Puts a ship at rest, with a gem of 100 points beside it. No match has that many, so the score shows who took it. */
function placeBeforeGem(room, name: string, [dx, dy]: number[]): void {
  Object.assign(playerOf(room, name), { x: 0, y: 0, vx: 0, vy: 0, score: 0 });
  room.state.pickups = { prize: { x: dx * 70, y: dy * 70, vx: 0, vy: 0, worth: 100, age: 1 } };
}
const HUNDRED = /1\d\d$/;

test('four players in Chromium', async (t) => {
  const { url } = await startArena(t);
  const proxy = await startProxy(t, url);
  const [ann, bob] = [await openGame(t, browser, url, DESKTOP), await openGame(t, browser, url, PHONE)];
  const [cai, eve] = [await openGame(t, browser, proxy.url), await openGame(t, browser, url)];
  const code = await ann.enter('Ann', press(ann, 'Play'));
  const room = serverRooms.get(code);

  await t.test('one who is alone gets bots', async () => {
    await ann.rowOf('Gizmo', '.bot').waitFor();
    assert.deepEqual(await ann.names(), ['Ann', 'Bolt', 'Gizmo', 'Pixel']);
  });

  await t.test('the list, a code and Play all lead to the open room', async () => {
    await bob.getByRole('button', { name: code }).waitFor();
    await bob.capture('lobby-phone');
    assert.equal(await bob.enter('Bob', press(bob, code)), code);
    await cai.getByLabel('Room code').fill(code.toLowerCase());
    assert.equal(await cai.enter('Cai', press(cai, 'Join by code')), code);
    assert.equal(await eve.enter(HTML, press(eve, 'Play')), code);
  });

  await t.test("a player's name stays text", async () => {
    await ann.rowOf('Bolt').waitFor({ state: 'detached' });
    assert.deepEqual(await ann.names(), [HTML, 'Ann', 'Bob', 'Cai']);
  });

  await ann.locator('#match[data-phase=play]').waitFor();
  Object.assign(room.state, { clock: 600, mines: {} });
  room.cancel('deal');

  await t.test('the keyboard steers', async () => {
    placeBeforeGem(room, 'Ann', [1, 0]);
    await ann.keyboard.down('ArrowRight');
    await bob.rowOf('Ann').filter({ hasText: HUNDRED }).waitFor();
    await ann.keyboard.up('ArrowRight');
  });

  await t.test('a finger steers', async () => {
    placeBeforeGem(room, 'Bob', [0, -1]);
    const screen = await bob.context().newCDPSession(bob);
    const touch = (type, ...touchPoints) => screen.send('Input.dispatchTouchEvent', { type, touchPoints });
    await touch('touchStart', { x: 100, y: 560 });
    await touch('touchMove', { x: 100, y: 500 });
    await ann.rowOf('Bob').filter({ hasText: HUNDRED }).waitFor();
    await bob.capture('match-phone');
    await touch('touchEnd');
  });

  await t.test('a tap plays a card', async () => {
    playerOf(room, 'Bob').hand = ['mine', 'mine', 'mine'];
    await bob.locator('.card:has-text("mine")').nth(2).waitFor();
    await bob.locator('.card').first().tap();
    await bob.locator('.card.empty').waitFor();
    assert.deepEqual(
      Object.values(room.state.mines).map(({ hue }) => hue),
      [playerOf(room, 'Bob').hue],
    );
  });

  await t.test('a reload keeps the seat', async () => {
    const before = room.seats.map(({ id }) => id);
    await ann.reload();
    await ann.rowOf('Ann', '.you').filter({ hasText: HUNDRED }).waitFor();
    assert.deepEqual(
      room.seats.map(({ id }) => id),
      before,
    );
  });

  await t.test('the others see who has dropped', async () => {
    proxy.goDown();
    await ann.rowOf('Cai', '.dropped').waitFor();
    await cai.getByText('Your seat is kept').waitFor();
    await ann.capture('match-desktop');
    await cai.capture('outage');
  });

  await t.test('after the outage, the player has the present state and plays on', async () => {
    playerOf(room, HTML).score = 700;
    proxy.restore();
    await cai
      .rowOf(HTML)
      .filter({ hasText: /7\d\d$/ })
      .waitFor();
    await ann.rowOf('Cai', '.dropped').waitFor({ state: 'detached' });
    placeBeforeGem(room, 'Cai', [-1, 0]);
    await cai.keyboard.down('KeyA');
    await ann.rowOf('Cai').filter({ hasText: HUNDRED }).waitFor();
  });

  await t.test('the result names the winner', async () => {
    playerOf(room, 'Ann').score = 900;
    room.state.clock = 0;
    await Promise.all([ann.getByText('You win!').waitFor(), bob.getByText('Ann wins').waitFor()]);
    await Promise.all([ann.capture('result-desktop'), bob.capture('result-phone')]);
  });

  await t.test('a private room is in no list, and its link leads into it', async () => {
    await press(eve, 'Leave')();
    const secret = await eve.enter('Eve', press(eve, 'Private room'));
    await press(ann, 'Leave')();
    await ann.getByRole('button', { name: new RegExp(`${code}.*2 of 6`) }).waitFor();
    assert.equal(await ann.locator('#rooms li').count(), 1);
    await ann.capture('lobby-desktop');
    await ann.goto(eve.url());
    await eve.rowOf('Ann').waitFor();
    assert.equal(serverRooms.get(secret).seats.length, 2);
  });

  assert.deepEqual(
    [ann, bob, cai, eve].flatMap(({ faults }) => faults),
    [],
  );
});

test('a LÖVE window and a browser play in one match', async (t) => {
  const game = tempFolder(t);
  cpSync(`${ROOT}examples/arena/love`, game, { recursive: true });
  cpSync(`${ROOT}sdk-lua/pomelod`, join(game, 'pomelod'), { recursive: true });
  renameSync(join(game, 'main.lua'), join(game, 'game.lua'));
  cpSync(`${ROOT}test/arena/love-player.lua`, join(game, 'main.lua'));
  const KEYS_FILE = join(game, 'keys');
  const hold = (keys: string) => writeFileSync(KEYS_FILE, keys);
  hold('');

  const { url } = await startArena(t);
  const ann = await openGame(t, browser, url);
  const code = await ann.enter('Ann', press(ann, 'Private room'));
  const room = serverRooms.get(code);
  Object.assign(room.state, { phase: 'play', clock: 600 });
  const screen = startProcess(t, 'Xvfb', '-displayfd 1 -nolisten tcp -screen 0 1100x700x24'.split(' '));
  const DISPLAY = `:${await screen.whileRunning(screen.stdout.next())}`;
  const SCREENSHOT = screenshotPath('love');
  const love = startProcess(t, 'love', [game, 'Lö', url, code], {
    env: { DISPLAY, KEYS_FILE, SCREENSHOT, XDG_DATA_HOME: game, LP_NUM_THREADS: '0' },
  });
  const draws = (text: RegExp) => love.whileRunning(love.stdout.find((line) => text.test(line)));

  await Promise.all([draws(new RegExp(`Room ${code}.*\\|Ann\\|`)), ann.rowOf('Lö').waitFor()]);
  // A bot could take a gem first, so the ship's place shows that it is steered.
  const ship = playerOf(room, 'Lö');
  Object.assign(ship, { x: -200, y: 0, vx: 0, vy: 0, power: 'shield', powerLeft: 600 });
  hold('right');
  while (ship.x < 100) await love.whileRunning(love.stdout.next());
  ship.hand = ['magnet', 'pulse', 'dash'];
  await draws(/Magnet.*Pulse.*Dash/);
  hold('1');
  while (ship.hand[0] === 'magnet') await love.whileRunning(love.stdout.next());
  assert.equal(ship.hand[0], 'pulse');

  await ann.close();
  await draws(/Ann \(dropped\)/);
  if (SCREENSHOT) hold('screenshot');
  if (SCREENSHOT) await draws(/^saved$/);
  room.state.clock = 0;
  await draws(/The next match starts/);
  for (const each of [love, screen]) {
    each.child.kill('SIGTERM');
    assert.equal(await each.exited, 0);
  }
});

test("the starter's page plays, and keeps its seat over a reload", async (t) => {
  const { url, daemon, connect } = await startDaemon(t, starter, {
    static: `${ROOT}examples/starter/public`,
  });
  const page = await openGame(t, browser, url);
  await page.getByText('Your score').waitFor();
  const watcher = await (await connect()).rooms('arena').join();
  const [player] = Object.values(watcher.players);
  const [key, goal] = player.x > 300 ? ['ArrowLeft', player.x - 50] : ['ArrowRight', player.x + 50];
  await page.keyboard.down(key);
  await new Promise((done) => watcher.onChange(() => (key === 'ArrowLeft') === player.x < goal && done()));
  await page.capture('starter');
  await page.reload();
  await page.getByText('Your score').waitFor();
  assert.deepEqual(
    (await daemon.rooms('arena').list()).map(({ players }) => players),
    [2],
  );
  assert.deepEqual(page.faults, []);
});
