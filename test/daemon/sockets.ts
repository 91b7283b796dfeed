// These tests run twice: past Node's streams, and through them.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { after, test } from 'node:test';
import { createApp } from 'pomelod';
import { descriptorOf } from '../../daemon/transport/direct-io.js';
import { HANDSHAKE_ACK, encodePackage } from '../../protocol/packages.js';
import { TRANSPORTS, connectClient, portOf, startDaemon } from '../support/daemon.js';
import { connectRaw, helloPackage, requestPackage } from '../support/raw-client.js';
import { createScope } from '../support/scope.js';
import { Collector } from '../support/waiting.js';
import { clientFrame, closePayload } from '../support/websocket-frames.js';

const scope = createScope();
after(() => scope.end());
const app = createApp().method('game.main.echo', (params) => params);
const { daemon, urlFor } = await startDaemon(scope, app);

const UPGRADE = {
  Host: 'localhost',
  Connection: 'Upgrade',
  Upgrade: 'websocket',
  'Sec-WebSocket-Version': '13',
  'Sec-WebSocket-Key': 'dGhlIHNhbXBsZSBub25jZQ==',
};
const GREETING = [helloPackage({ ext: {} }), encodePackage(HANDSHAKE_ACK)].map((each) =>
  clientFrame(2, each),
);

/** A WebSocket client that sends bytes as they are given. */
function upgradeByHand(t, port: number, { headers = {}, method = 'GET', early = [] } = {}) {
  const lines = Object.entries({ ...UPGRADE, ...headers }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value}\r\n`,
  );
  const socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => undefined);
  t.after(() => socket.destroy());
  socket.write(Buffer.concat([Buffer.from(`${method} / HTTP/1.1\r\n${lines.join('')}\r\n`), ...early]));
  const texts = new Collector<string>();
  let text = '';
  socket.on('data', (chunk) => texts.add((text += chunk.toString('latin1'))));
  return {
    socket,
    heard: (part: string) => texts.find((each) => each.includes(part)),
    closed: new Promise<string>((resolve) => socket.on('close', () => resolve(text))),
  };
}

async function openByHand(t, port: number) {
  const client = upgradeByHand(t, port, { early: GREETING.slice(0, 1) });
  await client.heard('"code":200');
  client.socket.write(GREETING[1]);
  return client;
}

const closeFrame = (code: number) => new RegExp(`\x88[^]${closePayload(code).toString('latin1')}\\w*$`);

export function testSockets(isDirect: boolean): void {
  test(`sockets are ${isDirect ? 'written past' : 'left to'} their streams`, async (t) => {
    const { socket } = await connectRaw(t, urlFor('tcp'));
    assert.equal(descriptorOf(socket) >= 0, isDirect && process.platform !== 'win32');
  });

  test('clients that share reads and writes of every size each get their own bytes', async (t) => {
    const sizes = [0, 50, 59, 60, 61, 4000, 8200, 32_700, 32_768, 70_000];
    const play = async (transport) => {
      const client = await connectClient(t, urlFor(transport));
      const sent = sizes.map((size) => ({ text: randomBytes(size).toString('hex') }));
      assert.deepEqual(
        await Promise.all(sent.map((each) => client.rpcPromise('game.main.echo', each))),
        sent,
      );
    };
    await Promise.all([...TRANSPORTS, ...TRANSPORTS].map(play));
  });

  for (const transport of ['tcp', 'ws']) {
    test(`a ${transport} client that stops reading until its socket is full loses no byte`, async (t) => {
      const sent = [];
      const filled = new Collector<void>();
      const filling = createApp().method('game.main.fill', async (_params, { session }) => {
        // Each push is a write of its own, so one of them is cut short by the system.
        while (session.outbox.pendingBytes < 100_000) {
          sent.push({ text: randomBytes(3001).toString('hex') });
          session.push('onText', sent.at(-1));
          await new Promise(setImmediate);
        }
        filled.add();
        return {};
      });
      const client = await connectRaw(t, (await startDaemon(t, filling)).urlFor(transport));
      if (transport === 'ws' && process.versions.bun) return t.skip("Bun's WebSocket client cannot pause");
      client.socket.pause();
      const done = client.request('game.main.fill');
      await filled.find(() => true);
      client.socket.resume();
      await done;
      assert.deepEqual(
        client.messages.items.slice(0, -1).map(({ json }) => json),
        sent,
      );
    });
  }

  test('a call may come in fragments, with a ping between them', async (t) => {
    const { socket, heard } = await openByHand(t, portOf(urlFor('ws')));
    const call = requestPackage(1, 'game.main.echo', { text: 'in parts' });
    socket.write(
      Buffer.concat([clientFrame(2, call.subarray(0, 3), { final: false }), clientFrame(9, 'hi')]),
    );
    await heard('\x8a\x02hi');
    socket.write(clientFrame(0, call.subarray(3)));
    await heard('{"text":"in parts"}');
  });

  test("a client's closing frame is answered with its code and reason, and the socket ends", async (t) => {
    const { socket, closed } = await openByHand(t, portOf(urlFor('ws')));
    const payload = closePayload(4001, '再见'.repeat(20));
    socket.write(clientFrame(8, payload));
    assert.equal((await closed).slice(-124), `\x88\x7a${payload.toString('latin1')}`);
  });

  test('a broken frame closes its link with the cause, and no other', async (t) => {
    const other = await connectClient(t, urlFor('ws'));
    const { socket, closed } = await openByHand(t, portOf(urlFor('ws')));
    socket.write(Buffer.from([0x82, 1, 0]));
    assert.match(await closed, /A WebSocket frame is not masked/);
    assert.match(await closed, closeFrame(1002));
    assert.deepEqual(await other.rpcPromise('game.main.echo', { still: 'here' }), { still: 'here' });
  });

  test('an upgrade gets the proof of its key, and the first subprotocol that it offers', async (t) => {
    const headers = {
      'Sec-WebSocket-Protocol': 'pomelo, chat',
      'Sec-WebSocket-Extensions': 'permessage-deflate',
    };
    const answer = await upgradeByHand(t, portOf(urlFor('ws')), { headers }).heard('\r\n\r\n');
    assert.deepEqual(answer.trim().split('\r\n').slice(3), [
      'Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=',
      'Sec-WebSocket-Protocol: pomelo',
    ]);
  });

  test('a wrong upgrade is refused with its cause', async (t) => {
    const wrong = [
      [{ method: 'POST' }, /^HTTP\/1.1 405[^]*Allow: GET/],
      ...[undefined, 'short'].map((key) => [
        { headers: { 'Sec-WebSocket-Key': key } },
        / 400[^]*Key is missing/,
      ]),
      [{ headers: { 'Sec-WebSocket-Version': '12' } }, / 400[^]*Version: 13, 8/],
      ...['a, a', 'a b', 'a,', '', 'é'].map((names) => [
        { headers: { 'Sec-WebSocket-Protocol': names } },
        / 400[^]*Protocol cannot be read/,
      ]),
    ];
    for (const [request, cause] of wrong)
      assert.match(await upgradeByHand(t, portOf(urlFor('ws')), request).closed, cause);
  });

  test("an upgrade gets the same answer whether or not it needs Node's HTTP server", async (t) => {
    const port = portOf(urlFor('ws'));
    const answerTo = async (headers) => {
      const text = await upgradeByHand(t, port, { headers }).heard('\r\n\r\n');
      return text.split('\r\n\r\n')[0];
    };
    const variants = [
      [{}, 101],
      [{ Connection: 'keep-alive, Upgrade', Upgrade: 'WebSocket' }, 101],
      [{ Origin: '  http://localhost:8080 ' }, 101],
      [{ Origin: 'https://other.example' }, 403],
      [{ Origin: 'https://other.example', origin: 'http://localhost' }, 403],
      [{ Origin: 'https://game.example', Host: 'game.example' }, 101],
      [{ 'Sec-WebSocket-Protocol': 'a', 'sec-websocket-protocol': 'a' }, 400],
      [{ ['__proto__']: 'x', constructor: 'y' }, 101],
      [{ Connection: 'close' }, 426],
    ];
    for (const [headers, status] of variants) {
      const answers = await Promise.all([headers, { ...headers, 'X-Tab': 'a\tb' }].map(answerTo));
      assert.match(answers[0], new RegExp(`^HTTP/1.1 ${status} `));
      assert.equal(...answers.map((text) => text.replace(/Date: .*/, '')));
    }
  });

  test("a client of an app's own server that ends its side is let go", async (t) => {
    const server = createServer();
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());
    daemon.attach(server);
    const { socket, closed } = await openByHand(t, server.address().port);
    socket.end();
    await closed;
  });

  test("an app that listens to its own server's sockets still gets their data", async (t) => {
    let counted = 0;
    const server = createServer().on('connection', (socket) =>
      socket.on('data', (chunk) => (counted += chunk.length)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());
    daemon.attach(server);
    const { socket, heard } = await openByHand(t, server.address().port);
    socket.write(clientFrame(9, 'hi'));
    await heard('\x8a\x02hi');
    assert.equal(counted, socket.bytesWritten);
  });
}
