import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../../protocol/errors.js';
import { mappedStack } from '../../base/scripts.js';
import { isInPackage, isOurFile } from './file-kinds.js';

const STACK_FRAME = /^\s+at (?:async )?(?:.*? \()??((?:file:|\/|\\\\|[A-Za-z]:\\).+?):(\d+):\d+\)?$/gm;

/** The places of errors that arose before the user's code ran, and so have none of it in their stack. */
const places = new WeakMap<object, string>();

/** Notes where an error belongs, unless that is known already. */
export function failedAt<Failure>(error: Failure, file: string, line: number): Failure {
  if (error instanceof Error && !places.has(error)) places.set(error, `${relative('', file)}:${line}`);
  return error;
}

/** One line that says where in the user's code a load failed, and why. */
export function explainLoadFailure(path: string, error: unknown): string {
  const place = error instanceof Error ? (places.get(error) ?? placeInStack(error)) : undefined;
  return `Cannot load ${place ?? path}: ${withRemedy(messageOf(error))}`;
}

function withRemedy(message: string): string {
  const line = message.replace(/\nRequire stack:.*/s, '').replace(/\s*\n\s*/g, ' ');
  if (/^Cannot find (package|module) '[\w@][^:]*?'/.test(line)) return `${line}; install it with npm`;
  if (/^(require|module|exports|__dirname|__filename) is not defined$/.test(line))
    return `${line} in an ES module; use import, export, import.meta.dirname or import.meta.filename`;
  return line;
}

function placeInStack({ stack = '' }: Error): string | undefined {
  for (const [, location = '', line] of mappedStack(stack).matchAll(STACK_FRAME)) {
    const file = location.startsWith('file:') ? fileURLToPath(location) : location;
    if (!isOurFile(file) && !isInPackage(file)) return `${relative('', file)}:${line}`;
  }
  return undefined;
}
