// esbuild turns each `const` at the top of a module into a `var`. V8 builds a constant into optimised code, but looks
// a variable up at each use, which slows the loops that run for each byte. So the bundle gets its constants back.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './run.js';

/** esbuild starts each module with a comment that holds its path. */
const BEFORE_MODULE = /^(?=\/\/ \S+\.\w+$)/m;
const OUR_MODULE = /^\/\/ ((?:daemon|protocol)\/\S+\.ts)$/m;

function withConstants(code) {
  const path = OUR_MODULE.exec(code)?.[1];
  if (!path) return code;
  const source = readFileSync(join(ROOT, path), 'utf8');
  const namesOf = (pattern) => [...source.matchAll(pattern)].map(([, name]) => name);
  const constants = namesOf(/^(?:export )?(?:const|class) (\w+)/gm);
  const variables = namesOf(/^(?:export )?let (\w+)/gm);
  // esbuild adds a number to a name that another module has too.
  const isAmong = (names, bundled) => names.some((name) => new RegExp(`^${name}\\d*$`).test(bundled));
  return code.replace(/^var (\w+) = /gm, (declaration, name) =>
    isAmong(constants, name) && !isAmong(variables, name) ? `const ${name} = ` : declaration,
  );
}

/** `results` are those of esbuild, with their metafiles. */
export function restoreConstants(results) {
  for (const output of results.flatMap(({ metafile }) => Object.keys(metafile.outputs))) {
    const path = join(ROOT, output);
    writeFileSync(path, readFileSync(path, 'utf8').split(BEFORE_MODULE).map(withConstants).join(''));
  }
}
