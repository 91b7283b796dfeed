import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Type, createApp } from 'pomelod';
import { launchBrowser, openPage } from '../support/browser.js';
import { nextEvent } from '../support/waiting.js';
import { TOKEN, raceApp, startWithAdmin } from './rig.js';

const HTML = '<img src=x onerror="document.title=1"><b>Eve';

const browser = await launchBrowser();
after(() => browser.close());

const gameApp = () =>
  createApp()
    .onConnect(({ user, session }) => session.bind(user.name ?? 'operator'))
    .push('welcome')
    .method(
      'chat.say',
      {
        description: 'Says a line',
        input: Type.Object({ text: Type.String({ minLength: 1 }), loud: Type.Boolean({ default: true }) }),
      },
      ({ text }, { session, channel }) => {
        channel('/room/a').publish(text);
        session.push('welcome', 'pushed');
        return { from: session.uid };
      },
    )
    .method('remember', (data, { session }) => {
      for (const [key, value] of Object.entries(data)) session.set(key, value);
    })
    .stream('chat.count', async function* () {
      yield* ['one', 'two'];
    })
    .channel('/room/:id', { subscribe: true });

test('the console asks for the token, takes it from a link, and forgets it on request', async (t) => {
  const { daemon } = await startWithAdmin(t);
  const page = await openPage(t, browser, daemon.adminUrl);
  await page.getByLabel('Admin token').fill('wrong');
  await page.keyboard.press('Enter');
  await page.getByText('That is not the token.').waitFor();
  await page.goto(`${daemon.adminUrl}/#token=${TOKEN}`);
  await page.getByRole('cell', { name: daemon.node.id }).waitFor();
  assert.ok(!page.url().includes(TOKEN));
  await page.reload();
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByLabel('Admin token').waitFor();
  assert.deepEqual(page.faults, []);
});

test("an operator watches, calls, kicks and blocks, and a player's HTML stays text", async (t) => {
  const { daemon, connect } = await startWithAdmin(t, gameApp());
  const [eve, bob] = [await connect({ user: { name: HTML } }), await connect({ user: { name: 'bob' } })];
  await eve.subscribe('/room/<b>b', () => 0);
  await eve.subscribe('/room/a', () => 0);
  await bob.rpcPromise('chat.say', { text: 'hi' });
  const page = await openPage(t, browser, 'about:blank');
  const requested: string[] = [];
  page.on('request', (request) => requested.push(request.url()));
  page.on('dialog', (dialog) => dialog.accept('Bye'));
  await page.goto(`${daemon.adminUrl}/#token=${TOKEN}`);
  const press = (name: string, within = page) => within.getByRole('button', { name, exact: true }).click();
  const rowWith = (hasText: string) => page.getByRole('row').filter({ hasText });
  async function leaveFor(tab: string) {
    assert.equal(await page.locator('img, td b, li b, .notice b').count(), 0);
    await page.getByRole('link', { name: tab }).click();
  }

  await page.getByLabel('Clients').getByText('2connected').waitFor();
  assert.match(await page.getByLabel('Clients').locator('.line.green').getAttribute('d'), /^M\d/);
  await rowWith('chat.say').waitFor();

  await leaveFor('Channels');
  await rowWith('/room/<b>b').waitFor();
  await leaveFor('Channels');
  await press('Watch', rowWith('/room/a'));
  await page.getByText('watching /room/a').waitFor();
  await eve.rpcPromise('chat.say', { text: HTML });
  await page.getByLabel('Publications').getByText(JSON.stringify(HTML)).waitFor();

  const replies = page.getByLabel('Replies');
  await press('chat.say');
  assert.deepEqual(JSON.parse(await page.getByLabel('Parameters').inputValue()), { text: '', loud: true });
  await press('Call');
  await replies.getByText('INVALID_INPUT').waitFor();
  await page.getByLabel('Parameters').fill('{"text":"from the console"}');
  await page.getByLabel('Handshake user').fill('{"name":"ops"}');
  await press('Call');
  for (const text of ['{"from":"ops"}', '"pushed"']) await replies.getByText(text).waitFor();
  await page.getByLabel('Publications').getByText('from the console').waitFor();
  await press('chat.count');
  await press('Call');
  await replies.getByText('"two"').waitFor();

  await leaveFor('Sessions');
  const [eveKicked, bobKicked] = [nextEvent(eve, 'kicked'), nextEvent(bob, 'kicked')];
  await rowWith(HTML).waitFor();
  await leaveFor('Sessions');
  await press('Kick', rowWith(HTML));
  assert.equal((await eveKicked)[0], 'Bye');
  await page.getByText(`Kicked ${HTML}`).waitFor();
  await press('Block', rowWith('bob').filter({ has: page.getByText('bob', { exact: true }) }));
  await bobKicked;

  await leaveFor('Block list');
  await press('Remove', rowWith('127.0.0.1'));
  await page.getByText('Nobody is blocked.').waitFor();
  await page.getByLabel('Rule').fill('10.0.0.0/99');
  await press('Block');
  await page.locator('.notice.failed').getByText('10.0.0.0/99').waitFor();

  await daemon.close();
  await page.getByText('the daemon does not answer').waitFor();
  assert.deepEqual(
    requested.filter((url) => !url.replace('blob:', '').startsWith(daemon.adminUrl)),
    [],
  );
  assert.deepEqual(page.faults, []);
});

test('on a phone', async (t) => {
  const { daemon, connect } = await startWithAdmin(t, gameApp().room('duel', { seats: 2, match: {} }));
  const eve = await connect({ user: { name: HTML + 'e'.repeat(100) } });
  const channel = '/room/<b>a?b#c&d';
  await eve.subscribe(channel, () => 0);
  await eve.rpcPromise('remember', { [HTML]: [HTML] });
  eve
    .rooms('duel')
    .join()
    .catch(() => undefined);
  const viewport = { width: 360, height: 740 };
  const page = await openPage(t, browser, `${daemon.adminUrl}/#token=${TOKEN}`, { viewport });
  const follow = (name: string) => page.getByRole('link', { name, exact: true }).click();

  await t.test('every tab and button is within the screen', async () => {
    await follow('Sessions');
    await page.getByRole('button', { name: 'Block' }).waitFor();
    const edges = await page
      .locator('a, button')
      .evaluateAll((all) => all.map((each) => each.getBoundingClientRect().right));
    assert.ok(Math.max(...edges) <= viewport.width, String(edges));
  });

  await t.test('the rooms tab says how many wait for a match', async () => {
    await follow('Rooms');
    await page.getByText('1duel').waitFor();
  });

  await t.test("a channel's member leads to its session's data, as text", async () => {
    await follow('Channels');
    await follow(channel);
    await page.getByRole('row').filter({ hasText: HTML }).getByRole('link').click();
    await page.getByText(`${HTML}: [${JSON.stringify(HTML)}]`).waitFor();
    assert.equal(await page.locator('main img, main b').count(), 0);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width);
  });

  await t.test('a kick with no reason gives the default one', async () => {
    const kicked = nextEvent(eve, 'kicked');
    page.once('dialog', (dialog) => dialog.accept(' '));
    await page.getByRole('button', { name: 'Kick' }).click();
    assert.equal((await kicked)[0], 'Kicked by an operator');
    await page.getByText('The session has ended').waitFor();
  });
  assert.deepEqual(page.faults, []);
});

test("an operator follows a room on a phone, and a player's HTML stays text", async (t) => {
  const { daemon, connect } = await startWithAdmin(t, raceApp());
  const room = await (await connect({ user: { name: HTML } })).rooms('race').join({ track: HTML });
  const viewport = { width: 390, height: 760 };
  const page = await openPage(t, browser, `${daemon.adminUrl}/#token=${TOKEN}`, { viewport });
  await page.getByRole('link', { name: 'Rooms' }).click();
  await page.getByRole('cell', { name: '<b>Eve' }).waitFor();
  await page.getByRole('link', { name: room.id }).click();
  await page.getByText('seed: 42').waitFor();
  room.input({ gas: 0.5 });
  await page.getByText('gas: 0.5').waitFor();
  assert.equal(await page.getByText(HTML, { exact: true }).count(), 1);
  assert.equal(await page.locator('main img, main b').count(), 0);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width);
  await daemon.rooms('race').end(room.id);
  await page.getByText('The room has ended').waitFor();
  assert.deepEqual(page.faults, []);
});
