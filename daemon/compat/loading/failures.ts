import { relative, sep } from 'node:path';
import { messageOf } from '../../../protocol/errors.js';
import { isObject } from '../../../protocol/json.js';
import type { Project } from '../project.js';

/** One line that says where in the game's own code a start failed, and why. Games fail with any kind of value. */
export function explainFailure(failure: unknown, { base, sources }: Project): string {
  const why = (failure instanceof Error || !isObject(failure) ? messageOf(failure) : JSON.stringify(failure))
    .replace(/\nRequire stack:.*/s, '')
    .replace(/^Cannot find module '[\w@].*'$/, '$&; install it with npm');
  const stack = isObject(failure) && typeof failure.stack === 'string' ? failure.stack : '';
  const places = stack
    .split('\n')
    // A frame, the head of a syntax error, or an entry of the stack of requires.
    .filter((line) => line.includes(base + sep) && (line.startsWith(base) || /^(\s+at|-) /.test(line)))
    .map((line) => line.slice(line.indexOf(base)).replace(/(:\d+):\d+\)?$/, '$1'))
    .filter((place) => !sources.isLibrary(place));
  const place = places.find((each) => /:\d+$/.test(each)) ?? places[0];
  return place === undefined ? why : `${relative('', place)}: ${why}`;
}
