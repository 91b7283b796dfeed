import type { Bag } from '../callbacks.js';

/** Bun's methods of `process` work only on the real object. On a proxy, `process.on` would listen to nothing. */
function memberOfProcess(name: string | symbol): unknown {
  const member: unknown = Reflect.get(process, name);
  if (!process.versions.bun || typeof member !== 'function') return member;
  return new Proxy(member, { apply: (method, _this, args): unknown => Reflect.apply(method, process, args) });
}

const copyOf = (builtIn: object) => Object.create(builtIn, Object.getOwnPropertyDescriptors(builtIn)) as Bag;

/**
 * One server's global variables, which lie over the process's own. Games keep state in `global`, and pinus's
 * template puts another Promise there, which must reach neither the other servers nor the daemon.
 */
export class Globals {
  /** The game's own modules look a free name up here first. */
  readonly scope = Object.create(null) as Bag;
  /** What they get as `global`. */
  readonly view: Bag;
  #known = new Set<string>();

  /** `ofProcess` has the members of `process` that differ between servers. */
  constructor(ofProcess: Bag) {
    const { scope } = this;
    const holderOf = (name: string | symbol) => (name in scope ? scope : globalThis);
    this.view = new Proxy(scope, {
      get: (_scope, name): unknown => Reflect.get(holderOf(name), name),
      has: (_scope, name) => name in holderOf(name),
    });
    scope.global = scope.globalThis = this.view;
    scope.process = new Proxy(process, {
      get: (_process, name): unknown =>
        Object.hasOwn(ofProcess, name) ? ofProcess[name as string] : memberOfProcess(name),
      set: (_process, name, value) => Reflect.set(process, name, value),
    });
    // Games put their server's id before each line, and seed `Math.random`.
    scope.console = copyOf(console);
    scope.Math = copyOf(Math);
  }

  /** Takes over the variables that a module of the game has made since the last time, by assigning without declaring. */
  settle(source: string | undefined): void {
    for (const name of source === undefined ? [] : Object.keys(globalThis)) {
      // A library that it called may have made one too, and needs it where it is.
      if (
        this.#known.has(name) ||
        !/^\w+$/.test(name) ||
        !new RegExp(`(?<![.\\w])${name}\\s*=(?!=)`).test(source!)
      )
        continue;
      this.scope[name] = Reflect.get(globalThis, name);
      Reflect.deleteProperty(globalThis, name);
    }
    this.#known = new Set(Object.keys(globalThis));
  }
}
