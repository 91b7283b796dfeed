import type { Settings } from './options.js';

/** Near the end of the resume window, the client waits at most this long, or a twentieth of the window. */
const CLOSE_WAIT_MS = 1000;

/** An attempt is never given less time than this, or than three times what the last good one took. */
const SHORTEST_ATTEMPT_MS = 250;

/** A player in a room waits at most this long for the first retry, if the link had lasted `STEADY_MS`. */
const HURRIED_WAIT_MS = 50;
const STEADY_MS = 1000;

/**
 * Decides how long the client waits between attempts, and how long an attempt may take.
 * The waits double, but near the end of the resume window both times shrink, so that the client cannot miss that end.
 * Times come from `Date.now()`, because the window also runs while the device sleeps.
 */
export class Backoff {
  /** The retries since the client was last connected. */
  retryCount = 0;
  readonly #settings: Settings;
  /** The retries that count against `maxRetries`. One that was brought forward does not. */
  #counted = 0;
  #lastWasCounted = false;
  /** How many of the first retries come without the usual wait. */
  #hurried = 0;
  /** The daemon's window ends between these two times. The client cannot know when the daemon noticed the drop. */
  #windowEnd: { earliest: number; latest: number } | undefined;
  #closeWait = 0;
  #attemptBegan = 0;
  #goodAttemptTook = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  get mayRetry(): boolean {
    return this.#counted < this.#settings.maxRetries;
  }

  /** Milliseconds since the latest attempt began. */
  get attemptAge(): number {
    return Date.now() - this.#attemptBegan;
  }

  reset(): void {
    this.retryCount = this.#counted = this.#hurried = 0;
    this.forgetWindow();
  }

  onConnected(): void {
    this.#goodAttemptTook = this.attemptAge;
    this.reset();
  }

  /** The link of a session that can resume has dropped, after `silentFor` milliseconds without a byte. */
  openWindow(length: number, silentFor: number): void {
    const latest = Date.now() + length;
    this.#windowEnd = { earliest: latest - silentFor, latest };
    this.#closeWait = Math.min(length / 20, CLOSE_WAIT_MS);
  }

  /** Brings this many retries forward. A link that has dropped right after it was made gets the usual waits. */
  hurry(retries: number): void {
    if (this.attemptAge >= STEADY_MS) this.#hurried = retries;
  }

  forgetWindow(): void {
    this.#windowEnd = undefined;
  }

  /** Notes that an attempt begins, and returns the time that it may take. */
  beginAttempt(): number {
    const { connectTimeout } = this.#settings;
    this.#attemptBegan = Date.now();
    if (!this.#windowEnd || this.#attemptBegan > this.#windowEnd.latest) return connectTimeout;
    const least = Math.max(this.#closeWait * 2, this.#goodAttemptTook * 3, SHORTEST_ATTEMPT_MS);
    return Math.round(Math.min(connectTimeout, Math.max(this.#safeWait(), least)));
  }

  /** Returns the wait before the next retry. A random part keeps clients that dropped together from returning together. */
  nextDelay(): number {
    const { reconnectInterval, reconnectMax } = this.#settings;
    if (this.retryCount < this.#hurried) {
      this.#lastWasCounted = false;
      return this.retryCount++ > 0
        ? 0
        : Math.round(Math.min(HURRIED_WAIT_MS, reconnectInterval) * Math.random());
    }
    const usual = Math.min(
      reconnectInterval * 2 ** Math.min(this.retryCount - this.#hurried, 30),
      reconnectMax,
    );
    // The time that a failed attempt spent hanging counts as waiting.
    const safe = Math.max(
      this.#safeWait() - (this.retryCount > 0 ? this.attemptAge : 0),
      this.#closeWait / 4,
    );
    this.retryCount++;
    this.#lastWasCounted = usual <= safe;
    if (this.#lastWasCounted) this.#counted++;
    return Math.round(Math.min(usual, safe) * (0.5 + Math.random() / 2));
  }

  /** The wait was cut short by an event, so this retry does not count against `maxRetries`. */
  onWoken(): void {
    if (this.#lastWasCounted) this.#counted--;
    this.#lastWasCounted = false;
  }

  /** Half the distance to the window's end. After that end it grows again, since the daemon may have noticed later still. */
  #safeWait(): number {
    if (!this.#windowEnd) return Infinity;
    const now = Date.now();
    return Math.max(
      (this.#windowEnd.earliest - now) / 2,
      (now - this.#windowEnd.latest) / 2,
      this.#closeWait,
    );
  }
}
