// Compiles better-sqlite3 for the tests, once for each install and each version of Node.
import { existsSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ROOT, run } from './run.js';

const SCRIPT = fileURLToPath(import.meta.url);
const cwd = join(ROOT, 'test/peers/node_modules/better-sqlite3');
const stamp = join(cwd, `.built-for-${process.versions.modules}`);

/** A command that ends once the driver is there, whether it compiles it or waits for another that does. */
export const BUILD_SQLITE = ['flock', [join(cwd, 'package.json'), process.execPath, SCRIPT]];

if (process.argv[1] === SCRIPT && !existsSync(stamp)) {
  console.error('Compiling better-sqlite3 for the tests');
  // With Node's own headers, node-gyp downloads nothing.
  const prefix = dirname(dirname(process.execPath));
  const headers = existsSync(join(prefix, 'include/node/node.h')) ? { npm_config_nodedir: prefix } : {};
  run('npm', ['run', '--silent', 'build-release', '--', '--loglevel=error'], {
    cwd,
    // Optimising would take longer than all of the tests' queries.
    env: { ...process.env, ...headers, CFLAGS: '-w -O0', CXXFLAGS: '-w -O0' },
    stdio: ['ignore', 'ignore', 2],
  });
  writeFileSync(stamp, '');
}
