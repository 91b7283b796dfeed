// Node reads source maps only for the files that it loads itself, so we map the stack traces of our scripts here.
import { readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type CompileFunctionOptions, compileFunction, runInThisContext } from 'node:vm';

const MAP_COMMENT = /^\/\/# sourceMappingURL=(\S+)\s*$/gm;
/** The lengths are limited because an error's message may hold any text, even a client's. */
const FRAME =
  /^( {4}at (?:async )?(?:[^(\n]{1,300}\()??)((?:\/|\\\\|[A-Za-z]:\\).{1,1000}):(\d+):(\d+)(?=\)?$)/gm;

/**
 * Bun leaves out our hook when the garbage collector runs before a stack is first read. So there, a script with a map
 * counts its lines from here, which tells a line that still needs mapping from one that has had it.
 */
const UNMAPPED_LINES = process.versions.bun ? 1_000_000 : 0;

/** The scripts that can still run, by the name that they have in a stack trace. */
const scripts = new Map<string, WeakRef<Script>>();
const forgetter = new FinalizationRegistry<string>(
  (name) => scripts.get(name)?.deref() ?? scripts.delete(name),
);
let versions = 0;
let isMapping = false;

/** The JSON of the source map that the last comment of `code` names. */
export function sourceMapOf(code: string, file: string): string | undefined {
  const url = [...code.matchAll(MAP_COMMENT)].at(-1)?.[1];
  if (url === undefined) return undefined;
  if (url.startsWith('data:')) return Buffer.from(url.slice(url.indexOf(',') + 1), 'base64').toString();
  try {
    return readFileSync(resolve(dirname(file), decodeURIComponent(url)), 'utf8');
  } catch {
    return undefined;
  }
}

/** In Bun, `compileFunction` counts the lines from 2. */
function compile(code: string, parameters: string[], options: CompileFunctionOptions): unknown {
  if (!process.versions.bun) return compileFunction(code, parameters, options);
  return runInThisContext(`(function (${parameters.join(', ')}) {${code}\n})`, {
    filename: options.filename,
    lineOffset: options.lineOffset,
  });
}

/** Code that is compiled as the body of a function. Its stack traces are mapped for as long as this object lives. */
export class Script {
  readonly run: (...values: unknown[]) => unknown;
  readonly #file: string;
  readonly #lineOffset: number;
  #json: string | undefined;
  #map: SourceMap | undefined;

  /** With `isMapped`, stack traces follow the source map that the code names. */
  constructor(
    code: string,
    file: string,
    {
      parameters,
      isMapped,
      ...options
    }: { parameters: string[]; isMapped: boolean } & CompileFunctionOptions,
  ) {
    this.#file = file;
    this.#json = isMapped ? sourceMapOf(code, file) : undefined;
    const lineOffset = (this.#lineOffset = this.#json === undefined ? 0 : UNMAPPED_LINES);
    // An earlier text of the file may still run, and has other lines.
    const name = scripts.get(file)?.deref() ? `${file}?${++versions}` : file;
    this.run = compile(code, parameters, { ...options, filename: name, lineOffset }) as Script['run'];
    if (!isMapped && name === file) return;
    scripts.set(name, new WeakRef(this));
    forgetter.register(this, name);
    mapStackTraces();
  }

  /** The place in the user's source, as `file:line:column`. */
  placeOf(lineInStack: number, column: number): string {
    const line = lineInStack - this.#lineOffset;
    if (line < 1) return `${this.#file}:${lineInStack}:${column}`;
    try {
      if (this.#json !== undefined) this.#map ??= new SourceMap(JSON.parse(this.#json) as SourceMapPayload);
    } catch {
      // A broken map must not hide the error whose stack is being written.
    }
    this.#json = undefined;
    const entry = this.#map?.findEntry(line - 1, column - 1);
    if (!entry || !('originalSource' in entry) || !entry.originalSource)
      return `${this.#file}:${line}:${column}`;
    const { originalSource: source, originalLine, originalColumn } = entry;
    const file = source.startsWith('file:///') ? fileURLToPath(source) : resolve(dirname(this.#file), source);
    return `${file}:${originalLine + 1}:${originalColumn + 1}`;
  }
}

function mapFrames(stack: string): string {
  return stack.replace(FRAME, (frame, start: string, name: string, line: string, column: string) => {
    const script = scripts.get(name)?.deref();
    return script ? start + script.placeOf(Number(line), Number(column)) : frame;
  });
}

/** A stack trace with the lines of the user's source, even if Bun has left out our hook. */
export const mappedStack = (stack: string): string => (UNMAPPED_LINES > 0 ? mapFrames(stack) : stack);

function mapStackTraces(): void {
  if (isMapping) return;
  isMapping = true;
  const format = Error.prepareStackTrace?.bind(Error);
  Error.prepareStackTrace = (error, frames): unknown => {
    const stack: unknown = format ? format(error, frames) : [error, ...frames].map(String).join('\n    at ');
    return typeof stack === 'string' ? mapFrames(stack) : stack;
  };
}
