// Runs a part of the tests on each other runtime, and then installs pomelod with each package manager.
// Arguments pick runs, and files by a part of their path: npm run test:runtimes -- node-24 bun reload
import { installPackages } from './install.js';
import { fail, run } from './run.js';
import { RUNTIMES } from './runtimes.js';
import { installSystemPackages } from './system-packages.js';
import { QUICK_FOLDERS, findTests } from './tests/files.js';
import { runTests, shareCertificate } from './tests/runner.js';

const QUICK = QUICK_FOLDERS.map((name) => `test/${name}/`);
const LOADING = ['test/cli/apps', 'test/reload/', 'test/compat/', 'test/sql/built-in-sqlite'];
const WORKERS = ['test/workers/serving', 'test/workers/stopping'];
const ON_BUN = [
  'test/cli/commands',
  'test/cluster/moves',
  'test/cluster/processes',
  'test/sql/databases-postgres',
  'test/sql/databases-mysql',
];
/** The docs recommend making the executable with Node 24. */
const BINARY = 'test/package/binary';

const RUNS = {
  'node-22': { parts: [...QUICK, ...LOADING] },
  'node-24': { parts: [...QUICK, ...LOADING, ...WORKERS, BINARY] },
  'node-26': { parts: [...QUICK, ...LOADING, ...WORKERS] },
  bun: { parts: [...QUICK, ...LOADING, ...ON_BUN, ...WORKERS, BINARY] },
  installs: { files: ['test/runtimes/installs.ts'], runtime: 'node-24', timeout: 900_000 },
};

const args = process.argv.slice(2);
const named = args.filter((arg) => Object.hasOwn(RUNS, arg));
const filters = args.filter((arg) => !named.includes(arg));
const names = named.length > 0 ? named : Object.keys(RUNS);

if (process.platform !== 'linux' || process.arch !== 'x64') {
  console.log(`Skipped ${names.join(', ')}: test/runtimes has these runtimes only for Linux x64`);
  process.exit(0);
}

run(process.execPath, ['scripts/setup.js']);
installSystemPackages();
installPackages('test/peers');
installPackages('test/runtimes');
await shareCertificate();

const outcomes = [];
for (const name of names) {
  const { parts, files: all = findTests(parts), runtime = name, timeout } = RUNS[name];
  const files = all.filter((path) => filters.length === 0 || filters.some((part) => path.includes(part)));
  if (files.length === 0) continue;
  console.log(`\n## ${name}\n`);
  outcomes.push([name, await runTests(files, { runtime: RUNTIMES[runtime], timeout })]);
}
if (outcomes.length === 0) fail('No test file matches');
const failed = outcomes.filter(([, passed]) => !passed).map(([name]) => name);
if (failed.length > 0) fail(`Failed: ${failed.join(', ')}`);
