import type { Ticked, Ticker } from '../daemon/rooms/ticker.js';

interface Due {
  at: number;
  /** It is not set for a timer that runs once. */
  readonly period: number | undefined;
  readonly run: () => void;
}

/** Sums of tick lengths are not exact. */
const ROUNDING_MS = 0.001;

/** The time of rooms, which stands still until a test moves it. */
export class ManualTicker implements Ticker {
  readonly isManual = true;
  readonly #due = new Set<Due>();
  #now = 0;

  now(): number {
    return this.#now;
  }

  repeat(room: Ticked, tickRate: number): () => void {
    const period = 1000 / tickRate;
    return this.#add({ at: this.#now + period, period, run: () => room.runTicks(1) });
  }

  after(delay: number, run: () => void): () => void {
    return this.#add({ at: this.#now + Math.max(delay, 0), period: undefined, run });
  }

  /** Runs this many ticks in each ticking room, whatever its rate. */
  async step(ticks: number): Promise<void> {
    for (let tick = 0; tick < ticks; tick++) {
      for (const due of [...this.#due]) if (due.period !== undefined && this.#due.has(due)) due.run();
      await settle();
    }
  }

  /** Runs all ticks and timers that are due in this time, in their order. */
  async advance(ms: number): Promise<void> {
    const end = this.#now + ms;
    for (;;) {
      const next = [...this.#due].reduce((least, { at }) => Math.min(least, at), Infinity);
      if (next > end + ROUNDING_MS) break;
      this.#now = next;
      for (const due of [...this.#due]) {
        if (due.at > next || !this.#due.has(due)) continue;
        if (due.period === undefined) this.#due.delete(due);
        else due.at += due.period;
        due.run();
      }
      await settle();
    }
    this.#now = Math.max(this.#now, end);
  }

  #add(due: Due): () => void {
    this.#due.add(due);
    return () => this.#due.delete(due);
  }
}

/** Lets the sockets be written, and async hooks that wait for nothing finish. */
const settle = () => new Promise(setImmediate);
