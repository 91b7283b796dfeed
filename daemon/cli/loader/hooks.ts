// Node asks this hook about the modules that it loads itself. Node 20 runs it on a thread of its own.
import type { ResolveFnOutput, ResolveHook, ResolveHookContext } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { withEsbuild } from './esbuild.js';
import { OUR_ENTRY_POINTS, TYPESCRIPT_FILE, isInPackage, isOurFile, ourFileOf } from './file-kinds.js';

const ON_BEHALF = 'pomelod-import:';

/** The key of the global function through which a stand-in gets a module of the app. */
export const IMPORT_FROM_APP = 'pomelod.importFromApp';

/** A specifier that resolves as this one does in another file. Node has no other stable way to ask that. */
export const onBehalfOf = (parentURL: string, specifier: string) =>
  ON_BEHALF + encodeURIComponent(JSON.stringify([parentURL, specifier]));

const fileOf = (url = '') => (url.startsWith('file:') ? fileURLToPath(url) : undefined);

/** A module that has the same exports as one that we have compiled. */
function standInFor(url: string, file: string): ResolveFnOutput {
  const { metafile } = withEsbuild(file, ({ buildSync }) =>
    buildSync({
      ...{ entryPoints: [file], bundle: true, packages: 'external', platform: 'node', format: 'esm' },
      ...{ loader: { '.node': 'empty' }, write: false, metafile: true, logLevel: 'silent' },
    }),
  );
  const names = Object.values(metafile.outputs).flatMap(({ exports }) => exports);
  const lines = [
    `const real = await globalThis[Symbol.for('${IMPORT_FROM_APP}')](${JSON.stringify(url)});`,
    ...names
      .map((name) => JSON.stringify(name))
      .map((name, index) => `const e${index} = real[${name}]; export { e${index} as ${name} };`),
  ];
  return {
    url: `data:text/javascript,${encodeURIComponent(lines.join('\n'))}`,
    format: 'module',
    shortCircuit: true,
  };
}

/** A package may import files of the app, such as migrations or entities. It must get the app's own instances. */
function sharedWithApp(
  resolved: ResolveFnOutput,
  { parentURL, conditions }: ResolveHookContext,
): ResolveFnOutput {
  const [file, importer] = [fileOf(resolved.url), fileOf(parentURL)];
  if (!file || !importer || !isInPackage(importer) || isOurFile(file) || ![...conditions].includes('import'))
    return resolved;
  const isOwnModule = !isInPackage(file) && /\.m?js$/.test(file) && resolved.format !== 'commonjs';
  return isOwnModule || TYPESCRIPT_FILE.test(file) ? standInFor(resolved.url, file) : resolved;
}

/** `next` returns a promise on a hooks' thread, and the result itself in the main thread. */
export const resolve: ResolveHook = (specifier, context, next) => {
  if (specifier.startsWith(ON_BEHALF)) {
    const [parentURL, own] = JSON.parse(decodeURIComponent(specifier.slice(ON_BEHALF.length))) as string[];
    return next(own!, { ...context, parentURL });
  }
  // Node changes the context as it goes through the hooks.
  const asked = { ...context };
  const lend = (error: unknown) => {
    // `ourFileOf` asks this hook too, so lending to our own files would never end.
    const importer = fileOf(asked.parentURL);
    if (!OUR_ENTRY_POINTS.test(specifier) || (importer && isOurFile(importer))) throw error;
    // Where pomelod is not installed, a package gets the copy that runs it.
    return { url: pathToFileURL(ourFileOf(specifier)).href, shortCircuit: true };
  };
  let resolved: ReturnType<ResolveHook>;
  try {
    resolved = next(specifier, context);
  } catch (error) {
    return lend(error);
  }
  return resolved instanceof Promise
    ? resolved.then((found) => sharedWithApp(found, asked), lend)
    : sharedWithApp(resolved, asked);
};
