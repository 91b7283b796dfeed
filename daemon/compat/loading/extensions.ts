import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { basename, relative } from 'node:path';
import { messageOf } from '../../../protocol/errors.js';
import { readJsonFile } from '../../config/user-files.js';
import type { Sources } from './sources.js';

/** Compilers hand their output to `_compile`, or replace it with a function that does. */
type Compilable = Module & { _compile(code: string, file: string): void };
type Handler = (module: Compilable, file: string) => void;

const NODES = createRequire(import.meta.url).extensions as Record<string, Handler>;

/** The endings that need no compiler from the game. */
const KNOWN = /\.([cm]?[jt]s|[jt]sx|json|node)$/;

/** One server's `require.extensions`, where ts-node, CoffeeScript and Babel register themselves. */
export class Extensions {
  readonly table = Object.create(null) as Record<string, Handler>;
  readonly #defaults: Record<string, Handler>;
  readonly #ours = new WeakSet<Module>();
  readonly #sources: Sources;
  readonly #notice: (text: string) => void;

  constructor(sources: Sources, notice: (text: string) => void) {
    this.#sources = sources;
    this.#notice = notice;
    // CoffeeScript makes Node use this table for its own modules too.
    const ofOurs =
      (ending: string, handler: Handler): Handler =>
      (module, file) =>
        (this.#ours.has(module) ? handler : NODES[ending]!)(module, file);
    this.#defaults = {
      '.js': ofOurs('.js', (module, file) => module._compile(sources.readText(file), file)),
      '.json': ofOurs('.json', (module, file) => (module.exports = this.#readJson(file))),
      '.node': NODES['.node']!,
    };
    // These come from `node --require`.
    const preloaded = Object.entries(NODES).filter(([ending]) => !KNOWN.test(ending));
    Object.assign(this.table, this.#defaults, Object.fromEntries(preloaded));
  }

  /** The endings that a request may leave out, in the order in which they are tried. */
  get endings(): string[] {
    return [...new Set([...Object.keys(this.table), '.ts'])];
  }

  /** Fills a module through the handler for its ending. `run` runs the code that comes out. */
  load(module: Module, run: (code: string) => void): void {
    const { filename: file } = module;
    const ending = this.#endingOf(file);
    const handler = this.table[ending];
    const withoutHook = () =>
      file.endsWith('.json') ? (module.exports = this.#readJson(file)) : run(this.#sources.read(file));
    // A type check for each server would make the start many times as long.
    const isTranslated = ending === '.ts' && this.#sources.hasTranslated(file);
    if (!handler || handler === this.#defaults[ending] || isTranslated) return void withoutHook();
    let isCompiled = false;
    this.#ours.add(module);
    const _compile = (code: string) => {
      isCompiled = true;
      if (ending === '.ts') this.#sources.keepTranslation(file, code);
      run(code);
    };
    try {
      handler(Object.assign(module, { _compile }), file);
    } catch (error) {
      if (isCompiled || !/\.(js|ts)$/.test(file)) throw error;
      // ts-node misses the types of pinus once that is removed, and the file may well run without its compiler.
      const why = messageOf(error).trim().split('\n').slice(0, 2).join(' ');
      this.#notice(
        `The compiler for ${ending} failed on ${relative('', file)}, which loads without it: ${why}`,
      );
      withoutHook();
    }
  }

  /** As in Node, the longest ending that has a handler wins, so `.coffee.md` comes before `.md`. */
  #endingOf(file: string): string {
    const parts = basename(file).split('.').slice(1);
    const endings = parts.map((_part, index) => `.${parts.slice(index).join('.')}`);
    return endings.find((ending) => ending in this.table || ending === '.ts') ?? '.js';
  }

  #readJson(file: string): unknown {
    return this.#sources.isLibrary(file)
      ? JSON.parse(readFileSync(file, 'utf8').trim())
      : readJsonFile(file, 'the file');
  }
}

/** What a server gets for `require('module')`: Node's own, with this server's tables in it. */
export function moduleClassFor(tables: { _extensions: object; _cache: object }): typeof Module {
  const view: typeof Module = new Proxy(Module, {
    get(_module, name): unknown {
      if (name === '_extensions' || name === '_cache') return tables[name];
      return name === 'Module' ? view : Reflect.get(Module, name);
    },
  });
  return view;
}
