import assert from 'node:assert/strict';
import { cpSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { buildSync } from 'esbuild';
import ts from 'typescript';
import { folderWith, writeFiles } from '../support/command.js';
import { ROOT } from '../support/processes.js';
import { copyOfProject, runInShell, serveInShell, startInShell } from '../support/projects.js';
import { declaredNames, installConsumer, pinned, serveAndPlay } from './consumers.js';
import NAMES from './exported-names.json' with { type: 'json' };

test('the package, installed from npm pack', async (t) => {
  const copy = copyOfProject(t);
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  // test/runtimes/git-install.ts shows that the package builds itself.
  cpSync(join(ROOT, 'dist'), join(copy, 'dist'), { recursive: true });
  await runInShell(t, copy, 'npm pack');
  const tarball = join(
    copy,
    readdirSync(copy).find((name) => name.endsWith('.tgz'))!,
  );
  const project = await installConsumer(t, tarball);

  await t.test('the command serves, and ESM and CommonJS clients call it', (t) => serveAndPlay(t, project));

  await t.test('right calls compile, wrong ones do not, and our declarations need no skipLibCheck', () => {
    const { config } = ts.readConfigFile(join(project, 'tsconfig.json'), ts.sys.readFile);
    const { fileNames, options, errors } = ts.parseJsonConfigFileContent(
      config,
      ts.sys,
      project,
      undefined,
      join(project, 'tsconfig.json'),
    );
    const program = ts.createProgram(fileNames, options);
    const ours = program.getSourceFiles().filter(({ fileName }) => fileName.includes('/pomelod/dist/'));
    const theirs = fileNames.map((name) => program.getSourceFile(name));
    assert.ok(ours.length > 0 && theirs.length > 0);
    const faults = [
      ...errors,
      ...program.getOptionsDiagnostics(),
      ...[...theirs, ...ours].flatMap((file) => [
        ...program.getSyntacticDiagnostics(file),
        ...program.getSemanticDiagnostics(file),
      ]),
      ...theirs.flatMap((file) => program.getDeclarationDiagnostics(file)),
    ];
    assert.deepEqual(
      faults.map(({ file, messageText }) => [file?.fileName, messageText]),
      [],
    );
  });

  await t.test('the entry points export the pinned names and no others', async (t) => {
    const { exports } = JSON.parse(readFileSync(join(project, 'node_modules/pomelod/package.json'), 'utf8'));
    assert.deepEqual(
      Object.keys(exports).map((path) => path.replace('.', 'pomelod')),
      [...Object.keys(NAMES), 'pomelod/package.json'],
    );
    for (const script of ['names.mjs', 'names.cjs'])
      assert.deepEqual(
        JSON.parse(await runInShell(t, project, `node ${script}`)),
        pinned(({ values }) => values),
      );
    // A bundler gets the browser's client.
    for (const module of [ts.ModuleKind.NodeNext, ts.ModuleKind.Preserve])
      assert.deepEqual(
        declaredNames(project, { module }),
        pinned(({ values, types }) => [...values, ...types]),
      );
  });

  await t.test('the client and the codec bundle for a browser with pako alone', () => {
    writeFiles(project, { 'page.js': "export * from 'pomelod/client'; export * from 'pomelod/protobuf';" });
    const { metafile } = buildSync({
      absWorkingDir: project,
      entryPoints: ['page.js'],
      bundle: true,
      write: false,
      metafile: true,
    });
    const packages = Object.keys(metafile.inputs).flatMap(
      (path) => /.*node_modules\/([^/]+)/.exec(path)?.[1] ?? [],
    );
    assert.deepEqual([...new Set(packages)].sort(), ['pako', 'pomelod']);
  });

  await t.test('init gives a project that works by its printed steps', async (t) => {
    const parent = folderWith(t);
    const init = startInShell(t, parent, `"${project}/node_modules/.bin/pomelod" init "my game"`);
    assert.equal(await init.exited, 0);
    const [cd, install, serve, play] = init.stderr.items
      .slice(1)
      .map((step) => step.replace(/#.*/, '').trim());
    const game = await runInShell(t, parent, `sh -c '${cd} && pwd'`);
    // Checked before npm runs, so that it is never sent to look for a package of our name.
    assert.equal(
      JSON.parse(readFileSync(join(game, 'package.json'), 'utf8')).dependencies.pomelod,
      `file:${tarball}`,
    );
    await runInShell(t, game, install);
    await runInShell(t, game, 'npm run check');
    const { url, stderr } = await serveInShell(t, game, serve);
    assert.match(await (await fetch(url.replace('tcp', 'http'))).text(), /<title>My game/);
    assert.equal(await runInShell(t, game, `${play} ${url}`), 'player-1 has 10 points\nMy score is 10');

    const app = readFileSync(join(game, 'app.ts'), 'utf8');
    writeFiles(game, { 'app.ts': app.replace('+ points', '+ 2 * points') });
    await stderr.find((line) => line.includes('"msg":"Reloaded;'));
    assert.match(await runInShell(t, game, `${play} ${url}`), /My score is 30$/, 'a save keeps the scores');

    const again = startInShell(t, game, 'node_modules/.bin/pomelod init');
    assert.equal(await again.exited, 1);
    assert.match(again.stderr.items.join('\n'), /^pomelod: app\.ts exists; name another folder[^\n]*$/);
  });
});
