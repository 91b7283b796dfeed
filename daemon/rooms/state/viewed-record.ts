import { under } from './faults.js';
import { Grid } from './grid.js';
import { NamedKeys } from './named-keys.js';
import { type Entry, type EntryWatcher, type RecordCodec, RecordShadow } from './record-codec.js';
import type { Radius } from './view-rules.js';
import type { StateWriter } from './writer.js';

/** What one client has of a record with a view. */
export class Sight {
  /** The slots of the entries that the client has. */
  slots: number[] = [];
  readonly named = new NamedKeys();
}

/** The entries that a client is to have, which may name one twice. It is `undefined` if they are the same as before. */
export type Wanted = readonly (Entry | undefined)[] | undefined;

/** Marks must stay small integers. */
const MAX_MARK = 2 ** 30;

/** Changes are copied this many bytes at a time. What is copied beyond one is overwritten, or lies past the end. */
const WORD = 8;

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
  #changes = new DataView(new ArrayBuffer(0));
  #starts: Int32Array = new Int32Array(0);
  #ends: Int32Array = new Int32Array(0);
  #changed: number[] = [];
  #base = 0;
  #length = 0;
  /** The slots of the players who went offline or came back in the last update. */
  readonly #flipped = new Set<number>();
  /** It goes up when an entry comes or goes. */
  #members = 0;
  /** By slot, the number of the last `write` that found the entry with the client, or that wanted it. */
  #marks: Int32Array = new Int32Array(0);
  #mark = 0;
  /** Room for the slots that have changed for one client. */
  #picked: Int32Array = new Int32Array(0);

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
    const length = (this.#length = out.at - this.#base);
    if (length + WORD > this.#changes.byteLength)
      this.#changes = new DataView(new ArrayBuffer(length * 2 + WORD));
    if (length > 0) out.bytes.copy(new Uint8Array(this.#changes.buffer), 0, this.#base, out.at);
    out.at = this.#base;
    if (this.#grid) this.#placeAll(this.#grid);
    return length;
  }

  added(entry: Entry): void {
    this.#members++;
    // These bytes are never sent. They count towards the size of the state.
    this.#codec.writeEntry(entry);
    if (entry.slot >= this.#ends.length) {
      this.#starts = grown(this.#starts, entry.slot + 1);
      this.#ends = grown(this.#ends, entry.slot + 1);
      this.#picked = grown(this.#picked, entry.slot + 1);
      this.#marks = grown(this.#marks, entry.slot + 1);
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
    this.#flipped.add(entry.slot);
  }

  /** `always` is a key that the client sees in any case. */
  choose(sight: Sight, player: unknown, keysFor: () => Iterable<string>, always: string | undefined): Wanted {
    const entries = this.#grid
      ? this.#grid.near(player)
      : sight.named.entriesOf(keysFor(), this.shadow, this.#members);
    return entries && always !== undefined ? [...entries, this.shadow.byKey.get(always)] : entries;
  }

  /**
   * Writes the operations that take a client from what it has to what is wanted. A slot that is freed in one update
   * is not used again before the next, so a slot that the client has is still that of the same entry.
   */
  write(sight: Sight, wanted: Wanted): void {
    if (!wanted) return this.#writeChanges(sight.slots);
    const marks = this.#marks;
    if (this.#mark > MAX_MARK) marks.fill((this.#mark = 0));
    const [held, kept] = [++this.#mark, ++this.#mark];
    const old = sight.slots;
    const slots: number[] = [];
    const fresh: Entry[] = [];
    for (let index = 0; index < old.length; index++) marks[old[index]!] = held;
    for (let index = 0; index < wanted.length; index++) {
      const entry = wanted[index];
      if (!entry || marks[entry.slot] === kept) continue;
      if (marks[entry.slot] === held) slots.push(entry.slot);
      else fresh.push(entry);
      marks[entry.slot] = kept;
    }
    if (slots.length < old.length)
      for (const slot of old) if (marks[slot] === held) this.#codec.writeRemoval(slot);
    this.#writeChanges(slots);
    for (const entry of fresh) {
      this.#codec.writeEntry(entry);
      slots.push(entry.slot);
    }
    sight.slots = slots;
  }

  #writeChanges(slots: number[]): void {
    if (this.#length > 0) this.#copyChanges(slots);
    if (this.#flipped.size > 0)
      for (const slot of slots) if (this.#flipped.has(slot)) this.#codec.writeFlip(slot);
  }

  /** This runs for each entry of each client, so it avoids branches that the processor cannot guess. */
  #copyChanges(slots: number[]): void {
    const out = this.#out;
    const changes = this.#changes;
    const ends = this.#ends;
    const picked = this.#picked;
    let count = 0;
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index]!;
      picked[count] = slot;
      count += -ends[slot]! >>> 31;
    }
    out.ensure(this.#length + WORD);
    const { words } = out;
    let { at } = out;
    for (let index = 0; index < count; index++) {
      const start = this.#starts[picked[index]!]!;
      const length = ends[picked[index]!]! - start;
      for (let done = 0; done < length; done += WORD) {
        words.setInt32(at + done, changes.getInt32(start + done, true), true);
        words.setInt32(at + done + 4, changes.getInt32(start + done + 4, true), true);
      }
      at += length;
    }
    out.at = at;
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
