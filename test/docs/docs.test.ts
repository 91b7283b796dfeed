import assert from 'node:assert/strict';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { OPTIONS } from '../../daemon/config/config.js';
import { ROOT } from '../support/processes.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const PAGES = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.md'),
);
const rowsOf = (page: string) =>
  read(page)
    .split('\n')
    .filter((line) => line.startsWith('| `'))
    .map((line) => line.split(' | '));

test('the options page has every option with its default', () => {
  for (const { name, default: byDefault } of OPTIONS) {
    const row = rowsOf('docs/reference/options.md').find(([names]) => names.includes(`\`${name}\``));
    assert.ok(row, `${name} is missing`);
    for (const value of [byDefault ?? []].flat())
      assert.ok(row[1].includes(`\`${value}\``), `${name} defaults to ${value}`);
  }
});

test('the index lists every page', () => {
  const index = read('docs/README.md');
  assert.deepEqual(
    PAGES.filter((name) => name !== 'README.md' && !index.includes(`](${name})`)),
    [],
  );
});

test('every link between the pages leads to a file and a heading', () => {
  const anchorsIn = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of ['README.md', ...PAGES.map((name) => `docs/${name}`)]) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(
        existsSync(join(ROOT, target)) && (!anchor || anchorsIn(target).includes(anchor)),
        `${page}: ${link}`,
      );
    }
  }
});
