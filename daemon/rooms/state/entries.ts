// What a codec keeps of a record.

/** The position of an entry that has left its record. */
export const GONE = -1;

export class Entry {
  readonly key: string;
  /** The key as the game has it, which in a Map may be a number. */
  readonly givenKey: unknown;
  /** The number by which patches name this entry. */
  readonly slot: number;
  shadow: unknown;
  /** Where it was among the record's keys at the last look. */
  position: number;
  isOnline = true;
  /** The game's own value at the last look. It saves a view by distance a second search of the record. */
  source: unknown = undefined;

  constructor(key: string | number, slot: number, shadow: unknown, position: number) {
    this.key = String(key);
    this.givenKey = key;
    this.slot = slot;
    this.shadow = shadow;
    this.position = position;
  }
}

export class RecordShadow {
  /** In the order of the record's keys. */
  entries: Entry[] = [];
  readonly byKey = new Map<string, Entry>();
  readonly freeSlots: number[] = [];
  slots = 0;
}

/** Is told what happens to the entries of a record. With one, the codec writes only the changes within entries. */
export interface EntryWatcher {
  added(entry: Entry): void;
  removed(entry: Entry): void;
  /** The writer holds the entry's change from `start` on. */
  changed(entry: Entry, start: number): void;
}
