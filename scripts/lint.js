import { LUA_FOLDERS, LUA_LINT_NEEDS } from './lua-packages.js';
import { run, runTool } from './run.js';
import { installSystemPackages } from './system-packages.js';

console.error('Checking types');
runTool('typescript/bin/tsc', []);
console.error('Linting');
runTool('eslint/bin/eslint.js', ['--max-warnings=0', '.']);
console.error('Checking the format ("npm run format" mends it)');
runTool('prettier/bin/prettier.cjs', ['--check', '--log-level=warn', '.']);
console.error('Checking the Lua code');
installSystemPackages(LUA_LINT_NEEDS);
run('luacheck', ['--quiet', ...LUA_FOLDERS]);
runTool('@johnnymorganz/stylua-bin/run.js', ['--check', ...LUA_FOLDERS]);
