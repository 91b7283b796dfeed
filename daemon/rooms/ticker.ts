import { performance } from 'node:perf_hooks';

/**
 * Rooms share a timer, since waking the process costs more than a small tick does. This many small rooms tick and
 * are written in about one slice. More would save a little CPU, but make patches and calls wait longer.
 */
const ROOMS_A_TIMER = 64;
/** After this long, sockets and other timers get their turn. */
const SLICE_MS = 5;
/** A room that was kept waiting makes up for this much time at most. The rest of its ticks are left out. */
const CATCH_UP_MS = 250;

/** The key of an option of `serve()` that only `pomelod/testing` gives. */
export const TICKER = Symbol('ticker');

/** A room, as the ticker sees it. */
export interface Ticked {
  /** Runs at most this many ticks, and sends the changes. */
  runTicks(count: number): void;
}

/** The passing of time, for all rooms of a daemon. */
export interface Ticker {
  /** Whether a test moves the time, so that it says nothing of the real one. */
  readonly isManual: boolean;
  /** Milliseconds from any start. */
  now(): number;
  /** Both return a function that stops what they started. */
  repeat(room: Ticked, tickRate: number): () => void;
  after(delay: number, run: () => void): () => void;
}

/** Work that is late has a negative delay, about which newer runtimes print a warning. */
const startTimer = (run: () => void, delay: number) => setTimeout(run, Math.max(Math.ceil(delay), 1)).unref();

/** Some rooms of one tick rate, which tick together. */
class Beat {
  readonly rooms = new Set<Ticked>();
  readonly #period: number;
  /** Each tick's time is the last one's plus the period, so a timer that is late causes no drift. */
  #due: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(tickRate: number) {
    this.#period = 1000 / tickRate;
    this.#due = performance.now() + this.#period;
    this.#wait();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #wait(): void {
    this.#timer = startTimer(this.#start, this.#due - performance.now());
  }

  readonly #start = (): void => {
    const owed = Math.max(Math.floor((performance.now() - this.#due) / this.#period), 0) + 1;
    this.#due += owed * this.#period;
    this.#run(this.rooms.values(), Math.min(owed, Math.ceil(CATCH_UP_MS / this.#period) + 1));
  };

  #run(rooms: Iterator<Ticked>, count: number): void {
    const end = performance.now() + SLICE_MS;
    for (let next = rooms.next(); !next.done; next = rooms.next()) {
      next.value.runTicks(count);
      if (performance.now() > end) return void setImmediate(() => this.#run(rooms, count));
    }
    if (this.rooms.size > 0) this.#wait();
  }
}

/** Ticks rooms in real time. */
export class RealTicker implements Ticker {
  readonly isManual = false;
  /** The beats that have space, by tick rate. */
  readonly #open = new Map<number, Set<Beat>>();

  now(): number {
    return performance.now();
  }

  repeat(room: Ticked, tickRate: number): () => void {
    const open = this.#open.get(tickRate) ?? new Set<Beat>();
    this.#open.set(tickRate, open);
    const [beat = new Beat(tickRate)] = open;
    beat.rooms.add(room);
    if (beat.rooms.size < ROOMS_A_TIMER) open.add(beat);
    else open.delete(beat);
    return () => {
      if (!beat.rooms.delete(room)) return;
      if (beat.rooms.size > 0) return void open.add(beat);
      open.delete(beat);
      beat.stop();
    };
  }

  after(delay: number, run: () => void): () => void {
    const timer = startTimer(run, delay);
    return () => clearTimeout(timer);
  }
}
