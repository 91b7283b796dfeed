// Follows a page as its reader does: the sentence before each block of code says where the code goes.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { folderWith, writeFiles } from '../support/command.js';
import { PEERS } from '../support/databases.js';
import { ROOT } from '../support/processes.js';

export type Files = Record<string, string>;

export interface Block {
  /** The nearest heading above the block. */
  heading: string;
  language: string;
  /** The paragraph before the block, on one line. */
  instruction: string;
  code: string;
}

export function blocksOf(page: string): Block[] {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8');
  return [...text.matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(({ 1: language, 2: code, index }) => {
    const before = text.slice(0, index).trimEnd();
    const heading = [...before.matchAll(/^#+ (.*)$/gm)].at(-1)![1];
    return { heading, language, code, instruction: before.split('\n\n').at(-1)!.replaceAll('\n', ' ') };
  });
}

/** The index of the first line that an instruction replaces, and the index after the last. */
function placeOf(lines: string[], where: string): [number, number] {
  function lineWith(text: string): number {
    const found = lines.flatMap((line, index) => (line.includes(text) ? [index] : []));
    assert.equal(found.length, 1, `The reader must find exactly one line with ${text}`);
    return found[0];
  }
  const [first, last] = [...where.matchAll(/`(.*?)`/g)].map(([, text]) => lineWith(text));
  const places = {
    'add this at the end': [lines.length, lines.length],
    'add this above the line with X': [first, first],
    'add this below the line with X': [first + 1, first + 1],
    'replace the line with X': [first, first + 1],
    'replace the lines from X to X': [first, last + 1],
    'replace the lines from X to the next empty line': [first, lines.indexOf('', first)],
  };
  return places[where.replace(/`.*?`/g, 'X')] ?? assert.fail(`An unknown instruction: ${where}`);
}

/** Gives the files as they are after these blocks. Each block must be a command, or say where it goes. */
export function follow(start: Files, blocks: Block[]): Files {
  const files = { ...start };
  for (const { instruction, code } of blocks.filter(({ language }) => language !== 'sh')) {
    const created = /Create `([^`]+)`:$/.exec(instruction);
    if (created) {
      files[created[1]] = code;
      continue;
    }
    const [, name, where] =
      /In `([^`]+)`, ((?:add|replace) .*):$/.exec(instruction) ?? assert.fail(`No file in: ${instruction}`);
    const lines = files[name].split('\n');
    const [from, to] = placeOf(lines, where);
    files[name] = [...lines.slice(0, from), code.trimEnd(), ...lines.slice(to)].join('\n');
  }
  return files;
}

/** The code that `pomelod init` copies. */
export const STARTER: Files = Object.fromEntries(
  ['app.ts', 'client.ts', 'public/index.html', 'public/game.js'].map((name) => [
    name,
    readFileSync(join(ROOT, 'examples/starter', name), 'utf8'),
  ]),
);

/** A recipe's files, with those of the project that its page builds on. */
export function recipe(name: string): Files {
  const base = name === 'testing-a-room' ? STARTER : follow({}, blocksOf('recipes/guest-login.md'));
  return follow(base, blocksOf(`recipes/${name}.md`));
}

/** Links the packages that a reader would install. */
export function linkPackages(folder: string): string {
  mkdirSync(join(folder, 'node_modules/@types'), { recursive: true });
  const link = (name: string, target: string) => symlinkSync(target, join(folder, 'node_modules', name));
  link('pomelod', ROOT);
  link('@types/node', join(ROOT, 'node_modules/@types/node'));
  for (const name of [
    'better-sqlite3',
    'react',
    'react-dom',
    '@types/react',
    '@types/react-dom',
    'minigame-api-typings',
  ])
    link(name, join(PEERS, 'node_modules', name));
  return folder;
}

export const projectWith = (t, files: Files) =>
  linkPackages(folderWith(t, { 'package.json': '{ "type": "module" }', ...files }));

let bundles = 0;

/** Imports a file of a project into this process, as it is now. */
export function importFrom(folder: string, name: string) {
  const [{ text }] = buildSync({
    entryPoints: [join(folder, name)],
    bundle: true,
    packages: 'external',
    format: 'esm',
    write: false,
  }).outputFiles;
  const bundle = `bundle-${++bundles}.mjs`;
  writeFiles(folder, { [bundle]: text });
  return import(pathToFileURL(join(folder, bundle)).href);
}

/** The pages name fixed ports, and a test has free ones. */
export const onPorts = (files: Files, ports: Record<number, number>): Files =>
  Object.fromEntries(
    Object.entries(files).map(([name, text]) => [
      name,
      text.replace(/(?<=127\.0\.0\.1:)\d+/g, (port) =>
        String(ports[port] ?? assert.fail(`${name}: port ${port}`)),
      ),
    ]),
  );
