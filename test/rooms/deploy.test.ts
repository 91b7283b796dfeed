import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { openGame } from '../arena/rig.js';
import { launchBrowser } from '../support/browser.js';
import { connectClient, portOf } from '../support/daemon.js';
import { startDaemonProcess } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { createScope } from '../support/scope.js';
import { range } from '../support/waiting.js';
import { watched } from './server-rig.js';

const scope = createScope();
const started = [];
let serving = [];
let redis, balancer, bots;

async function startNode() {
  const flags = ['--redis', redis.url, '--static', 'examples/arena/public', '--max-loop-lag', '0'];
  const node = await startDaemonProcess(scope, ['test/rooms/noted-arena.ts', ...flags]);
  started.push(node);
  serving.push(node);
}

async function stopNode(node, signal: string) {
  serving = serving.filter((each) => each !== node);
  node.child.kill(signal);
  return node.exited;
}

const notesOf = (nodes, what: string) =>
  nodes.flatMap(({ stdout }) =>
    stdout.items.map((line) => line.split(' ')).filter(([first]) => first === what),
  );

/** A player with the SDK's own timing, who steers, and notes the longest time between two states. */
async function startBot(index: number) {
  const options = { user: { secret: `bot ${index}` }, reconnectInterval: undefined, reconnectMax: undefined };
  const room = watched(
    await (await connectClient(scope, balancer.url, options)).rooms('arena').join({ minutes: 3 }),
  );
  const bot = { room, longestPause: 0, restores: [] };
  let changedAt = performance.now();
  room.on('restored', (event) => bot.restores.push(event));
  room.onChange(() => {
    bot.longestPause = Math.max(bot.longestPause, performance.now() - changedAt);
    changedAt = performance.now();
    room.input({ dx: Math.sin(room.tick / 9 + index), dy: Math.cos(room.tick / 7) });
  });
  return bot;
}

const playOn = (ticks: number) =>
  Promise.all(
    bots.map(({ room }, _index, _all, goal = room.tick + ticks) => room.until(() => room.tick >= goal)),
  );

const longestPause = () => Math.round(Math.max(...bots.map((bot) => bot.longestPause)));

before(async () => {
  redis = await startRedis(scope);
  await Promise.all(range(3).map(startNode));
  let turn = 0;
  balancer = await startProxy(scope, serving[0].url);
  balancer.target = () => portOf(serving[turn++ % serving.length].url);
  bots = [];
  for (const index of range(14)) bots.push(await startBot(index));
});
after(() => scope.end());

test('the arena plays on through a rolling restart of three nodes', async (t) => {
  const browser = await launchBrowser();
  t.after(() => browser.close());
  const page = await openGame(t, browser, `${balancer.url}/#${bots.at(-1).room.id}`);
  await page.waitForSelector('#scores li', { state: 'attached' });
  const outcomes = [];
  // The game refuses a card that is not in the hand, and that is an answer too.
  const play = ({ room }) =>
    outcomes.push(
      room.call('play', 'dash').then(
        () => 'yes',
        ({ ran }) => ran,
      ),
    );
  const player = setInterval(() => bots.forEach(play), 100);
  t.after(() => clearInterval(player));
  for (const node of [...serving]) {
    await startNode();
    for (const bot of bots) bot.longestPause = 0;
    assert.equal(await stopNode(node, 'SIGTERM'), 0);
    await playOn(5);
    t.diagnostic(`The longest pause of a player in this drain: ${longestPause()} ms`);
  }
  clearInterval(player);
  assert.deepEqual(new Set(await Promise.all(outcomes)), new Set(['yes']));

  const clock = await page.textContent('#clock');
  await page.waitForFunction((shown) => document.getElementById('clock').textContent !== shown, clock);
  assert.deepEqual([await page.getAttribute('#match', 'hidden'), page.faults], [null, []]);
  assert.deepEqual([notesOf(started, 'end'), bots.flatMap(({ restores }) => restores)], [[], []]);
  assert.equal(notesOf(started, 'call').length, outcomes.length);
  for (const id of new Set(bots.map(({ room }) => room.id))) {
    const ticks = notesOf(started, 'tick')
      .filter(([, room]) => room === id)
      .map(([, , tick]) => Number(tick));
    assert.deepEqual(
      ticks.sort((a, b) => a - b),
      range(ticks.length).map((index) => index + 1),
    );
  }
});

test('after kill -9 of its node, a room goes on from its checkpoint', async (t) => {
  const { id } = bots[0].room;
  const lastTickOf = (node) =>
    Math.max(0, ...notesOf([node], 'tick').flatMap(([, room, tick]) => (room === id ? Number(tick) : [])));
  const host = serving.reduce((a, b) => (lastTickOf(a) > lastTickOf(b) ? a : b));
  const players = bots.filter(({ room }) => room.id === id);
  const restored = players.map(({ room }) => new Promise((resolve) => room.once('restored', resolve)));
  const startedAt = bots[0].room.tick;
  await playOn(50);
  for (const bot of bots) bot.longestPause = 0;
  await stopNode(host, 'SIGKILL');
  await Promise.all(restored);
  await playOn(5);
  const [firstAgain] = notesOf(serving, 'tick').filter(([, room]) => room === id);
  const lost = lastTickOf(host) - Number(firstAgain[2]) + 1;
  t.diagnostic(`Play went on after ${longestPause()} ms, and ${lost} ticks of 20 a second were lost`);
  assert.ok(lost >= 0 && Number(firstAgain[2]) > startedAt, `${lost} ticks were lost`);
  assert.deepEqual([notesOf(started, 'end'), bots.filter(({ room }) => room.ended)], [[], []]);
});
