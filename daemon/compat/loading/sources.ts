import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, relative, sep } from 'node:path';
import { compileFunction, constants } from 'node:vm';
import type { TransformFailure } from 'esbuild';
import { Script } from '../../base/scripts.js';
import { SetupError } from '../../base/setup-error.js';
import { openedFiles } from '../../config/opened-files.js';
import { readTsConfig } from '../../config/tsconfig.js';
import type { Bag } from '../callbacks.js';
import { translateLikeTsc } from './tsc-meaning.js';

interface TypeScript {
  transpileModule(text: string, options: object): { outputText: string };
}

const DECORATOR = /^\s*@\w/m;

const WITH_IMPORT = { importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER };

/** Node warns once that this way to `import()` is experimental. The game did not choose it, so we take that warning. */
function allowImportCalls(): void {
  const emitWarning: unknown = Reflect.get(process, 'emitWarning');
  process.emitWarning = () => undefined;
  try {
    compileFunction("import('node:vm')", [], { filename: import.meta.filename, ...WITH_IMPORT }).call(
      undefined,
    );
  } finally {
    Reflect.set(process, 'emitWarning', emitWarning);
  }
}

/** A project's files as CommonJS. Each is translated once, however many servers load it. */
export class Sources {
  /** The project runs from its TypeScript, not from a build. */
  readonly isTypeScript: boolean;
  readonly #base: string;
  readonly #translated = new Map<string, { text: string; code: string }>();
  /** Kept so that stack traces are mapped. */
  readonly #scripts = new Map<string, { code: string; script: Script }>();
  #compilerOptions: Bag | undefined;

  constructor(base: string, entry: string) {
    this.#base = base;
    this.isTypeScript = entry.endsWith('.ts');
  }

  isLibrary(file: string): boolean {
    return relative(this.#base, file).split(sep).includes('node_modules');
  }

  readText(file: string): string {
    openedFiles.add(file, 'data');
    return readFileSync(file, 'utf8').replace(/^\uFEFF/, '');
  }

  read(file: string): string {
    const text = this.readText(file);
    if (!file.endsWith('.ts')) return text;
    if (this.#translated.get(file)?.text !== text)
      this.#translated.set(file, { text, code: this.#translate(file, text) });
    return this.#translated.get(file)!.code;
  }

  hasTranslated(file: string): boolean {
    return this.#translated.has(file) && this.#translated.get(file)!.text === this.readText(file);
  }

  /** Keeps what the game's own compiler has made of a file, for the other servers. */
  keepTranslation(file: string, code: string): void {
    this.#translated.set(file, { text: this.readText(file), code });
  }

  /** Runs `code` as the body of a function that stands in `file`, and returns its result. */
  evaluate(code: string, file: string): unknown {
    if (this.#scripts.get(file)?.code !== code) {
      if (code.includes('import(')) allowImportCalls();
      const isMapped =
        !/\.c?js$/.test(file) || (!this.isLibrary(file) && this.isTypeScript) || process.sourceMapsEnabled;
      const script = new Script(code, file, { parameters: [], isMapped, ...WITH_IMPORT });
      this.#scripts.set(file, { code, script });
    }
    return this.#scripts.get(file)!.script.run();
  }

  #translate(file: string, text: string): string {
    const options = (this.#compilerOptions ??= readTsConfig(join(this.#base, 'tsconfig.json')).options);
    if (options.emitDecoratorMetadata && DECORATOR.test(text))
      return this.#withTypeScript(file, text, options);
    const { transformSync } = createRequire(import.meta.url)('esbuild') as typeof import('esbuild');
    const translate = (source: string) =>
      transformSync(source, {
        ...{ loader: 'ts', format: 'cjs', target: 'node20', sourcefile: file },
        ...{ sourcemap: 'inline', sourcesContent: false, logLevel: 'silent' },
        define: { this: 'exports' },
        // As in tsc, a field without a value leaves alone what a base class set, unless the target is new.
        tsconfigRaw: { compilerOptions: { target: 'es2017', ...options } },
      }).code;
    try {
      const hasInterop = options.esModuleInterop ?? /^node/i.test(String(options.module));
      return translateLikeTsc(text, translate, Boolean(hasInterop));
    } catch (failure) {
      const [first] = (failure as Partial<TransformFailure>).errors ?? [];
      if (!first) throw failure;
      throw new SetupError(`${relative('', file)}:${first.location?.line}: ${first.text}`);
    }
  }

  /** Only TypeScript itself can write the types that decorators read. */
  #withTypeScript(file: string, text: string, options: Bag): string {
    let typescript: TypeScript;
    try {
      typescript = createRequire(file)('typescript') as TypeScript;
    } catch {
      throw new SetupError(
        `${relative('', file)} has decorators, and emitDecoratorMetadata needs the package typescript; install it, or serve the build`,
      );
    }
    const compilerOptions = { ...options, module: 'commonjs', sourceMap: false, inlineSourceMap: true };
    return typescript.transpileModule(text, { fileName: file, compilerOptions }).outputText;
  }
}
