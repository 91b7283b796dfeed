// Node runs these on a thread of their own, for every module that an app imports.
import { readFileSync } from 'node:fs';
import type { ResolveHook } from 'node:module';

const OUR_ENTRY_POINTS = /^pomelod(\/|$)/;
const COMMONJS_GLOBALS = ['require', 'module', 'exports', '__dirname', '__filename'];
const MARK = '__usesCommonJs';

export const resolve: ResolveHook = async (specifier, context, next) => {
  let resolved: Awaited<ReturnType<ResolveHook>>;
  try {
    resolved = await next(specifier, context);
  } catch (error) {
    if (!OUR_ENTRY_POINTS.test(specifier)) throw error;
    // An app in a folder with no node_modules gets the copy of pomelod that runs it.
    return next(specifier, { ...context, parentURL: import.meta.url });
  }
  return (await isModuleInCommonJsPackage(resolved.url, resolved.format))
    ? { ...resolved, format: 'module' }
    : resolved;
};

/** Without `"type": "module"`, a .ts file would be compiled to CommonJS, which has no top-level await. */
async function isModuleInCommonJsPackage(url: string, format: string | null | undefined): Promise<boolean> {
  if (!format?.startsWith('commonjs') || !/^file:.*\.tsx?(\?|$)/.test(url) || url.includes('/node_modules/'))
    return false;
  // esbuild marks the real globals only, not the same words in comments, strings or local names.
  const { transform } = await import('esbuild');
  const { code } = await transform(readFileSync(new URL(url), 'utf8'), {
    loader: /\.tsx(\?|$)/.test(url) ? 'tsx' : 'ts',
    define: Object.fromEntries(COMMONJS_GLOBALS.map((name) => [name, MARK])),
    logLevel: 'silent',
    // Loading the file will report its mistakes.
  }).catch(() => ({ code: '' }));
  // TypeScript's own `export =` is CommonJS too, and is written after the marking.
  return !code.includes(MARK) && !/^module\.exports =/m.test(code);
}
