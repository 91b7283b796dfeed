// Node runs these on a thread of their own, for every module that an app imports.
import { readFileSync } from 'node:fs';
import type { ResolveHook } from 'node:module';

const OUR_ENTRY_POINTS = /^pomelod(\/|$)/;
const USES_COMMONJS = /(?<![\w.$])(?:require\s*[(.]|module\.exports|exports\.\w|__dirname|__filename)/;
const DEFINES_OWN = /import\.meta/;

export const resolve: ResolveHook = async (specifier, context, next) => {
  let resolved: Awaited<ReturnType<ResolveHook>>;
  try {
    resolved = await next(specifier, context);
  } catch (error) {
    if (!OUR_ENTRY_POINTS.test(specifier)) throw error;
    // An app in a folder with no node_modules gets the copy of pomelod that runs it.
    return next(specifier, { ...context, parentURL: import.meta.url });
  }
  return isModuleInCommonJsPackage(resolved.url, resolved.format)
    ? { ...resolved, format: 'module' }
    : resolved;
};

/** Without `"type": "module"`, a .ts file would be compiled to CommonJS, which has no top-level await. */
function isModuleInCommonJsPackage(url: string, format: string | null | undefined): boolean {
  if (!format?.startsWith('commonjs') || !/^file:.*\.tsx?(\?|$)/.test(url) || url.includes('/node_modules/'))
    return false;
  const source = readFileSync(new URL(url), 'utf8');
  return DEFINES_OWN.test(source) || !USES_COMMONJS.test(source);
}
