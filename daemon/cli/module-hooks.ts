// Node runs these on a thread of their own, for every module that an app imports.
import type { ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import { usesCommonJs } from './module-format.js';

export const OUR_ENTRY_POINTS = /^pomelod(\/|$)/;
/** What tsx adds to the URL of a file that it takes for CommonJS, when names are imported from it. */
const TSX_COMMONJS_MARKS = /(%3F|\?)tsx-commonjs-.*/;
const ON_BEHALF = 'pomelod-import:';

/** A specifier that resolves as this one does in another file, which Node 20 has no public way to ask. */
export const onBehalfOf = (parentURL: string, specifier: string) =>
  ON_BEHALF + encodeURIComponent(JSON.stringify([parentURL, specifier]));

export const resolve: ResolveHook = async (specifier, context, next) => {
  if (specifier.startsWith(ON_BEHALF)) {
    const [parentURL, own] = JSON.parse(decodeURIComponent(specifier.slice(ON_BEHALF.length))) as string[];
    return resolve(own!, { ...context, parentURL }, next);
  }
  let resolved: Awaited<ReturnType<ResolveHook>>;
  try {
    resolved = await next(specifier, context);
  } catch (error) {
    if (!OUR_ENTRY_POINTS.test(specifier)) throw error;
    // An app in a folder with no node_modules gets the copy of pomelod that runs it.
    return next(specifier, { ...context, parentURL: import.meta.url });
  }
  const url = resolved.url.replace(TSX_COMMONJS_MARKS, '');
  return (await isModuleInCommonJsPackage(url, resolved.format))
    ? { ...resolved, url, format: 'module' }
    : resolved;
};

/** Without `"type": "module"`, a .ts file would be compiled to CommonJS, which has no top-level await. */
async function isModuleInCommonJsPackage(url: string, format: string | null | undefined): Promise<boolean> {
  if (!format?.startsWith('commonjs') || !/^file:.*\.tsx?(\?|$)/.test(url) || url.includes('/node_modules/'))
    return false;
  return !(await usesCommonJs(fileURLToPath(url)));
}
