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
const { LOOPBACK_NAMES, generateCertificate } = await import('../dist/daemon/transport/certificates.js');
process.env.TEST_CERTIFICATE = JSON.stringify(await generateCertificate(LOOPBACK_NAMES));
const flags = [
  '--conditions=pomelod-source',
  '--import=tsx',
  '--test',
  '--test-concurrency=2',
  '--test-timeout=240000',
];
run(process.execPath, [...flags, '--test-reporter=spec', ...files], { stdio: ['ignore', 1, 2] });
