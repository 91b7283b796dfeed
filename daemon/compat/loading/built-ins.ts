import { EventEmitter } from 'node:events';
import type { Bag } from '../callbacks.js';

/** A method of a built-in, with the value that it had at the last look. */
interface Slot {
  readonly holder: Bag;
  readonly key: string;
  value: unknown;
}

const CLASSES = [
  Object,
  Function,
  Array,
  String,
  Number,
  Boolean,
  BigInt,
  Date,
  RegExp,
  Error,
  Promise,
  Map,
  Set,
];

/** The objects on which a property that a game defines can be defined again. */
const redefinable = new WeakSet<object>();

const withPrototype = (value: object): object[] => {
  const { prototype } = value as { prototype?: object };
  return prototype ? [value, prototype] : [value];
};

/** The second server that defines `Array.prototype.last` would get a TypeError, unless the first left it configurable. */
function allowRedefining(): void {
  if (redefinable.has(Object)) return;
  const loosen = (target: object, key: PropertyKey, descriptor: object) =>
    Object.getOwnPropertyDescriptor(target, key)?.configurable === false
      ? descriptor
      : (Object.create(descriptor, { configurable: { value: true } }) as object);
  Object.defineProperty = new Proxy(Object.defineProperty, {
    apply: (define, _this, [target, key, descriptor]: [object, PropertyKey, object]) =>
      define(target, key, redefinable.has(target) ? loosen(target, key, descriptor) : descriptor),
  });
  Object.defineProperties = new Proxy(Object.defineProperties, {
    apply(define, _this, [target, descriptors]: [object, Record<PropertyKey, PropertyDescriptor>]) {
      if (!redefinable.has(target)) return define(target, descriptors);
      const loose = { ...descriptors };
      for (const key of Reflect.ownKeys(loose)) loose[key] = loosen(target, key, loose[key]!);
      return define(target, loose);
    },
  });
}

/**
 * The built-ins that the servers of one process share. On pomelo each server patches its own, so here a file's patch
 * must take effect once, however many servers run that file.
 */
export class SharedBuiltIns {
  readonly #slots: Slot[] = [];
  readonly #watched = new WeakSet<object>();
  /** The methods that each of the game's files has replaced, with what they were before. */
  readonly #replaced = new Map<string, Map<Slot, unknown>>();
  /** The game's own file whose top level runs now. A package's patches are left alone, since they guard themselves. */
  #author: string | undefined;

  constructor(frameworkClasses: object[]) {
    allowRedefining();
    const classes = [...CLASSES, Buffer, EventEmitter, ...frameworkClasses];
    for (const holder of [globalThis, JSON, process, ...classes.flatMap(withPrototype)]) this.#watch(holder);
    for (const holder of [Reflect, Symbol, Uint8Array.prototype]) redefinable.add(holder);
    for (const stream of [process.stdout, process.stderr] as unknown as Bag[])
      this.#slots.push({ holder: stream, key: 'write', value: stream.write });
  }

  /** Takes in a module of Node, such as `fs`, with its classes. Only those that the game itself requires are watched. */
  include(exported: object, isForGame: boolean): void {
    if ((isForGame ? this.#watched : redefinable).has(exported)) return;
    const members = Object.values(Object.getOwnPropertyDescriptors(exported)).map(
      ({ value }): unknown => value,
    );
    const classes = members.filter(
      (member): member is object => typeof member === 'function' && /^[A-Z]/.test(member.name),
    );
    for (const holder of [exported, ...classes].flatMap(withPrototype)) {
      if (isForGame) this.#watch(holder);
      else redefinable.add(holder);
    }
  }

  /**
   * Runs a module's top level. A file that has wrapped a method before finds the unwrapped one, and afterwards the first
   * wrapper is put back. `author` is undefined for a package.
   */
  run(author: string | undefined, body: () => void): void {
    const outer = this.#author;
    if (author === undefined && outer === undefined) return body();
    this.#handOver(author);
    const earlier = author === undefined ? [] : [...(this.#replaced.get(author) ?? [])];
    const kept = earlier.map(([slot]) => [slot, slot.value] as const);
    earlier.forEach(put);
    try {
      body();
    } finally {
      this.#handOver(outer);
      kept.forEach(put);
    }
  }

  #watch(holder: object): void {
    if (this.#watched.has(holder)) return;
    this.#watched.add(holder);
    redefinable.add(holder);
    for (const [key, { value, writable }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (writable && typeof value === 'function' && key !== 'prepareStackTrace')
        this.#slots.push({ holder: holder as Bag, key, value });
    }
  }

  /** Notes what has changed since the last look as the work of the file that ran. */
  #handOver(next: string | undefined): void {
    const author = this.#author;
    this.#author = next;
    for (const slot of this.#slots) {
      const value = slot.holder[slot.key];
      if (value === slot.value) continue;
      if (author !== undefined) {
        const replaced = this.#replaced.get(author) ?? new Map<Slot, unknown>();
        if (!replaced.has(slot)) this.#replaced.set(author, replaced.set(slot, slot.value));
      }
      slot.value = value;
    }
  }
}

function put([slot, value]: readonly [Slot, unknown]): void {
  if (Reflect.set(slot.holder, slot.key, value) || Reflect.defineProperty(slot.holder, slot.key, { value }))
    slot.value = value;
}
