import type { RoomEnding } from '../../protocol/rooms.js';
import { readValue, writeValue } from '../../protocol/values.js';

const MAX_CHARS = 16 * 2 ** 20;
/** Each entry counts as its ending and this much more. */
const OVERHEAD = 128;

/** Why seats were lost lately, by their keys. A client that missed the news gets it when it tries its key. */
export class Endings {
  readonly #byKey = new Map<string, string>();
  #chars = 0;

  remember(keys: readonly string[], ending: RoomEnding): void {
    const json = writeValue(ending)!;
    for (const key of keys) {
      if (this.#byKey.has(key)) continue;
      this.#byKey.set(key, json);
      this.#chars += json.length + OVERHEAD;
    }
    if (this.#chars <= MAX_CHARS) return;
    // A tenth is freed at once, since a Map is slow to find its first entry again and again.
    for (const [key, oldest] of this.#byKey) {
      if (this.#chars <= MAX_CHARS * 0.9) break;
      this.#byKey.delete(key);
      this.#chars -= oldest.length + OVERHEAD;
    }
  }

  of(key: string): RoomEnding | undefined {
    return readValue(this.#byKey.get(key)) as RoomEnding | undefined;
  }
}
