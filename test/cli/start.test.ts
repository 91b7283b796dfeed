import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { connectClient, startDaemon, tempFolder } from '../support/daemon.js';
import { ON_BUN, ROOT, startCommand, startProcess } from '../support/processes.js';

const LISTEN = ['--listen', 'tcp://127.0.0.1:0'];
const APP = `import { RpcError, Type, createApp } from 'pomelod';
import { RpcError as ClientError } from 'pomelod/client';
export default createApp().method('same', { input: Type.Object({}) }, (): boolean => RpcError === ClientError);`;
const SMALL_APP = `import { Type, createApp } from 'pomelod';
export default createApp().method('one', { input: Type.Object({}) }, (): number => 1);`;

/** Node's flags for a process that notes its packages, built-in modules and threads when it ends. */
function watch(folder: string) {
  const [spy, notes] = [join(folder, 'spy.cjs'), join(folder, 'notes.json')];
  writeFileSync(
    spy,
    `let threads = 0;
    process.on('worker', () => threads++);
    process.on('exit', () => require('fs').writeFileSync(${JSON.stringify(notes)}, JSON.stringify({
      threads,
      loaded: [...Object.keys(require.cache), ...process.moduleLoadList].join('\\n'),
    })));`,
  );
  return { nodeFlags: ['--require', spy], read: () => JSON.parse(readFileSync(notes, 'utf8')) };
}

async function urlOf({ stderr, whileRunning }): Promise<string> {
  for (let lines = 1; ; lines++) {
    const { url } = JSON.parse((await whileRunning(stderr.count(lines)))[lines - 1]);
    if (url) return url;
  }
}

test('a call over TCP loads no package, and neither TLS nor HTTP', { skip: ON_BUN }, async (t) => {
  const { url } = await startDaemon(t, createApp());
  const { nodeFlags, read } = watch(tempFolder(t));
  assert.equal(await startCommand(t, ['call', url, 'sys.ping'], { nodeFlags }).exited, 0);
  assert.match(read().loaded, /^NativeModule net$/m);
  assert.doesNotMatch(read().loaded, /node_modules|help-layout|^NativeModule (tls|http|zlib)$/m);
});

test(
  'a small app starts no thread, and loads no package that it does not use',
  { skip: ON_BUN },
  async (t) => {
    const cwd = tempFolder(t);
    writeFileSync(join(cwd, 'app.ts'), SMALL_APP);
    const { nodeFlags, read } = watch(cwd);
    const daemon = startCommand(t, ['serve', 'app.ts', ...LISTEN], { cwd, nodeFlags });
    assert.equal(await (await connectClient(t, await urlOf(daemon))).rpcPromise('one', {}), 1);
    daemon.child.kill();
    await daemon.exited;
    assert.equal(read().threads, 0);
    assert.match(read().loaded, /node_modules.pino/);
    assert.doesNotMatch(
      read().loaded,
      /help-layout|node_modules.(ioredis|ws|send|protobufjs|prom-client|croner)\b/,
    );
  },
);

test('a daemon whose own files are gone still serves and drains', async (t) => {
  const cwd = tempFolder(t);
  const copy = join(cwd, 'release');
  mkdirSync(copy);
  const filter = (path: string) => !path.endsWith('.d.ts');
  for (const name of ['dist', 'schemas', 'package.json'])
    cpSync(join(ROOT, name), join(copy, name), { recursive: true, filter });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');
  writeFileSync(join(cwd, 'app.ts'), APP);
  const args = [join(copy, 'dist/daemon/cli/main.js'), 'serve', 'app.ts', ...LISTEN];
  const daemon = startProcess(t, process.execPath, args, { cwd });
  const url = await urlOf(daemon);
  rmSync(copy, { recursive: true });
  const client = await connectClient(t, url.replace('tcp', 'ws'));
  assert.equal(await client.rpcPromise('same', {}), true);
  daemon.child.kill();
  assert.equal(await daemon.exited, 0);
});
