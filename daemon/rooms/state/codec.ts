import type { Entry, EntryWatcher } from './entries.js';

/**
 * Follows the values of one type. A shadow is the codec's own copy of what clients have of a value.
 * `depth` counts the objects, lists and records around the value.
 */
export interface Codec<Shadow = unknown> {
  /** Makes the shadow of a value. Throws a StateError for one that cannot be sent. */
  make(value: unknown, depth: number): Shadow;
  /** Writes the whole value. */
  write(shadow: Shadow): void;
  /** Whether clients would see no difference. It changes nothing, and is false for a value that cannot be sent. */
  same(value: unknown, shadow: Shadow): boolean;
  /** Writes the change, or nothing if there is none, and returns the new shadow. Throws as `make` does. */
  diff(value: unknown, shadow: Shadow, depth: number): Shadow;
  /** The first index from `from` to `to` at which `same` is false. Generated codecs have it, since it is quicker there. */
  skipItems?(items: unknown[], shadows: Shadow[], from: number, to: number): number;
  /**
   * Walks the entries of a plain record, whose keys are given, while each is where it was and has a value. It writes
   * each change behind its slot, and returns where it stopped. Generated codecs have it too.
   */
  scanRecord?(
    record: object,
    keys: string[],
    entries: Entry[],
    depth: number,
    watcher?: EntryWatcher,
  ): number;
  /** The same for a Map. */
  scanMap?(map: Map<unknown, unknown>, entries: Entry[], depth: number, watcher?: EntryWatcher): number;
}
