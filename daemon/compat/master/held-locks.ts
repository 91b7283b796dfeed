import { Socket } from 'node:dgram';
import fs from 'node:fs';
import { basename } from 'node:path';
import { isObject } from '../../../protocol/json.js';
import type { Bag, GameFunction } from '../callbacks.js';
import { takesAnyPort } from '../listening.js';

const LOCK_NAME = /(^|\.)(lock|lck|pid)(file)?$/i;

const namesLock = ([path]: unknown[]) => typeof path === 'string' && LOCK_NAME.test(basename(path));

function isExclusive(flags: unknown): boolean {
  if (typeof flags === 'number') return (flags & fs.constants.O_EXCL) !== 0;
  return typeof flags === 'string' && flags.includes('x');
}

/** The functions of `fs` that take a lock or look for one. To write a pid file without looking is neither. */
const FILE_STEPS: Record<string, (args: unknown[]) => boolean> = {
  open: ([, flags]) => isExclusive(flags),
  writeFile: ([, , options]) => isObject(options) && isExclusive(options.flag),
  ...Object.fromEntries(['mkdir', 'exists', 'access', 'stat', 'readFile'].map((name) => [name, namesLock])),
};

/**
 * Calls `wait` before this process takes a lock file or a UDP port, which a server may need too. Games use the outcome
 * of such a step at once, so it cannot be put off like a `listen`, and `wait` has to block.
 */
export function holdLocks(wait: () => void): void {
  function hold(holder: object, name: string, isLock: (args: unknown[]) => boolean): void {
    const step = (holder as Bag)[name] as GameFunction | undefined;
    if (!step) return;
    (holder as Bag)[name] = new Proxy(step, {
      apply(_step, self, args: unknown[]) {
        if (isLock(args)) wait();
        return step.apply(self, args);
      },
    });
  }
  for (const [name, isLock] of Object.entries(FILE_STEPS)) {
    hold(fs, name, isLock);
    hold(fs, `${name}Sync`, isLock);
    hold(fs.promises, name, isLock);
  }
  hold(Socket.prototype, 'bind', (args) => !takesAnyPort(args));
}
