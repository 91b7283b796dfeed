import type { StateWriter } from './writer.js';

/** Changes are copied this many bytes at a time. What is copied beyond one is overwritten, or lies past the end. */
const WORD = 8;

/** Some slots, in groups of 32. Each group is two numbers: its index, and a bit for each of its slots. */
export type SlotGroups = readonly number[];

export function grown(numbers: Int32Array, length: number): Int32Array {
  const larger = new Int32Array(length * 2);
  larger.set(numbers);
  return larger;
}

/** Keeps the bytes of one update's changes to a record, and copies for each client those of the slots that it sees. */
export class SlotChanges {
  readonly #out: StateWriter;
  #bytes = new Uint8Array(0);
  #words = new DataView(this.#bytes.buffer);
  /** Where the changes began in the writer, and how many bytes they have. */
  #base = 0;
  #length = 0;
  /** A bit for each slot that has changed. For those, `starts` and `ends` say where the change lies. */
  #changed: Int32Array = new Int32Array(0);
  #starts: Int32Array = new Int32Array(0);
  #ends: Int32Array = new Int32Array(0);
  /** Room for the slots that have changed for one client. */
  #picked: Int32Array = new Int32Array(0);
  /** Room for `groupsOf`, which leaves it empty. */
  #bits: Int32Array = new Int32Array(0);

  constructor(out: StateWriter) {
    this.#out = out;
  }

  makeRoomFor(slot: number): void {
    if (slot < this.#ends.length) return;
    this.#starts = grown(this.#starts, slot + 1);
    this.#ends = grown(this.#ends, slot + 1);
    this.#picked = grown(this.#picked, slot + 1);
    this.#changed = grown(this.#changed, (slot >> 5) + 1);
    this.#bits = grown(this.#bits, (slot >> 5) + 1);
  }

  begin(): void {
    if (this.#length > 0) this.#changed.fill(0);
    this.#base = this.#out.at;
  }

  /** The writer holds the slot's change from `start` on. */
  note(slot: number, start: number): void {
    this.#starts[slot] = start - this.#base;
    this.#ends[slot] = this.#out.at - this.#base;
    this.#changed[slot >> 5]! |= 1 << slot;
  }

  /** Takes all since `begin` out of the writer, and returns its length. */
  end(): number {
    const out = this.#out;
    const length = (this.#length = out.at - this.#base);
    if (length + WORD > this.#bytes.length) {
      this.#bytes = new Uint8Array(length * 2 + WORD);
      this.#words = new DataView(this.#bytes.buffer);
    }
    if (length > 0) out.bytes.copy(this.#bytes, 0, this.#base, out.at);
    out.at = this.#base;
    return length;
  }

  groupsOf(slots: number[]): SlotGroups {
    const bits = this.#bits;
    const groups: number[] = [];
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index]!;
      if (bits[slot >> 5] === 0) groups.push(slot >> 5, 0);
      bits[slot >> 5]! |= 1 << slot;
    }
    for (let at = 0; at < groups.length; at += 2) {
      groups[at + 1] = bits[groups[at]!]!;
      bits[groups[at]!] = 0;
    }
    return groups;
  }

  /** This runs for each entry of each client, so it avoids a branch that the processor cannot guess. */
  copySlots(slots: number[]): void {
    if (this.#length === 0) return;
    const changed = this.#changed;
    const picked = this.#picked;
    let count = 0;
    for (let index = 0; index < slots.length; index++) {
      const slot = slots[index]!;
      picked[count] = slot;
      count += (changed[slot >> 5]! >>> slot) & 1;
    }
    this.#copyPicked(count);
  }

  /** Does the same as `copySlots`, and passes over up to 32 resting entries at a time. */
  copyGroups(groups: SlotGroups): void {
    if (this.#length === 0) return;
    const changed = this.#changed;
    const picked = this.#picked;
    let count = 0;
    for (let at = 0; at < groups.length; at += 2) {
      const group = groups[at]!;
      for (let bits = groups[at + 1]! & changed[group]!; bits !== 0; bits &= bits - 1)
        picked[count++] = group * 32 + 31 - Math.clz32(bits & -bits);
    }
    this.#copyPicked(count);
  }

  #copyPicked(count: number): void {
    const out = this.#out;
    out.ensure(this.#length + WORD);
    const changes = this.#words;
    const { words } = out;
    let { at } = out;
    for (let index = 0; index < count; index++) {
      const slot = this.#picked[index]!;
      const start = this.#starts[slot]!;
      const length = this.#ends[slot]! - start;
      for (let done = 0; done < length; done += WORD) {
        words.setInt32(at + done, changes.getInt32(start + done, true), true);
        words.setInt32(at + done + 4, changes.getInt32(start + done + 4, true), true);
      }
      at += length;
    }
    out.at = at;
  }
}
