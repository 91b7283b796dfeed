import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, test } from 'node:test';
import { FREE_PORT } from '../support/command.js';
import { certificate, tempFolder } from '../support/daemon.js';
import { PEERS } from '../support/databases.js';
import { ON_BUN, startCommand, startProcess } from '../support/processes.js';
import { connectSocketIo } from '../support/socket-io.js';
import { LOOPBACK_ONLY, argumentsFor, copyChat, installPeers } from './chat-project.js';
import { members, startGame } from './rig.js';

const TEXT = 'héllo 你好 😀 "quoted"';
const isUp = (line: string) => line.startsWith('UP ');

/** Returns the text that each player was sent. A response and a push may pass each other, so they are listed apart. */
async function playChat(t: TestContext, urlOf: (serverId: string) => string) {
  const gate = await connectSocketIo(t, urlOf('gate-1'));
  async function enter(name: string, options: object) {
    const { id } = await gate.request('gate.gateHandler.find', { name });
    const client = await connectSocketIo(t, urlOf(id), 1, options);
    await client.request('connector.entryHandler.enter', { name, room: 'den' });
    return client;
  }
  // A browser posts text, which this client does only with forceBase64.
  const ann = await enter('ann', { transports: ['polling'], forceBase64: true });
  const beth = await enter('beth', { transports: ['websocket'] });
  const carl = await enter('carl', {});
  for (const each of [ann, beth, carl]) await each.request('chat.chatHandler.say', { text: TEXT });
  await beth.request('chat.chatHandler.say', { text: 'darn' });
  await beth.request('chat.chatHandler.say', { text: 'psst', to: 'ann' });
  carl.send(0, 'chat.chatHandler.say', { text: 'by notify' });
  for (const each of [ann, beth, carl]) await each.received.find((text) => text.includes('by notify'));
  for (const route of ['chat.chatHandler.roster', 'chat.chatHandler.fail', 'chat.nope.say', 'two.parts'])
    await ann.request(route);
  await ann.request('chat.chatHandler.ban', { name: 'beth' });
  const ends = [await beth.closed];
  await carl.pushed('onLeave');
  carl.socket.close();
  ends.push(await carl.closed);
  await ann.received.until((all) => all.filter((text) => text.includes('onLeave')).length === 2);
  const sent = [ann, beth, carl].map(({ received }) => received.items.map((text) => JSON.parse(text)));
  return {
    ends,
    responses: sent.map((all) => all.filter(({ id }) => id)),
    // pomelo reads a channel's members late, so a player may hear of their own arrival.
    pushes: sent.map((all, index) =>
      all.filter(({ route, body }) => route && body?.name !== ['ann', 'beth', 'carl'][index]),
    ),
  };
}

test("pomelo's socket.io client sees the same chat on pomelo and on pomelod", async (t) => {
  const folder = tempFolder(t);
  const { servers, master } = await copyChat('pomelo', folder);
  const app = join(folder, 'app.js');
  const connector =
    "sioconnector, transports: ['websocket', 'polling'], heartbeatInterval: 25e3, heartbeatTimeout: 60e3";
  writeFileSync(app, readFileSync(app, 'utf8').replaceAll('hybridconnector', connector));
  installPeers(folder);

  const game = startCommand(t, ['serve', folder, ...FREE_PORT, ...FREE_PORT, ...FREE_PORT]);
  const started = (id: string) => (line: string) =>
    line.includes(`"server":"${id}"`) && line.includes('"Started"');
  await game.whileRunning(game.stderr.find(started('chat-2')));
  const ours = await playChat(t, (id) => JSON.parse(game.stderr.items.find(started(id))).urls[0]);
  assert.deepEqual(
    ours.pushes[0].filter(({ route }) => route === 'onChat').map(({ body }) => body.text),
    [TEXT, TEXT, TEXT, '***', 'psst', 'by notify'],
  );
  assert.deepEqual(ours.pushes[1].at(-1), { route: 'onKick', reason: 'Banned' });
  // The runs on Node compare with the real framework.
  if (ON_BUN) return;

  const start = (server?: object) =>
    startProcess(t, process.execPath, [app, ...argumentsFor(server)], {
      cwd: folder,
      env: { NODE_OPTIONS: LOOPBACK_ONLY },
    });
  const real = start();
  await real.whileRunning(real.stdout.find((line) => line === `LISTENING ${master.port}`));
  const running = servers.map(start);
  await Promise.all(running.map((each) => each.whileRunning(each.stdout.find(isUp))));
  const theirs = await playChat(
    t,
    (id) => `tcp://127.0.0.1:${servers.find((each) => each.id === id).clientPort}`,
  );
  for (const { child } of [...running, real]) child.kill('SIGKILL');
  await Promise.all([...running, real].map(({ exited }) => exited));
  assert.deepEqual(ours, theirs);
});

function startWithSocketIo(t: TestContext, setUp = '') {
  process.chdir(PEERS);
  const handler = members(`
    echo(msg, session, next) { next(null, { text: msg.text }); },
    quit(msg, session) { app.get('sessionService').get(session.id).closed(); }`);
  return startGame(t, {
    setUp: `delete connector.connector; ${setUp}`,
    files: { 'app/servers/front/handler/a.js': handler },
  });
}

test('a game that names no connector gets socket.io, without the hybrid settings', async (t) => {
  const { url } = await startWithSocketIo(
    t,
    'connector.useDict = true; connector.checkClient = () => false;',
  );
  const client = await connectSocketIo(t, url, 4);
  assert.deepEqual(await client.request('front.a.echo', { text: TEXT }), { text: TEXT });
});

test('a session that ends without a reason is told onKick', async (t) => {
  const client = await connectSocketIo(t, (await startWithSocketIo(t)).url);
  client.send(0, 'front.a.quit');
  assert.equal(await client.closed, 'io server disconnect');
  assert.deepEqual(client.received.items, ['{"route":"onKick"}']);
});

test('a game that stops lets its socket.io clients come back', async (t) => {
  const { game, url } = await startWithSocketIo(t);
  const client = await connectSocketIo(t, url, 4, { transports: ['websocket'] });
  await game.close();
  assert.equal(await client.closed, 'transport close');
  assert.deepEqual(client.received.items, []);
});

test("the connector's ping times are read as milliseconds, or as seconds if they are small", async (t) => {
  const { url } = await startWithSocketIo(
    t,
    'connector.heartbeatInterval = 7000; connector.pingTimeout = 9;',
  );
  const greeting = await fetch(`${url.replace('tcp', 'http')}/socket.io/?EIO=4&transport=polling`);
  assert.match(await greeting.text(), /"pingInterval":7000,"pingTimeout":9000/);
});

test("pinus's sshKey and sshCert turn TLS on", async (t) => {
  process.chdir(PEERS);
  const config = { distinctHost: true, sshKey: certificate.key, sshCert: certificate.cert };
  const app = `const app = require('pinus').pinus.createApp(); app.set('connectorConfig', ${JSON.stringify(config)}); app.start();`;
  const { url } = await startGame(t, { files: { 'app.js': app } });
  assert.match(url, /^tls:/);
  await connectSocketIo(t, url, 4);
});

test("a socket.io game's own checks of clients are never dropped in silence", async (t) => {
  await assert.rejects(
    startWithSocketIo(t, 'connector.allowRequest = () => {}'),
    /allowRequest is not supported/,
  );
  const { warnings } = await startWithSocketIo(t, 'connector.origins = "example.com:*"');
  assert.match(
    warnings().join(),
    /origins and cors are ignored: any page may connect until you set --origins/,
  );
});
