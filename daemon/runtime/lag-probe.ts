const PROBE_MS = 20;

/** Times the stalls of the event loop. Node's own monitor misses one that begins just after it is reset. */
export class LagProbe {
  /** The longest stall in milliseconds, since this was last set to 0. */
  worst = 0;
  #probedAt = performance.now();
  readonly #timer = setInterval(() => this.#probe(), PROBE_MS).unref();

  stop(): void {
    clearInterval(this.#timer);
  }

  #probe(): void {
    const now = performance.now();
    this.worst = Math.max(this.worst, now - this.#probedAt - PROBE_MS);
    this.#probedAt = now;
  }
}
