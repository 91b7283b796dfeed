// Runs a part of the tests on each other runtime, and then installs pomelod with each package manager.
// Arguments pick runs, and files by a part of their path: npm run test:runtimes -- node-24 bun reload
// With --full, every version of Node gets the wide part, and long runs have their full size.
import { installPackages } from './install.js';
import { fail, run } from './run.js';
import { RUNTIMES } from './runtimes.js';
import { installSystemPackages } from './system-packages.js';
import { QUICK_FOLDERS, findTests } from './tests/files.js';
import { runTests, shareCertificate } from './tests/runner.js';

const isFull = process.argv.includes('--full');
if (isFull) process.env.TESTS_IN_FULL = '1';

/** What differs between runtimes: sockets, TLS, the loading of modules, and SQLite. Rooms add timers and proxies. */
const CORE = [
  'daemon/sockets',
  'daemon/transports',
  'daemon/wire',
  'client/client',
  'client/rooms',
  'resume/resume',
  'rooms/time',
  'rooms/restored',
  'cli/apps',
  'reload/loading',
  'reload/reload',
  'compat/command',
  'sql/built-in-sqlite',
];
const WIDE = [
  ...CORE,
  ...QUICK_FOLDERS.map((name) => `${name}/`),
  'reload/',
  'compat/',
  'rooms/seats',
  'workers/serving',
  'workers/stopping',
];
/** The whole suite runs on the oldest Node, and the wide part on the newest, so little can fail only between them. */
const BETWEEN = isFull ? WIDE : CORE;
const ON_BUN = [
  'cli/commands',
  'cluster/moves',
  'cluster/processes',
  'sql/databases-postgres',
  'sql/databases-mysql',
];

const EXECUTABLES = { ...RUNTIMES, 'own-node': process.execPath };

const testsIn = (parts) => findTests(parts.map((part) => `test/${part}`));

/** They start in this order, so the long ones come first. */
const RUNS = {
  installs: { files: ['test/runtimes/installs.ts'], runtime: 'node-24', timeout: 900_000 },
  'own-node': { files: ['test/runtimes/git-install.ts'], timeout: 900_000 },
  bun: { files: testsIn([...WIDE, ...ON_BUN, 'package/binary']) },
  // The docs recommend making the executable with Node 24.
  'node-24': { files: testsIn([...BETWEEN, 'workers/serving', 'package/binary']) },
  'node-22': { files: testsIn(BETWEEN) },
  'node-26': { files: testsIn(WIDE) },
};

const args = process.argv.slice(2).filter((arg) => arg !== '--full');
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

// All runs share one queue, so that no core waits for the last file of a run.
const jobs = names.flatMap((name) => {
  const { files, runtime = name, ...limits } = RUNS[name];
  return files
    .filter((file) => filters.length === 0 || filters.some((part) => file.includes(part)))
    .map((file) => ({ file, title: `${file} on ${runtime}`, runtime: EXECUTABLES[runtime], ...limits }));
});
if (jobs.length === 0) fail('No test file matches');
if (!(await runTests(jobs))) process.exitCode = 1;
