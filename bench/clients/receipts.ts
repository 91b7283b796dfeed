const DELAY_MS = 500;
const DUE_AT_BYTES = 64 * 1024;

/** Sends receipts when our SDK would: with each write, after many bytes, or after a while. */
export class Receipts {
  readonly #send: (count: number) => void;
  #received = 0;
  #bytesOwed = 0;
  #isWriting = false;
  #isTimed = false;

  constructor(send: (count: number) => void) {
    this.#send = send;
  }

  onPackage(size: number): void {
    this.#received++;
    this.#bytesOwed += size;
    if (this.#bytesOwed >= DUE_AT_BYTES) return this.sendSoon();
    if (!this.#isTimed) setTimeout(this.#onDue, DELAY_MS);
    this.#isTimed = true;
  }

  /** The receipt joins this turn's write, and counts all that the turn has read. */
  sendSoon(): void {
    if (this.#isWriting) return;
    this.#isWriting = true;
    process.nextTick(this.#write);
  }

  readonly #onDue = (): void => {
    this.#isTimed = false;
    this.sendSoon();
  };

  readonly #write = (): void => {
    this.#isWriting = false;
    if (this.#bytesOwed > 0) this.#send(this.#received);
    this.#bytesOwed = 0;
  };
}
