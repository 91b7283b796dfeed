import { spawnSync } from 'node:child_process';
import { LUA_TEST_NEEDS } from './lua-packages.js';
import { fail, run } from './run.js';

/** What the tests need from the system: a shell command that shows it is there, and its Debian packages. */
const NEEDS = [
  {
    probe: 'command -v "${CHROMIUM:-chromium}" || command -v chromium-browser || command -v google-chrome',
    packages: ['chromium', 'fonts-dejavu-core'],
  },
  { probe: 'command -v protoc', packages: ['protobuf-compiler'] },
  { probe: 'command -v redis-server', packages: ['redis-server'] },
  { probe: 'command -v git', packages: ['git'] },
  ...LUA_TEST_NEEDS,
];

const succeeds = (command) => spawnSync('sh', ['-c', command], { stdio: 'ignore' }).status === 0;

export function installSystemPackages(needs = NEEDS) {
  const missing = needs.filter(({ probe }) => !succeeds(probe)).flatMap(({ packages }) => packages);
  if (missing.length === 0) return;
  const install = ['install', '-y', '--no-install-recommends', ...missing];
  if (process.getuid?.() !== 0 || !succeeds('command -v apt-get')) {
    fail(
      `The tests need system packages. On Debian or Ubuntu, run:\n  sudo apt-get update && sudo apt-get ${install.join(' ')}`,
    );
  }
  console.error(`Installing system packages for the tests: ${missing.join(' ')}`);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  run('apt-get', ['update', '-qq'], { env });
  run('apt-get', ['-qq', ...install], { env });
}
