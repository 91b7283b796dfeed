import { chmodSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT, runTool } from './run.js';

rmSync(join(ROOT, 'dist'), { recursive: true, force: true });
runTool('typescript/bin/tsc', ['--project', 'tsconfig.build.json']);
chmodSync(join(ROOT, 'dist/daemon/cli/main.js'), 0o755);
buildSync({
  absWorkingDir: ROOT,
  entryPoints: ['sdk-ts/browser.ts'],
  outfile: 'dist/pomelod.js',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2020',
});
