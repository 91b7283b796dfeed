import Module, { createRequire } from 'node:module';
import { dirname, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import type { Script } from '../../base/scripts.js';
import { openedFiles } from '../../config/opened-files.js';
import { type TsConfig, findUpwards, readTsConfig } from '../../config/tsconfig.js';
import { type CompiledCommonJs, type Host, compileFile } from './compile.js';
import { EsModule, type Namespace, type OtherModule, namespaceOf } from './es-module.js';
import { NoCompiler } from './esbuild.js';
import { OUR_ENTRY_POINTS, SCRIPT_FILE, TYPESCRIPT_FILE, isInPackage, isOurFile } from './file-kinds.js';
import { RequiredFiles } from './required-files.js';
import { expectPackages, hasRequireHook, importWithRuntime } from './runtime.js';
import { type Target, type Way, resolveTarget, resolveUrl } from './resolve.js';

/** What outlasts a reload. */
export class Packages {
  /** Those that the runtime has imported, by URL. */
  readonly imported = new Map<string, Namespace>();
  /** Those that are written in TypeScript, which we compile. */
  readonly compiled: AppModules = new AppModules(undefined, this);
  isReloading = false;
}

/** One version of the app's own files, each run once. Packages are left to the runtime, so all versions share them. */
export class AppModules {
  /** The files that this version has loaded or tried to load. */
  readonly files = new Set<string>();
  readonly required = new RequiredFiles((file) => this.isOwn(file));
  readonly #entry: string | undefined;
  readonly #packages: Packages;
  readonly #modules = new Map<string, EsModule>();
  /** The TypeScript modules that have had an entry among the required files. */
  readonly #onceRequired = new Set<string>();
  #tsConfig: TsConfig | undefined;

  constructor(entry: string | undefined, packages: Packages) {
    this.#entry = entry;
    this.#packages = packages;
  }

  /** An app may itself be installed in a node_modules, so only the path below its folder counts. */
  readonly isOwn = (file: string): boolean => {
    if (this.#entry === undefined || file.endsWith('.node') || isOurFile(file)) return false;
    const folder = dirname(this.#entry);
    return !isInPackage(file.startsWith(folder + sep) ? file.slice(folder.length) : file);
  };

  /** Resolves to a holder of the namespace, since a promise would call an export that is named `then`. */
  async import(specifier: string, importer: string, type?: string): Promise<{ namespace?: Namespace }> {
    const module = this.#linked((made) => this.#find(specifier, importer, 'import', type, made));
    await (module instanceof EsModule ? module.import() : module.load(true));
    return module;
  }

  require(specifier: string, importer: string, parent?: Module): unknown {
    const target = this.#resolve(specifier, importer, 'require');
    const { file } = target;
    const owner = this.#ownerOf(specifier, target);
    if (!file || !owner) return createRequire(importer)(file ?? specifier);
    const known = owner.required.get(file);
    if (known) return known.exports;
    const compiled = hasRequireHook(file) ? undefined : owner.#compile(file);
    if (!compiled) return createRequire(importer)(file);
    if (compiled.format === 'commonjs') return owner.#runCommonJs(file, compiled, new Module(file, parent));
    const namespace = owner.#requireModule(file);
    owner.required.add(file, namespace);
    return namespace;
  }

  /** Runs a file for the runtime, which has put a module of its own in `require.cache` already. */
  runInto(module: Module, file: string): void {
    const owner = this.isOwn(file) ? this : this.#packages.compiled;
    const compiled = owner.#compile(file)!;
    if (compiled.format === 'commonjs') owner.#runCommonJs(file, compiled, module);
    else module.exports = owner.#requireModule(file);
  }

  /** The tsconfig.json beside the app or above it, or else that of the working folder. Plain JavaScript needs none. */
  #optionsFor(file: string): TsConfig['options'] {
    const entry = this.#entry;
    if (entry === undefined || !(TYPESCRIPT_FILE.test(file) || TYPESCRIPT_FILE.test(entry))) return {};
    if (!this.#tsConfig) {
      const path =
        findUpwards('tsconfig.json', dirname(entry)) ?? findUpwards('tsconfig.json', process.cwd());
      this.#tsConfig = readTsConfig(path);
      for (const each of this.#tsConfig.files) if (this.isOwn(each)) this.files.add(each);
    }
    return this.#tsConfig.options;
  }

  #resolve(specifier: string, importer: string, way: Way): Target {
    return resolveTarget(specifier, importer, way, this.#optionsFor(importer), this.#packages.isReloading);
  }

  /** Who compiles the file. Nobody does if the runtime loads it. */
  #ownerOf(specifier: string, { file }: Target): AppModules | undefined {
    if (!file || OUR_ENTRY_POINTS.test(specifier)) return undefined;
    if (!this.isOwn(file)) {
      expectPackages();
      return TYPESCRIPT_FILE.test(file) ? this.#packages.compiled : undefined;
    }
    if (!this.files.has(file)) openedFiles.add(file, 'data');
    this.files.add(file);
    return SCRIPT_FILE.test(file) ? this : undefined;
  }

  #compile(file: string) {
    try {
      return compileFile(
        file,
        TYPESCRIPT_FILE.test(file) || file.endsWith('x') ? this.#optionsFor(file) : {},
      );
    } catch (error) {
      // The runtime can load plain JavaScript, but only once, so a reload must fail.
      if (!(error instanceof NoCompiler) || !/js$/.test(file) || this.#packages.isReloading) throw error;
      expectPackages();
      return undefined;
    }
  }

  #requireModule(file: string): Namespace {
    const url = pathToFileURL(file).href;
    const way = TYPESCRIPT_FILE.test(file) ? 'require' : 'import';
    // The app has deleted its entry. TypeScript then runs again, as it would if tsc had made CommonJS of it.
    if (this.#onceRequired.delete(url)) this.#modules.delete(url);
    const module = this.#linked((made) => this.#find(url, file, way, undefined, made)) as EsModule;
    module.require();
    if (way === 'require') this.#onceRequired.add(url);
    return module.namespace;
  }

  /** Links all that `find` reaches before any of it runs. After a failure, no half-linked module stays. */
  #linked<Found>(find: (made: Made[]) => Found): Found {
    const made: Made[] = [];
    try {
      const found = find(made);
      for (const { module } of made) module.bind();
      return found;
    } catch (error) {
      for (const { owner, url } of made) owner.#modules.delete(url);
      throw error;
    }
  }

  #find(
    specifier: string,
    importer: string,
    way: Way,
    type: string | undefined,
    made: Made[],
  ): EsModule | OtherModule {
    const target = this.#resolve(specifier, importer, way);
    const { file, url } = target;
    const owner = this.#ownerOf(specifier, target);
    if (!file || !owner || type) return this.#other(target, importer, way, type, false);
    const known = owner.#modules.get(url);
    if (known) return known;
    const compiled = owner.#compile(file);
    if (compiled?.format !== 'module')
      return this.#other(target, importer, way, type, compiled !== undefined);
    const module = new EsModule(file, compiled, owner.#hostFor(file, url, compiled.script));
    owner.#modules.set(url, module);
    made.push({ owner, url, module });
    module.link((request) => owner.#find(request.specifier, file, way, request.type, made));
    return module;
  }

  #other(
    { file, url }: Target,
    importer: string,
    way: Way,
    type: string | undefined,
    isCommonJs: boolean,
  ): OtherModule {
    const { imported } = this.#packages;
    const isRequired = isCommonJs || way === 'require' || /\.(json|node)$/.test(file ?? '');
    const key = type ? `${url} ${type}` : url;
    const other: OtherModule = {
      load: (mayWait) => {
        if (!isRequired && imported.has(key)) other.namespace = imported.get(key);
        else if (!isRequired && mayWait)
          return importWithRuntime(url, importer, type).then((namespace) => {
            imported.set(key, (other.namespace = namespace));
          });
        else {
          const exports = isCommonJs
            ? this.require(file!, importer)
            : (createRequire(importer)(file ?? url) as unknown);
          // As in Node, the default of CommonJS is all its exports. TypeScript that has a default means that one.
          const followsMark = way === 'require' || TYPESCRIPT_FILE.test(file ?? '');
          other.namespace = types.isModuleNamespaceObject(exports)
            ? (exports as Namespace)
            : namespaceOf(exports, followsMark && Boolean((exports as Namespace | undefined)?.__esModule));
        }
        return undefined;
      },
    };
    return other;
  }

  #runCommonJs(file: string, { script }: CompiledCommonJs, module: Module): unknown {
    return this.required.run(file, module, this.#hostFor(file, pathToFileURL(file).href, script), {
      require: (specifier, parent) => this.require(specifier, file, parent),
      resolve: (specifier) => this.#resolve(specifier, file, 'require').file ?? specifier,
    });
  }

  #hostFor(file: string, url: string, script: Script): Host {
    const resolve = (specifier: string) => resolveUrl(specifier, file, this.#optionsFor(file));
    // An `import()` in a handler runs for each call, so it must not look at the disk each time.
    const imported = new Map<string, Namespace | undefined>();
    return {
      script,
      meta: { url, filename: file, dirname: dirname(file), main: false, resolve },
      import: async (given, options) => {
        const [specifier, type] = [String(given), options?.with?.type];
        const key = `${type} ${specifier}`;
        if (!imported.has(key)) {
          // The caller runs on first, since the imported module may need what the caller has yet to define.
          await Promise.resolve();
          imported.set(key, (await this.import(specifier, file, type)).namespace);
        }
        return imported.get(key);
      },
    };
  }
}

/** A module that the current linking has made. */
interface Made {
  owner: AppModules;
  url: string;
  module: EsModule;
}
