import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect as connectTls } from 'node:tls';
import { createApp } from 'pomelod';
import { gatherOptions } from '../../daemon/cli/settings.js';
import { HANDSHAKE } from '../../protocol/packages.js';
import { certificate, portOf, startDaemon, tempFolder } from '../support/daemon.js';
import { connectRaw, helloPackage, openRaw } from '../support/raw-client.js';
import { Collector, deferred, failureOf, never, nextEvent, range } from '../support/waiting.js';

const rulesOf = async (daemon) => (await daemon.blockList.list()).map(({ rule }) => rule);

test('a blocked address gets no byte of a TLS handshake, while its neighbour gets through', async (t) => {
  const { urlFor, logs } = await startDaemon(t, undefined, { block: '127.0.0.8/30' });
  async function dial(localAddress: string) {
    const socket = connect({ host: '127.0.0.1', port: portOf(urlFor('tls')), localAddress });
    const secure = connectTls({ socket, ca: certificate.cert, servername: 'localhost' });
    t.after(() => secure.destroy());
    return once(secure, 'secureConnect').then(
      () => 'secure',
      () => socket.bytesRead,
    );
  }
  assert.deepEqual(await Promise.all(['127.0.0.11', '127.0.0.12'].map(dial)), [0, 'secure']);
  const { address, rule } = await logs.find(({ msg }) => msg === 'Refused a blocked address');
  assert.deepEqual([address, rule], ['127.0.0.11', '127.0.0.8/30']);
});

test('a new rule ends sessions that are connected, waiting or in onConnect, and unfinished handshakes', async (t) => {
  const [closed, dropped, deciding, decided] = [new Collector(), deferred(), deferred(), deferred()];
  const app = createApp()
    .onConnect(({ user }) => user.slow && (deciding.resolve(), decided.promise))
    .onDrop(() => dropped.resolve())
    .onClose(({ reason, message }) => closed.add([reason, message]));
  const { daemon, url, connect } = await startDaemon(t, app);
  const unfinished = await openRaw(t, url);
  unfinished.send(helloPackage().subarray(0, 5));
  const client = await connect();
  (await connectRaw(t, url, { ext: { resume: true } })).destroy();
  const slow = connectRaw(t, url, {}, { slow: true });
  await Promise.all([dropped.promise, deciding.promise]);

  const kicked = nextEvent(client, 'kicked');
  await daemon.blockList.add('/^127\\./');
  assert.deepEqual(await kicked, ['This address is blocked']);
  assert.equal(client.state, 'closed');
  assert.deepEqual(await closed.count(2), Array(2).fill(['KICKED', 'This address is blocked']));
  for (const answer of [(await slow).answer, await unfinished.first(HANDSHAKE)])
    assert.deepEqual([answer.message, answer.reconnect], ['This address is blocked', false]);
  decided.resolve();
});

test('the list names each rule in its shortest form, with its source', async (t) => {
  const blockFile = join(tempFolder(t), 'blocked.txt');
  const text =
    '\ufeff# cheats\r\n\r\n  198.51.100.77/24 ; SBL1\r\n2001:DB8:0::0001 # one\r\n/^10\\.\\d{1,2}\\./';
  writeFileSync(blockFile, text, 'utf16le');
  const app = createApp()
    .service('bans', () => new Set(['::ffff:203.0.113.0/120', 'nonsense', null]))
    .use(createApp().blockList(() => ['192.0.2.2']))
    .blockList(async ({ services }) => services.bans);
  const { daemon, logs } = await startDaemon(t, app, { block: '192.0.2.1/32', blockFile });
  await daemon.blockList.add(' ::ffff:c000:203 ');
  assert.deepEqual(
    (await daemon.blockList.list()).map(({ source, rule }) => `${source} ${rule}`),
    [
      ...['192.0.2.1', '198.51.100.0/24', '2001:db8::1', '/^10\\.\\d{1,2}\\./'].map(
        (rule) => `config ${rule}`,
      ),
      'app 192.0.2.2',
      'app 203.0.113.0/24',
      'live 192.0.2.3',
    ],
  );
  const { count, why } = await logs.find(({ msg }) => msg === 'Skipped bad block rules');
  assert.equal(count, 2);
  assert.match(why, /"nonsense"/);
  assert.equal(await daemon.blockList.remove('192.0.2.1'), false);
  assert.equal((await rulesOf(daemon)).length, 7);
});

test('a reload reads the file and asks the app again, and a source that fails keeps its rules', async (t) => {
  const blockFile = join(tempFolder(t), 'blocked.txt');
  writeFileSync(blockFile, '192.0.2.1');
  let source = () => ['192.0.2.2'];
  const { daemon, connect } = await startDaemon(
    t,
    createApp().blockList(() => source()),
    { blockFile },
  );
  const kicked = nextEvent(await connect(), 'kicked');
  writeFileSync(blockFile, 'half a line');
  source = () => ['127.0.0.1'];
  await assert.rejects(daemon.reload(), /blocked.txt:1/);
  await kicked;
  assert.deepEqual(await rulesOf(daemon), ['192.0.2.1', '127.0.0.1']);
  writeFileSync(blockFile, '');
  source = () => assert.fail('no table');
  await assert.rejects(daemon.reload(), /no table/);
  assert.deepEqual(await rulesOf(daemon), ['127.0.0.1']);
  await daemon.reload(createApp());
  await connect();
});

test('a bad rule is refused with its cause', async (t) => {
  const { daemon } = await startDaemon(t);
  for (const [rule, cause] of [
    ['', /no IP address or range/],
    ['example.com', /"example.com": it is no IP address/],
    ['192.0.2.*', /write it as 192.0.2.7, 192.0.2.0\/24/],
    ['192.0.2.010', /no IP address/],
    ['192.0.2.0/', /from 0 to 32/],
    ['192.0.2.0/33', /from 0 to 32/],
    ['192.0.2.0/-1', /from 0 to 32/],
    ['192.0.2.0/8/8', /no IP address/],
    ['::/129', /from 0 to 128/],
    ['::ffff:192.0.2.0/24', /from 96 to 128/],
    ['//', /between two slashes/],
    ['/^10/i', /no flags/],
    ['/(10/', /unterminated group/],
    ['/(1)\\1/', /linear time; avoid backreferences/],
    [`/${'1'.repeat(300)}/`, /more than 256 characters/],
    [7, /must be text, not number/],
  ]) {
    for (const change of [daemon.blockList.add, daemon.blockList.remove]) {
      const error = await failureOf(change(rule));
      assert.equal(error.error, 'INVALID_INPUT');
      assert.match(error.message, cause);
    }
  }
  assert.deepEqual(await rulesOf(daemon), []);
});

test('a daemon does not start without its block list, and says what is wrong', async (t) => {
  const blockFile = join(tempFolder(t), 'blocked.txt');
  const failure = async (options, source = () => []) =>
    (await failureOf(startDaemon(t, createApp().blockList(source), { listen: 'none', ...options }))).message;
  assert.match(await failure({ blockFile }), /Cannot read the block file .*: there is no such file/);
  writeFileSync(blockFile, '192.0.2.1\n\n192.0.2\n');
  assert.match(await failure({ blockFile }), /blocked.txt:3: Cannot read the block rule "192.0.2"/);
  assert.match(await failure({ block: range(33).map((n) => `/^${n}/`) }), /regular expressions .* 32/);
  assert.match(
    await failure({}, () => Promise.reject(new Error('no table'))),
    /blockList\(\) failed: no table/,
  );
  assert.match(await failure({}, () => '192.0.2.1'), /must return a list/);
  assert.match(await failure({ callTimeout: 20 }, never), /callTimeout/);
});

test('a flag keeps the comma in a regular expression, and a bad one is named', () => {
  const { block } = gatherOptions({ block: ['192.0.2.1, /^10\\.\\d{1,2}\\.\\d{2,}/,::1'] }, {});
  assert.deepEqual(block, ['192.0.2.1', '/^10\\.\\d{1,2}\\.\\d{2,}/', '::1']);
  assert.throws(() => gatherOptions({}, { POMELOD_BLOCK: 'x' }), /POMELOD_BLOCK: Cannot read the block rule/);
  assert.throws(() => gatherOptions({ trustedProxies: ['lb'] }, {}), /--trusted-proxies: cannot read "lb"/);
});
