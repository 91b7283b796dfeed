import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, test } from 'node:test';
import { SignJWT, exportSPKI, generateKeyPair } from 'jose';
import { Type, createApp, RpcError } from 'pomelod';
import { Client } from 'pomelod/client';
import { startTestServer } from 'pomelod/testing';
import chat from '../../examples/chat/app.js';
import { members, sketchGame, FRONT } from '../compat/rig.js';
import { FREE_PORT, type Files, folderWith } from '../support/command.js';
import { certificate, connectClient, portOf, startDaemon } from '../support/daemon.js';
import { PEERS, sqliteDriverBuilt } from '../support/databases.js';
import { ROOT, startCommand, startProcess } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { Collector, failureOf, nextEvent } from '../support/waiting.js';
import { example, run } from './pages.js';

const logInByName = ({ user, session }) => session.bind(user.name);
const errorOf = async (call: Promise<unknown>) => (await failureOf(call)).error;

/** The pages name the default ports, and a test has free ones. */
const onPorts = (code: string, [plain, secure]: readonly string[]) =>
  code.replace(/\b6500([01])\b/g, (_port, last) => String(portOf(last === '0' ? plain : secure)));

/** The pages' paths count from the working folder. Tests in one file run one at a time. */
function workAmong(t: TestContext, files: Files): string {
  t.after(() => process.chdir(ROOT));
  const folder = folderWith(t, files);
  process.chdir(folder);
  return folder;
}

test("the README's Lua client moves in the README's room", async (t) => {
  const { app } = await run(example('README.md', '// field.ts'));
  const { daemon, connect } = await startDaemon(t, app);
  const love = `love = {
    keyboard = { isDown = function(key) return key == "right" end },
    graphics = { circle = function(_, x, y) if x > 100 then print(y) os.exit() end end },
  }`;
  const frames = 'for _ = 1, 6000 do love.update() love.draw() require("socket").sleep(0.01) end';
  await (await connect()).rooms('field').join();
  const script = [love, onPorts(example('README.md', '-- main.lua'), daemon.urls), frames].join('\n');
  const game = startProcess(t, 'luajit', ['-e', script], { cwd: join(ROOT, 'sdk-lua') });
  assert.deepEqual([await game.exited, game.stdout.items], [0, ['150']]);
});

test('rooms: the field, and its test', async (t) => {
  const page = 'docs/guides/rooms.md';
  const { app } = await run(example(page, "'field',"));
  const { server, room } = await run(example(page, 'manualTicks'), { app, assert, startTestServer });
  t.after(() => server.close());
  assert.deepEqual([room.ended.reason, room.ended.result], ['ENDED', { rounds: 1 }]);
});

test('matchmaking: two players start after the wait', async (t) => {
  const page = 'docs/guides/matchmaking.md';
  const { app } = await run(example(page, 'onMatch('));
  const server = await startTestServer(app, { manualTicks: true });
  t.after(() => server.close());
  const shown = new Collector<string>();
  const queue = async () =>
    run(example(page, 'cancelButton'), { client: await server.connect(), cancelButton: {}, show: shown.add });
  const joins = [queue(), queue()];
  await shown.next();
  await shown.next();
  await server.advance('21s');
  const [ann, bob] = await Promise.all(joins);
  await server.advance('1s');
  assert.deepEqual([ann.room.id, ann.room.state.started], [bob.room.id, true]);
});

test('apps: the shop, its stream, its middleware and its test', async (t) => {
  const page = 'docs/guides/apps.md';
  const { app } = await run(example(page, 'SOLD_OUT'), {
    checkToken: async (token) => (token === 'good' ? 'ann' : assert.fail('a bad token')),
    inStock: async (item) => item === 'sword',
  });
  await run(example(page, 'app.stream('), {
    app,
    Area: Type.Object({ tiles: Type.Array(Type.Integer()) }),
    tilesIn: ({ tiles }) => tiles,
    loadTile: async (tile) => ({ tile }),
  });
  await run(example(page, 'app.use('), { app, RpcError });
  const { connect } = await startDaemon(
    t,
    app.method('admin.wipe', () => 'wiped'),
  );
  assert.equal(await errorOf(connect({ user: { token: 'bad' } })), 'UNAUTHORIZED');

  const client = await connect({ user: { token: 'good' } });
  const heard = new Collector();
  await client.subscribe('/shop', heard.add);
  const soldOut = await failureOf(client.rpcPromise('shop.cart.buy', { item: 'bow' }));
  assert.deepEqual([soldOut.error, soldOut.code], ['SOLD_OUT', 409]);
  await client.rpcPromise('shop.cart.buy', { item: 'sword' });
  assert.deepEqual(await heard.next(), { sold: 'sword' });
  const tiles = [];
  for await (const tile of client.stream('world.map.load', { tiles: [1, 2] })) tiles.push(tile);
  assert.deepEqual(tiles, [{ tile: 1 }, { tile: 2 }]);
  assert.equal(await errorOf(client.rpcPromise('admin.wipe')), 'FORBIDDEN');

  const tests = [];
  const subtest = (name, body) => tests.push(t.test(name, body));
  await run(example(page, 'startTestServer'), { app, assert, token: 'good', test: subtest });
  assert.equal((await Promise.all(tests)).length, 1);
});

test('channels: a chat with a rule, a schema and a history', async (t) => {
  const app = createApp().onConnect(logInByName);
  const mayEnter = (uid, room) => uid !== 'eve' && room === 'a';
  await run(example('docs/guides/channels.md', 'app.channel('), { app, Type, mayEnter });
  const { connect } = await startDaemon(t, app);
  const [ann, bob, eve] = await Promise.all(['ann', 'bob', 'eve'].map((name) => connect({ user: { name } })));
  await ann.publish('/chat/a', { text: 'hi', from: 'somebody else' });
  assert.equal(await errorOf(ann.publish('/chat/a', { text: 7 })), 'INVALID_INPUT');
  const heard = new Collector();
  await bob.subscribe('/chat/a', heard.add);
  assert.deepEqual(heard.items, [{ text: 'hi', from: 'ann' }]);
  assert.equal(await errorOf(eve.subscribe('/chat/a', heard.add)), 'FORBIDDEN');
  assert.equal(await errorOf(eve.publish('/chat/a', { text: 'let me in' })), 'FORBIDDEN');
});

test('client: it subscribes, calls and streams over TLS', async (t) => {
  const { daemon } = await startDaemon(t, chat, { token: 'secret' });
  workAmong(t, { 'certs/cert.pem': certificate.cert });
  const shown = new Collector<{ text: string }>();
  const code = onPorts(example('docs/guides/client.md', 'new Client'), daemon.urls);
  const { client, sent } = await run(code, { token: 'secret', show: shown.add });
  t.after(() => client.close());
  assert.deepEqual([sent, ...shown.items.map(({ text }) => text)], [true, 'hi', 'hi']);
});

test('schemas: an order gets its default', async (t) => {
  const app = createApp();
  await run(example('docs/guides/schemas.md', 'const Order'), { app, Type });
  const client = await (await startDaemon(t, app)).connect();
  assert.deepEqual(await client.rpcPromise('shop.cart.add', { item: 'bow' }), { item: 'bow', count: 1 });
});

test('schemas: models, a conversion and a constraint', async (t) => {
  const page = 'docs/guides/schemas.md';
  const folder = folderWith(t, { 'models/Level.json': '{ "type": "integer", "maximum": 9 }' });
  const code = example(page, 'createModels(').replace('import.meta.url', 'ownUrl');
  const { app, models } = await run(code, { ownUrl: `file://${folder}/app.ts` });
  const { Day } = await run(example(page, "define('Day'"), { models, Type });
  await run(example(page, '.constraint('), { models, Type });
  const input = Type.Object({
    day: Day.ref,
    size: Type.Integer({ teamSize: 8 }),
    level: models.get('Level').ref,
  });
  const { connect } = await startDaemon(
    t,
    app.method('match', { input }, ({ day }) => day.getUTCFullYear()),
  );
  const client = await connect();
  assert.equal(await client.rpcPromise('shop.cart.buy', { item: { kind: 'bow' } }), 'bow');
  assert.equal(await errorOf(client.rpcPromise('shop.cart.buy', { item: { kind: 'axe' } })), 'INVALID_INPUT');
  const match = { day: ' 2030-01-02 ', size: 4, level: 9 };
  assert.equal(await client.rpcPromise('match', match), 2030);
  const { details } = await failureOf(client.rpcPromise('match', { ...match, size: 5 }));
  assert.deepEqual(details, [{ field: 'size', message: 'must be an even number up to 8' }]);
});

test('services: made from the config, intercepted, and stopped', async (t) => {
  const page = 'docs/guides/services.md';
  const closed = [];
  const { app } = await run(example(page, 'connectMail'), {
    createApp,
    Type,
    Invite: Type.Object({ to: Type.String() }),
    connectMail: (smtp) => ({ smtp, close: () => closed.push(smtp) }),
    Invites: class {
      constructor(readonly mail) {}
      async send(to) {
        return `${to} by ${this.mail.smtp}`;
      }
    },
  });
  await run(example(page, 'app.intercept('), { app });
  const { daemon, connect, logs } = await startDaemon(t, app, { appConfig: { smtp: 'smtp://mail' } });
  assert.equal(await (await connect()).rpcPromise('guild.invite', { to: 'bob' }), 'bob by smtp://mail');
  assert.equal(logs.items.find(({ msg }) => msg === 'Called')?.method, 'send');
  await daemon.close();
  assert.deepEqual(closed, ['smtp://mail']);
});

test('sql: a purchase is charged once for each key, and never beyond the gold', async (t) => {
  await sqliteDriverBuilt();
  const folder = workAmong(t, {
    'migrations/001-players.sql':
      "create table players (id text, gold integer); insert into players values ('ann', 25);",
    'queries/shop.sql':
      '-- name: charge\nupdate players set gold = gold - :price where id = :player and gold >= :price;',
  });
  symlinkSync(join(PEERS, 'node_modules'), join(folder, 'node_modules'));
  const [server, purchase] = example('docs/guides/sql.md', 'openDatabase(').split(/^(?=await client)/m);
  const { app } = await run(server, { createApp, RpcError, Order: Type.Object({ price: Type.Integer() }) });
  const { connect } = await startDaemon(t, app.onConnect(logInByName));
  const client = await connect({ user: { name: 'ann' } });
  const buy = (key: string) =>
    run(purchase, { client, order: { price: 10 }, crypto: { randomUUID: () => key } });
  for (const key of ['first', 'first', 'first', 'second']) await buy(key);
  assert.equal(await errorOf(buy('third')), 'NO_GOLD');
});

test('protobuf: a form from a schema, one from a file, and the codec alone', async (t) => {
  const page = 'docs/reference/protobuf.md';
  workAmong(t, {
    'config/clientProtos.json': '{}',
    'serverProtos.json': example(page, 'message Point'),
    'config/dictionary.json': '["onMove"]',
  });
  const code = `const app = ${example(page, 'clientProtos.json').replace('import.meta.url', 'ownUrl')}`;
  const { app } = await run(code, { createApp, ownUrl: `file://${process.cwd()}/app.ts` });
  const moved = { id: 7, path: [{ x: 1, y: 2.5 }], buff: { name: 'haste' } };
  await run(example(page, 'protobuf: true'), {
    createApp,
    app,
    Move: Type.Object({ x: Type.Integer() }),
    move: (params, { session }) => (session.push('onMove', { ...moved, undeclared: 1 }), params),
  });
  const client = await (await startDaemon(t, app)).connect();
  const pushes = new Collector();
  client.onPush('onMove', pushes.add);
  // JSON would have carried the undeclared fields.
  assert.deepEqual(await client.rpcPromise('area.player.move', { x: 1, undeclared: 1 }), { x: 1 });
  assert.deepEqual(await pushes.next(), moved);

  const { codec } = await run(example(page, 'createCodec('));
  assert.deepEqual([...codec.encode('onMove', { id: 7 })], [8, 7]);
});

test("access: a login by the provider's key", async (t) => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  workAmong(t, { 'login-keys.pem': await exportSPKI(publicKey) });
  const { app } = await run(example('docs/guides/access.md', 'jwtLogin('));
  const { connect } = await startDaemon(t, app);
  const claims = { sub: 'ann', iss: 'https://login.example.com', aud: 'my-game' };
  const logIn = async (payload) =>
    connect({
      user: { token: await new SignJWT(payload).setProtectedHeader({ alg: 'ES256' }).sign(privateKey) },
    });
  assert.deepEqual(await (await logIn(claims)).rpcPromise('game.me'), { uid: 'ann', claims });
  assert.equal(await errorOf(logIn({ ...claims, aud: 'another-game' })), 'UNAUTHORIZED');
});

test('access: a token signed with the secret, and a fresh one when it has expired', async (t) => {
  const page = 'docs/guides/access.md';
  const secret = 'a secret of thirty-two bytes or more';
  const { token } = await run(example(page, 'SignJWT'), { secret });
  const expired = await new SignJWT({ sub: 'ann', aud: 'my-game', exp: 1 })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(secret));
  const app = createApp().method('me', (_params, { session }) => [session.uid, session.id]);
  const proxy = await startProxy(
    t,
    (await startDaemon(t, app, { jwtSecret: secret, jwtAudience: 'my-game' })).url,
  );
  let kept = token;
  const auth = { getToken: async () => kept, forgetToken: () => (kept = token) };
  const { client } = await run(example(page, 'auth.getToken'), { Client, url: proxy.url, auth });
  t.after(() => client.close());
  const me = await client.rpcPromise('me');
  assert.equal(me[0], 'ann');

  kept = expired;
  proxy.cut();
  await nextEvent(client, 'connected');
  assert.deepEqual([await client.rpcPromise('me'), kept], [me, token]);
});

test("from-pomelo: a moved handler takes the old one's place, and pushes on the old channel", async (t) => {
  const folder = sketchGame(t, {
    servers: { front: [FRONT], chat: [{ id: 'chat-1' }] },
    files: {
      'pomelod.app.ts': example('docs/pomelo/from-pomelo.md', 'createApp('),
      'app/servers/chat/handler/chatHandler.js': members(`
        enter(msg, session, next) {
          app.get('channelService').getChannel(msg.room, true).add(msg.name, session.frontendId);
          session.set('room', msg.room);
          session.bind(msg.name, () => session.push('room', next));
        },
        say(msg, session, next) { next(null, { old: true }); }`),
    },
  });
  const game = startCommand(t, ['serve', folder, ...FREE_PORT]);
  const started = await game.whileRunning(game.stderr.find((line) => line.includes('"msg":"Started"')));
  const client = await connectClient(t, JSON.parse(started).urls[0]);
  const pushes = new Collector();
  client.onPush('onChat', pushes.add);
  await client.rpcPromise('chat.chatHandler.enter', { name: 'ann', room: 'a' });
  assert.deepEqual(await client.rpcPromise('chat.chatHandler.say', { text: 'hi' }), { code: 200 });
  assert.deepEqual(await pushes.next(), { from: 'ann', text: 'hi' });
});
