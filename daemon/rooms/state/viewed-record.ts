import { type Entry, type EntryWatcher, RecordShadow } from './entries.js';
import { under } from './faults.js';
import { Grid } from './grid.js';
import { NamedKeys } from './named-keys.js';
import type { RecordCodec } from './record-codec.js';
import { SlotChanges, type SlotGroups, grown } from './slot-changes.js';
import { fieldOf } from './types.js';
import type { Radius } from './view-rules.js';
import type { StateWriter } from './writer.js';

/** What one client has of a record with a view. */
export class Sight {
  /** The slots of the entries that the client has. */
  readonly slots: number[] = [];
  /** The same slots as bits. It is made when they have stayed the same for an update. */
  groups: SlotGroups | undefined = undefined;
  readonly named = new NamedKeys();
}

/** The entries that a client is to have, which may name one twice. It is `undefined` if they are the same as before. */
export type Wanted = readonly (Entry | undefined)[] | undefined;

/** Marks must stay small integers. */
const MAX_MARK = 2 ** 30;

/** A record of which each client sees a part. Each change is encoded once, and copied for those who see its entry. */
export class TrackedView implements EntryWatcher {
  readonly shadow = new RecordShadow();
  readonly #codec: RecordCodec;
  readonly #grid: Grid | undefined;
  readonly #changes: SlotChanges;
  /** The slots of the players who went offline or came back in the last update. */
  readonly #flipped = new Set<number>();
  /** It goes up when an entry comes or goes. */
  #members = 0;
  /** By slot, the number of the last `write` that found the entry with the client, or that wanted it. */
  #marks: Int32Array = new Int32Array(0);
  #mark = 0;

  constructor(codec: RecordCodec, near: Radius | undefined, out: StateWriter) {
    this.#codec = codec;
    this.#changes = new SlotChanges(out);
    this.#grid = near && new Grid(near);
  }

  /** Returns about how many bytes the record may have grown by. */
  update(record: unknown, depth: number): number {
    if (this.#flipped.size > 0) this.#flipped.clear();
    this.#changes.begin();
    this.#codec.scan(record, this.shadow, depth, this);
    const length = this.#changes.end();
    if (this.#grid) this.#placeAll(this.#grid);
    return length;
  }

  added(entry: Entry): void {
    this.#members++;
    // These bytes are never sent. They count towards the size of the state.
    this.#codec.writeEntry(entry);
    this.#changes.makeRoomFor(entry.slot);
    if (entry.slot >= this.#marks.length) this.#marks = grown(this.#marks, entry.slot + 1);
  }

  removed(entry: Entry): void {
    this.#members++;
    this.#grid?.remove(entry);
  }

  changed({ slot }: Entry, start: number): void {
    this.#changes.note(slot, start);
  }

  flipped(entry: Entry): void {
    this.#flipped.add(entry.slot);
  }

  /** `always` is a key that the client sees in any case. */
  choose(
    sight: Sight,
    players: object,
    seatId: string,
    keysFor: () => Iterable<string>,
    always: string | undefined,
  ): Wanted {
    const entries = this.#grid
      ? this.#grid.near(fieldOf(players, seatId))
      : sight.named.entriesOf(keysFor(), this.shadow, this.#members);
    return entries && always !== undefined ? [...entries, this.shadow.byKey.get(always)] : entries;
  }

  /**
   * Writes the operations that take a client from what it has to what is wanted. A slot that is freed in one update
   * is not used again before the next, so a slot that the client has is still that of the same entry.
   */
  write(sight: Sight, wanted: Wanted): void {
    if (!wanted) {
      this.#changes.copyGroups((sight.groups ??= this.#changes.groupsOf(sight.slots)));
      return this.#writeFlips(sight.slots);
    }
    const marks = this.#marks;
    if (this.#mark > MAX_MARK) marks.fill((this.#mark = 0));
    const [held, kept] = [++this.#mark, ++this.#mark];
    const { slots } = sight;
    const fresh: Entry[] = [];
    let keptCount = 0;
    for (let index = 0; index < slots.length; index++) marks[slots[index]!] = held;
    for (let index = 0; index < wanted.length; index++) {
      const entry = wanted[index];
      if (!entry || marks[entry.slot] === kept) continue;
      if (marks[entry.slot] === held) keptCount++;
      else fresh.push(entry);
      marks[entry.slot] = kept;
    }
    if (keptCount < slots.length || fresh.length > 0) sight.groups = undefined;
    if (keptCount < slots.length) this.#removeMarked(slots, held);
    this.#changes.copySlots(slots);
    this.#writeFlips(slots);
    for (const entry of fresh) {
      this.#codec.writeEntry(entry);
      slots.push(entry.slot);
    }
  }

  #removeMarked(slots: number[], mark: number): void {
    const marks = this.#marks;
    let length = 0;
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index]!;
      if (marks[slot] === mark) this.#codec.writeRemoval(slot);
      else slots[length++] = slot;
    }
    while (slots.length > length) slots.pop();
  }

  #writeFlips(slots: number[]): void {
    if (this.#flipped.size > 0)
      for (const slot of slots) if (this.#flipped.has(slot)) this.#codec.writeFlip(slot);
  }

  #placeAll(grid: Grid): void {
    for (const entry of this.shadow.entries) {
      try {
        grid.place(entry, entry.source);
      } catch (error) {
        throw under(error, entry.key);
      }
    }
  }
}
