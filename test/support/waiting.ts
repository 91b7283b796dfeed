/** A promise with its controls. */
export function deferred<Value = void>() {
  let resolve!: (value: Value) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<Value>((...controls) => ([resolve, reject] = controls));
  return { promise, resolve, reject };
}

/** Gathers values, and lets a test wait for them instead of sleeping. */
export class Collector<Item = unknown> {
  readonly items: Item[] = [];
  #taken = 0;
  #waiters: (() => void)[] = [];

  readonly add = (item?: Item): void => {
    this.items.push(item as Item);
    for (const wake of this.#waiters.splice(0)) wake();
  };

  async until(done: (items: Item[]) => unknown): Promise<Item[]> {
    while (!done(this.items)) await new Promise<void>((wake) => this.#waiters.push(wake));
    return this.items;
  }

  count(length: number): Promise<Item[]> {
    return this.until((items) => items.length >= length);
  }

  async find(wanted: (item: Item) => unknown): Promise<Item> {
    return (await this.until((items) => items.some(wanted))).find(wanted)!;
  }

  /** The oldest item that `next` has not given yet. */
  async next(): Promise<Item> {
    const index = this.#taken++;
    return (await this.count(index + 1))[index]!;
  }
}

/** The arguments of a client's next event of this name. */
export function nextEvent(client, name: string): Promise<unknown[]> {
  return new Promise((resolve) => client.once(name, (...args) => resolve(args)));
}

/** The error that a promise must reject with. */
export function failureOf(promise: PromiseLike<unknown>) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(value)}`)),
    (error) => error,
  );
}

export const range = (length: number) => Array.from({ length }, (_, index) => index);

export const never = () => new Promise<never>(() => undefined);
