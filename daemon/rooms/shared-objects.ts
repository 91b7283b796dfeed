// `{ ...START }` copies only the top of a constant, so every player gets the same lists within it. A copy made here
// would cut a game off from the objects that it keeps, and sharing what never changes is fine. So a change is logged.
import { hash } from 'node:crypto';
import { pairsOf } from './state/faults.js';

/** The objects that are nearest to the top of a first state are watched first. */
const MAX_WATCHED = 64;

/** The first state in which an object was first seen. */
export interface Origin {
  readonly roomId: string;
  readonly part: 'state' | 'player';
}

export type Origins = WeakMap<object, Origin>;

const isPlain = (value: unknown): value is object =>
  Array.isArray(value) ||
  value instanceof Map ||
  (typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype);

function digest(value: object): string | undefined {
  try {
    return hash(
      'sha1',
      JSON.stringify(value, (_key, part: unknown) => (part instanceof Map ? [...part] : part)),
    );
  } catch {
    // A field that the schema lacks may hold anything.
    return undefined;
  }
}

/** Watches the objects that one room's first states share with earlier ones. */
export class SharedObjects {
  readonly #watched = new Map<object, { path: string; digest: string | undefined }>();

  /** Looks through a new first state. */
  note(first: object, origin: Origin, origins: Origins): void {
    const queue = [{ value: first, path: origin.part as string }];
    origins.set(first, origin);
    for (const { value, path } of queue)
      for (const [key, inner] of pairsOf(value)) {
        if (!isPlain(inner)) continue;
        const known = origins.get(inner);
        if (!known) {
          origins.set(inner, origin);
          queue.push({ value: inner, path: `${path}.${String(key)}` });
        }
        // A player may be given a part of the room's own state, such as a card or a team.
        else if (known !== origin && !(known.part === 'state' && known.roomId === origin.roomId))
          this.#watch(inner, `${path}.${String(key)}`);
      }
  }

  /** Returns the path of a shared object that has changed, and then watches no more. */
  takeChanged(): string | undefined {
    for (const [value, before] of this.#watched) {
      if (digest(value) === before.digest) continue;
      this.#watched.clear();
      return before.path;
    }
    return undefined;
  }

  #watch(value: object, path: string): void {
    if (this.#watched.size < MAX_WATCHED && !this.#watched.has(value))
      this.#watched.set(value, { path, digest: digest(value) });
  }
}
