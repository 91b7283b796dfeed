import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { text as readAll } from 'node:stream/consumers';
import { test } from 'node:test';
import { createApp, serve } from 'pomelod';
import { WebSocket } from 'ws';
import { startCluster } from '../support/cluster.js';
import { complaintOf, folderWith, outputOf } from '../support/command.js';
import { connectClient, portOf, startDaemon } from '../support/daemon.js';
import { freePort } from '../support/processes.js';
import { deferred, failureOf, nextEvent, range } from '../support/waiting.js';
import { ADMIN, TOKEN, adminOf, startWithAdmin } from './rig.js';

const GUARDED = [
  ...['/', '/console.js', '/metrics'].map((path) => ['GET', path]),
  ...['overview', 'sessions', 'channels', 'describe', 'blocks', 'watch'].map((name) => [
    'GET',
    `/api/${name}`,
  ]),
  ...['kick', 'blocks', 'tickets'].map((name) => ['POST', `/api/${name}`]),
  ['DELETE', '/api/blocks'],
];

const playersApp = () =>
  createApp()
    .onConnect(({ user, session }) => session.bind(user.name))
    .channel('/room/:id', { subscribe: true });

test('every route but the probes refuses a missing or wrong token', async (t) => {
  const { daemon, open, probe } = await startWithAdmin(t);
  assert.deepEqual([await probe('/healthz'), await probe('/readyz')], ['200 alive', '200 ready']);
  const wrong = ['', 'Bearer', `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(0, -1)}`, `Basic ${TOKEN}`, TOKEN];
  for (const [method, path] of [...GUARDED, ['GET', '/unknown'], ['POST', '/healthz']]) {
    for (const Authorization of wrong) {
      const response = await open(`${path}?token=${TOKEN}`, {
        method,
        headers: Authorization ? { Authorization } : {},
      });
      assert.deepEqual([response.status, (await response.json()).error], [401, 'UNAUTHORIZED'], path);
    }
  }
  for (const [method, path] of GUARDED)
    assert.match(String((await open(path, { method })).status), /200|400/, path);
  assert.equal((await open('/unknown')).status, 404);
  const page = await open('/', { headers: { Accept: 'text/html' } });
  assert.equal(page.status, 401);
  assert.doesNotMatch(await page.text(), new RegExp(`${daemon.node.id}|${TOKEN}`));
});

test("a client that offers HTTP/2, as Java's does, is answered like any other", async (t) => {
  const { daemon } = await startWithAdmin(t);
  async function answerTo(method: string, path: string, token: string, body?: string) {
    const headers = { Connection: 'Upgrade', Upgrade: 'h2c', Authorization: `Bearer ${token}` };
    const [response] = await once(request(daemon.adminUrl + path, { method, headers }).end(body), 'response');
    return `${response.statusCode} ${await readAll(response)}`;
  }
  assert.equal(await answerTo('GET', '/readyz', ''), '200 ready\n');
  assert.match(await answerTo('GET', '/metrics', 'wrong'), /^401 .*UNAUTHORIZED/);
  assert.match(await answerTo('GET', '/metrics', TOKEN), /^200 # HELP/);
  assert.match(await answerTo('POST', '/api/blocks', TOKEN, '{"rule":"192.0.2.1"}'), /^200 .*added/);
});

test('odd headers and pipelining beside an offer of HTTP/2 do no harm', async (t) => {
  const { daemon, probe } = await startWithAdmin(t);
  const offer = 'Connection: Upgrade\r\nUpgrade: h2c\r\n';
  const get = (headers: string) => `GET /healthz HTTP/1.1\r\nHost: game\r\n${headers}\r\n`;
  const send = (text: string) => connect(portOf(daemon.adminUrl), '127.0.0.1').end(text);
  assert.match(await readAll(send(get(`${offer}__proto__: a\r\nconstructor: b\r\n`))), /^HTTP\/1.1 200/);
  await readAll(send(get('') + get(offer) + get(offer)));
  assert.equal(await probe('/healthz'), '200 alive');
});

test("the playground's socket takes a ticket once, whatever origins says", async (t) => {
  const { daemon, ask } = await startWithAdmin(t, undefined, { origins: 'https://game.example' });
  const socketFor = (ticket: string) =>
    new WebSocket(`${daemon.adminUrl.replace('http', 'ws')}/api/socket/${ticket}`, {
      origin: daemon.adminUrl,
    });
  const { ticket } = await ask('/api/tickets', 'POST');
  const socket = socketFor(ticket);
  await once(socket, 'open');
  socket.terminate();
  for (const bad of [ticket, TOKEN, ''])
    assert.match((await failureOf(once(socketFor(bad), 'open'))).message, /401/);
});

test('a token is made and shown once, unless one is given, and a weak one stops the start', async (t) => {
  const { logs, daemon } = await startDaemon(t, undefined, { admin: ADMIN.admin });
  const [, token] = logs.items.find(({ url }) => url?.includes('#token=')).url.split('#token=');
  const response = await fetch(`${daemon.adminUrl}/metrics`, {
    headers: { Authorization: `Bearer ${token}` },
  });
  assert.equal(response.status, 200);
  assert.equal(JSON.stringify(logs.items).split(token).length, 2);
  assert.ok(!JSON.stringify((await startWithAdmin(t)).logs.items).includes(TOKEN));

  const refusalOf = async (options) =>
    (await failureOf(startDaemon(t, undefined, { ...ADMIN, ...options }))).message;
  assert.match(await refusalOf({ adminToken: 'short' }), /^adminToken must be 16 or more/);
  assert.match(await refusalOf({ admin: '9000' }), /^admin: cannot read "9000"/);
  assert.match(
    await refusalOf({ admin: daemon.adminUrl }),
    /the port is in use; choose another with --admin/,
  );
});

test('the daemon is alive but not ready while it starts and while it drains', async () => {
  const [starting, started, running, finished] = range(4).map(() => deferred());
  const app = createApp()
    .service('slow', () => (starting.resolve(), started.promise.then(() => ({}))))
    .method('work', () => (running.resolve(), finished.promise));
  const admin = `127.0.0.1:${await freePort()}`;
  const { probe, ask } = adminOf(`http://${admin}`);
  const serving = serve(app, { ...ADMIN, admin, listen: 'none', logLevel: 'silent' });
  await starting.promise;
  assert.deepEqual([await probe('/healthz'), await probe('/readyz')], ['200 alive', '503 starting']);
  assert.equal((await ask('/api/sessions')).error, 'UNAVAILABLE');
  started.resolve();
  const daemon = await serving;
  assert.equal(await probe('/readyz'), '200 ready');
  daemon.notify('work');
  await running.promise;
  const closing = daemon.close();
  assert.deepEqual([await probe('/healthz'), await probe('/readyz')], ['200 alive', '503 draining']);
  finished.resolve();
  await closing;
  await failureOf(probe('/healthz'));
});

test('in a cluster, one node lists and kicks for all, and is not ready without Redis', async (t) => {
  const cluster = await startCluster(t, playersApp());
  const [here, there] = [await cluster.node('here', ADMIN), await cluster.node('there')];
  const { ask, probe, metrics } = adminOf(here.daemon.adminUrl);
  const [ann, bob] = [
    await here.connect({ user: { name: 'ann' } }),
    await there.connect({ user: { name: 'bob' } }),
  ];
  await Promise.all([
    ann.subscribe('/room/a', () => 0),
    bob.subscribe('/room/a', () => 0),
    bob.subscribe('/room/b', () => 0),
  ]);
  // On a loaded machine a node may miss its two seconds, and the console then asks again too.
  async function askAll(path: string) {
    const answer = await ask(path);
    return answer.silent.length > 0 ? askAll(path) : answer;
  }
  assert.deepEqual(await askAll('/api/channels'), {
    rows: [
      { name: '/room/a', members: 2 },
      { name: '/room/b', members: 1 },
    ],
    total: 2,
    silent: [],
  });
  assert.equal((await askAll('/api/sessions')).total, 2);
  const { rows } = await askAll('/api/sessions?search=bo');
  assert.deepEqual(
    rows.map(({ uid, node, subscriptions }) => [uid, node, subscriptions]),
    [['bob', 'there', 2]],
  );

  const membersOf = async (query: string) =>
    (await askAll(`/api/members?${query}`)).rows.map(({ node }) => node);
  assert.deepEqual(await membersOf('channel=/room/a'), ['here', 'there']);
  assert.deepEqual(await membersOf('channel=/room/a&search=bo'), ['there']);
  assert.deepEqual(await membersOf('channel=/room/none'), []);
  const { session } = await askAll(`/api/session?id=${rows[0].id}`);
  assert.deepEqual([session.uid, session.channels.rows], ['bob', ['/room/a', '/room/b']]);

  const kicked = nextEvent(bob, 'kicked');
  await ask('/api/kick', 'POST', { session: rows[0].id, reason: 'Cheating' });
  assert.equal((await kicked)[0], 'Cheating');
  assert.equal((await ask('/api/kick', 'POST', { session: rows[0].id })).error, 'NOT_FOUND');
  assert.equal(here.logs.items.filter(({ result }) => result?.kicked === rows[0].id).length, 1);

  await cluster.redis.kill();
  while ((await probe('/readyz')) !== '503 cut off from Redis');
  assert.deepEqual([await probe('/healthz'), (await metrics()).pomelod_ready], ['200 alive', 0]);
  assert.deepEqual((await ask('/api/sessions')).silent, ['there']);
  await cluster.redis.restart();
  while ((await probe('/readyz')) !== '200 ready');
});

test('lists are bounded, and a bad request is told why', async (t) => {
  const app = createApp().onConnect(({ session }, { channel }) =>
    Promise.all(range(150).map((n) => channel(`/c/${n}`).join(session))),
  );
  const { connect, ask, open } = await startWithAdmin(t, app);
  await connect();
  const { rows, total } = await ask('/api/channels');
  assert.deepEqual([rows.length, total], [100, 150]);
  const messageFor = async (body: string) =>
    (await (await open('/api/kick', { method: 'POST', body })).json()).message;
  assert.equal(await messageFor('{'), 'The body must be a JSON object');
  assert.equal(await messageFor('{"session":7}'), 'The field session must be text');
  assert.match(await messageFor(' '.repeat(70_000)), /^The body is too large/);
});

test('a large session is shown in part, with its totals', async (t) => {
  const app = createApp().onConnect(async ({ session }, { channel }) => {
    await session.set('large', 'x'.repeat(300_000));
    await session.set('small', 1);
    await Promise.all(range(150).map((n) => channel(`/c/${n}`).join(session)));
  });
  const { connect, ask } = await startWithAdmin(t, app, { maxSessionBytes: '1MiB' });
  await connect();
  const [{ id }] = (await ask('/api/sessions')).rows;
  const { data, channels } = (await ask(`/api/session?id=${id}`)).session;
  assert.deepEqual(data, { rows: [['small', '1']], total: 2 });
  assert.deepEqual([channels.rows.length, channels.total], [100, 150]);
});

test('a watcher hears any channel, and is told how much of a flood it was spared', async (t) => {
  const { daemon, open } = await startWithAdmin(t, createApp());
  const response = await open('/api/watch?channel=/secret/*');
  for (const n of range(500)) daemon.channel('/secret/a').publish(n);
  let text = '';
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream()))
    if (/"skipped":\d+\}\n/.test((text += chunk))) break;
  assert.deepEqual(
    text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
    [...range(50).map((data) => ({ channel: '/secret/a', data })), { skipped: 450 }],
  );
  const held = await Promise.all(range(17).map(() => open('/api/watch?channel=/a')));
  assert.ok(held.some(({ status }) => status === 429));
});

test('pomelod block adds, lists and removes, with the settings of the config file', async (t) => {
  const { daemon, url, connect } = await startWithAdmin(t, undefined, { block: '10.0.0.0/8' });
  const settings = { admin: daemon.adminUrl, adminToken: TOKEN, appConfig: { db: '${NOT_SET_HERE}' } };
  const cwd = folderWith(t, { 'pomelod.json': JSON.stringify(settings) });
  const kicked = nextEvent(await connect(), 'kicked');
  assert.deepEqual(await outputOf(t, ['block', 'add', '127.0.0.0/8'], { cwd }), [{ added: '127.0.0.0/8' }]);
  await kicked;
  const [list, ...complaints] = await Promise.all([
    outputOf(t, ['block', 'list'], { cwd }),
    complaintOf(t, ['block', 'remove', '10.0.0.0/8'], { cwd }),
    complaintOf(t, ['block', 'list', '--admin-token', 'wrong'], { cwd }),
  ]);
  assert.deepEqual(list, [
    { rule: '10.0.0.0/8', source: 'config' },
    { rule: '127.0.0.0/8', source: 'live' },
  ]);
  assert.match(complaints[0], /^NOT_FOUND: There is no live rule/);
  assert.match(complaints[1], /^UNAUTHORIZED: That is not this daemon's adminToken/);
  await outputOf(t, ['block', 'remove', '127.0.0.0/8'], { cwd });
  await connectClient(t, url);
});
