// Says which test files there are, which of them are quick, and in which order they start.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../run.js';

/** A test file is quick when it is in one of these folders of test/. */
export const QUICK_FOLDERS = ['protocol', 'daemon', 'client', 'resume', 'fuzz'];

/** Redis, Lua, the databases, the browser and the command are processes. The helper `stock` loads test/peers. */
const NOT_QUICK = /^(node:)?child_process$|(^|\/)(support\/stock\.ts$|peers\/)/;

/** Long files start first, so that none is left to run alone at the end. `npm test` prints the longest. */
const START_FIRST = [
  'package/installed',
  'lua/specs',
  'package/fresh-clone',
  'package/binary',
  // It builds the release, for which the other files of its folder would wait.
  'release/programs',
  'schemas/types',
  'limits/memory',
  'resume/faults',
];
/** These wait for the SQLite driver, which compiles while the others run. */
const NEEDS_SQLITE = /^test\/(sql\/|release\/sql|docs\/examples|recipes\/(browser|love))/;

export const isQuick = (path) => QUICK_FOLDERS.includes(path.split('/')[1]);
export const needsSqlite = (path) => NEEDS_SQLITE.test(path);

function rankOf(path) {
  const index = START_FIRST.findIndex((name) => path === `test/${name}.test.ts`);
  if (index >= 0) return index;
  // The quick files are short, so they fill the gaps at the end.
  return START_FIRST.length + (isQuick(path) ? 2 : needsSqlite(path) ? 1 : 0);
}

function testsIn(folder) {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : testsIn(path);
    return path.endsWith('.test.ts') ? [path] : [];
  });
}

/** The test files whose path contains one of the filters, or all of them, in the order in which they start. */
export function findTests(filters) {
  const parts = filters.map((part) => part.replaceAll('\\', '/'));
  return testsIn('test')
    .filter((path) => parts.length === 0 || parts.some((part) => path.includes(part)))
    .sort((a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b, 'en'));
}

/** For each file that needs more than npm packages, the chain of imports that shows it. */
export async function findSlowImports(files, root = ROOT) {
  const { build } = await import('esbuild');
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: files,
    bundle: true,
    packages: 'external',
    // It is not built yet in a fresh clone.
    external: ['#typebox'],
    platform: 'node',
    format: 'esm',
    outdir: 'unused',
    write: false,
    metafile: true,
    logLevel: 'silent',
  });
  function chainFrom(path, seen) {
    if (NOT_QUICK.test(path)) return [path];
    if (!path.startsWith('test/') || seen.has(path)) return undefined;
    seen.add(path);
    for (const imported of metafile.inputs[path]?.imports ?? []) {
      const chain = chainFrom(imported.path, seen);
      if (chain) return [path, ...chain];
    }
    return undefined;
  }
  return files.flatMap((file) => chainFrom(file, new Set())?.join(' -> ') ?? []);
}
