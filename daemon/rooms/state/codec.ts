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
   * Walks a record's entries while each has the key that `keys` has, and a value. It calls `onChange` for each
   * whose `same` is false, and returns where it stopped.
   */
  scanEntries?<Entry extends { key: string; shadow: Shadow; source: unknown }>(
    record: object,
    keys: string[],
    entries: Entry[],
    onChange: (entry: Entry, value: unknown) => void,
  ): number;
}
