import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { RpcError } from '../../../protocol/errors.js';
import type { Client } from '../../../sdk-ts/node.js';
import { type ErrorCounts, Failures } from './failures.js';
import { type Figures, Tally } from './tally.js';
import { templateOf } from './template.js';

/** Bounds this process's memory while a daemon falls behind a fixed rate. */
const MAX_UNANSWERED = 100_000;
const CALLS_PER_TURN = 500;
/** A timer fires up to this much late, which would count as latency, so the last stretch is polled. */
const TIMER_SLACK_MS = 2;
const CHECK_MS = 20;
const GRACE_AFTER_STOP_MS = 1000;

/** Times are milliseconds. */
export interface Plan {
  route: string;
  json: string;
  /** Calls a second from all clients together. Without it, each keeps `inFlight` calls going. */
  rate: number | undefined;
  inFlight: number;
  /** Where the calls publish. It needs a `rate`. */
  channel: string | undefined;
  warmup: number;
  duration: number;
  timeout: number;
}

export interface Outcome {
  seconds: number;
  calls: Figures;
  deliveries?: Figures & { missing: number };
  errors: ErrorCounts;
  /** Calls that were due, and had not been sent or answered when the wait ended. */
  unfinished: number;
  disconnects: number;
}

/** One load, from its warm-up to its last answer. Only calls that are due after the warm-up count. */
export class Run {
  readonly calls = new Tally();
  readonly deliveries = new Tally();
  /** How long after its time each call of a fixed rate left. */
  readonly lateness = new Tally();
  readonly failures = new Failures();
  /** When the measured time starts and ends. */
  start = Infinity;
  end = Infinity;
  readonly #plan: Plan;
  readonly #callers: Client[];
  readonly #listeners: Client[];
  readonly #paramsFor: ReturnType<typeof templateOf>;
  /** Tells this run's publications from those of players and of other runs. */
  readonly #prefix = `${randomBytes(4).toString('hex')}-`;
  #disconnects = 0;
  #sent = 0;
  #unanswered = 0;
  #patience: number;

  constructor(plan: Plan, callers: Client[], listeners: Client[]) {
    this.#plan = plan;
    this.#callers = callers;
    this.#listeners = listeners;
    this.#paramsFor = templateOf(plan.json);
    this.#patience = plan.timeout;
    for (const client of [...callers, ...listeners]) client.on('disconnected', () => this.#disconnects++);
  }

  async perform(): Promise<Outcome> {
    const { channel, rate, inFlight, warmup, duration } = this.#plan;
    if (channel !== undefined) await this.#subscribe(channel);
    this.start = performance.now() + warmup;
    this.end = this.start + duration;
    if (rate !== undefined) void this.#callAtRate();
    else
      for (const index of this.#callers.keys())
        for (let lane = 0; lane < inFlight; lane++) void this.#callInTurn(index);
    await this.#settle();
    return this.#outcome();
  }

  /** Ends the run early, with the figures so far. */
  stop(): void {
    this.end = Math.min(this.end, performance.now());
    this.#patience = Math.min(this.#patience, GRACE_AFTER_STOP_MS);
  }

  async #subscribe(channel: string): Promise<void> {
    const mark = new RegExp(`${this.#prefix}(\\d+)x`);
    const hear = (data: unknown) => {
      const due = this.#dueAt(Number(mark.exec(JSON.stringify(data))?.[1]));
      if (due >= this.start) this.deliveries.add(due);
    };
    await Promise.all(this.#listeners.map((client) => client.subscribe(channel, hear, { history: false })));
  }

  /** The schedule of a fixed rate. One call is due exactly at `start`. */
  #dueAt(number: number): number {
    const { rate = NaN, warmup } = this.#plan;
    return this.start + ((number - Math.floor((warmup * rate) / 1000)) * 1000) / rate;
  }

  get #owesCalls(): boolean {
    return this.#dueAt(this.#sent) < this.end;
  }

  /** Each call is timed from when it was due, so a stall on either side shows in every call that it held up. */
  async #callAtRate(): Promise<void> {
    while (this.#owesCalls && performance.now() < this.end + this.#patience) {
      const now = performance.now();
      for (let burst = 0; burst < CALLS_PER_TURN && this.#owesCalls; burst++) {
        const due = this.#dueAt(this.#sent);
        if (due > now) break;
        if (due >= this.start) this.lateness.addWait(now - due);
        void this.#call(this.#sent % this.#callers.length, due);
      }
      const spare = this.#dueAt(this.#sent) - performance.now() - TIMER_SLACK_MS;
      await (spare >= 1 ? sleep(Math.min(spare, CHECK_MS)) : nextTurn());
    }
  }

  async #callInTurn(index: number): Promise<void> {
    for (let now; (now = performance.now()) < this.end && this.#callers[index]!.state !== 'closed';) {
      // A call can fail without any I/O, and a loop of those would starve the sockets.
      if (!(await this.#call(index, now))) await nextTurn();
    }
  }

  async #call(index: number, due: number): Promise<boolean> {
    const id = `${this.#prefix}${this.#sent++}x`;
    try {
      if (++this.#unanswered > MAX_UNANSWERED)
        throw new RpcError('QUEUE_FULL', `Not sent, since ${MAX_UNANSWERED} calls await their answers`);
      await this.#callers[index]!.rpcPromise(this.#plan.route, this.#paramsFor(index + 1, id));
      if (due >= this.start) this.calls.add(due);
      return true;
    } catch (error) {
      if (due >= this.start) this.#fail(error as RpcError, due);
      return false;
    } finally {
      this.#unanswered--;
    }
  }

  #fail(failure: RpcError, due: number): void {
    this.failures.add(failure);
    // Leaving the slowest calls out would flatter the percentiles.
    if (failure.error === 'TIMEOUT') this.calls.addWait(performance.now() - due);
  }

  get #missing(): number {
    return Math.max(this.calls.count * this.#listeners.length - this.deliveries.count, 0);
  }

  async #settle(): Promise<void> {
    while (performance.now() < this.end) {
      if (this.#callers.every(({ state }) => state === 'closed')) this.stop();
      else await sleep(CHECK_MS);
    }
    const waits = () => this.#owesCalls || this.#unanswered > 0 || this.#missing > 0;
    // The last pause lets the timeouts of the last calls fire.
    while (waits() && performance.now() < this.end + this.#patience + CHECK_MS) await sleep(CHECK_MS);
  }

  #countUnsent(): number {
    const { rate, warmup } = this.#plan;
    if (rate === undefined) return 0;
    const callsIn = (ms: number) => (Math.round(ms) * rate) / 1000;
    const scheduled = Math.floor(callsIn(warmup)) + Math.ceil(callsIn(this.end - this.start));
    return this.#owesCalls ? Math.max(scheduled - this.#sent, 0) : 0;
  }

  #outcome(): Outcome {
    const { start, end } = this;
    const deliveries = { ...this.deliveries.figures(start, end), missing: this.#missing };
    return {
      seconds: Math.max(Math.round(end - start), 0) / 1000,
      calls: this.calls.figures(start, end),
      ...(this.#listeners.length > 0 && { deliveries }),
      errors: this.failures.byName(),
      unfinished: this.#unanswered + this.#countUnsent(),
      disconnects: this.#disconnects,
    };
  }
}
