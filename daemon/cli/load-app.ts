import { statSync } from 'node:fs';
import { register } from 'node:module';
import { relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import type { App } from '../app/app.js';
import { isApp } from '../app/create-app.js';
import { PACKAGE_ROOT } from '../package-files.js';
import { SetupError } from '../setup-error.js';

/** Imports a TypeScript or JavaScript module, ESM or CommonJS, and finds the app that it exports. */
export async function loadApp(path: string): Promise<App> {
  const file = resolve(path);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new SetupError(`There is no app file ${path}; "pomelod init" writes one`);
  }
  if (/\.[cm]?tsx?$/.test(file)) {
    (await import('tsx/esm/api')).register();
    (await import('tsx/cjs/api')).register();
  }
  register('./module-hooks.js', import.meta.url);
  let exported: unknown;
  try {
    exported = await import(pathToFileURL(file).href);
  } catch (error) {
    throw new SetupError(
      `Cannot load ${placeOf(error) ?? path}: ${messageOf(error).replace(/\s*\n\s*/g, ' ')}`,
      { cause: error },
    );
  }
  // A CommonJS module that was compiled from ESM has its default one level deeper.
  for (let depth = 0; depth < 3 && isObject(exported); depth++) {
    const found = [exported, exported.default, exported.app].find(isApp);
    if (found) return found;
    exported = exported.default;
  }
  throw new SetupError(
    `${path} exports no app; end it with "export default app", where app comes from createApp()`,
  );
}

/** The file and line in the user's own code at which an error arose. */
function placeOf(error: unknown): string | undefined {
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  for (const [, location = '', line] of stack.matchAll(
    /^\s+at (?:async )?(?:.*? \()?((?:file:|\/|[A-Z]:).+?):(\d+):\d+\)?$/gm,
  )) {
    const file = location.startsWith('file:') ? fileURLToPath(location) : location;
    const isOurs = /^(dist|daemon|protocol)[\\/]/.test(relative(PACKAGE_ROOT, file));
    if (!isOurs && !file.includes('node_modules')) return `${relative('', file)}:${line}`;
  }
  return undefined;
}
