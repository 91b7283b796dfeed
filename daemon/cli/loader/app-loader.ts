import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isObject } from '../../../protocol/json.js';
import type { App } from '../../api/app.js';
import { isApp } from '../../api/create-app.js';
import { SetupError } from '../../base/setup-error.js';
import { openedFiles } from '../../config/opened-files.js';
import { statOf } from '../../config/user-files.js';
import { AppModules, Packages } from './app-modules.js';
import { endShortRuns } from './esbuild.js';
import { explainLoadFailure } from './failures.js';
import { isPomelodInstalled } from './resolve.js';
import { connectToRuntime } from './runtime.js';

const { cache } = createRequire(import.meta.url);

/** A reload that waits longer than this for a top-level await is given up, so that later ones can run. */
const RELOAD_TIMEOUT_MS = 30_000;

export function checkAppFile(path: string): void {
  if (!statOf(path)?.isFile())
    throw new SetupError(`There is no app file ${path}; "pomelod init" writes one`);
}

/** Loads an app's file, at the start and for each reload. A process has one of these. */
export class AppLoader {
  /** The files of the app that a package has imported. The package keeps the version that it got first. */
  readonly heldByPackages = new Set<string>();
  readonly path: string;
  readonly #packages = new Packages();
  #current: AppModules | undefined;
  #previous: AppModules | undefined;

  constructor(path: string) {
    this.path = path;
  }

  /** The app's own files, as far as the current version has loaded them. */
  get files(): string[] {
    return [
      ...new Set([
        resolve(this.path),
        ...(this.#current?.files ?? []),
        ...(this.#current?.required.files ?? []),
      ]),
    ];
  }

  /** The files of the packages that are loaded. */
  get packageFiles(): string[] {
    const urls = [...this.#packages.imported.keys()].filter((url) => url.startsWith('file:'));
    const files = [...Object.keys(cache), ...urls.map((url) => fileURLToPath(url))];
    return files.filter((file) => !this.#current?.isOwn(file));
  }

  /** Runs the app's files anew. After each reload, call `keep` or `undo`. */
  async load(): Promise<App> {
    const { path } = this;
    checkAppFile(path);
    openedFiles.add(path, 'program');
    // This is looked up each time, since a deployment may have pointed a link at another release.
    const entry = realpathSync(path);
    if (this.#current) {
      this.#previous = this.#current;
      this.#previous.required.setAside();
      this.#packages.isReloading = true;
    } else await this.#connect(entry);
    const modules = (this.#current = new AppModules(entry, this.#packages));
    try {
      const loading = modules.import(pathToFileURL(entry).href, entry);
      return appIn((await unlessStalled(loading, this.#packages.isReloading)).namespace, path);
    } catch (error) {
      throw error instanceof NoApp
        ? error
        : new SetupError(explainLoadFailure(path, error), { cause: error });
    } finally {
      endShortRuns();
    }
  }

  /** The last version to load will not run. The one before it is the current one again. */
  undo(): void {
    if (!this.#previous) return;
    this.#current!.required.setAside();
    this.#current = this.#previous;
    this.#current.required.putBack();
    this.#previous = undefined;
  }

  /** The last version to load runs, so the one before it can be freed. */
  keep(): void {
    this.#previous = undefined;
  }

  async #connect(entry: string): Promise<void> {
    // Our own files are loaded first, so that they need not go through the hook.
    await import('../../index.js');
    connectToRuntime(
      {
        runInto: (module, file) => this.#current!.runInto(module, file),
        import: async (url) => {
          if (this.#current!.isOwn(fileURLToPath(url))) this.heldByPackages.add(fileURLToPath(url));
          return (await this.#current!.import(url, entry)).namespace;
        },
      },
      !isPomelodInstalled(dirname(entry)),
    );
  }
}

class NoApp extends SetupError {}

function appIn(exported: unknown, path: string): App {
  // A CommonJS module that was compiled from ESM has its default one level deeper.
  for (let depth = 0; depth < 3 && isObject(exported); depth++) {
    const found = [exported, exported.default, exported.app].find(isApp);
    if (found) return found;
    exported = exported.default;
  }
  throw new NoApp(
    `${path} exports no app; end it with "export default app", where app comes from createApp()`,
  );
}

/** Node ends without a word when a top-level await is left with nothing to wait for. */
function unlessStalled<Value>(loading: Promise<Value>, isReload: boolean): Promise<Value> {
  return new Promise((resolve, reject) => {
    const stalled = () => reject(new Error('a top-level await waits for something that can never happen'));
    const late = () =>
      reject(new Error(`a top-level await did not end within ${RELOAD_TIMEOUT_MS / 1000} seconds`));
    const timer = isReload ? setTimeout(late, RELOAD_TIMEOUT_MS).unref() : undefined;
    if (!isReload) process.once('beforeExit', stalled);
    void loading.then(resolve, reject).finally(() => {
      clearTimeout(timer);
      process.off('beforeExit', stalled);
    });
  });
}
