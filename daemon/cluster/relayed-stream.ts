import type { RpcError } from '../../protocol/errors.js';
import { Fifo } from '../../protocol/fifo.js';
import { CREDIT_STEP } from '../../protocol/messages.js';
import type { NodeRecord } from '../engine/engine.js';
import type { Exchange } from './peers.js';

/** The items of a stream that another node runs. It gives credit as they are taken, so that node keeps the client's pace. */
export class RelayedStream implements Exchange {
  readonly node: NodeRecord;
  ended = false;
  readonly #credit: (count: number) => void;
  readonly #items = new Fifo<unknown>();
  #error: RpcError | undefined;
  #wake: (() => void) | undefined;

  constructor(node: NodeRecord, credit: (count: number) => void) {
    this.node = node;
    this.#credit = credit;
  }

  onItem(value: unknown): void {
    this.#items.push(value);
    this.#wake?.();
  }

  resolve(): void {
    this.ended = true;
    this.#wake?.();
  }

  reject(error: RpcError): void {
    this.#error = error;
    this.resolve();
  }

  async *items(): AsyncGenerator<unknown> {
    for (let taken = 1; ; taken++) {
      while (this.#items.length === 0 && !this.ended) await this.#change();
      if (this.#items.length === 0) break;
      yield this.#items.shift();
      if (taken % CREDIT_STEP === 0) this.#credit(CREDIT_STEP);
    }
    if (this.#error) throw this.#error;
  }

  async end(): Promise<void> {
    while (!this.ended) await this.#change();
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }
}
