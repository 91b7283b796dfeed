import { ADD, END, FIRST_SLOT, FLIP_ONLINE, MAX_SLOTS, REMOVE } from '../../../protocol/state/layout.js';
import type { Codec } from './codec.js';
import { Entry, type EntryWatcher, GONE, RecordShadow } from './entries.js';
import { StateError, assertDepth, assertKind, isOfKind, keyProblem, pairsOf, under } from './faults.js';
import { type RecordType, typesFrom } from './types.js';
import { Overflow, type StateWriter } from './writer.js';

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
    const shadow = new RecordShadow();
    for (const [key, item] of pairsOf(value as object))
      if (item !== undefined)
        shadow.entries.push(this.#adopt(shadow, this.#checked(key), item, shadow.entries.length, depth));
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
    if (!isOfKind(this.#type, value)) return false;
    let count = 0;
    for (const [key, item] of pairsOf(value as object)) {
      if (item === undefined) continue;
      const entry = byKey.get(typeof key === 'number' ? String(key) : (key as string));
      if (!entry || entry.givenKey !== key || !this.#item.same(item, entry.shadow)) return false;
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
    if (!isOfKind(this.#type, value)) assertKind(this.#type, value);
    if (this.#type.mapKeys) this.#scanMap(value as Map<unknown, unknown>, shadow, depth, watcher);
    else this.#scanObject(value as Plain, shadow, depth, watcher);
  }

  /** A record keeps the order of its keys, so an entry is nearly always where it was. */
  #scanObject(record: Plain, shadow: RecordShadow, depth: number, watcher: EntryWatcher | undefined): void {
    const { entries } = shadow;
    const keys = Object.keys(record);
    const first = this.#comparesFirst
      ? (this.#item.scanRecord?.(record, keys, entries, depth, watcher) ?? 0)
      : 0;
    if (first === keys.length && first === entries.length) return;
    const rest = keys.slice(first);
    this.#scanRest(
      rest,
      rest.map((key) => record[key]),
      first,
      shadow,
      depth,
      watcher,
    );
  }

  #scanMap(
    map: Map<unknown, unknown>,
    shadow: RecordShadow,
    depth: number,
    watcher: EntryWatcher | undefined,
  ): void {
    const { entries } = shadow;
    const first = this.#comparesFirst ? (this.#item.scanMap?.(map, entries, depth, watcher) ?? 0) : 0;
    if (first === map.size && first === entries.length) return;
    this.#scanRest(
      [...map.keys()].slice(first),
      [...map.values()].slice(first),
      first,
      shadow,
      depth,
      watcher,
    );
  }

  /** `keys` and `items` are the record's entries from the position `start` on. */
  #scanRest(
    keys: unknown[],
    items: unknown[],
    start: number,
    shadow: RecordShadow,
    depth: number,
    watcher: EntryWatcher | undefined,
  ): void {
    const { entries, byKey } = shadow;
    let index = 0;
    for (; items[index] !== undefined && start + index < entries.length; index++) {
      const entry = entries[start + index]!;
      if (entry.givenKey !== keys[index]) break;
      this.#look(entry, items[index], depth, watcher);
    }
    const first = start + index;
    if (index === keys.length && first === entries.length) return;
    const unseen: (Entry | undefined)[] = entries.splice(first);
    for (let next = 0; index < keys.length; index++) {
      const key = keys[index];
      const item = items[index];
      if (item === undefined) continue;
      let entry = unseen[next];
      if (!entry || entry.givenKey !== key) entry = byKey.get(String(this.#checked(key)));
      if (entry) {
        next = entry.position - first;
        unseen[next++] = undefined;
        entry.position = entries.length;
        this.#look(entry, item, depth, watcher);
      } else {
        entry = this.#adopt(shadow, key as string | number, item, entries.length, depth);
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

  #checked(key: unknown): string | number {
    const problem = keyProblem(this.#type, key);
    if (problem !== undefined) throw new StateError(problem);
    return key as string | number;
  }

  #adopt(shadow: RecordShadow, key: string | number, item: unknown, position: number, depth: number): Entry {
    this.#out.spend(1);
    const slot = shadow.freeSlots.pop() ?? shadow.slots++;
    if (slot >= MAX_SLOTS) throw new Overflow();
    try {
      const entry = new Entry(key, slot, this.#item.make(item, depth + 1), position);
      entry.source = item;
      shadow.byKey.set(entry.key, entry);
      return entry;
    } catch (error) {
      throw under(error, key);
    }
  }
}
