/** Keeps listeners by name. If one throws, the error is reported and the others still run. */
export class Listeners {
  readonly #lists = new Map<string, readonly Entry[]>();
  readonly #onThrow: (error: unknown, name: string) => void;
  readonly #skipsRemoved: boolean;

  /** With `skipsRemoved`, a listener that an earlier one removes misses the current call too. */
  constructor(onThrow: (error: unknown, name: string) => void, { skipsRemoved = false } = {}) {
    this.#skipsRemoved = skipsRemoved;
    this.#onThrow = onThrow;
  }

  has(name: string): boolean {
    return this.#lists.has(name);
  }

  includes(name: string, listener: Listener): boolean {
    return this.#lists.get(name)?.some((entry) => entry.listener === listener) ?? false;
  }

  add(name: string, listener: Listener, once = false): void {
    if (typeof listener !== 'function') throw new TypeError('A listener must be a function');
    this.#lists.set(name, [...(this.#lists.get(name) ?? []), { listener, once }]);
  }

  /** Returns a function that removes this instance of the listener and no other. It runs only while `isDue` allows. */
  addOwn(name: string, listener: Listener, isDue?: () => boolean): () => void {
    const own = (...args: never[]) => (!isDue || isDue()) && listener(...args);
    this.add(name, typeof listener === 'function' ? own : listener);
    return () => this.remove(name, own);
  }

  /** Removes one instance of a listener, or all listeners of the name. */
  remove(name: string, listener?: Listener): void {
    const list = listener ? [...(this.#lists.get(name) ?? [])] : [];
    const index = list.findIndex((entry) => entry.listener === listener);
    if (index >= 0) list.splice(index, 1);
    if (list.length > 0) this.#lists.set(name, list);
    else this.#lists.delete(name);
  }

  emit(name: string, ...args: unknown[]): void {
    const list = this.#lists.get(name) ?? [];
    for (const entry of list) {
      const { listener, once } = entry;
      const current = this.#skipsRemoved ? this.#lists.get(name) : list;
      if (current !== list && !current?.includes(entry)) continue;
      if (once) this.remove(name, listener);
      this.run(name, listener, args);
    }
  }

  /** Removes the name's listeners, and calls each once more. One that is added meanwhile stays. */
  emitLast(name: string, ...args: unknown[]): void {
    const list = this.#lists.get(name) ?? [];
    this.#lists.delete(name);
    for (const { listener } of list) this.run(name, listener, args);
  }

  run(name: string, listener: Listener, args: unknown[]): void {
    try {
      const result = (listener as (...values: unknown[]) => unknown)(...args);
      if (result instanceof Promise) result.catch((error: unknown) => this.#onThrow(error, name));
    } catch (error) {
      this.#onThrow(error, name);
    }
  }
}

export type Listener = (...args: never[]) => unknown;

interface Entry {
  listener: Listener;
  once: boolean;
}
