// Makes a fresh clone runnable: installs the packages and builds, each only when it is out of date.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { installPackages } from './install.js';
import { ROOT, run } from './run.js';

const SOURCES = ['protocol', 'daemon', 'sdk-ts', 'testing', 'schemas'];

const changedAt = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name));

installPackages('.');
// The browser bundle is the last thing that a build writes.
const builtAt = changedAt('dist/pomelod.js');
if (
  ['package-lock.json', ...SOURCES, ...SOURCES.flatMap(filesIn)].some((path) => changedAt(path) > builtAt)
) {
  console.error('Building');
  run(process.execPath, ['scripts/build.js']);
}
