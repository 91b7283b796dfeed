import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { LUA_FOLDERS, LUA_LINT_NEEDS } from './lua-packages.js';
import { TOOL_FLAGS } from './node-flags.js';
import { ROOT, fail, run, runTool } from './run.js';
import { installSystemPackages } from './system-packages.js';

installSystemPackages(LUA_LINT_NEEDS);
// It takes as long as all the others together, so it runs beside them.
const eslint = spawn(
  process.execPath,
  [...TOOL_FLAGS, 'node_modules/eslint/bin/eslint.js', '--max-warnings=0', '.'],
  {
    cwd: ROOT,
    stdio: ['ignore', 2, 2],
  },
);
process.on('exit', () => eslint.kill());
console.error('Checking types');
runTool('typescript/bin/tsc', []);
runTool('typescript/bin/tsc', ['--project', 'examples/arena']);
console.error('Checking the format ("npm run format" mends it)');
runTool('prettier/bin/prettier.cjs', ['--check', '--log-level=warn', '.']);
console.error('Checking the Lua code');
run('luacheck', ['--quiet', ...LUA_FOLDERS]);
runTool('@johnnymorganz/stylua-bin/run.js', ['--check', ...LUA_FOLDERS]);
console.error('Linting');
const [code] = await once(eslint, 'exit');
if (code !== 0) fail('Failed: eslint');
