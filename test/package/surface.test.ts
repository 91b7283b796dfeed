import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { createCommand } from '../../daemon/cli/command.js';
import { ERROR_CODES } from '../../protocol/errors.js';
import { startWithAdmin } from '../admin/rig.js';
import { runTool } from '../lua/tools.js';
import { ROOT } from '../support/processes.js';
import { assertPinned } from './pins.js';
import { typedSurface } from './typed-surface.js';

/** Every later release must keep what is in these files. `PIN=1 npm test -- surface` adds new names to them. */
const pinsOf = (name: string) => `${ROOT}test/package/surface/${name}.txt`;

async function commandsAndFlags(words: string[] = []): Promise<string[]> {
  const help = await createCommand(words).wrap(null).getHelp();
  const name = ['pomelod', ...words].join(' ');
  const flags = [...help.matchAll(/^ +(?:-\w, )?(--[\w-]+)/gm)].map(([, flag]) => `${name} ${flag}`);
  const listed = /^Commands:\n((?: .*\n)+)/m.exec(help)?.[1] ?? '';
  const usages = [...listed.matchAll(/^ +(pomelod.*?)(?: {2}|$)/gm)].map(([, usage]) => usage);
  const inner = usages.map((usage) => commandsAndFlags(usage.split(' ').slice(1, words.length + 2)));
  const own = flags.filter((flag) => words.length === 0 || !/--(help|version)$/.test(flag));
  return [...own, ...usages, ...(await Promise.all(inner)).flat()];
}

const { names, exists } = typedSurface();

test('the exports of every entry point, and their members and options, are the pinned ones', () =>
  assertPinned(pinsOf('typescript'), names, { exists }));

test('an older path to a member counts only while each of its steps exists', () => {
  assert.ok(exists('App.onNodes(1)(1).joined'));
  for (const path of [
    'App.onNodes(1)(1).gone',
    'App.onNodes(1)(2).joined',
    'App.gone(1)(1).joined',
    'Gone.use',
    'pomelod: App',
  ])
    assert.equal(exists(path), false, path);
});

test('the commands and their flags are the pinned ones', async () =>
  assertPinned(pinsOf('command'), await commandsAndFlags()));

test('the Lua calls, options and events are the pinned ones', async (t) =>
  assertPinned(pinsOf('lua'), await runTool(t, 'lua5.4', [`${ROOT}test/lua/surface.lua`])));

test('the built-in methods, errors and metrics are the pinned ones, and the docs name each metric', async (t) => {
  const { daemon, open } = await startWithAdmin(t, createApp().room('any', {}));
  const { methods } = await daemon.call('sys.describe');
  const metrics = [...(await (await open('/metrics')).text()).matchAll(/^# TYPE (\w+) (\w+)/gm)];
  assertPinned(pinsOf('daemon'), [
    ...methods.map(({ route, input }) => `method ${route} ${Object.keys(input?.properties ?? {})}`.trim()),
    ...Object.entries(ERROR_CODES).map(([name, code]) => `error ${name} ${code}`),
    ...metrics.map(([, name, type]) => `${type} ${name}`),
  ]);
  const page = readFileSync(`${ROOT}docs/guides/operating.md`, 'utf8');
  for (const [, name] of metrics)
    assert.ok(!name.startsWith('pomelod_') || page.includes(`| \`${name}\``), name);
});
