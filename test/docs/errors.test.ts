import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ERROR_CODES } from '../../protocol/errors.js';
import { ROOT } from '../support/processes.js';

/** Nodes pass this one to each other, and no caller gets it. */
const BETWEEN_NODES = 'ROOM_MOVED';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

const sources = ['daemon', 'protocol', 'sdk-ts', 'testing', 'sdk-lua/pomelod']
  .flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => `${folder}/${name}`),
  )
  .filter((path) => /\.(ts|lua)$/.test(path))
  .map((path) => read(path).replace(/^\s*(\/?\*|\/\/|--).*/gm, ''))
  .join('\n');

/** Each error that the source makes by name, with the code that it gives there. */
function errorsInSource(): [string, number][] {
  const subclasses = [...sources.matchAll(/class (\w+) extends RpcError/g)].map(([, name]) => `new ${name}`);
  const makers = ['new RpcError', 'super', 'limitError', 'errors\\.new', 'errors\\.limit', ...subclasses];
  const calls = new RegExp(`(?:${makers.join('|')})\\(\\s*['"]([A-Z_]+)['"](?=([^;]*))`, 'g');
  const inLua = /^local CODES = \{([^}]+)/m.exec(read('sdk-lua/pomelod/errors.lua'))[1];
  const builtIn = [
    ...Object.entries(ERROR_CODES),
    ...[...inLua.matchAll(/(\w+) = (\d+)/g)].map(([, name, code]) => [name, Number(code)]),
  ];
  const others = [...sources.matchAll(calls)]
    .filter(([, name]) => name !== BETWEEN_NODES && !builtIn.some(([known]) => known === name))
    .map(([, name, rest]) => {
      const code = /code: (\w+)/.exec(rest)?.[1] ?? '400';
      return [name, Number(new RegExp(`const ${code} = (\\d+)`).exec(sources)?.[1] ?? code)];
    });
  return [...builtIn, ...others];
}

test('the errors page has every error of the daemon and the SDKs, with its code', () => {
  const rows = read('docs/reference/errors.md').matchAll(/^\| `(\w+)` \| (\d+) \|/gm);
  assert.deepEqual(
    new Set([...rows].map(([, name, code]) => `${name} ${code}`)),
    new Set(errorsInSource().map(([name, code]) => `${name} ${code}`)),
  );
});
