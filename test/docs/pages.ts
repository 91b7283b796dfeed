import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { ROOT } from '../support/processes.js';

const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

/** The page's first block of code that has this text. */
export function example(page: string, text: string): string {
  const blocks = [...readFileSync(join(ROOT, page), 'utf8').matchAll(/^```\w*\n(.*?)^```/gms)];
  return (
    blocks.find(([, code]) => code.includes(text))?.[1] ?? assert.fail(`${page} has no example of ${text}`)
  );
}

/** Runs TypeScript with the names that it assumes. Gives its top-level constants, and its export as `app`. */
export async function run(code: string, assumed: Record<string, unknown> = {}) {
  const body = transformSync(code, { loader: 'ts' })
    .code.replace(/^import (\{.*?\}) from (".*?");/gms, 'const $1 = await load($2);')
    .replace(/^export default app;/m, '')
    .replace(/^export default /m, 'const app = ');
  const constants = [...body.matchAll(/^const (?:\{(.*?)\}|(\w+)) =/gm)].map(([, many, one]) => many ?? one);
  const names = { ...assumed, load: (name: string) => import(name) };
  return new AsyncFunction(...Object.keys(names), `${body}\nreturn { ${constants.join()} };`)(
    ...Object.values(names),
  );
}
