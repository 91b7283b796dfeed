import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Loader } from 'esbuild';

const COMMONJS_GLOBALS = ['require', 'module', 'exports', '__dirname', '__filename'];
const MARK = '__usesCommonJs';

export const SCRIPT_FILE = /\.[cm]?[jt]sx?$/;

export const loaderOf = (path: string) => (/[jt]sx?$/.exec(path)?.[0] ?? 'js') as Loader;

/** Whether a file uses what only CommonJS has. */
export async function usesCommonJs(path: string): Promise<boolean> {
  // esbuild marks the real globals only, not the same words in comments, strings or local names.
  const { transform } = await import('esbuild');
  const { code } = await transform(readFileSync(path, 'utf8'), {
    loader: loaderOf(path),
    define: Object.fromEntries(COMMONJS_GLOBALS.map((name) => [name, MARK])),
    logLevel: 'silent',
    // Loading the file will report its mistakes.
  }).catch(() => ({ code: '' }));
  // TypeScript's own `export =` is CommonJS too, and is written after the marking.
  return code.includes(MARK) || /^module\.exports =/m.test(code);
}

export async function isCommonJs(path: string): Promise<boolean> {
  if (/\.[cm][jt]s$/.test(path)) return path.at(-3) === 'c';
  return !isInModulePackage(dirname(path)) && (await usesCommonJs(path));
}

function isInModulePackage(folder: string): boolean {
  const manifest = join(folder, 'package.json');
  if (existsSync(manifest)) return /"type"\s*:\s*"module"/.test(readFileSync(manifest, 'utf8'));
  return dirname(folder) !== folder && isInModulePackage(dirname(folder));
}
