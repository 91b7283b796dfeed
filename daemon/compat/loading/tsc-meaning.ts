// esbuild gives a TypeScript file the meaning of an ES module. Games were written for tsc, whose CommonJS is looser.
import { SourceMap, type SourceMapPayload } from 'node:module';
import { sourceMapOf } from '../../base/scripts.js';

const REQUIRE_LINE = /^(?:var ([\w$]+) = |__reExport\().*\brequire\(".*\);$/;
const EXPORTS_LINE = /^module\.exports = __toCommonJS\(([\w$]+)\);$/m;

/** Puts the exports on the first `exports` object. As with tsc, each can be replaced, and is undefined until it is set. */
const FILL_EXPORTS = `((names, Object) => {
  Object.defineProperty(exports, '__esModule', { value: true });
  for (const name of Object.keys(names)) Object.defineProperty(exports, name, {
    enumerable: true,
    configurable: true,
    get() { try { return names[name]; } catch { return undefined; } },
    set(value) { Object.defineProperty(exports, name, { value, writable: true }); },
  });
})`.replace(/\s*\n\s*/g, ' ');

interface Import {
  /** The index of the line that esbuild made of it. */
  line: number;
  /** Where the statement starts in the source. */
  offset: number;
}

/** Finds the imports that esbuild has moved to the top, and says whether other code stood before one of them. */
function findImports(code: string, text: string): { imports: Import[]; wereMoved: boolean } {
  const map = new SourceMap(JSON.parse(sourceMapOf(code, '')!) as SourceMapPayload);
  const breaks = [...text.matchAll(/\r\n|[\r\n\u2028\u2029]/g)];
  const starts = [0, ...breaks.map((found) => found.index + found[0].length)];
  const offsetOf = (line: number) => {
    const entry = map.findEntry(line, 0);
    return 'originalLine' in entry ? starts[entry.originalLine]! + entry.originalColumn : Infinity;
  };
  const lines = code.split('\n');
  const imports = lines
    .flatMap((each, line) => (REQUIRE_LINE.test(each) ? { line, offset: offsetOf(line) } : []))
    .filter(({ offset }) => /^(import\b|export\s*[*{])/.test(text.slice(offset, offset + 40)));
  const last = imports.at(-1);
  const next = last && lines.findIndex((each, line) => line > last.line && !/^\s*(\/|\*|$)/.test(each));
  return { imports, wereMoved: last !== undefined && next! > 0 && offsetOf(next!) < last.offset };
}

/** tsc requires a module where its import stands, so a game can make its app first and import afterwards. */
function withImportsInPlace(text: string, translate: (text: string) => string): string {
  const code = translate(text);
  const { imports, wereMoved } = findImports(code, text);
  if (!wereMoved) return code;
  const marked = imports.reduceRight(
    (source, { offset }, index) => `${source.slice(0, offset)}__import${index}();${source.slice(offset)}`,
    text,
  );
  const again = translate(marked);
  const lines = again.split('\n');
  findImports(again, marked).imports.forEach(({ line }, index) => {
    const [statement, name] = REQUIRE_LINE.exec(lines[line]!)!;
    const body = statement.replace(/^var /, '');
    lines[line] = `${name ? `var ${name}; ` : ''}function __import${index}() { ${body} }`;
  });
  return lines.join('\n');
}

/** `translate` must give CommonJS with a source map in it. No line moves, so that map stays right. */
export function translateLikeTsc(
  text: string,
  translate: (text: string) => string,
  hasInterop: boolean,
): string {
  const code = withImportsInPlace(text, translate).replace(
    EXPORTS_LINE,
    (_line, names: string) => `${FILL_EXPORTS}(${names}, ({}).constructor);`,
  );
  // Without esModuleInterop, tsc makes `import * as express` the function itself.
  return hasInterop ? code : code.replaceAll('__toESM(require(', '       (require(');
}
