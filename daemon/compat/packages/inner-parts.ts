// Stand-ins for the parts of pomelo and pinus that have no code here. Each can be named, and throws when it is used.
import { SetupError } from '../../base/setup-error.js';
import type { Bag } from '../callbacks.js';

/** Stands for a class or a function. A game may still name it in its settings. */
export interface Part {
  part: string;
}

const REMOVE = 'remove its use';
/** Loggers, `JSON.stringify` and `await` look for these on any object. */
const PROBED = /^(then|toJSON|inspect|constructor|__esModule|\$\$typeof|nodeType)$/;

const lacking = (name: string, remedy: string) =>
  new SetupError(`${name} is an inner part of the framework, which pomelod does not have; ${remedy}`);

export function part(name: string, remedy = REMOVE): Part {
  function missing(): never {
    throw lacking(name, remedy);
  }
  return Object.assign(missing, { part: name, moduleId: name });
}

export const parts = (names: string) =>
  Object.fromEntries(names.split(' ').map((name) => [name, part(name)]));

/** Stands for an object, and throws when one of its members is read. */
export function innerObject(name: string, remedy = REMOVE): Bag {
  return new Proxy<Bag>(
    {},
    {
      get(known, key) {
        if (typeof key === 'symbol' || key in known || PROBED.test(key)) return known[key as string];
        throw lacking(`${name}.${key}`, remedy);
      },
    },
  );
}

interface Lacks {
  methods?: string;
  objects?: string;
  remedy?: string;
}

/** Gives `target` the members that it lacks. They are not enumerable, and a game can replace them. */
export function withInnerParts<Target extends object>(
  target: Target,
  owner: string,
  { methods, objects, remedy }: Lacks,
): Target {
  const add = (names: string | undefined, make: (name: string, remedy?: string) => unknown) => {
    for (const name of names?.split(' ') ?? []) {
      const value = make(`${owner}.${name}`, remedy);
      if (!(name in target))
        Object.defineProperty(target, name, { value, writable: true, configurable: true });
    }
  };
  add(methods, part);
  add(objects, innerObject);
  return target;
}

/** The remedy for the methods that take encoded bytes. */
export const PUSH_INSTEAD = 'push with channelService.pushMessageByUids';
