// Follows the install lines of the docs on Node 24, with each package manager. `npm run test:runtimes` runs this file.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { type TestContext, test } from 'node:test';
import { PNPM, npmFolder } from '../../scripts/runtimes.js';
import { folderWith, writeFiles } from '../support/command.js';
import { connectClient } from '../support/daemon.js';
import { ROOT } from '../support/processes.js';
import { repositoryOfProject, runInShell, serveInShell, startInShell } from '../support/projects.js';
import { IN_FULL } from '../support/sizes.js';

type Manager = 'npm 11' | 'npm 12' | 'pnpm';

const SYSTEM_TOOLS = 'sh env git git-upload-pack dirname basename sed uname readlink'.split(' ');
const PAGES = ['reference/platforms', 'guides/sql']
  .map((name) => readFileSync(join(ROOT, `docs/${name}.md`), 'utf8'))
  .join('');

/** The line must stand in the docs, so that what is tested is what users read. */
function documented(line: string): string {
  assert.ok(PAGES.includes(line), `The docs lack the line: ${line}`);
  return line;
}

/** A path with Node, one package manager and git. It has no compiler, make or Python. */
function environmentWith(t: TestContext, manager: Manager) {
  const folder = folderWith(t);
  const npm = npmFolder(manager === 'npm 11' ? 11 : 12);
  const found = (name: string) => execFileSync('which', [name]).toString().trim();
  const tools = {
    ...{ node: process.execPath, npm: join(npm, 'npm-cli.js'), npx: join(npm, 'npx-cli.js') },
    ...(manager === 'pnpm' && { pnpm: PNPM }),
    ...Object.fromEntries(SYSTEM_TOOLS.map((name) => [name, found(name)])),
  };
  for (const [name, path] of Object.entries(tools)) symlinkSync(path, join(folder, name));
  return { PATH: folder, npm_config_user_agent: undefined };
}

/** Adds the database as the comment in the starter says, and a method that counts the starts in it. */
function addSqlite(game: string): void {
  const starter = readFileSync(join(game, 'app.ts'), 'utf8');
  const count = `.method('starts', (_params, { services: { db } }) => db.run('start').then(({ insertId }) => insertId))`;
  const app = starter.replace(
    /\/\/ +(\.service\('db'.*) \}\)\)/,
    `$1, migrations: 'migrations', queries: 'queries' }))${count}`,
  );
  assert.notEqual(app, starter);
  writeFiles(game, {
    'app.ts': `import { openDatabase } from 'pomelod/sql';\n${app}`,
    'migrations/001-starts.sql': 'create table starts (id integer primary key);',
    'queries/starts.sql': '-- name: start\ninsert into starts default values;',
  });
}

/** Runs `init` and then the steps that it prints. */
async function playStarter(t: TestContext, cwd: string, command: string, env: object): Promise<string> {
  const game = join(folderWith(t), 'game');
  const init = startInShell(t, cwd, `${command} init ${game}`, env);
  assert.equal(await init.exited, 0, init.stderr.items.join('\n'));
  const [install, serve, play] = init.stderr.items.slice(-3).map((step) => step.replace(/ #.*/, '').trim());
  // This is checked first, so that no package manager is sent to look for a package of our name.
  assert.match(readFileSync(join(game, 'package.json'), 'utf8'), /"pomelod": "(git\+)?file:/);
  await runInShell(t, game, install, env);
  addSqlite(game);
  for (const starts of [1, 2]) {
    const { url, pressCtrlC, exited } = await serveInShell(t, game, serve, env);
    if (starts === 1) assert.match(await runInShell(t, game, `${play} ${url}`, env), /My score is 10$/);
    const client = await connectClient(t, url);
    assert.equal(await client.rpcPromise('starts'), starts);
    await client.close();
    pressCtrlC();
    await exited;
  }
  assert.equal(existsSync(join(game, 'node_modules/better-sqlite3')), false);
  return game;
}

test('the starter runs with SQLite and no compiler', { concurrency: 2 }, async (t) => {
  const clone = await repositoryOfProject(t);
  const url = `git+file://${clone}`;

  await t.test('from npx in a fresh clone, with npm 12', async (t) => {
    // npx keeps a link to each clone in its cache.
    const npx = `npx --cache ${join(folderWith(t), 'cache')} pomelod`;
    const env = environmentWith(t, 'npm 12');
    await playStarter(t, clone, npx, env);
    assert.match(await runInShell(t, clone, `${npx} --version`, env), /^\d+\.\d+\.\d+$/);
  });

  const packs = folderWith(t);
  await runInShell(t, clone, `npm pack --pack-destination ${packs}`, environmentWith(t, 'npm 12'));
  const file = join(packs, readdirSync(packs)[0]);
  const ways: [Manager, string, string][] = [
    ['npm 12', 'a git URL', 'npm install --allow-git=root URL'],
    ['pnpm', 'a git URL', 'pnpm add --allow-build=esbuild --allow-build=pomelod@URL URL'],
    ['npm 12', 'a packed file', 'npm install FILE'],
    ['pnpm', 'a packed file', 'pnpm add --allow-build=esbuild FILE'],
    ['npm 11', 'a packed file', 'npm install FILE'],
  ];
  // Each install from git builds pomelod, which is slow. npm 10 and 11 do it alike, and git-install.ts tries one.
  if (IN_FULL) ways.push(['npm 11', 'a git URL', 'npm install --allow-git=root URL']);
  const install = async (t: TestContext, manager: Manager, line: string) => {
    const env = environmentWith(t, manager);
    const project = folderWith(t, { 'package.json': '{}' });
    await runInShell(t, project, documented(line).replaceAll('URL', url).replace('FILE', file), env);
    const isPnpm = manager === 'pnpm';
    // npm 11 needs no setting, so it skips the starter.
    if (line.includes('URL') && manager === 'npm 11')
      return assert.match(await runInShell(t, project, 'npx pomelod --version', env), /^\d/);
    const game = await playStarter(t, project, isPnpm ? 'pnpm exec pomelod' : 'npx pomelod', env);
    if (line.includes('URL')) return;
    for (const driver of ['npm install pg@8', 'npm install mysql2@^3.27'])
      await runInShell(t, game, documented(driver).replace('npm install', isPnpm ? 'pnpm add' : '$&'), env);
  };
  await Promise.all(
    ways.map(([manager, source, line]) =>
      t.test(`from ${source}, with ${manager}`, (t) => install(t, manager, line)),
    ),
  );
});
