// Runs every test file, or those whose path contains one of the arguments: npm test -- resume channels
// With --quick it runs only the files that need nothing but npm packages.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { installPackages } from './install.js';
import { ROOT, fail } from './run.js';
import { takeCpuSeconds } from './tests/cpu.js';
import { QUICK_FOLDERS, findSlowImports, findTests, isQuick, needsSqlite } from './tests/files.js';
import { runTests, shareCertificate } from './tests/runner.js';
import { bundleTypebox } from './typebox.js';

const quickOnly = process.argv.includes('--quick');
if (!quickOnly) process.env.TESTS_IN_FULL = '1';
const filters = process.argv.slice(2).filter((arg) => arg !== '--quick');
const files = findTests(filters).filter((path) => !quickOnly || isQuick(path));
const quickFolders = QUICK_FOLDERS.map((name) => `test/${name}`).join(', ');
if (files.length === 0) fail(`No test file matches${quickOnly ? ` in ${quickFolders}` : ''}`);

installPackages('.');
const slow = await findSlowImports(files.filter(isQuick));
if (slow.length > 0)
  fail(
    `Tests in ${quickFolders} may start no process and use nothing of test/peers.\n` +
      `Move the tests that do so to another folder:\n  ${slow.join('\n  ')}`,
  );

// The quick tests read the sources, so they need neither the build nor anything from the system.
if (files.every(isQuick)) await bundleTypebox();
else {
  // The installs mostly wait for the network, so the build runs beside them.
  const build = spawn(process.execPath, ['scripts/build.js', '--if-stale'], {
    cwd: ROOT,
    stdio: ['ignore', 2, 2],
  });
  const built = once(build, 'exit');
  process.once('exit', () => build.kill());
  (await import('./system-packages.js')).installSystemPackages();
  installPackages('test/peers');
  const { BUILD_SQLITE } = await import('./sqlite-driver.js');
  // Its CPU time is taken here, or the next test file that ends would get the blame.
  if (files.some(needsSqlite)) spawn(...BUILD_SQLITE, { stdio: ['ignore', 2, 2] }).on('exit', takeCpuSeconds);
  const [code] = await built;
  if (code !== 0) fail('Failed: scripts/build.js');
}

await shareCertificate();
if (!(await runTests(files))) process.exitCode = 1;
