/** The first messages take the general way, so that a route which is hardly used is never compiled. */
export const FIRST_REST = 32;
/** How many messages take the general way before the next attempt, once attempts have stopped paying. */
export const REST = 64;

/** A miss may waste more time than a hit saves. */
const MISS_COST = 3;
const MAX_CREDIT = 30;

/** Decides whether a route's next message tries the compiled code, so that misses never cost much in sum. */
export class Attempts {
  #rest = FIRST_REST;
  #credit = 0;

  isDue(): boolean {
    if (this.#rest === 0) return true;
    this.#rest--;
    return false;
  }

  onHit(): void {
    if (this.#credit < MAX_CREDIT) this.#credit++;
  }

  onMiss(): void {
    if (this.#credit >= MISS_COST) this.#credit -= MISS_COST;
    else [this.#rest, this.#credit] = [REST, 0];
  }
}
