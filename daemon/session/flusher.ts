export interface Flushable {
  flush(): void;
}

/** Makes one write per socket per turn of the event loop, and keeps the daemon's total of pending bytes. */
export class Flusher {
  /** Brought up to date by each outbox as it flushes. */
  pendingBytes = 0;
  /** All that the outboxes have written. */
  sentBytes = 0;
  readonly #budget: number;
  readonly #onOverBudget: () => void;
  #dirty: Flushable[] = [];

  constructor(budget: number, onOverBudget: () => void) {
    this.#budget = budget;
    this.#onOverBudget = onOverBudget;
  }

  schedule(outbox: Flushable): void {
    if (this.#dirty.push(outbox) === 1) setImmediate(this.#flushAll);
  }

  readonly #flushAll = (): void => {
    const dirty = this.#dirty;
    this.#dirty = [];
    for (const outbox of dirty) outbox.flush();
    if (this.pendingBytes > this.#budget) this.#onOverBudget();
  };
}
