import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { connectClient } from '../support/daemon.js';
import { copyOfProject, runInShell, serveInShell } from '../support/projects.js';

test('npm start in a fresh clone installs, builds and serves the examples and the console, until Ctrl-C', async (t) => {
  const clone = copyOfProject(t);
  const { url, stderr, exited, pressCtrlC } = await serveInShell(t, clone, 'npm start');
  const page = async (path: string) => (await fetch(url.replace('tcp', 'http') + path)).text();
  assert.match(await page('/'), /<title>pomelod arena/);
  assert.match(await page('/chat/'), /<title>pomelod chat/);

  const link = new URL(JSON.parse(await stderr.find((line) => line.includes('#token='))).url);
  const headers = { authorization: `Bearer ${link.hash.slice('#token='.length)}` };
  assert.match(await (await fetch(`${link.origin}/metrics`, { headers })).text(), /^pomelod_ready 1$/m);

  const secure = JSON.parse(await stderr.find((line) => line.includes('"url":"tls:'))).url;
  const builtAt = () => statSync(join(clone, 'dist/pomelod.js')).mtimeMs;
  const before = builtAt();
  const say = `call ${secure} chat.room.say '{"room":"a","text":"hi"}' --ca certs/cert.pem`;
  // npx keeps a link to each clone in its cache.
  const npx = `npx --cache "${join(clone, 'node_modules/.npx-cache')}" pomelod`;
  assert.equal(await runInShell(t, clone, `${npx} ${say}`), '{"sent":true}');
  assert.equal(builtAt(), before, 'npx must not rebuild under a running daemon');

  await connectClient(t, url);
  pressCtrlC();
  // Some shells report the signal, once the daemon has ended.
  assert.ok([0, 'SIGINT'].includes(await exited));
  assert.equal(JSON.parse(stderr.items.at(-1)!).msg, 'Stopped');

  await t.test('a SIGTERM to npm alone drains the daemon too', async (t) => {
    const again = await serveInShell(t, clone, 'npm start');
    await again.stderr.find((line) => line.includes('Watching'));
    again.child.kill('SIGTERM');
    await again.exited;
    assert.equal(JSON.parse(again.stderr.items.at(-1)!).msg, 'Stopped');
  });
});
