import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { buildSync } from 'esbuild';
import { launchBrowser, openPage } from '../support/browser.js';
import { SHORT_LIVED, outputOf, writeFiles } from '../support/command.js';
import { connectClient, startDaemon, tempFolder } from '../support/daemon.js';
import { sqliteDriverBuilt } from '../support/databases.js';
import { ROOT, freePort, startCommand } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { failureOf } from '../support/waiting.js';
import {
  type Files,
  STARTER,
  blocksOf,
  follow,
  importFrom,
  linkPackages,
  onPorts,
  projectWith,
  recipe,
} from './project.js';

/** With this set to a folder, the tests leave pictures there. */
const { SCREENSHOTS } = process.env;

const browser = await launchBrowser();
after(() => browser.close());

/** Runs in the page. It notes the discs of each frame. Drawing in software is costly, so it paints only for pictures. */
function watchCanvas(paints: boolean) {
  if (!paints)
    Object.assign(CanvasRenderingContext2D.prototype, { clearRect() {}, fill() {}, fillText() {} });
  let discs = [];
  const { arc } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.arc = function (x, y, radius, ...rest) {
    discs.push({ x, y, radius });
    arc.call(this, x, y, radius, ...rest);
  };
  window.requestAnimationFrame = (draw) => {
    const sized = (size) => discs.filter(({ radius }) => radius === size);
    [window.seen, discs] = [{ gems: sized(7), players: sized(19), me: sized(22)[0] }, []];
    return setTimeout(() => draw(performance.now()), 150);
  };
}

async function openWindow(t, url: string) {
  const page = await openPage(t, browser, 'about:blank', { viewport: { width: 560, height: 620 } });
  await page.addInitScript(`(${watchCanvas})(${SCREENSHOTS !== undefined})`);
  await page.goto(url);
  const sees = (condition: string) =>
    page.waitForFunction(`window.seen && ${condition}`, null, { polling: 50 });
  const score = async () => Number(/\d+/.exec(await page.getByText('Your score').textContent())![0]);
  return Object.assign(page, {
    sees,
    score,
    shows: (text: string) => page.getByText(text, { exact: true }).waitFor(),
    hand: () => page.locator('#hand button:enabled').allTextContents(),
    capture: (name: string) => SCREENSHOTS && page.screenshot({ path: join(SCREENSHOTS, `${name}.png`) }),
    async logIn(name: string, password = `${name}-password`) {
      await page.getByPlaceholder('Name').fill(name);
      await page.getByPlaceholder('Password').fill(password);
      await page.keyboard.press('Enter');
    },
    /** Holds a finger on the nearest gem until the score rises. */
    async takeGem() {
      const before = await score();
      await page.waitForFunction(
        (before) => {
          const canvas = document.querySelector('canvas');
          const { gems, me } = window.seen;
          const far = ({ x, y }) => Math.hypot(x - me.x, y - me.y);
          const { x, y } = gems.sort((a, b) => far(a) - far(b))[0] ?? me;
          const done = Number(/\d+/.exec(document.getElementById('status').textContent)?.[0]) > before;
          const scale = canvas.clientWidth / 600;
          canvas.onpointermove({ buttons: done ? 0 : 1, offsetX: x * scale, offsetY: y * scale });
          return done;
        },
        before,
        { polling: 50 },
      );
    },
  });
}

test('the tutorial, from init to the deploy', async (t) => {
  const blocks = blocksOf('tutorial.md');
  const cwd = join(tempFolder(t), 'my-game');
  const [redis] = await Promise.all([startRedis(t), outputOf(t, ['init', cwd]), sqliteDriverBuilt()]);
  linkPackages(cwd);
  const read = (name: string) => readFileSync(join(cwd, name), 'utf8');
  let files: Files = Object.fromEntries(Object.keys(STARTER).map((name) => [name, read(name)]));
  // The browser reaches the first node through a proxy, which can lose an answer.
  const [one, two] = [await freePort(), await freePort()];
  const ports = { 65000: one, 65010: two, 6379: redis.port };
  const proxy = await startProxy(t, `http://127.0.0.1:${one}`);

  /** Follows the page up to the first block that `isNext` picks, and saves the files that have changed. */
  function followUntil(isNext) {
    const next = blocks.findIndex(isNext);
    assert.ok(next > 0);
    const before = files;
    files = follow(before, blocks.splice(0, next));
    writeFiles(
      cwd,
      onPorts(
        Object.fromEntries(Object.entries(files).filter(([name, text]) => text !== before[name])),
        ports,
      ),
    );
  }
  // The game's paths count from the working folder.
  process.chdir(cwd);
  t.after(() => process.chdir(ROOT));
  const loadApp = async () => (await importFrom(cwd, 'app.ts')).default;
  const npmStart = async () =>
    startDaemon(t, await loadApp(), { listen: `tcp://127.0.0.1:${one}`, static: 'public' });
  let server = await npmStart();
  const pressCtrlC = () => server.daemon.close();
  async function saveUntil(heading: string) {
    followUntil((block) => block.heading === heading);
    await server.daemon.reload(await loadApp());
  }
  const [ann, bob] = [await openWindow(t, proxy.url), await openWindow(t, proxy.url)];
  async function comeBack(page, name: string) {
    await page.goto(proxy.url);
    await page.logIn(name);
    await page.sees('seen.me');
  }

  await t.test('two players see each other move', async () => {
    await bob.sees('seen.players.length === 2');
    await ann.takeGem();
    await ann.capture('tutorial-1');
    await ann.keyboard.down('ArrowLeft');
    await bob.sees('seen.players.some(({ x }) => x === 0)');
    await ann.keyboard.up('ArrowLeft');
  });

  await t.test('a saved rule keeps the match', async () => {
    await saveUntil('The hand on the server');
    await ann.keyboard.down('ArrowRight');
    await bob.sees('seen.players.every(({ x }) => x > 0)');
    await ann.keyboard.up('ArrowRight');
    assert.ok((await ann.score()) > 0);
  });

  await t.test('a gem gives a card that only its owner gets', async () => {
    await saveUntil('The login on the server');
    await ann.reload();
    assert.ok((await ann.score()) > 0);
    const spy = await connectClient(t, server.url);
    const spied = await spy.rooms('arena').join();
    await ann.takeGem();
    assert.match((await ann.hand())[0], /^(rain|jump)$/);
    assert.deepEqual(
      Object.values(spied.players)
        .map((player) => 'hand' in player)
        .sort(),
      [false, false, true],
    );
    await ann.capture('tutorial-3');
    // A jump or a rain can bring a new card, so the test plays until the hand is empty.
    await ann.waitForFunction(
      () => (
        document.querySelector('#hand button:enabled')?.click(),
        !document.querySelector('#hand button:enabled')
      ),
      null,
      { polling: 100 },
    );
    assert.equal((await failureOf(spied.call('play', 'ace'))).error, 'INVALID_INPUT');
    await spied.leave();
    await spy.close();
  });

  await t.test('a login gives the same seat, and a wrong password gives none', async () => {
    await saveUntil('The shop on the server');
    await comeBack(ann, 'ann');
    await ann.takeGem();
    await ann.reload();
    await ann.logIn('ann', 'a wrong password');
    await ann.shows('The password is wrong');
    await ann.capture('tutorial-4');
    await ann.logIn('ann');
    assert.ok((await ann.score()) > 0);
    assert.notDeepEqual(await ann.hand(), []);
  });

  await t.test('three clicks while the server is down buy one star', async () => {
    await pressCtrlC();
    followUntil(({ heading }) => heading.startsWith('6.'));
    server = await npmStart();
    await comeBack(ann, 'ann');
    await ann.shows('ann has 100 gold');
    await ann.click('#buy');
    await ann.shows('ann has 70 gold ★');
    await pressCtrlC();
    await ann.click('#buy', { clickCount: 3 });
    server = await npmStart();
    await ann.shows('ann has 40 gold ★★');
    await ann.capture('tutorial-5');
  });

  await t.test('an order whose answer is lost in a reload is paid once', async () => {
    const other = await connectClient(t, server.url, { user: { name: 'bob', password: 'bob-password' } });
    await comeBack(bob, 'bob');
    await bob.shows('bob has 100 gold');
    proxy.mute('down');
    await bob.click('#buy');
    while ((await other.rpcPromise('shop.wallet')).stars === 0);
    await other.close();
    proxy.goDown();
    assert.equal(await bob.evaluate(() => localStorage.length), 1);
    await bob.goto('about:blank');
    proxy.restore();
    await comeBack(bob, 'bob');
    await bob.waitForFunction(() => localStorage.length === 0, null, { polling: 50 });
    await bob.shows('bob has 70 gold ★');
  });

  await t.test('the match survives a deploy on two nodes', async (t) => {
    await pressCtrlC();
    const commandOf = () => blocks.shift()!.code.replace('npx pomelod', '').trim().split(' ');
    followUntil(({ language }) => language === 'sh');
    const options = { cwd, nodeFlags: SHORT_LIVED };
    const nodes = startCommand(t, commandOf(), options);
    const log = (lines) => lines.filter((line) => line.includes('"msg":"Listening"')).length === 2;
    await nodes.whileRunning(nodes.stderr.until(log));
    await comeBack(ann, 'ann');
    await comeBack(bob, 'bob');
    await ann.takeGem();
    const [score, hand] = [await ann.score(), await ann.hand()];

    followUntil(({ language }) => language === 'sh');
    await outputOf(t, commandOf(), options);
    assert.deepEqual(blocks, []);
    assert.deepEqual((await ann.hand()).slice(0, hand.length), hand);
    const kept = await ann.score();
    await ann.takeGem();
    const gained = (await ann.score()) - kept;
    assert.ok(kept >= score && gained % 10 === 0, `${score}, then ${kept}, and ${gained} more`);
    await bob.sees('seen.players.length === 2');
    await ann.capture('tutorial-6');
    nodes.child.kill('SIGINT');
    await nodes.exited;
  });

  assert.deepEqual([...ann.faults, ...bob.faults], []);
});

test('the React component', async (t) => {
  const folder = projectWith(t, {
    ...recipe('react'),
    'public/index.html': '<main></main><script src="main.js"></script>',
    'main.jsx': `
      import { StrictMode } from 'react';
      import { createRoot } from 'react-dom/client';
      import { Clicker } from './Clicker.js';
      import { connectAsGuest } from './connect.js';
      const client = connectAsGuest(location.origin.replace('http', 'ws'));
      const root = createRoot(document.querySelector('main'));
      window.show = (shown) => root.render(<StrictMode>{shown && <Clicker client={client} />}</StrictMode>);
      show(true);`,
  });
  const [entry, outfile] = [join(folder, 'main.jsx'), join(folder, 'public/main.js')];
  buildSync({ entryPoints: [entry], outfile, bundle: true, jsx: 'automatic', tsconfigRaw: {} });
  const { url } = await startDaemon(t, (await importFrom(folder, 'app.ts')).default, {
    static: join(folder, 'public'),
  });
  const proxy = await startProxy(t, url.replace('tcp', 'http'));
  const page = await openPage(t, browser, proxy.url);
  const shows = (text: string) => page.getByText(text, { exact: true }).waitFor();
  const other = await connectClient(t, url, { user: { secret: '0'.repeat(32) } });
  await shows('You: 0');
  const room = await other.rooms('clicker').join();

  await t.test('takes one seat in StrictMode, and shows each change', async () => {
    await page.click('button');
    await room.call('click');
    await shows('Other: 1');
    await shows('You: 1');
    assert.equal(Object.keys(room.players).length, 2);
  });

  await t.test('shows a dropped connection, and catches up', async () => {
    proxy.goDown();
    await shows('Reconnecting…');
    await room.call('click');
    proxy.restore();
    await shows('Other: 2');
    await page.locator('button:enabled').waitFor();
  });

  await t.test('keeps its seat over a reload', async () => {
    await page.reload();
    await shows('You: 1');
  });

  await t.test('leaves when it goes, and can come back', async () => {
    const left = new Promise((resolve) => room.onRemove('players', resolve));
    await page.evaluate('show(false)');
    await left;
    await page.evaluate('show(true)');
    await shows('You: 0');
  });

  assert.deepEqual(page.faults, []);
});
