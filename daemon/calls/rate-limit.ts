// The global `performance` is a getter, and reading it costs as much as reading the time.
import { performance } from 'node:perf_hooks';
import { RpcError } from '../../protocol/errors.js';
import type { ParsedRate } from '../config/units.js';
import type { RateBucket } from '../session/inbox.js';

/** A token bucket: a whole period's calls may come in one burst. */
export class RateLimiter {
  /** A reload may change the rate. */
  rate: ParsedRate;
  #tokens: number;
  #filledAt = performance.now();

  /** `past` is the bucket that the session had on another node. */
  constructor(rate: ParsedRate, past?: RateBucket) {
    this.rate = rate;
    this.#tokens = past?.tokens ?? rate.calls;
    if (past) this.#filledAt -= Math.max(Date.now() - past.at, 0);
  }

  snapshot(key: string): RateBucket {
    return { key, tokens: this.#tokens, at: Date.now() - (performance.now() - this.#filledAt) };
  }

  /** Counts one call, or throws `RATE_LIMITED`. The error's message names `owner`. */
  take(owner: string): void {
    const { calls, perMs } = this.rate;
    const now = performance.now();
    this.#tokens = Math.min(calls, this.#tokens + ((now - this.#filledAt) * calls) / perMs);
    this.#filledAt = now;
    if (this.#tokens >= 1) return void this.#tokens--;
    const retryAfter = Math.ceil(((1 - this.#tokens) * perMs) / calls);
    throw new RpcError(
      'RATE_LIMITED',
      `Too many calls (the rateLimit of ${owner} is ${calls} in ${perMs} ms)`,
      {
        details: { limit: 'rateLimit', max: calls, retryAfter },
      },
    );
  }
}
