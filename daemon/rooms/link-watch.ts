import type { Clock } from '../base/clock.js';

const ASK_EVERY_MS = 500;
/** An answer may take this long, and two round trips. After that, ticks would only pile up in the network. */
const PATIENCE_MS = 400;
const MAX_ROUND_TRIP_MS = 1500;
/** A whole state is given the time that it needs at this speed. */
const SLOW_BYTES_A_MS = 30;
/** With the clock's steps, a silent player is offline in under five seconds. */
const SILENCE_MS = 3500;

/** Judges one connection of a player by its answers. The socket cannot tell us: the network holds minutes of ticks. */
export class LinkWatch {
  /** The client's answer is late. */
  isStalled = false;
  readonly #clock: Clock;
  #askedAt: number;
  #waitsForAnswer = false;
  #answerBy = 0;
  #roundTrip: number | undefined;
  #bytesRead = 0;
  #heardAt: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#askedAt = this.#heardAt = clock.now;
  }

  get isSilent(): boolean {
    return (
      this.#waitsForAnswer &&
      this.#clock.now - Math.max(this.#heardAt, this.#askedAt - ASK_EVERY_MS) >= SILENCE_MS
    );
  }

  get wantsToAsk(): boolean {
    return (
      !this.#waitsForAnswer && this.#clock.now - this.#askedAt >= ASK_EVERY_MS - this.#clock.interval / 2
    );
  }

  get mayAsk(): boolean {
    return !this.#waitsForAnswer;
  }

  /** `bytes` is the size of the package that asks. */
  onAsked(bytes: number): void {
    const patience = PATIENCE_MS + 2 * (this.#roundTrip ?? MAX_ROUND_TRIP_MS / 4) + bytes / SLOW_BYTES_A_MS;
    this.#waitsForAnswer = true;
    this.#askedAt = this.#clock.now;
    this.#answerBy = this.#clock.after(patience);
  }

  onAnswer(): void {
    const took = Math.min(this.#clock.now - this.#askedAt, MAX_ROUND_TRIP_MS);
    // A quick answer counts at once, and a slow one only in part, so one stall does not make us patient.
    if (this.#waitsForAnswer) this.#roundTrip = Math.min(took, (this.#roundTrip ?? took) + took / 8);
    this.#waitsForAnswer = this.isStalled = false;
  }

  /** Runs on each tick of the daemon's clock, which comes after the sockets were read. */
  check(bytesRead: number): void {
    if (bytesRead !== this.#bytesRead) this.#heardAt = this.#clock.now;
    this.#bytesRead = bytesRead;
    this.isStalled = this.#waitsForAnswer && this.#clock.now >= this.#answerBy;
  }
}
