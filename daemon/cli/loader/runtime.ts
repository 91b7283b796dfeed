// Connects our loader with that of Node or Bun, which loads the packages. Only here do their versions differ.
import * as nodeModule from 'node:module';
import { extname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Namespace } from './es-module.js';
import { OUR_ENTRY_POINTS, ourFileOf } from './file-kinds.js';
import { IMPORT_FROM_APP, onBehalfOf, resolve } from './hooks.js';

const require = nodeModule.createRequire(import.meta.url);
const { extensions } = require;
/** The loaders that were in place when the app began to load. */
let usualLoaders = { ...extensions };

/** How a package gets a file that only we can load. */
export interface AppAccess {
  import(url: string): Promise<unknown>;
  runInto(module: NodeJS.Module, file: string): void;
}

interface BunGlobal {
  plugin(plugin: {
    name: string;
    setup(builder: { module(name: string, load: () => object): void }): void;
  }): void;
}

/** Whether a package such as @babel/register has asked to translate such files when they are required. */
export const hasRequireHook = (file: string) => extensions[extname(file)] !== usualLoaders[extname(file)];

/** Whether Node 20 has yet to be given our hook. */
let isHookDue = false;

/**
 * Node 20 starts a thread for the hook, which takes time and memory. Only packages need it, so call this before the
 * runtime resolves or loads one.
 */
export function expectPackages(): void {
  if (!isHookDue) return;
  nodeModule.register('./hooks.js', import.meta.url);
  isHookDue = false;
}

export function importWithRuntime(
  url: string,
  importer: string,
  type: string | undefined,
): Promise<Namespace> {
  const specifier = process.versions.bun || isHookDue ? url : onBehalfOf(pathToFileURL(importer).href, url);
  return import(specifier, type ? { with: { type } } : undefined) as Promise<Namespace>;
}

/** With `lendsPomelod`, packages that ask for pomelod get the copy that runs them. */
export function connectToRuntime(app: AppAccess, lendsPomelod: boolean): void {
  // Node 22.15 added registerHooks, and Node 26 warns about register.
  const { registerHooks } = nodeModule as { registerHooks?: (hooks: object) => void };
  const loadJavaScript = extensions['.js'];
  // A hook such as ts-node calls the loader before it, and expects that to treat the file as JavaScript.
  for (const ending of ['.ts', '.cts', '.mts', '.tsx'])
    extensions[ending] = (module, file): unknown =>
      hasRequireHook(file) ? loadJavaScript(module, file) : app.runInto(module, file);
  if (lendsPomelod && process.versions.bun) lendOnBun();
  else if (lendsPomelod && !registerHooks) lendToRequire();
  usualLoaders = { ...extensions };
  if (process.versions.bun) return;
  Reflect.set(globalThis, Symbol.for(IMPORT_FROM_APP), (url: string) => app.import(url));
  if (registerHooks) registerHooks({ resolve });
  else isHookDue = true;
}

/** `require` does not ask a hook that was added with `register`. */
function lendToRequire(): void {
  const load = extensions['.js'];
  extensions['.js'] = (module, file): unknown => {
    const usual = module.require.bind(module);
    module.require = (specifier: string): unknown =>
      (OUR_ENTRY_POINTS.test(specifier) ? require : usual)(specifier);
    return load(module, file);
  };
}

function lendOnBun(): void {
  const { exports } = require('pomelod/package.json') as { exports: object };
  const files = Object.keys(exports)
    .map((path) => path.replace('.', 'pomelod'))
    .filter((name) => !name.endsWith('.json'))
    .map((name) => [name, ourFileOf(name)] as const);
  (Reflect.get(globalThis, 'Bun') as BunGlobal).plugin({
    name: 'pomelod',
    setup(builder) {
      for (const [name, file] of files)
        builder.module(name, () => ({ loader: 'object', exports: { ...(require(file) as object) } }));
    },
  });
}
