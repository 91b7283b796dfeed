import assert from 'node:assert/strict';
import { once } from 'node:events';
import { type AddressInfo, connect } from 'node:net';
import { test } from 'node:test';
import { createServer } from 'node:tls';
import { createApp } from 'pomelod';
import { Client } from 'pomelod/client';
import { fingerprintOf, generateCertificate } from '../../daemon/transport/certificates.js';
import { startDaemon } from '../support/daemon.js';
import { Collector } from '../support/waiting.js';

const [ours, other] = await Promise.all([1, 2].map(() => generateCertificate(['127.0.0.1'])));
const pinned = { fingerprint: fingerprintOf(ours.cert) };

/** A TLS port in front of a daemon. It tells of each connection whether its session was resumed. */
async function startFront(t, options = {}) {
  const { url } = await startDaemon(t, createApp());
  const resumed = new Collector<boolean>();
  const sockets = new Set();
  const server = createServer({ ...ours, ...options }, (socket) => {
    const inner = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => socket.destroy());
    sockets.add(socket);
    resumed.add(socket.isSessionReused());
    socket.on('error', () => undefined).on('close', () => inner.destroy());
    socket.pipe(inner).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  t.after(() => (cut(), server.close()));
  return { server, resumed, cut, address: `127.0.0.1:${(server.address() as AddressInfo).port}` };
}

function clientOf(t, url: string, options: object) {
  const client = new Client(url, { ...options, reconnectInterval: 1 });
  t.after(() => client.close());
  return client;
}

async function reconnect(client, front) {
  const count = front.resumed.items.length;
  front.cut();
  await front.resumed.count(count + 1);
  await client.rpcPromise('sys.ping');
}

for (const [scheme, maxVersion, trust] of [
  ['tls', 'TLSv1.3', pinned],
  ['tls', 'TLSv1.2', { ca: ours.cert }],
  ['wss', 'TLSv1.3', { ca: ours.cert }],
  ['wss', 'TLSv1.2', pinned],
] as const)
  test(`each reconnect resumes the session: ${scheme}, ${maxVersion}, ${Object.keys(trust)}`, async (t) => {
    const front = await startFront(t, { maxVersion });
    const client = clientOf(t, `${scheme}://${front.address}`, trust);
    await client.connect();
    await reconnect(client, front);
    await reconnect(client, front);
    assert.deepEqual(front.resumed.items, [false, true, true]);
  });

test('a server that does not resume must pass the pin again, and its ticket is not kept', async (t) => {
  const front = await startFront(t, { maxVersion: 'TLSv1.2' });
  const client = clientOf(t, `tls://${front.address}`, pinned);
  await client.connect();
  front.server.setSecureContext({ ...other, maxVersion: 'TLSv1.2' });
  const causes = new Collector<string>();
  client.on('reconnecting', (_count, { cause }) => causes.add(cause.message));
  front.cut();
  const [, first, second] = await causes.count(3);
  for (const cause of [first, second]) assert.match(cause, /another fingerprint/);
  assert.ok(!front.resumed.items.includes(true));
});

test("a client does not take over another client's trust", async (t) => {
  const { address } = await startFront(t);
  await clientOf(t, `tls://${address}`, { insecure: true }).connect();
  await assert.rejects(clientOf(t, `tls://${address}`, { ca: other.cert }).connect(), /not trusted/);
});

test('after a day, the server must show its certificate again', async (t) => {
  const front = await startFront(t);
  const client = clientOf(t, `tls://${front.address}`, pinned);
  await client.connect();
  const tomorrow = Date.now() + 25 * 3_600_000;
  t.mock.method(Date, 'now', () => tomorrow);
  await reconnect(client, front);
  assert.deepEqual(front.resumed.items, [false, false]);
});

test("the daemon knows a client's certificate after a reconnect", async (t) => {
  const seen = new Collector();
  const note = ({ certificate }) => seen.add(certificate?.fingerprint);
  const options = { listen: 'tls://127.0.0.1:0', ...ours, clientCa: other.cert };
  const { url } = await startDaemon(t, createApp().onConnect(note), options);
  const client = clientOf(t, url, { ...pinned, ...other });
  await client.connect();
  await client.close();
  await client.connect();
  assert.deepEqual(seen.items, [fingerprintOf(other.cert), fingerprintOf(other.cert)]);
});
