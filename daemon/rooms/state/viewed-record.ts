import { under } from './faults.js';
import { Grid } from './grid.js';
import { type Entry, type EntryWatcher, type RecordCodec, RecordShadow } from './record-codec.js';
import type { Radius } from './view-rules.js';
import type { StateWriter } from './writer.js';

/** What one client has of a record with a view. */
export class Sight {
  entries: Entry[] = [];
  /** The keys that the game gave last, and the entry of each. They are good while `members` is the record's. */
  keys: unknown[] = [];
  found: (Entry | undefined)[] = [];
  members = -1;
}

const grown = (numbers: Int32Array, length: number) => {
  const larger = new Int32Array(length * 2);
  larger.set(numbers);
  return larger;
};

/** A record of which each client sees a part. Each change is encoded once, and copied for those who see its entry. */
export class TrackedView implements EntryWatcher {
  readonly shadow = new RecordShadow();
  readonly #codec: RecordCodec;
  readonly #out: StateWriter;
  readonly #grid: Grid | undefined;
  /** The changes of the last update. By slot, `starts` and `ends` say where each lies; an end of 0 means no change. */
  #changes = new Uint8Array(0);
  #starts: Int32Array = new Int32Array(0);
  #ends: Int32Array = new Int32Array(0);
  #changed: number[] = [];
  #base = 0;
  /** The players who went offline or came back in the last update. */
  #flipped = new Set<Entry>();
  /** It goes up when an entry comes or goes. */
  #members = 0;
  /** By slot, for the one client whose patch is being made. */
  readonly #held: (Entry | undefined)[] = [];
  readonly #wanted: (Entry | undefined)[] = [];

  constructor(codec: RecordCodec, near: Radius | undefined, out: StateWriter) {
    this.#codec = codec;
    this.#out = out;
    this.#grid = near && new Grid(near);
  }

  /** Returns about how many bytes the record may have grown by. */
  update(record: unknown, depth: number): number {
    const out = this.#out;
    for (const slot of this.#changed) this.#ends[slot] = 0;
    this.#changed = [];
    if (this.#flipped.size > 0) this.#flipped.clear();
    this.#base = out.at;
    this.#codec.scan(record, this.shadow, depth, this);
    const length = out.at - this.#base;
    if (length > this.#changes.length) this.#changes = new Uint8Array(length * 2);
    out.bytes.copy(this.#changes, 0, this.#base, out.at);
    out.at = this.#base;
    if (this.#grid) this.#placeAll(this.#grid, record as Record<string, unknown>);
    return length;
  }

  added(entry: Entry): void {
    this.#members++;
    // These bytes are never sent. They count towards the size of the state.
    this.#codec.writeEntry(entry);
    if (entry.slot >= this.#ends.length) {
      this.#starts = grown(this.#starts, entry.slot + 1);
      this.#ends = grown(this.#ends, entry.slot + 1);
    }
    while (this.#held.length <= entry.slot) {
      this.#held.push(undefined);
      this.#wanted.push(undefined);
    }
  }

  removed(entry: Entry): void {
    this.#members++;
    this.#grid?.remove(entry);
  }

  changed({ slot }: Entry, start: number): void {
    this.#starts[slot] = start - this.#base;
    this.#ends[slot] = this.#out.at - this.#base;
    this.#changed.push(slot);
  }

  flipped(entry: Entry): void {
    this.#flipped.add(entry);
  }

  /** The entries that a client is to have. The same list as in `sight` means that they are the same as before. */
  choose(
    sight: Sight,
    player: unknown,
    keysFor: () => Iterable<string>,
    always: string | undefined,
  ): Entry[] {
    const entries = this.#grid ? this.#grid.near(player) : this.#named(sight, keysFor());
    const own = always === undefined || entries === sight.entries ? undefined : this.shadow.byKey.get(always);
    if (own) entries.push(own);
    return entries;
  }

  /** Writes the operations that take a client from what it has to `wanted`, which may name an entry twice. */
  write(sight: Sight, wanted: Entry[]): void {
    if (wanted === sight.entries) {
      if (this.#changed.length + this.#flipped.size > 0) for (const entry of wanted) this.#writeChange(entry);
      return;
    }
    const held = this.#held;
    const marks = this.#wanted;
    const entries: Entry[] = [];
    for (const entry of wanted) if (marks[entry.slot] !== entry) entries.push((marks[entry.slot] = entry));
    try {
      for (const entry of sight.entries) {
        if (marks[entry.slot] === entry) held[entry.slot] = entry;
        else this.#codec.writeRemoval(entry);
      }
      for (const entry of entries) {
        if (held[entry.slot] === entry) this.#writeChange(entry);
        else this.#codec.writeEntry(entry);
      }
    } finally {
      for (const { slot } of entries) held[slot] = marks[slot] = undefined;
    }
    sight.entries = entries;
  }

  #writeChange(entry: Entry): void {
    const end = this.#ends[entry.slot]!;
    if (end !== 0) this.#out.copy(this.#changes, this.#starts[entry.slot]!, end);
    if (this.#flipped.size > 0 && this.#flipped.has(entry)) this.#codec.writeFlip(entry);
  }

  #named(sight: Sight, given: Iterable<string>): Entry[] {
    const keys: unknown[] = Array.isArray(given) ? given : [...given];
    const old = sight.members === this.#members ? sight.keys : undefined;
    let same = 0;
    if (old) while (same < keys.length && same < old.length && keys[same] === old[same]) same++;
    if (same === keys.length && same === old?.length) return sight.entries;
    const found = keys.map((key, index) =>
      index < same ? sight.found[index] : this.shadow.byKey.get(String(key)),
    );
    sight.keys = keys.slice();
    sight.found = found;
    sight.members = this.#members;
    return found.filter((entry) => entry !== undefined);
  }

  #placeAll(grid: Grid, record: Record<string, unknown>): void {
    for (const entry of this.shadow.entries) {
      try {
        grid.place(entry, record[entry.key]);
      } catch (error) {
        throw under(error, entry.key);
      }
    }
  }
}
