import type { Meter, Origin } from '../base/meter.js';
import { LagProbe } from './lag-probe.js';

export const SAMPLE_MS = 1000;
export const KEPT_SAMPLES = 300;
/** A route's rate and percentiles are over this many samples. */
const ROUTE_WINDOW = 10;
/** The worst stall is kept this long, so that a scraper which comes once a minute sees it. */
const LAG_WINDOW = 60;

/** Figures of this moment. Each is in every sample, and the console sums it over the nodes. */
export interface Gauges {
  clients: number;
  waiting: number;
  channels: number;
  pendingBytes: number;
}

/** Each figure is for a second. */
export interface Rates {
  calls: number;
  errors: number;
  /** The calls in each of the meter's latency buckets, without the empty ones at the end. */
  latencies: number[];
}

/** The time since a node's previous sample. Its `Rates` leave out the calls that other nodes sent here. */
export interface NodeSample extends Gauges, Rates {
  time: number;
  /** The calls a second that other nodes sent here. */
  forwarded: number;
  receivedBytes: number;
  sentBytes: number;
  loopLag: number;
  /** The share of one core that the process used. */
  cpuShare: number;
  memoryBytes: number;
}

export interface NodeRoute extends Rates {
  route: string;
  origin: 'client' | 'app';
  totalCalls: number;
  totalErrors: [name: string, count: number][];
}

/** What one node gives the console. It passes between nodes, so a field may be added but never changed. */
export interface Figures {
  /** The node's own clock, by which its samples are timed. */
  now: number;
  samples: NodeSample[];
  routes: NodeRoute[];
}

export interface Measured {
  readonly meter: Meter;
  readonly sentBytes: number;
  gauges(): Gauges;
}

interface Reading {
  at: number;
  cpuMs: number;
  receivedBytes: number;
  sentBytes: number;
  /** The totals so far. The keys are the meter's own objects for the routes. */
  routes: Map<object, Rates>;
}

export const sum = (values: Iterable<number>) => [...values].reduce((total, value) => total + value, 0);

/** The time of day by a clock that never jumps. */
export const steadyNow = () => performance.timeOrigin + performance.now();

const rounded = (value: number) => Math.round(value * 1000) / 1000;

/** Reads the counters each second, so that the console opens on the last five minutes. */
export class Sampler {
  readonly #measured: Measured;
  readonly #lag = new LagProbe();
  readonly #samples: NodeSample[] = [];
  readonly #readings: Reading[];
  #timer: NodeJS.Timeout;

  constructor(measured: Measured) {
    this.#measured = measured;
    measured.meter.isOn = true;
    this.#readings = [this.#read()];
    this.#timer = this.#schedule();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#lag.stop();
  }

  get worstLoopLag(): number {
    return Math.max(this.#lag.worst, ...this.#samples.slice(-LAG_WINDOW).map(({ loopLag }) => loopLag));
  }

  /** Has the samples of the last `ms` milliseconds, and always the latest one. */
  figures(ms: number): Figures {
    const [before, now] = [this.#readings[0]!, this.#read()];
    const routes = (['client', 'app'] as const).flatMap((origin) =>
      [...this.#measured.meter.routes[origin]].map(([route, counts]) => ({
        route,
        origin,
        totalCalls: counts.calls,
        totalErrors: [...counts.errors],
        ...this.#rates([counts], before, now),
      })),
    );
    const latest = this.#samples.at(-1);
    const samples = this.#samples.filter((sample) => sample.time > now.at - ms || sample === latest);
    return { now: now.at, samples, routes };
  }

  /** Samples are taken at whole seconds, so that those of all nodes cover the same times. */
  #schedule(): NodeJS.Timeout {
    const wait = SAMPLE_MS - (steadyNow() % SAMPLE_MS);
    // A timer may fire just before its time, and a very short sample would have wild rates.
    return setTimeout(() => this.#take(), wait < SAMPLE_MS / 10 ? wait + SAMPLE_MS : wait).unref();
  }

  #take(): void {
    const [before, now] = [this.#readings.at(-1)!, this.#read()];
    const { client, app, node } = this.#measured.meter.routes;
    const perMs = (key: 'cpuMs' | 'receivedBytes' | 'sentBytes') =>
      (now[key] - before[key]) / (now.at - before.at);
    this.#samples.push({
      time: Math.round(now.at),
      ...this.#measured.gauges(),
      ...this.#rates([...client.values(), ...app.values()], before, now),
      forwarded: this.#rates([...node.values()], before, now).calls,
      receivedBytes: Math.round(perMs('receivedBytes') * 1000),
      sentBytes: Math.round(perMs('sentBytes') * 1000),
      loopLag: rounded(this.#lag.worst),
      cpuShare: rounded(perMs('cpuMs')),
      memoryBytes: process.memoryUsage.rss(),
    });
    this.#lag.worst = 0;
    if (this.#samples.length > KEPT_SAMPLES) this.#samples.shift();
    if (this.#readings.push(now) > ROUTE_WINDOW) this.#readings.shift();
    this.#timer = this.#schedule();
  }

  #read(): Reading {
    const { meter, sentBytes } = this.#measured;
    const { user, system } = process.cpuUsage();
    const origins = Object.keys(meter.routes) as Origin[];
    const totals = origins
      .flatMap((origin) => [...meter.routes[origin].values()])
      .map((counts): [object, Rates] => [
        counts,
        { calls: counts.calls, errors: sum(counts.errors.values()), latencies: [...counts.latencies] },
      ]);
    return {
      at: steadyNow(),
      cpuMs: (user + system) / 1000,
      receivedBytes: meter.receivedBytes,
      sentBytes,
      routes: new Map(totals),
    };
  }

  #rates(routes: object[], before: Reading, now: Reading): Rates {
    const seconds = Math.max(now.at - before.at, 1) / 1000;
    const rateOf = (pick: (totals: Rates) => number) => {
      const growths = routes.map((route) => {
        const earlier = before.routes.get(route);
        return pick(now.routes.get(route)!) - (earlier ? pick(earlier) : 0);
      });
      return rounded(sum(growths) / seconds);
    };
    const latencies = [...this.#measured.meter.latencyBounds, Infinity].map((_, bucket) =>
      rateOf((totals) => totals.latencies[bucket]!),
    );
    while (latencies.at(-1) === 0) latencies.pop();
    return { calls: rateOf(({ calls }) => calls), errors: rateOf(({ errors }) => errors), latencies };
  }
}
