// The global `performance` is a getter, and reading it costs as much as reading the time.
import { performance } from 'node:perf_hooks';
import { ERROR_CODES } from '../../protocol/errors.js';

/** The upper ends of the latency buckets, in milliseconds. One more bucket takes the rest. */
const LATENCY_BOUNDS = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

/** Error names are limited, because a handler may build one from a client's text. */
const MAX_ERROR_NAMES = 128;
const ERROR_NAME = /^\w{1,64}$/;

/** Stands for every route that the app does not have. */
const UNKNOWN_ROUTE = '(unknown)';

/** Who made a call: a client of this node, the app on this node, or another node, which counts it too. */
export type Origin = 'client' | 'app' | 'node';

export type Counts = Map<string, number>;

export interface RouteCounts {
  calls: number;
  readonly errors: Counts;
  /** How many calls fell in each of the latency buckets. */
  readonly latencies: number[];
  totalMs: number;
}

const increase = (counts: Counts, name: string) => void counts.set(name, (counts.get(name) ?? 0) + 1);

/**
 * Counts what a daemon does, for its HTTP side or for another node's console. It uses plain numbers, since anything
 * more would slow each call.
 */
export class Meter {
  /** Calls are counted and timed only once somebody wants the figures. It must not change during a read. */
  isOn = false;
  readonly latencyBounds: readonly number[] = LATENCY_BOUNDS;
  readonly routes: Record<Origin, Map<string, RouteCounts>> = {
    client: new Map(),
    app: new Map(),
    node: new Map(),
  };
  /** The sessions that have ended, by reason. */
  readonly closes: Counts = new Map();
  /** The handshakes that were refused, by error name. */
  readonly refusals: Counts = new Map();
  receivedBytes = 0;
  resumes = 0;
  drops = 0;
  /** The time at which the current bytes were read. All calls in those bytes share it, so the clock is read once. */
  readAt: number | undefined;
  /** Calls that were answered while their own bytes were being handled. Their answers leave together. */
  #answeredAtOnce: RouteCounts[] = [];
  #openReads = 0;
  /** The daemon's own error names are always counted by name, however many names the app adds. */
  readonly #errorNames = new Set([...Object.keys(ERROR_CODES), 'EXPIRED', 'BLOCKED']);

  /** `beginRead` and `endRead` may nest: each WebSocket message calls them inside the read that brought it. */
  readonly beginRead = (): void => {
    if (this.#openReads++ === 0 && this.isOn) this.readAt = performance.now();
  };

  readonly endRead = (): void => {
    if (--this.#openReads > 0 || this.#answeredAtOnce.length === 0) return;
    this.#time(this.#answeredAtOnce, this.readAt!);
    this.#answeredAtOnce = [];
  };

  /** `route` must be one of the app's own. Without `began`, the call is not timed. */
  onCall(origin: Origin, route = UNKNOWN_ROUTE, error?: string, began?: number): void {
    if (!this.isOn) return;
    const counts = this.routes[origin].get(route) ?? this.#addRoute(origin, route);
    counts.calls++;
    if (error !== undefined) increase(counts.errors, this.#labelFor(error));
    if (began === undefined) return;
    if (began === this.readAt && this.#openReads > 0) this.#answeredAtOnce.push(counts);
    else this.#time([counts], began);
  }

  onClose(reason: string): void {
    increase(this.closes, this.#labelFor(reason));
  }

  onRefusal(error: string): void {
    increase(this.refusals, this.#labelFor(error));
  }

  #time(calls: RouteCounts[], began: number): void {
    const ms = performance.now() - began;
    let bucket = 0;
    while (bucket < LATENCY_BOUNDS.length && ms > LATENCY_BOUNDS[bucket]!) bucket++;
    for (const counts of calls) {
      counts.latencies[bucket]!++;
      counts.totalMs += ms;
    }
  }

  #addRoute(origin: Origin, route: string): RouteCounts {
    const latencies = Array.from({ length: LATENCY_BOUNDS.length + 1 }, () => 0);
    const counts = { calls: 0, errors: new Map<string, number>(), latencies, totalMs: 0 };
    this.routes[origin].set(route, counts);
    return counts;
  }

  #labelFor(name: string): string {
    const names = this.#errorNames;
    if (names.size < MAX_ERROR_NAMES && typeof name === 'string' && ERROR_NAME.test(name)) names.add(name);
    return names.has(name) ? name : 'OTHER';
  }
}
