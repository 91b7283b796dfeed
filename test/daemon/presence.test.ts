import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { createApp } from 'pomelod';
import { HERE, Roster } from '../../daemon/channels/presence/roster.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { createPresenceGame, readPresence } from '../support/presence-game.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, nextEvent, range } from '../support/waiting.js';

async function start(t, options = {}) {
  const server = await startDaemon(t, createPresenceGame(), options);
  const as = (name?: string, url = server.url) => connectClient(t, url, { user: { name } });
  return { ...server, as };
}

describe('presence', { concurrency: true }, () => {
  test('the first list comes before the promise resolves, and has the reader', async (t) => {
    const { lists } = await readPresence(await (await start(t)).as('ann'));
    assert.deepEqual(lists.items[0].members, [{ id: 'ann', info: { mood: 'calm' }, online: true }]);
  });

  test('readers, subscribers, joined sessions and added users are members', async (t) => {
    const { as, daemon } = await start(t);
    const [ann, bob, cy] = await Promise.all(['ann', 'bob', 'cy', 'di'].map((name) => as(name)));
    const list = await readPresence(ann);
    await bob.subscribe('/hall/1', () => undefined);
    await cy.rpcPromise('join', { name: '/hall/1' });
    await daemon.channel('/hall/1').add('di');
    await list.shows('ann bob cy di');
    await Promise.all([bob.unsubscribe('/hall/1'), cy.close(), daemon.channel('/hall/1').remove('di')]);
    await list.shows('ann');
  });

  test('a user with two sessions is one member, until both have gone', async (t) => {
    const { as } = await start(t);
    const [ann, phone, desk] = await Promise.all(['ann', 'bob', 'bob'].map((name) => as(name)));
    const list = await readPresence(ann);
    const [, onDesk] = await Promise.all([readPresence(phone), readPresence(desk)]);
    await phone.close();
    await desk.rpcPromise('set', { key: 'mood', value: 'glad' });
    await list.until(({ members }) => members[1]?.info.mood === 'glad');
    onDesk.stop();
    await list.shows('ann');
    assert.deepEqual(list.history(), ['ann', 'ann bob', 'ann']);
  });

  test('a session that the function leaves out still reads', async (t) => {
    const { as } = await start(t);
    const [ann, bob] = await Promise.all([as('ann'), as('bob')]);
    await readPresence(bob);
    await ann.rpcPromise('set', { key: 'hidden', value: true });
    assert.equal((await readPresence(ann)).lists.items[0].summary, 'bob');
  });

  test('a login replaces the id of a session that had no user', async (t) => {
    const client = await (await start(t)).as();
    const list = await readPresence(client);
    assert.equal(list.lists.items[0].members.length, 1);
    await client.rpcPromise('become', { uid: 'ann' });
    await list.shows('ann');
  });

  test('a later subscribe still gets the history', async (t) => {
    const ann = await (await start(t)).as('ann');
    await ann.publish('/hall/1', 'old');
    await readPresence(ann);
    const heard = new Collector();
    await ann.subscribe('/hall/1', heard.add);
    assert.deepEqual(heard.items, ['old']);
  });

  test('a member who is away is offline, and catches up on its return', async (t) => {
    const { as, url } = await start(t);
    const proxy = await startProxy(t, url);
    const list = await readPresence(await as('ann'));
    const bobs = await readPresence(await as('bob', proxy.url));
    proxy.goDown();
    await list.shows('ann bob?');
    await readPresence(await as('cy'));
    proxy.restore();
    await Promise.all([list.shows('ann bob cy'), bobs.shows('ann bob cy')]);
    assert.deepEqual(list.history(), ['ann', 'ann bob', 'ann bob cy']);
  });

  test('the SDK reads again after a lost session', async (t) => {
    const { as } = await start(t);
    const ann = await as('ann');
    const list = await readPresence(ann);
    ann.notify('lose');
    await nextEvent(ann, 'connected');
    await (await readPresence(await as('bob'))).shows('ann bob');
    await list.shows('ann bob');
  });

  test('a listener that is removed and added at once keeps its list current', async (t) => {
    const { as } = await start(t);
    const ann = await as('ann');
    (await readPresence(ann)).stop();
    const list = await readPresence(ann);
    await readPresence(await as('bob'));
    await list.shows('ann bob');
  });

  test('the subscribe rule guards the list, also when the user changes', async (t) => {
    const client = await (await start(t)).as('ann');
    await assert.rejects(readPresence(client, '/guild'), { error: 'FORBIDDEN' });
    await client.rpcPromise('become', { uid: 'gus' });
    const list = await readPresence(client, '/guild');
    await client.rpcPromise('become', { uid: 'bob' });
    await list.until(({ ended }) => ended);
    assert.deepEqual(list.history(), ['gus', '']);
  });

  test('a session that the app has joined reads until the app lets it go', async (t) => {
    const ann = await (await start(t)).as('ann');
    await ann.rpcPromise('join', { name: '/guild' });
    const list = await readPresence(ann, '/guild');
    await ann.rpcPromise('leave', { name: '/guild' });
    assert.equal(list.lists.items.at(-1).ended, true);
  });

  test('each refusal names its cause', async (t) => {
    const ann = await (await start(t, { maxSubscriptions: 1 })).as('ann');
    await assert.rejects(readPresence(ann, '/plain'), /does not have the option presence/);
    await assert.rejects(readPresence(ann, '/hall/*'), { error: 'INVALID_INPUT' });
    await ann.rpcPromise('set', { key: 'mood', value: 'é'.repeat(512) });
    await assert.rejects(readPresence(ann), /over the limit of 1024 bytes/);
    await ann.rpcPromise('set', { key: 'mood', value: 'calm' });
    await readPresence(ann);
    await assert.rejects(readPresence(ann, '/hall/2'), /maxSubscriptions/);
  });

  test('an app without presence has no such method, and the SDK says so', async (t) => {
    const client = await (await startDaemon(t, createApp())).connect();
    await assert.rejects(readPresence(client), /No channel of this app has the option presence/);
  });

  test('a reload that adds presence lists the members, and one that removes it ends the list', async (t) => {
    const appWith = (presence?) => createApp().channel('/hall/1', { subscribe: true, presence });
    const { daemon, connect } = await startDaemon(t, appWith());
    const [member, reader] = [await connect(), await connect()];
    await member.subscribe('/hall/1', () => undefined);
    await daemon.reload(appWith(() => 'new'));
    const list = await readPresence(reader);
    await list.until(({ members }) => members.length === 2);
    await daemon.reload(appWith());
    await list.until(({ ended }) => ended);
  });

  test('a stock client gets plain JSON', async (t) => {
    const raw = await connectRaw(t, (await start(t)).url, {}, { name: 'ann' });
    await raw.request('sys.presence', { channel: '/hall/1' });
    const [{ route, json }] = raw.messages.items;
    const members = [{ id: 'ann', info: { mood: 'calm' }, online: true }];
    assert.deepEqual([route, json], ['sys.presence.list', { channel: '/hall/1', whole: true, members }]);
  });

  test('members beyond the limit of a list are counted, and move up when there is space', async (t) => {
    const { as, logs } = await start(t);
    const apply = t.mock.method(Roster.prototype, 'apply');
    const list = await readPresence(await as('limit'), '/hall/full');
    const roster = apply.mock.calls.find((call) => call.arguments[1].id === 'limit').this;
    apply.mock.restore();
    // Entries stand in for the sessions, since five thousand sockets would cost too much.
    for (const id of range(5001).map(String))
      roster.apply(HERE, { is: 'here', session: id, id, moves: 0, info: '1', since: 0, online: true });
    assert.equal((await list.until(({ more }) => more === 2)).members.length, 5000);
    await logs.find(({ msg }) => msg.includes('its limit of 5000 members'));
    for (const session of ['0', '1']) roster.apply(HERE, { is: 'gone', session, moves: 0 });
    const { members } = await list.until(({ more }) => more === 0);
    assert.deepEqual([members.length, members.some(({ id }) => id === '5000')], [5000, true]);
  });

  test('a thousand who come at once cost a reader a few messages', async (t) => {
    const { as, daemon, url } = await start(t);
    const ann = await as('ann');
    const names = range(1000).map((index) => `user-${index}`);
    for (let at = 0; at < names.length; at += 100)
      await Promise.all(names.slice(at, at + 100).map((name) => connectRaw(t, url, {}, { name })));
    const list = await readPresence(ann);
    const pushes = new Collector();
    ann.onPush('sys.presence.list', pushes.add);
    for (const name of names) {
      await daemon.channel('/hall/1').add(name);
      await new Promise(setImmediate);
    }
    await list.until(({ members }) => members.length === 1001);
    t.diagnostic(`${pushes.items.length} messages`);
    assert.ok(pushes.items.length <= 20);
  });
});
