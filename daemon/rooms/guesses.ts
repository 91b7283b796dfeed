import { RpcError } from '../../protocol/errors.js';
import type { Session } from '../api/session.js';
import { RecencyMap } from '../base/recency-map.js';
import { ownerOf } from './seat.js';

const PERIOD_MS = 60_000;
/** A new session is free, so addresses are counted too. Many honest players can share one, so it gets more tries. */
const ADDRESS_FACTOR = 20;
const MAX_REMEMBERED = 100_000;

interface Count {
  wrong: number;
  until: number;
}

/** One IPv6 customer has a whole /64. */
function networkOf(address: string): string {
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((part) => part.split(':').filter(Boolean));
  return [...head, ...Array<string>(Math.max(8 - head.length - tail.length, 0)).fill('0'), ...tail]
    .slice(0, 4)
    .join(':');
}

/** Counts the wrong room codes that each user and each address has tried, so that private rooms cannot be found by trying. */
export class Guesses {
  readonly #max: number;
  readonly #counts = new RecencyMap<Count>();
  #size = 0;

  constructor(max: number) {
    this.#max = max;
  }

  /** Throws even before a right code, since the answer would otherwise tell right from wrong. */
  assertAllowed(session: Session): void {
    for (const [key, max] of this.#limitsOf(session)) {
      const count = this.#counts.get(key);
      const retryAfter = Math.ceil((count?.until ?? 0) - performance.now());
      if (retryAfter <= 0 || count!.wrong < max) continue;
      const message = `Too many wrong room codes (maxCodeGuesses is ${this.#max} a minute)`;
      throw new RpcError('RATE_LIMITED', message, {
        details: { limit: 'maxCodeGuesses', max: this.#max, retryAfter },
      });
    }
  }

  onWrong(session: Session): void {
    const now = performance.now();
    for (const [key] of this.#limitsOf(session)) {
      const count = this.#counts.get(key);
      if (count && count.until > now) count.wrong++;
      else this.#counts.set(key, { wrong: 1, until: now + PERIOD_MS });
      if (!count) this.#size++;
    }
    for (; this.#size > MAX_REMEMBERED; this.#size--) this.#counts.delete(this.#counts.oldestKey!);
  }

  #limitsOf(session: Session): [key: string, max: number][] {
    return [
      [ownerOf(session), this.#max],
      [`address:${networkOf(session.address)}`, this.#max * ADDRESS_FACTOR],
    ];
  }
}
