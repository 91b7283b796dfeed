import type { Delivery } from './batch.js';
import { ignore, redisLost } from './errors.js';
import { MARK, MARK_SHARD } from './scripts.js';
import type { Shard } from './shard.js';

export interface Mark {
  /** Changes with every event on the shard. */
  position: string;
  /** From the first shard: the time before which all changes in the journal had been published. */
  time: number;
}

/** A mark is a message from a node to itself. When it is delivered, so is all that its shard had carried before. */
export class Marks {
  /** What `usedBy` says about this node. */
  owner = '';
  readonly #address: string;
  readonly #waiting = new Map<number, { resolve: (mark: Mark) => void; reject: (error: Error) => void }>();
  #lastId = 0;
  #closed = false;

  constructor(address: string) {
    this.#address = address;
  }

  /** Returns the id that the mark will carry. */
  send(shard: Shard): number {
    const id = ++this.#lastId;
    const args = [this.#address, id];
    (shard.id ? shard.script(MARK_SHARD, [...args, this.owner]) : shard.script(MARK, args)).catch(ignore);
    return id;
  }

  passed(shard: Shard): Promise<Mark> {
    if (this.#closed) return Promise.reject(redisLost());
    return new Promise((resolve, reject) => this.#waiting.set(this.send(shard), { resolve, reject }));
  }

  /** A mark has the time in the place of a sender. */
  onDelivered({ from, id, body }: Delivery): void {
    this.#waiting.get(id)?.resolve({ position: body, time: Number(from) });
    this.#waiting.delete(id);
  }

  close(): void {
    this.#closed = true;
    for (const { reject } of this.#waiting.values()) reject(redisLost());
    this.#waiting.clear();
  }
}
