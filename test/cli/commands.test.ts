import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { createApp } from 'pomelod';
import chat from '../../examples/chat/app.js';
import { complaintOf, outputOf } from '../support/command.js';
import { startDaemon } from '../support/daemon.js';
import { freePort, startCommand } from '../support/processes.js';
import { never } from '../support/waiting.js';

describe('the commands', { concurrency: 2 }, () => {
  test("call prints a result, or a stream's items", async (t) => {
    const { url } = await startDaemon(t, chat);
    const say = ['call', url, 'chat.room.say'];
    const user = ['--user', '{"name":"player-1"}'];
    assert.deepEqual(await outputOf(t, [...say, '{"room":"a","text":"one 😀"}', ...user]), [{ sent: true }]);
    await outputOf(t, [...say, '-', ...user], { input: '\ufeff{"room":"a","text":"one more"}\r\n' });
    const found = await outputOf(t, ['call', url, 'chat.room.search', '{"room":"a","text":"one"}']);
    assert.deepEqual(
      found.map(({ from, text }) => `${from}: ${text}`),
      ['player-1: one 😀', 'player-1: one more'],
    );
  });

  test('sub prints what pub sends, whatever JSON it is, and no control character', async (t) => {
    const { url } = await startDaemon(t, undefined, { token: '007' });
    const values = ['a "quoted" \x1b[2J\x9b text', -5, null];
    const sub = startCommand(t, ['sub', url, '/room/*', '--count', '3'], { env: { POMELOD_TOKEN: '007' } });
    await sub.whileRunning(sub.stderr.find((line) => line === 'Subscribed to /room/*'));
    for (const value of values)
      await outputOf(t, ['pub', url, '/room/a', JSON.stringify(value), '--token', '007']);
    assert.equal(await sub.exited, 0);
    assert.deepEqual(
      sub.stdout.items.map((line) => JSON.parse(line)),
      values.map((data) => ({ channel: '/room/a', data })),
    );
    assert.doesNotMatch(sub.stdout.items.join(''), /\p{Cc}/u);
  });

  test('sub ends well on Ctrl-C, and badly when it is kicked', async (t) => {
    const { url, daemon } = await startDaemon(t);
    const subscribe = async () => {
      const sub = startCommand(t, ['sub', url, '/a']);
      await sub.whileRunning(sub.stderr.next());
      return sub;
    };
    const [interrupted, kicked] = await Promise.all([subscribe(), subscribe()]);
    interrupted.child.kill('SIGINT');
    assert.equal(await interrupted.exited, 0);
    await daemon.broadcast('none', {}, { filter: (session) => void session.kick('enough') });
    assert.equal(await kicked.exited, 1);
    assert.deepEqual(kicked.stderr.items.slice(1), ['pomelod: KICKED: enough']);
  });

  test('describe prints the app as JSON', async (t) => {
    const { stdout, exited } = startCommand(t, ['describe', (await startDaemon(t, chat)).url]);
    assert.equal(await exited, 0);
    const { methods, streams, pushes, channels } = JSON.parse(stdout.items.join('\n'));
    assert.deepEqual(
      [methods[0].route, streams[0].route, pushes[0].route, channels[0].pattern],
      ['chat.room.say', 'chat.room.search', 'onPresence', '/room/:id'],
    );
  });

  const failures: Record<string, [(url: string) => string[], RegExp]> = {
    'bad input': [
      (url) => ['call', url, 'chat.room.say', '{"room":"a"}'],
      /^INVALID_INPUT: .*text is required/,
    ],
    'bad JSON': [
      (url) => ['call', url, 'sys.echo', '{room:a}'],
      /^The parameters must be JSON, in single quotes/,
    ],
    'no answer': [(url) => ['call', url, 'hang', '--timeout', '500ms'], /^(TIMEOUT|UNAVAILABLE): .*500/],
    'a closed channel': [(url) => ['sub', url, '/secret'], /^FORBIDDEN: /],
    'a refused handshake': [(url) => ['describe', url, '--user', '{"name":""}'], /^BAD_NAME: A name has/],
    'a bad URL': [() => ['describe', 'localhost'], /^Cannot read the URL "localhost"; write it as/],
    'a missing argument': [(url) => ['pub', url], /^Too few arguments.*; see --help$/],
    'a misspelt command': [() => ['serv'], /^Unknown command, perhaps "serve"; see --help$/],
  };
  for (const [failure, [argsFor, expected]] of Object.entries(failures)) {
    test(`fail with one line on ${failure}`, async (t) => {
      const { url } = await startDaemon(t, createApp().use(chat).method('hang', never));
      assert.match(await complaintOf(t, argsFor(url)), expected);
    });
  }

  test('fail at once where nothing listens', async (t) => {
    const url = `tcp://127.0.0.1:${await freePort()}`;
    assert.match(await complaintOf(t, ['call', url, 'sys.ping']), /^UNAVAILABLE: .*tcp:.*ECONNREFUSED/);
  });

  test('--help shows each option with its default', async (t) => {
    const { stdout, exited } = startCommand(t, ['serve', '--help']);
    assert.equal(await exited, 0);
    assert.match(
      stdout.items.join('\n'),
      /^Limits:\n +--max-clients +Sessions at once +\[default: 10000\]$/m,
    );
  });
});
