import { ADD, END, FIRST_SLOT, FLIP_ONLINE, MAX_SLOTS, REMOVE } from '../../../protocol/state/layout.js';
import type { Codec } from './codec.js';
import { assertDepth, assertKind, hasFields, under } from './faults.js';
import { type RecordType, typesFrom } from './types.js';
import { Overflow, type StateWriter } from './writer.js';

/** The position of an entry that has left its record. */
export const GONE = -1;

export class Entry {
  readonly key: string;
  /** The number by which patches name this entry. */
  readonly slot: number;
  shadow: unknown;
  /** Where it was among the record's keys at the last look. */
  position: number;
  isOnline = true;
  /** The game's own value at the last look. It saves a view by distance a second search of the record. */
  source: unknown = undefined;

  constructor(key: string, slot: number, shadow: unknown, position: number) {
    this.key = key;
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

type Plain = Record<string, unknown>;

/** A key whose value is `undefined` counts as missing, as it does in JSON. */
export class RecordCodec implements Codec<RecordShadow> {
  readonly #type: RecordType;
  readonly #item: Codec;
  readonly #out: StateWriter;
  /** Most entries rest, and a small one is quicker to compare than to diff. A large one would be read twice. */
  readonly #comparesFirst: boolean;

  constructor(type: RecordType, item: Codec, out: StateWriter) {
    this.#type = type;
    this.#item = item;
    this.#out = out;
    this.#comparesFirst = typesFrom(type.item).every(
      ({ kind }) => !['list', 'record', 'json', 'bytes'].includes(kind),
    );
  }

  make(value: unknown, depth: number): RecordShadow {
    assertKind(this.#type, value);
    assertDepth(depth);
    const record = value as Plain;
    const shadow = new RecordShadow();
    for (const key of Object.keys(record))
      if (record[key] !== undefined)
        shadow.entries.push(this.#adopt(shadow, key, record[key], shadow.entries.length, depth));
    return shadow;
  }

  write({ entries }: RecordShadow): void {
    for (const entry of entries) this.writeEntry(entry);
    this.#out.byte(END);
  }

  writeEntry(entry: Entry): void {
    const out = this.#out;
    out.byte(ADD);
    out.varint(entry.slot);
    out.text(entry.key);
    this.#item.write(entry.shadow);
    if (!entry.isOnline) this.writeFlip(entry.slot);
  }

  writeRemoval(slot: number): void {
    this.#out.byte(REMOVE);
    this.#out.varint(slot);
  }

  writeFlip(slot: number): void {
    this.#out.byte(FLIP_ONLINE);
    this.#out.varint(slot);
  }

  same(value: unknown, { byKey }: RecordShadow): boolean {
    if (!hasFields(value)) return false;
    let count = 0;
    for (const key of Object.keys(value)) {
      if (value[key] === undefined) continue;
      const entry = byKey.get(key);
      if (!entry || !this.#item.same(value[key], entry.shadow)) return false;
      count++;
    }
    return count === byKey.size;
  }

  diff(value: unknown, shadow: RecordShadow, depth: number): RecordShadow {
    const start = this.#out.at;
    this.scan(value, shadow, depth, undefined);
    if (this.#out.at !== start) this.#out.byte(END);
    return shadow;
  }

  /** Writes the operations that bring the shadow up to date, without their end. */
  scan(value: unknown, shadow: RecordShadow, depth: number, watcher: EntryWatcher | undefined): void {
    if (!hasFields(value)) assertKind(this.#type, value);
    const record = value as Plain;
    const keys = Object.keys(record);
    const { entries } = shadow;
    // An object keeps the order of its keys, so an entry is nearly always where it was.
    const index =
      this.#comparesFirst && this.#item.scanEntries
        ? this.#item.scanEntries(record, keys, entries, (entry, item) =>
            this.#change(entry, item, depth, watcher),
          )
        : this.#scanInOrder(record, keys, entries, depth, watcher);
    if (index < keys.length || index < entries.length)
      this.#scanRest(record, keys, index, shadow, depth, watcher);
  }

  /** Returns the index of the first key that is not where it was. */
  #scanInOrder(
    record: Plain,
    keys: string[],
    entries: Entry[],
    depth: number,
    watcher: EntryWatcher | undefined,
  ): number {
    let index = 0;
    for (; index < keys.length && entries[index]?.key === keys[index]; index++) {
      const item = record[keys[index]!];
      if (item === undefined) break;
      this.#look(entries[index]!, item, depth, watcher);
    }
    return index;
  }

  /** Goes on from the first key that is not where it was. */
  #scanRest(
    record: Plain,
    keys: string[],
    first: number,
    shadow: RecordShadow,
    depth: number,
    watcher: EntryWatcher | undefined,
  ): void {
    const { entries, byKey } = shadow;
    const unseen: (Entry | undefined)[] = entries.splice(first);
    for (let index = first, next = 0; index < keys.length; index++) {
      const key = keys[index]!;
      const item = record[key];
      if (item === undefined) continue;
      let entry = unseen[next];
      if (entry?.key !== key) entry = byKey.get(key);
      if (entry) {
        next = entry.position - first;
        unseen[next++] = undefined;
        entry.position = entries.length;
        this.#look(entry, item, depth, watcher);
      } else {
        entry = this.#adopt(shadow, key, item, entries.length, depth);
        if (watcher) watcher.added(entry);
        else this.writeEntry(entry);
      }
      entries.push(entry);
    }
    // Slots are freed last, so that none has two entries in one patch.
    for (const entry of unseen) {
      if (!entry) continue;
      byKey.delete(entry.key);
      entry.position = GONE;
      shadow.freeSlots.push(entry.slot);
      if (watcher) watcher.removed(entry);
      else this.writeRemoval(entry.slot);
    }
  }

  #look(entry: Entry, item: unknown, depth: number, watcher: EntryWatcher | undefined): void {
    entry.source = item;
    if (!this.#comparesFirst || !this.#item.same(item, entry.shadow))
      this.#change(entry, item, depth, watcher);
  }

  #change(entry: Entry, item: unknown, depth: number, watcher: EntryWatcher | undefined): void {
    const out = this.#out;
    const start = out.at;
    out.varint(entry.slot + FIRST_SLOT);
    const afterHead = out.at;
    try {
      entry.shadow = this.#item.diff(item, entry.shadow, depth + 1);
    } catch (error) {
      throw under(error, entry.key);
    }
    if (out.at === afterHead) out.at = start;
    else watcher?.changed(entry, start);
  }

  #adopt(shadow: RecordShadow, key: string, item: unknown, position: number, depth: number): Entry {
    this.#out.spend(1);
    const slot = shadow.freeSlots.pop() ?? shadow.slots++;
    if (slot >= MAX_SLOTS) throw new Overflow();
    try {
      const entry = new Entry(key, slot, this.#item.make(item, depth + 1), position);
      entry.source = item;
      shadow.byKey.set(key, entry);
      return entry;
    } catch (error) {
      throw under(error, key);
    }
  }
}
