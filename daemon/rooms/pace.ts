const STARTS_A_TURN = 8;

/**
 * Spreads a burst of joins over turns of the event loop. All at once, they would keep the node from its ticks and from
 * renewing its lease. A session has one join under way at a time, which bounds the list.
 */
export class Pace {
  readonly #waiting: (() => void)[] = [];
  #started = 0;

  /** Returns nothing if the work may start now. */
  wait(): Promise<void> | undefined {
    if (this.#started >= STARTS_A_TURN) return new Promise((start) => this.#waiting.push(start));
    if (this.#started++ === 0) setImmediate(this.#onTurn);
    return undefined;
  }

  readonly #onTurn = (): void => {
    const next = this.#waiting.splice(0, STARTS_A_TURN);
    this.#started = next.length;
    if (next.length > 0) setImmediate(this.#onTurn);
    for (const start of next) start();
  };
}
