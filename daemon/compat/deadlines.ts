/** Things that wait for the same length of time. They fall due in order, so one timer serves them all. */
export class Deadlines<Item> {
  readonly #ms: number;
  readonly #onDue: (item: Item) => void;
  readonly #waiting = new Map<number, { item: Item; due: number }>();
  #lastId = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(ms: number, onDue: (item: Item) => void) {
    this.#ms = ms;
    this.#onDue = onDue;
  }

  get size(): number {
    return this.#waiting.size;
  }

  add(item: Item): number {
    this.#waiting.set(++this.#lastId, { item, due: performance.now() + this.#ms });
    if (!this.#timer) this.#timer = setTimeout(this.#expire, this.#ms).unref();
    return this.#lastId;
  }

  /** Gives nothing if it was taken or fell due before. */
  take(id: number): Item | undefined {
    const entry = this.#waiting.get(id);
    this.#waiting.delete(id);
    return entry?.item;
  }

  takeAll(matches: (item: Item) => boolean): Item[] {
    return [...this.#waiting].filter(([, { item }]) => matches(item)).map(([id]) => this.take(id)!);
  }

  readonly #expire = (): void => {
    const now = performance.now();
    const overdue: Item[] = [];
    this.#timer = undefined;
    for (const [id, { due }] of this.#waiting) {
      if (due > now) {
        this.#timer = setTimeout(this.#expire, due - now).unref();
        break;
      }
      overdue.push(this.take(id)!);
    }
    for (const item of overdue) this.#onDue(item);
  };
}
