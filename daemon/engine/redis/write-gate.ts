import { Fifo } from '../../../protocol/fifo.js';

/** Keeps what a node publishes on its own shard behind what it wrote to the first Redis before. */
export class WriteGate {
  readonly #queue = new Fifo<{ isReady: boolean; run?: () => void }>();

  get isOpen(): boolean {
    return this.#queue.length === 0;
  }

  /** A write that fails has broken the link, so what waited for it fails too. */
  closeUntil(write: Promise<unknown>): void {
    const entry = { isReady: false };
    this.#queue.push(entry);
    const open = () => {
      entry.isReady = true;
      while (this.#queue.at(0)?.isReady) this.#queue.shift()!.run?.();
    };
    write.then(open, open);
  }

  pass(run: () => void): void {
    if (this.isOpen) run();
    else this.#queue.push({ isReady: true, run });
  }
}
