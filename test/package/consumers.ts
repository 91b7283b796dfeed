// A project that has pomelod as a dependency.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { folderWith } from '../support/command.js';
import { ROOT } from '../support/processes.js';
import { runInShell, serveInShell } from '../support/projects.js';
import NAMES from './exported-names.json' with { type: 'json' };

const PLAY = `
  const client = new Client(process.argv[2]);
  client.rpcPromise('shop.buy', { item: 'hat' }).then(({ owned }) => console.log(owned[0])).finally(() => client.close());`;
const listNames = (load: string) => `
  const names = ${JSON.stringify(Object.keys(NAMES))};
  Promise.all(names.map(async (name) => [name, Object.keys(await ${load}(name)).sort()]))
    .then((pairs) => console.log(JSON.stringify(Object.fromEntries(pairs))));`;

export async function installConsumer(t, source: string): Promise<string> {
  const project = folderWith(t, {
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({
      compilerOptions: {
        strict: true,
        module: 'nodenext',
        target: 'es2022',
        lib: ['es2023'],
        types: ['node'],
        // As `tsc --init` sets it: the app's type must be one that a declaration file can spell.
        declaration: true,
        noEmit: true,
      },
      include: ['*.ts', '*.cts'],
    }),
    'required.cts': `import pomelod = require('pomelod');\nexport = pomelod.createApp().method('a', () => 1);`,
    'play.mjs': `import { Client } from 'pomelod/client';${PLAY}`,
    'play.cjs': `const { Client } = require('pomelod/client');${PLAY}`,
    'names.mjs': listNames('import'),
    'names.cjs': listNames('require'),
  });
  cpSync(join(ROOT, 'test/package/consumer'), project, { recursive: true });
  await runInShell(t, project, `npm install "${source}"`);
  return project;
}

export async function serveAndPlay(t, project: string): Promise<void> {
  const { url } = await serveInShell(t, project, 'npx pomelod serve app.ts --static .');
  for (const script of ['play.mjs', 'play.cjs'])
    assert.equal(await runInShell(t, project, `node ${script} ${url}`), 'hat');
  assert.match(await (await fetch(`${url.replace('tcp', 'http')}/pomelod.js`)).text(), /Client/);
}

/** Every name, types too, that the compiler finds in each entry point. */
export function declaredNames(project: string, options: ts.CompilerOptions) {
  const entries = Object.keys(NAMES).map((name) => {
    const { resolvedModule } = ts.resolveModuleName(name, join(project, 'app.ts'), options, ts.sys);
    return [name, resolvedModule!.resolvedFileName];
  });
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { ...options, noLib: true, types: [] },
  );
  const checker = program.getTypeChecker();
  const namesIn = (file: string) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)
      .map(({ name }) => name);
  return Object.fromEntries(entries.map(([name, file]) => [name, namesIn(file).sort()]));
}

export const pinned = (pick: (names: { values: string[]; types: string[] }) => string[]) =>
  Object.fromEntries(Object.entries(NAMES).map(([entry, names]) => [entry, pick(names).sort()]));
