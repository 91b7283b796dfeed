import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as Esbuild from 'esbuild';
import { messageOf } from '../../../protocol/errors.js';
import { PACKAGE_ROOT } from '../../base/package-files.js';
import { failedAt } from './failures.js';

const require = createRequire(import.meta.url);

/** esbuild's program does not run here. A file of plain JavaScript can still be left to Node. */
export class NoCompiler extends Error {}

const firstMistake = (failure: unknown) => (failure as Partial<Esbuild.TransformFailure>).errors?.[0];

/** About this many short runs of esbuild's program take as long as the start of its lasting process and thread. */
const SHORT_RUNS = 6;

let shortRunsLeft = SHORT_RUNS;
let forShortRuns: typeof Esbuild | undefined;
let lasting: typeof Esbuild | undefined;

/** A copy of esbuild that runs its program once for each call. It reads that choice from a variable as it loads. */
function loadForShortRuns(): typeof Esbuild {
  const file = require.resolve('esbuild');
  if (require.cache[file]) return require(file) as typeof Esbuild;
  const { ESBUILD_WORKER_THREADS: before } = process.env;
  process.env.ESBUILD_WORKER_THREADS = '0';
  try {
    return require(file) as typeof Esbuild;
  } finally {
    delete require.cache[file];
    if (before === undefined) delete process.env.ESBUILD_WORKER_THREADS;
    else process.env.ESBUILD_WORKER_THREADS = before;
  }
}

/** Call this when the app has loaded. A deployment may later replace esbuild's program, which our copy would refuse. */
export function endShortRuns(): void {
  [shortRunsLeft, forShortRuns] = [0, undefined];
}

/** A deployment may have removed the folder that we started from. The app's own pomelod then has an esbuild. */
function loadLasting(file: string): typeof Esbuild {
  const isGone = !existsSync(PACKAGE_ROOT);
  const from = isGone ? createRequire(createRequire(file).resolve('pomelod/package.json')) : require;
  return from('esbuild') as typeof Esbuild;
}

/** Loads esbuild on first use. A small app leaves no process or thread of it behind, and a CommonJS app starts none. */
export function withEsbuild<Result>(file: string, work: (esbuild: typeof Esbuild) => Result): Result {
  const esbuild =
    shortRunsLeft-- > 0 ? (forShortRuns ??= loadForShortRuns()) : (lasting ??= loadLasting(file));
  for (let attempt = 1; ; attempt++) {
    try {
      return work(esbuild);
    } catch (failure) {
      const mistake = firstMistake(failure);
      if (mistake) throw failedAt(new SyntaxError(mistake.text), file, mistake.location?.line ?? 1);
      if (attempt === 2) throw new NoCompiler(`The compiler esbuild does not run: ${messageOf(failure)}`);
      // A SIGHUP to our whole process group ends esbuild's process, which starts again only after a stop.
      void esbuild.stop();
    }
  }
}

export function transform(text: string, file: string, options: Esbuild.TransformOptions): string {
  const always = { platform: 'node', charset: 'utf8', legalComments: 'none', logLevel: 'silent' } as const;
  return withEsbuild(file, ({ transformSync }) => transformSync(text, { ...always, ...options }).code);
}
