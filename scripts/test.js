// Runs every test file, or those whose path contains one of the arguments: npm test -- resume channels
import { spawn } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { installPackages } from './install.js';
import { ROOT, fail, run } from './run.js';
import { BUILD_SQLITE } from './sqlite-driver.js';
import { installSystemPackages } from './system-packages.js';

const filters = process.argv.slice(2);
const files = readdirSync(join(ROOT, 'test'), { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && entry.name !== 'peers')
  .flatMap(({ name: folder }) =>
    readdirSync(join(ROOT, 'test', folder)).map((name) => `test/${folder}/${name}`),
  )
  .filter(
    (path) =>
      path.endsWith('.test.ts') && (filters.length === 0 || filters.some((part) => path.includes(part))),
  );
// Given no files, the runner would report success.
if (files.length === 0) fail('No test file matches');

installSystemPackages();
installPackages('test/peers');
// It compiles while the other tests run; those that need it come last, and wait for it.
if (files.some((path) => path.startsWith('test/sql/'))) spawn(...BUILD_SQLITE, { stdio: ['ignore', 2, 2] });
const flags = [
  '--conditions=pomelod-source',
  // Before tsx, whose hooks make these hundreds of files load four times as slowly.
  '--import=typebox',
  '--import=tsx',
  '--test',
  // One more than two cores, since many tests wait for a timeout or a child.
  '--test-concurrency=3',
  '--test-timeout=240000',
];
run(process.execPath, [...flags, '--test-reporter=spec', ...files], { stdio: ['ignore', 1, 2] });
