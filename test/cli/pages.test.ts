import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { folderWith } from '../support/command.js';
import { portOf, startDaemon } from '../support/daemon.js';
import { openRaw } from '../support/raw-client.js';

/** Sends the path as it is written, which fetch would not. */
async function get(url: string, path: string, options = {}) {
  const [response] = await once(
    request({ host: '127.0.0.1', port: portOf(url), path, ...options }).end(),
    'response',
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

async function serveFolder(t) {
  const folder = folderWith(t, {
    'outside.txt': 'secret',
    'public-too/file.txt': 'secret',
    'public/index.html': '<p>home</p>',
    'public/a level/index.html': '<p>level</p>',
    'public/game.keys.js': 'play()',
    'public/.env': 'secret',
    'public/.git/config': 'secret',
    'public/certs/key.pem': 'secret',
    'public/tls.key': 'secret',
    'public/pomelod.json': 'secret',
    'public/pomelod.live.eu.json': 'secret',
  });
  return (await startDaemon(t, undefined, { static: join(folder, 'public') })).url;
}

test('static serves a folder and the browser SDK', async (t) => {
  const url = await serveFolder(t);
  const home = await get(url, '/?room=a');
  assert.deepEqual(
    [home.status, home.body, home.headers['x-content-type-options']],
    [200, '<p>home</p>', 'nosniff'],
  );
  assert.match(home.headers['content-type'], /^text\/html/);
  assert.equal((await get(url, '/', { headers: { 'If-None-Match': home.headers.etag } })).status, 304);
  assert.equal((await get(url, '/a%20level')).headers.location, '/a%20level/');
  assert.equal((await get(url, '/a%20level/')).body, '<p>level</p>');
  assert.equal((await get(url, '/game.keys.js', { headers: { Range: 'bytes=0-3' } })).body, 'play');
  assert.equal((await get(url, '/game.keys.js', { headers: { Range: 'bytes=99-' } })).status, 416);
  assert.match((await get(url, '/pomelod.js')).body, /export\s*\{.*Client/);
  assert.equal((await get(url, '/', { method: 'POST' })).status, 405);
});

test('static keeps dot files, keys, the config file and all outside the folder to itself', async (t) => {
  const url = await serveFolder(t);
  const refused = {
    400: ['/%', '/index.html%00'],
    403: ['/../outside.txt', '/%2e%2e/outside.txt', '/..%2foutside.txt', '/../public-too/file.txt'],
    404: [
      '/nothing',
      '/.env',
      '/%2eenv',
      '/.git/config',
      '/certs/key.pem',
      '/certs/key.%70em/.',
      '/tls.key',
      '/pomelod.json',
      '/pomelod.live.eu.json',
    ],
  };
  for (const [status, paths] of Object.entries(refused)) {
    for (const path of paths) assert.equal((await get(url, path)).status, Number(status), path);
  }
  assert.equal((await get(url, '/')).status, 200);
});

test('a page is served to a client that offers HTTP/2', async (t) => {
  const headers = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': '' };
  const url = await serveFolder(t);
  const pipelined = await openRaw(t, url);
  const [plain, offer] = ['', 'Connection: Upgrade\r\nUpgrade: h2c\r\n'].map(
    (more) => `GET / HTTP/1.1\r\nHost: game\r\n${more}\r\n`,
  );
  pipelined.socket
    .removeAllListeners('data')
    .resume()
    .write(plain + offer + offer);
  await pipelined.closed;
  assert.equal((await get(url, '/', { headers })).body, '<p>home</p>');
});

test('without static, a browser is told what this port is', async (t) => {
  const { status, body } = await get((await startDaemon(t)).url, '/');
  assert.equal(status, 426);
  assert.match(body, /--static/);
});
