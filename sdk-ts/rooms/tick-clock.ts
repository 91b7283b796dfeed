/** Arrivals count for this long, and at most this many of them. */
const WINDOW_MS = 3000;
const MAX_ARRIVALS = 128;
/** A package that is later than this is a stall, and no reason to show everything later. */
const MAX_JITTER_MS = 250;
const MARGIN_MS = 5;
/** The shown time runs at most this much faster or slower than real time, so that a correction is hard to see. */
const MAX_SLEW = 0.1;
/** The shown time jumps if it is wrong by more than this. */
const MAX_ERROR_MS = 500;

/** Picks the moment of the room to show: one tick behind the packages, and further by their recent jitter. */
export class TickClock {
  readonly #tickLength: number;
  /** For each package: when it came, and how far the local clock was ahead of the room's time. */
  readonly #arrivals: { at: number; lag: number }[] = [];
  #wantedLag = 0;
  #shownMs = 0;
  #now = 0;

  constructor(tickRate: number) {
    this.#tickLength = 1000 / tickRate;
  }

  /** The tick to show, with a fraction. */
  get shown(): number {
    return this.#shownMs / this.#tickLength;
  }

  get isSet(): boolean {
    return this.#arrivals.length > 0;
  }

  advance(now: number): void {
    const passed = Math.max(now - this.#now, 0);
    const error = now - this.#wantedLag - (this.#shownMs + passed);
    const most = passed * MAX_SLEW;
    this.#shownMs += passed + Math.max(-most, Math.min(error, most));
    this.#now = now;
  }

  /** Notes that a tick has arrived now. Returns whether the shown time had to jump. */
  onTick(tick: number): boolean {
    const arrivals = this.#arrivals;
    const now = this.#now;
    const wasSet = this.isSet;
    while (arrivals.length >= MAX_ARRIVALS || (arrivals[0] && Math.abs(now - arrivals[0].at) > WINDOW_MS))
      arrivals.shift();
    arrivals.push({ at: now, lag: now - tick * this.#tickLength });
    const lags = arrivals.map(({ lag }) => lag);
    this.#wantedLag =
      Math.min(Math.max(...lags), Math.min(...lags) + MAX_JITTER_MS) + this.#tickLength + MARGIN_MS;
    const jumps = !wasSet || Math.abs(now - this.#wantedLag - this.#shownMs) > MAX_ERROR_MS;
    if (jumps) this.#shownMs = now - this.#wantedLag;
    return jumps;
  }
}
