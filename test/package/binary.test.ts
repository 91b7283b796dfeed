import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { copyChat } from '../compat/chat-project.js';
import { FREE_PORT, FREE_TLS_PORT, folderWith, writeFiles } from '../support/command.js';
import { connectClient, tempFolder } from '../support/daemon.js';
import { ROOT, startProcess } from '../support/processes.js';
import { startRedis } from '../support/redis.js';

test('the binary, with no Node on the path and no node_modules in reach', async (t) => {
  const home = tempFolder(t);
  const binary = join(home, 'pomelod');
  execFileSync(process.execPath, [join(ROOT, 'scripts/binary.js'), binary], { stdio: 'pipe' });
  const env = { PATH: join(home, 'nothing'), HOME: home, XDG_CACHE_HOME: '', TMPDIR: home, NODE_PATH: '' };

  const start = (t, cwd: string, args: string[], more = {}) =>
    startProcess(t, binary, args, { cwd, env: { ...env, ...more } });
  async function outputOf(t, cwd: string, args: string[]) {
    const { stdout, stderr, exited } = start(t, cwd, args);
    assert.equal(await exited, 0, stderr.items.join('\n'));
    return JSON.parse(stdout.items[0]);
  }
  const logged = async ({ whileRunning, stderr }, text: string) =>
    JSON.parse(await whileRunning(stderr.find((line) => line.includes(`"msg":"${text}`))));

  await t.test(
    'serves a TLS call, pages and the console from an ES module app, which may fork',
    async (t) => {
      const cwd = folderWith(t, {
        'app.mjs': `import { fork } from 'node:child_process'; import { once } from 'node:events';
        import { Type, createApp } from 'pomelod'; import 'pomelod/sql'; import { word } from './word.mjs';
        const [[forked]] = await once(fork('child.cjs', ['forked']), 'message');
        export default createApp()
          .job('nightly', { cron: '0 4 * * *' }, () => {})
          .method('greet', { input: Type.Object({ name: Type.String() }) }, ({ name }) => [word, name, forked]);`,
        'word.mjs': "export const word = 'hello';",
        'child.cjs': 'process.send(process.argv.slice(2));',
        'public/index.html': 'A page',
      });
      const token = 'a-token-for-the-console';
      const daemon = start(t, cwd, [
        'serve',
        'app.mjs',
        '--admin-token',
        token,
        '--static',
        'public',
        '--admin',
        '127.0.0.1:0',
        ...FREE_TLS_PORT,
        ...FREE_PORT,
      ]);
      const { url } = await logged(daemon, 'Listening');
      const call = ['call', url, 'greet', '{"name":"Ann"}', '--ca', 'certs/cert.pem'];
      assert.deepEqual(await outputOf(t, cwd, call), ['hello', 'Ann', 'forked']);
      const httpUrl = async (wanted: RegExp) =>
        JSON.parse(await daemon.stderr.find((line) => line.includes('"http://') && wanted.test(line))).url;
      const pages = await httpUrl(/Serving pages/);
      const headers = { Authorization: `Bearer ${token}` };
      const page = await fetch(await httpUrl(/console/i), { headers });
      assert.equal(page.status, 200);
      assert.match(await page.text(), /<script/);
      const sdk = await fetch(`${pages}/pomelod.js`);
      assert.equal(await sdk.text(), readFileSync(join(ROOT, 'dist/pomelod.js'), 'utf8'));
    },
  );

  await t.test(
    'writes a TypeScript app, serves it and reloads it, though a cleaner took files',
    async (t) => {
      const cache = join(home, '.cache/pomelod');
      rmSync(join(cache, readdirSync(cache)[0], 'node_modules/@esbuild'), { recursive: true });
      const cwd = tempFolder(t);
      assert.deepEqual(await outputOf(t, cwd, ['init']), {
        created: ['app.ts', 'public/index.html', 'public/game.js', '.gitignore'],
      });
      const daemon = start(t, cwd, ['serve', 'app.ts', ...FREE_PORT]);
      const client = await connectClient(t, (await logged(daemon, 'Listening')).url);
      assert.deepEqual(await client.rpcPromise('game.score.add', { points: 5 }), { score: 5 });
      writeFiles(cwd, {
        'app.ts': readFileSync(join(cwd, 'app.ts'), 'utf8').replace('+ points', '- points'),
      });
      daemon.child.kill('SIGHUP');
      await logged(daemon, 'Reloaded;');
      assert.deepEqual(await client.rpcPromise('game.score.add', { points: 5 }), { score: 0 });
    },
  );

  await t.test('runs a cluster of a CommonJS app on Redis, with workers', async (t) => {
    const redis = await startRedis(t);
    const nodes = [
      { id: 'front', role: 'connector', listen: 'tcp://127.0.0.1:0', workers: 2 },
      { id: 'back', role: 'game' },
    ];
    const cwd = folderWith(t, {
      'app.js': "module.exports = require('pomelod').createApp().method('game.where', require('./where'));",
      'where.js': 'module.exports = (params, ctx) => ctx.node.id;',
      'servers.json': JSON.stringify({ app: 'app.js', redis: redis.url, nodes }),
    });
    const supervisor = start(t, cwd, ['start']);
    const { urls } = JSON.parse(await supervisor.whileRunning(supervisor.stdout.next()));
    const client = await connectClient(t, urls[0]);
    assert.equal(await client.rpcPromise('game.where'), 'back');
    await client.close();
    supervisor.child.kill('SIGTERM');
    assert.equal(await supervisor.exited, 0);
  });

  await t.test('runs a pinus game', async (t) => {
    const cwd = folderWith(t, { 'node_modules/reflect-metadata/index.js': '' });
    const [gate] = (await copyChat('pinus', cwd)).servers;
    const url = `tcp://127.0.0.1:${gate.clientPort}`;
    const game = start(t, cwd, ['serve', '.']);
    await game.whileRunning(game.stderr.find((line) => line.includes(url)));
    const client = await connectClient(t, url);
    assert.match((await client.rpcPromise('gate.gateHandler.find', { name: 'Ann' })).id, /^connector-\d$/);
  });

  await t.test('runs nothing from a folder that others can write to, and says what to do', async (t) => {
    const shared = tempFolder(t);
    mkdirSync(join(shared, 'pomelod'));
    chmodSync(join(shared, 'pomelod'), 0o777);
    const { stderr, exited } = start(t, shared, ['--version'], { XDG_CACHE_HOME: shared, TMPDIR: binary });
    assert.equal(await exited, 1);
    assert.match(
      stderr.items.join('\n'),
      /^pomelod: Cannot unpack itself: .* for this user alone; .*XDG_CACHE_HOME.*$/,
    );
  });
});
