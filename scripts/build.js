// With --if-stale it leaves a current build alone, so that the first `npx pomelod` does not rebuild under a daemon.
import { chmodSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundleDaemon } from './bundle.js';
import { ROOT, runTool } from './run.js';
import { bundleSdk } from './sdk-bundles.js';
import { bundleTypebox } from './typebox.js';

const FOLDERS = ['protocol', 'daemon', 'sdk-ts', 'testing', 'schemas'];
const FILES = [
  'package-lock.json',
  'tsconfig.json',
  'tsconfig.build.json',
  'scripts/build.js',
  'scripts/builtins.js',
  'scripts/bundle.js',
  'scripts/constants.js',
  'scripts/precompiled-checks.js',
  'scripts/sdk-bundles.js',
  'scripts/typebox.js',
];
/** The last thing that a build writes. */
const BUNDLE = 'dist/pomelod.js';

const changedAt = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name));

const builtAt = changedAt(BUNDLE);
const stale = [...FILES, ...FOLDERS, ...FOLDERS.flatMap(filesIn)].some((path) => changedAt(path) > builtAt);
if (!stale && process.argv.includes('--if-stale')) process.exit(0);

console.error('Building');
for (const folder of ['dist', 'node_modules/.cache/pomelod/compiled'])
  rmSync(join(ROOT, folder), { recursive: true, force: true });
runTool('typescript/bin/tsc', ['--project', 'tsconfig.build.json']);
// tsc drops the attribute of a JSON import from a declaration, which a user's tsc then refuses unless it is type-only.
for (const path of filesIn('dist').filter((name) => name.endsWith('.d.ts'))) {
  const file = join(ROOT, path);
  writeFileSync(
    file,
    readFileSync(file, 'utf8').replace(/^import (?=\w+ from '.*\.json';)/gm, 'import type '),
  );
}
chmodSync(join(ROOT, 'dist/daemon/cli/main.js'), 0o755);
const { build } = await import('esbuild');
await bundleTypebox();
await bundleDaemon();
const consoleFiles = ['main.ts', 'sign-in.ts', 'style.css'].map((name) => `daemon/admin/console/${name}`);
const forBrowsers = { absWorkingDir: ROOT, bundle: true, minify: true, format: 'esm', target: 'es2022' };
await build({ ...forBrowsers, entryPoints: consoleFiles, outdir: 'dist/console' });
await bundleSdk();
