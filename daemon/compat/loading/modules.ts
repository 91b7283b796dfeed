import { realpathSync } from 'node:fs';
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { statOf } from '../../config/user-files.js';
import type { Bag, GameFunction } from '../callbacks.js';
import type { SharedBuiltIns } from './built-ins.js';
import { Extensions, moduleClassFor } from './extensions.js';
import { Globals } from './globals.js';
import type { Sources } from './sources.js';

/** Returns our replacement for a package, or undefined. `installed` loads the real one. */
export type StandIns = (request: string, installed: () => unknown) => unknown;

/** Looking a name up in a server's scope is slow, so these common ones are passed in as arguments. */
const PINNED =
  'Math,JSON,Object,Array,String,Number,Boolean,Error,Map,Set,Buffer,parseInt,parseFloat,isNaN,undefined,NaN,Infinity';
const AS_MODULE = 'return function (exports, require, module, __filename, __dirname) {';
const IN_SCOPE = `return function () { with (this) return function (${PINNED}) { ${AS_MODULE}`;
const AS_PACKAGE = `return function (console, Math) { ${AS_MODULE}`;

/** What a server's modules see around them. */
export interface Surroundings {
  standIns?: StandIns;
  argv?: string[];
  /** It is given when several servers share the process. */
  builtIns?: SharedBuiltIns;
  notice?: (text: string) => void;
}

/** A `require` with a cache of its own, so that each server has its own copy of every module, as in its own process. */
export class Modules {
  readonly cache = Object.create(null) as Record<string, Module>;
  readonly #sources: Sources;
  readonly #standIns: StandIns | undefined;
  readonly #builtIns: SharedBuiltIns | undefined;
  readonly #globals: Globals;
  readonly #extensions: Extensions;
  readonly #moduleClass: typeof Module;
  readonly #ofProcess: { argv: string[]; mainModule?: Module };
  /** The source of the module whose top level runs now, if it is one of the game's own. */
  #running: string | undefined;

  constructor(sources: Sources, { standIns, argv = process.argv, builtIns, notice }: Surroundings = {}) {
    this.#sources = sources;
    this.#standIns = standIns;
    this.#builtIns = builtIns;
    this.#globals = new Globals((this.#ofProcess = { argv }));
    this.#extensions = new Extensions(sources, (text) => notice?.(text));
    this.#moduleClass = moduleClassFor({ _extensions: this.#extensions.table, _cache: this.cache });
  }

  /** The file that a path names, with or without its ending. */
  find(path: string): string | undefined {
    return this.#withEnding(path, path.replace(/\.js(on)?$/, ''));
  }

  load(file: string, parent = this.#ofProcess.mainModule): unknown {
    const cached = this.cache[file];
    if (cached) return cached.exports;
    // A native addon exists once in a process, and so does an ES module.
    if (/\.(node|mjs)$/.test(file)) return createRequire(file)(file);
    const module = new Module(file, parent);
    module.filename = file;
    module.require = this.#requireFor(module, (this.#ofProcess.mainModule ??= module));
    Object.defineProperty(module, 'constructor', { value: this.#moduleClass, writable: true });
    this.cache[file] = module;
    try {
      this.#extensions.load(module, (code) => this.#run(module, code.replace(/^#!/, '//')));
    } catch (error) {
      delete this.cache[file];
      throw error;
    }
    module.loaded = true;
    return module.exports;
  }

  loadAnew(file: string): unknown {
    delete this.cache[file];
    return this.load(file);
  }

  /** Requires a module as the entry file would. */
  require(request: string): unknown {
    return this.#ofProcess.mainModule!.require(request);
  }

  /** Like `require`, for a package that is optional. One that fails to load counts as missing, as it does in pomelo. */
  requireIfThere(request: string): unknown {
    try {
      return this.require(request);
    } catch {
      return undefined;
    }
  }

  #withEnding(path: string, stem: string): string | undefined {
    const { endings } = this.#extensions;
    const files = [stem, join(stem, 'index')].flatMap((start) => endings.map((ending) => start + ending));
    const file = [path, ...files].find((each) => statOf(each)?.isFile());
    return file && realpathSync(file);
  }

  #run(module: Module, source: string): void {
    const { filename, require } = module as { filename: string; require: unknown };
    const isTheGames = !this.#sources.isLibrary(filename);
    let body: GameFunction;
    try {
      body = isTheGames ? this.#compileInScope(module, source) : this.#compilePackage(module, source);
    } catch (error) {
      if (isTheGames || !(error instanceof SyntaxError)) throw error;
      module.exports = createRequire(filename)(filename) as unknown;
      return;
    }
    const outer = this.#running;
    this.#globals.settle(outer);
    this.#running = isTheGames ? source : undefined;
    const run = () => body.call(module.exports, module.exports, require, module, filename, dirname(filename));
    try {
      if (this.#builtIns) this.#builtIns.run(isTheGames ? filename : undefined, run);
      else run();
    } finally {
      // babel-polyfill leaves this mark, and throws when the next server's copy finds it.
      Reflect.deleteProperty(globalThis, '_babelPolyfill');
      this.#globals.settle(this.#running);
      this.#running = outer;
    }
  }

  #compile(module: Module, code: string): GameFunction {
    return this.#sources.evaluate(code, module.filename) as GameFunction;
  }

  #compilePackage(module: Module, source: string): GameFunction {
    const { scope } = this.#globals;
    return this.#compile(module, `${AS_PACKAGE}${source}\n}}`)(scope.console, scope.Math) as GameFunction;
  }

  #compileInScope(module: Module, source: string): GameFunction {
    const { scope, view } = this.#globals;
    const withPinned = this.#compile(module, `${IN_SCOPE}${source}\n}}}`).call(scope) as GameFunction;
    return withPinned(...PINNED.split(',').map((name) => view[name])) as GameFunction;
  }

  #ofNode(exported: object, { filename }: Module): unknown {
    this.#builtIns?.include(exported, !this.#sources.isLibrary(filename));
    return exported === Module ? this.#moduleClass : exported;
  }

  #requireFor(module: Module, main: Module): NodeJS.Require {
    const nodes = createRequire(module.filename);
    const files = new Map<string, string>();
    module.paths = nodes.resolve.paths('package') ?? [];
    const locate = (request: string, options?: Bag): string => {
      try {
        return nodes.resolve(request, options);
      } catch (error) {
        // Node knows neither this server's endings, nor the folders that a game adds to `module.paths`.
        const isPath = request.startsWith('.') || isAbsolute(request);
        for (const folder of isPath ? [dirname(module.filename)] : module.paths) {
          const path = resolve(folder, request);
          const file = this.#withEnding(path, path.replace(/\.js$/, ''));
          if (file) return file;
        }
        throw error;
      }
    };
    const installed = (request: string) => {
      if (isBuiltin(request)) return this.#ofNode(nodes(request) as object, module);
      if (!files.has(request)) files.set(request, locate(request));
      return this.load(files.get(request)!, module);
    };
    const require = (request: string) =>
      (files.has(request) ? undefined : this.#standIns?.(request, () => installed(request))) ??
      installed(request);
    return Object.assign(require, nodes, {
      resolve: Object.assign(locate, nodes.resolve),
      cache: this.cache,
      extensions: this.#extensions.table,
      main,
    });
  }
}
