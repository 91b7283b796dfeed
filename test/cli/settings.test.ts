import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { createApp } from 'pomelod';
import { gatherOptions } from '../../daemon/cli/settings.js';
import { readServersFile } from '../../daemon/cli/supervisor/servers-file.js';
import { FREE_PORT, complaintOf, folderWith } from '../support/command.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startDaemonProcess } from '../support/processes.js';
import { connectRaw } from '../support/raw-client.js';
import { failureOf } from '../support/waiting.js';

const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const SAVED_AS: Record<string, (clean: string) => string | Buffer> = {
  'a byte-order mark': (clean) => `\ufeff${clean}`,
  'UTF-16 LE': (clean) => utf16(`\ufeff${clean}`),
  'UTF-16 BE': (clean) => utf16(`\ufeff${clean}`).swap16(),
  'UTF-16 with no mark': utf16,
  CRLF: (clean) => clean.replaceAll('\n', '\r\n'),
  comments: (clean) => `// Über uns\n${clean.replace('\n', ' /* first */\n')} // the end`,
  'trailing commas': (clean) => clean.replace(/\n\s*[}\]]/g, ',$&'),
};

for (const [form, save] of Object.entries(SAVED_AS)) {
  test(`config, protos and dictionary files load with ${form}`, async (t) => {
    const options = { token: 'pässword // 世界', listen: ['tcp://127.0.0.1:0'], maxClients: 3 };
    const contents = {
      config: options,
      protos: { onHit: { 'required uInt32 hp': 1 } },
      dictionary: ['onÜber'],
    };
    const files = Object.entries(contents).map(([name, value]) => [
      name,
      save(JSON.stringify(value, null, 2)),
    ]);
    const folder = folderWith(t, Object.fromEntries(files));
    assert.deepEqual(gatherOptions({ config: join(folder, 'config') }, {}), options);

    const app = createApp({
      protos: { server: join(folder, 'protos') },
      dictionary: join(folder, 'dictionary'),
    });
    const { sys } = (await connectRaw(t, (await startDaemon(t, app)).url)).answer;
    assert.deepEqual(sys.protos.server.onHit.hp, { option: 'required', type: 'uInt32', tag: 1 });
    assert.ok(sys.dict['onÜber'] > 0);
  });
}

test('a flag wins over the environment, and that over pomelod.json', async (t) => {
  const cwd = folderWith(t, {
    'pomelod.json': '{ "heartbeat": "1s", "maxInFlight": 11, "maxMessageBytes": "1KiB" }',
  });
  const env = { POMELOD_MAX_IN_FLIGHT: '22', POMELOD_MAX_MESSAGE_BYTES: '2KiB' };
  const flags = ['--max-message-bytes', '9KiB', '--max-message-bytes', '3KiB', '--no-compress'];
  const { url } = await startDaemonProcess(t, flags, { cwd, env });
  const { ext } = (await connectRaw(t, url, { ext: { zlib: true } })).answer.sys;
  assert.deepEqual(
    [ext.heartbeat, ext.maxInFlight, ext.maxMessageBytes, ext.zlib],
    [1000, 22, 3072, undefined],
  );
});

test("a config file's paths start at its own folder, and variables are read as their option's type", (t) => {
  const folder = folderWith(t, { 'etc/game.json': '{ "static": "../public" }' });
  const environment = {
    POMELOD_CONFIG: join(folder, 'etc/game.json'),
    POMELOD_LISTEN: 'tcp://127.0.0.1:0, tls://127.0.0.1:0',
    POMELOD_SINGLE_SESSION: 'true',
    POMELOD_MAX_CLIENTS: '',
  };
  assert.deepEqual(gatherOptions({}, environment), {
    static: join(folder, 'public'),
    listen: ['tcp://127.0.0.1:0', 'tls://127.0.0.1:0'],
    singleSession: true,
  });
});

test('a mistake in a setting names its source, its key and a remedy', (t) => {
  const inFile = (content: string | Buffer) => () =>
    gatherOptions({ config: join(folderWith(t, { 'c.json': content }), 'c.json') }, {});
  assert.throws(
    inFile('{ "maxClient": 5 }'),
    /c\.json: unknown option "maxClient"; did you mean "maxClients"\?/,
  );
  assert.throws(inFile('{ "heartbeat": "soon" }'), /c\.json: heartbeat must be .*10s.*, not "soon"/);
  assert.throws(
    inFile('{ "listen": "localhost:80" }'),
    /c\.json: listen: cannot read "localhost:80"; write it as/,
  );
  assert.throws(
    inFile('{ "origins": ["a.example"] }'),
    /c\.json: origins: cannot read "a.example"; write it as/,
  );
  assert.throws(
    inFile('{ "maxClients": 1,\n"maxClients": 2 }'),
    /c\.json:2:1: the key "maxClients" stands twice/,
  );
  assert.throws(inFile('{ “maxClients”: 1 }'), /c\.json:1:3: .* straight double quotes/);
  assert.throws(inFile('[]'), /c\.json must hold an object of options/);
  assert.throws(inFile(''), /c\.json is empty/);
  assert.throws(
    inFile(Buffer.from('{ "token": "ä" }', 'latin1')),
    /c\.json is neither UTF-8 nor UTF-16; save it as/,
  );
  assert.throws(inFile('{ "token": 123456 }'), /c\.json: token must be text that is not empty$/);
  assert.throws(() => gatherOptions({}, { POMELOD_LISTEN: '8080' }), /POMELOD_LISTEN: cannot read "8080"/);
  assert.throws(
    () => gatherOptions({}, { POMELOD_TOKEN: '' }),
    /POMELOD_TOKEN must be text that is not empty/,
  );
});

describe('the command stops at a bad setting with one line', { concurrency: 2 }, () => {
  const cases: [string[], RegExp][] = [
    [
      ['--config', 'a.json', '--config', 'b.json'],
      /^Cannot read the config file b\.json: there is no such file$/,
    ],
    [['--max-clients', 'many'], /^--max-clients must be a whole number from 1 up, not "many"$/],
    [['--max-clients'], /^--max-clients needs a value; see --help$/],
    [['--max-client', '5'], /^Unknown arguments?: max-client/],
    [['--static', 'file/public'], /^static: file\/public is not a folder;/],
  ];
  for (const [args, expected] of cases) {
    test(args.join(' '), async (t) => {
      const cwd = folderWith(t, { file: '' });
      assert.match(await complaintOf(t, ['serve', ...FREE_PORT, ...args], { cwd }), expected);
    });
  }
});

describe('a broker on a public address', { concurrency: 2 }, () => {
  async function start(t, ...args: string[]) {
    const daemon = await startDaemonProcess(t, ['--listen', 'tcp://0.0.0.0:0', ...FREE_PORT, ...args]);
    const warnings = daemon.stderr.items.map((line) => JSON.parse(line)).filter(({ level }) => level === 40);
    return { ...daemon, warnings, loopback: daemon.url.replace('0.0.0.0', '127.0.0.1') };
  }

  test('is open, and warns about that address alone', async (t) => {
    const { warnings, url, loopback } = await start(t);
    assert.deepEqual(
      warnings.map((warning) => warning.url),
      [url],
    );
    assert.match(warnings[0].msg, /open to anyone.*--token/);
    await (await connectClient(t, loopback)).publish('/any/channel', 1);
  });

  test('is closed by --token, and logs neither the right token nor a wrong one', async (t) => {
    const { warnings, loopback, child, exited, stderr } = await start(
      t,
      '--token',
      'right-secret',
      '--log-level',
      'debug',
    );
    assert.deepEqual(warnings, []);
    for (const user of [undefined, { token: 'wrong-secret' }])
      assert.equal((await failureOf(connectClient(t, loopback, { user }))).error, 'UNAUTHORIZED');
    const client = await connectClient(t, loopback, { user: { token: 'right-secret' } });
    await client.publish('/any/channel', 1);
    await client.close();
    child.kill('SIGTERM');
    await exited;
    assert.match(stderr.items.join('\n'), /UNAUTHORIZED/);
    assert.doesNotMatch(stderr.items.join('\n'), /-secret/);
  });
});

test('a small time with no unit gets a warning, since seconds were likely meant', async (t) => {
  const cwd = folderWith(t, {
    'pomelod.json': '{ "resumeWindow": 120, "callTimeout": 5000, "maxClients": 9 }',
  });
  const flags = '--heartbeat 10 --drain-timeout 100ms --max-loop-lag 0'.split(' ');
  const { stderr } = await startDaemonProcess(t, flags, { cwd });
  assert.deepEqual(
    stderr.items.map((line) => JSON.parse(line).msg).filter((msg) => msg.includes('milliseconds')),
    [
      'heartbeat is 10 milliseconds; write 10s for seconds, or 10ms if that is meant',
      'resumeWindow is 120 milliseconds; write 120s for seconds, or 120ms if that is meant',
    ],
  );
});

test("an admin port that a servers file's nodes share counts up", (t) => {
  const nodes = [{ id: 'a' }, { id: 'b', admin: '127.0.0.1:7000' }, { id: 'c' }];
  const adminsOf = (forAll: object, environment = {}) => {
    const folder = folderWith(t, {
      file: JSON.stringify({ redis: 'redis://127.0.0.1:1', ...forAll, nodes }),
    });
    return readServersFile(join(folder, 'file'), environment).map(({ env }) => env.POMELOD_ADMIN);
  };
  assert.deepEqual(adminsOf({ admin: '[::1]:9000' }), ['[::1]:9000', '127.0.0.1:7000', '[::1]:9002']);
  assert.deepEqual(adminsOf({}, { POMELOD_ADMIN: 'localhost:0' }), [
    'localhost:0',
    '127.0.0.1:7000',
    'localhost:0',
  ]);
  assert.deepEqual(adminsOf({}), [undefined, '127.0.0.1:7000', undefined]);
});
