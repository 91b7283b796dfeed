import { createHistogram } from 'node:perf_hooks';

/** Milliseconds. */
export type Latency = Record<'mean' | 'p50' | 'p90' | 'p99' | 'p99.9' | 'max', number>;

export interface Figures {
  count: number;
  perSecond: number;
  /** `null` when there was nothing to time. */
  latency: Latency | null;
}

const MICROS_PER_MS = 1000;

/** Counts and times one kind of event, in memory that does not grow with the count. */
export class Tally {
  count = 0;
  #lastAt = 0;
  readonly #histogram = createHistogram({ figures: 3 });

  /** Something that was due at `due` has happened now. */
  add(due: number): void {
    this.count++;
    this.#lastAt = performance.now();
    this.addWait(this.#lastAt - due);
  }

  /** Adds to the percentiles, and not to the count. */
  addWait(ms: number): void {
    this.#histogram.record(Math.max(Math.round(ms * MICROS_PER_MS), 1));
  }

  percentile(percent: number): number {
    return Math.min(this.#histogram.percentile(percent), this.#histogram.max) / MICROS_PER_MS;
  }

  /** A backlog that is worked off after `end` stretches the time, or a slow daemon would seem to keep up. */
  figures(start: number, end: number): Figures {
    const seconds = (Math.max(end, this.#lastAt) - start) / 1000;
    const latency = {
      mean: Math.round(this.#histogram.mean) / MICROS_PER_MS,
      p50: this.percentile(50),
      p90: this.percentile(90),
      p99: this.percentile(99),
      'p99.9': this.percentile(99.9),
      max: this.percentile(100),
    };
    return {
      count: this.count,
      perSecond: this.count === 0 ? 0 : Math.round((this.count / seconds) * 10) / 10,
      latency: this.#histogram.count === 0 ? null : latency,
    };
  }
}
