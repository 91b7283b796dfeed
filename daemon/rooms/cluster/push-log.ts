import { Fifo } from '../../../protocol/fifo.js';
import type { Push } from '../../encoding/push.js';

/** A session and its room find each other again within seconds, or its client is told of a gap. */
const KEPT_MS = 15_000;
const MAX_PUSHES = 1024;
const MAX_CHARS = 1024 * 1024;

/** One seat's latest pushes, for a session that loses touch with the room while one of the two moves. */
export class PushLog {
  /** How many pushes the seat has had. */
  count = 0;
  /** How many of them came before the seat last lost its holder, or before the room went back to a checkpoint. */
  sentCount = 0;
  readonly #kept = new Fifo<{ push: Push; at: number }>();
  #chars = 0;

  add(push: Push): void {
    const at = Date.now();
    const kept = this.#kept;
    this.count++;
    this.#chars += push.json.length;
    kept.push({ push, at });
    while (
      kept.length > 1 &&
      (kept.length > MAX_PUSHES || this.#chars > MAX_CHARS || kept.at(0)!.at < at - KEPT_MS)
    )
      this.#chars -= kept.shift()!.push.json.length;
  }

  /** The pushes after the first `count`, as far as they are kept. */
  since(count: number): Push[] {
    const missed = Math.max(this.count - count, 0);
    return missed === 0
      ? []
      : this.#kept
          .toArray()
          .slice(-missed)
          .map(({ push }) => push);
  }
}
