import { runTool } from './run.js';

console.error('Checking types');
runTool('typescript/bin/tsc', []);
console.error('Linting');
runTool('eslint/bin/eslint.js', ['--max-warnings=0', '.']);
console.error('Checking the format ("npm run format" mends it)');
runTool('prettier/bin/prettier.cjs', ['--check', '--log-level=warn', '.']);
