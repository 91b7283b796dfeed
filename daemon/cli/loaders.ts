import Module, { register } from 'node:module';
import { fileURLToPath } from 'node:url';
import { OUR_ENTRY_POINTS } from './module-hooks.js';

interface CommonJsLoader {
  _resolveFilename: (request: string, parent: Module | undefined, ...rest: unknown[]) => string;
}

/** Teaches Node to load the app: TypeScript if it needs that, and pomelod from a folder that has not installed it. */
export async function registerLoaders(appPath: string): Promise<void> {
  // Now, or each of its files would take a trip to the hooks' thread.
  await import('../index.js');
  if (/\.[cm]?tsx?$/.test(appPath)) {
    (await import('tsx/esm/api')).register();
    (await import('tsx/cjs/api')).register();
  }
  register('./module-hooks.js', import.meta.url);
  lendToCommonJs();
}

/** `require` does not ask the module hooks, and Node 20 has no public way into it. */
function lendToCommonJs(): void {
  const loader = Module as unknown as CommonJsLoader;
  const resolve = loader._resolveFilename.bind(loader);
  const ours = new Module(fileURLToPath(import.meta.url));
  ours.filename = ours.id;
  loader._resolveFilename = (request, parent, ...rest) => {
    try {
      return resolve(request, parent, ...rest);
    } catch (error) {
      if (!OUR_ENTRY_POINTS.test(request)) throw error;
      return resolve(request, ours, ...rest);
    }
  };
}
