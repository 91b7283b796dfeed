import { relative, sep } from 'node:path';
import { messageOf } from '../../../protocol/errors.js';
import { getOwn, isObject } from '../../../protocol/json.js';
import { mappedStack } from '../../base/scripts.js';
import { errorFields } from '../error-fields.js';
import type { Project } from '../project.js';

/** Packages that came with the frameworks, and whose versions differ in what they do. */
const CAME_WITH: Record<string, [pomelo: string, pinus: string]> = {
  crc: ['0.2.0', '4'],
  async: ['0.2.5', '3'],
  mkdirp: ['0.3.3', '3'],
  ws: ['1.1.1', '8'],
};

function remedyFor(name: string): string {
  const [pomelo, pinus] = getOwn(CAME_WITH, name) ?? [];
  return `install it with npm${pomelo ? ` (pomelo brought ${name}@${pomelo}, and pinus ${name}@${pinus})` : ''}`;
}

function textOf(failure: unknown): string {
  const fields = errorFields(failure);
  if ('err' in fields) return messageOf(fields.err);
  return isObject(failure) ? JSON.stringify(failure) : messageOf(failure);
}

/** One line that says where in the game's own code a start failed, and why. Games fail with any kind of value. */
export function explainFailure(failure: unknown, { base, sources }: Project): string {
  const why = textOf(failure)
    .replace(/\nRequire stack:.*/s, '')
    .replace(/^Cannot find module '([\w@].*)'$/, (missing, name: string) => `${missing}; ${remedyFor(name)}`);
  const stack = isObject(failure) && typeof failure.stack === 'string' ? failure.stack : '';
  const places = mappedStack(stack)
    .split('\n')
    // A frame, the head of a syntax error, or an entry of the stack of requires.
    .filter((line) => line.includes(base + sep) && (line.startsWith(base) || /^(\s+at|-) /.test(line)))
    .map((line) => line.slice(line.indexOf(base)).replace(/(:\d+):\d+\)?$/, '$1'))
    .filter((place) => !sources.isLibrary(place));
  const place = places.find((each) => /:\d+$/.test(each)) ?? places[0];
  return place === undefined ? why : `${relative('', place)}: ${why}`;
}
