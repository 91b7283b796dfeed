import { type EntryEvents, type Path, pathTo } from './entry-events.js';
import { ADD, END, FIELDS_IN_MASK, FIRST_SLOT, REMOVE, isLastMask } from './layout.js';
import {
  BYTES,
  INTEGER,
  LIST,
  type LinkedType,
  OBJECT,
  RECORD,
  STEPPED,
  TUPLE,
  UNION,
} from './linked-types.js';
import { type Cell, type Part, type RecordPart, isCovered, plainOf, put } from './parts.js';
import { type StateReader, badState } from './reader.js';
import { type WholeValues, entryAt, itemType } from './whole-values.js';

const TAKEN = {};

function showItems({ type, cells, value }: Part): void {
  const plain = value as unknown[];
  cells.forEach((cell, index) => (plain[index] = plainOf(itemType(type, index), cell)));
  plain.length = cells.length;
}

/** Applies the changes in a patch. No value can change twice in one patch, which bounds the work for any bytes. */
export class Changes {
  /** The number of the patch that is being applied. */
  patch = 0;
  private readonly reader: StateReader;
  private readonly whole: WholeValues;
  private readonly events: EntryEvents;

  constructor(reader: StateReader, whole: WholeValues, events: EntryEvents) {
    this.reader = reader;
    this.whole = whole;
    this.events = events;
  }

  /** Returns the cell that holds the changed value. */
  apply(type: LinkedType, cell: Cell, path: Path, depth: number): Cell {
    switch (type.kind) {
      case INTEGER:
      case STEPPED:
        return this.reader.wholeNumber(cell as number);
      case OBJECT:
      case TUPLE:
        return this.object(cell as Part, path, depth);
      case RECORD:
        if (type.hasView) throw badState('has a view in the wrong place');
        return this.record(cell as RecordPart, path, depth);
      case LIST:
        return this.list(cell as Part, path, depth);
      case UNION:
        return this.union(cell as Part, path, depth);
      case BYTES:
        return this.bytes(cell as Part);
      default:
        return this.whole.read(type, undefined, depth);
    }
  }

  record(record: RecordPart, path: Path, depth: number): Part {
    const { reader, patch } = this;
    const { item } = record.type;
    for (let operation = reader.varint(); operation !== END; operation = reader.varint()) {
      if (operation >= FIRST_SLOT) {
        const entry = entryAt(record, operation - FIRST_SLOT);
        if (entry.changedBy === patch) throw badState('changes an entry twice');
        entry.changedBy = patch;
        const inner = pathTo(path, entry.key, item);
        if (item.kind === OBJECT) this.object(entry.cell as Part, inner, depth + 1);
        else
          put(
            record.value,
            entry.key,
            plainOf(item, (entry.cell = this.apply(item, entry.cell, inner, depth + 1))),
          );
      } else if (operation === ADD) {
        const entry = this.whole.add(record, undefined, depth);
        entry.changedBy = patch;
        this.events.added(record, path, entry.key, entry.cell);
      } else if (operation === REMOVE) {
        const slot = reader.varint();
        const { key, cell } = entryAt(record, slot);
        record.bySlot.delete(slot);
        record.byKey.delete(key);
        put(record.value, key, undefined);
        this.events.removed(record, path, key, cell);
      } else this.whole.flipOnline(record);
    }
    return record;
  }

  private object(part: Part, path: Path, depth: number): Part {
    const { reader } = this;
    const { cells, value } = part;
    const { within, names } = part.type;
    for (let first = 0, more = true; more; first += FIELDS_IN_MASK) {
      let mask = reader.byte();
      more = mask > 127 && !isLastMask(first, within.length);
      if (more) mask &= 127;
      for (let index = first; mask !== 0; index++, mask >>= 1) {
        if ((mask & 1) === 0) continue;
        if (index >= within.length) throw badState('changes a field that does not exist');
        const type = within[index]!;
        const name = names[index]!;
        if (type.kind <= STEPPED) cells[index] = reader.wholeNumber(cells[index] as number);
        else {
          const inner = isCovered(part, name) ? undefined : pathTo(path, name, type);
          cells[index] = this.apply(type, cells[index], inner, depth + 1);
        }
        if (!isCovered(part, name)) put(value, name, plainOf(type, cells[index]));
      }
    }
    return part;
  }

  private union(part: Part, path: Path, depth: number): Part {
    const head = this.reader.below(part.type.within.length + 1);
    const old = part.cells[0];
    if (head === 0) {
      part.cells[0] = this.apply(part.branch!, old, path, depth);
      part.value = plainOf(part.branch!, part.cells[0]);
    } else this.events.replaced(old, this.whole.branch(part, head - 1, old, depth), path);
    return part;
  }

  private list(part: Part, path: Path, depth: number): Part {
    const { reader, events } = this;
    const before = part.cells;
    if (reader.flag()) this.rearrange(part, depth);
    const { cells } = part;
    const pathAt = (index: number) => pathTo(path, index, itemType(part.type, index));
    // The entries within an item that has moved go from its old path, and come to the new one after its change.
    const reportsMoves = path !== undefined && cells !== before;
    if (reportsMoves)
      before.forEach(
        (cell, index) => cell === cells[index] || events.replaced(cell, undefined, pathAt(index)),
      );
    const plain = part.value as unknown[];
    // If the game has sorted or cut its copy, a change by place would hit another item.
    let isInPlace = plain.length === cells.length;
    for (let index = -1, gap = reader.varint(); gap !== END; gap = reader.varint()) {
      index += gap;
      if (index >= cells.length) throw badState('changes an item that does not exist');
      const type = itemType(part.type, index);
      if (plain[index] !== plainOf(type, cells[index])) isInPlace = false;
      cells[index] = this.apply(
        type,
        cells[index],
        cells[index] === before[index] ? pathAt(index) : undefined,
        depth + 1,
      );
      plain[index] = plainOf(type, cells[index]);
    }
    if (!isInPlace) showItems(part);
    if (reportsMoves)
      cells.forEach(
        (cell, index) => cell === before[index] || events.replaced(undefined, cell, pathAt(index)),
      );
    return part;
  }

  /** Builds the list anew, from runs of old items and runs of new ones. */
  private rearrange(part: Part, depth: number): void {
    const { reader } = this;
    const { type } = part;
    const old = part.cells.slice();
    const cells: Cell[] = [];
    for (let head = reader.varint(); head !== END; head = reader.varint()) {
      const end = cells.length + Math.floor(head / 2);
      if (head % 2 === 1) {
        while (cells.length < end)
          cells.push(this.whole.read(itemType(type, cells.length), undefined, depth + 1));
        continue;
      }
      for (let from = reader.varint(); cells.length < end; from++) {
        if (
          from >= old.length ||
          old[from] === TAKEN ||
          itemType(type, from) !== itemType(type, cells.length)
        )
          throw badState('moves an item that does not exist');
        cells.push(old[from]);
        old[from] = TAKEN;
      }
    }
    part.cells = cells;
    showItems(part);
  }

  private bytes(part: Part): Part {
    const { reader } = this;
    let bytes = part.value as Uint8Array;
    const length = reader.below(bytes.length + reader.left());
    if (length !== bytes.length) {
      const old = bytes;
      part.value = bytes = new Uint8Array(length);
      bytes.set(old.subarray(0, length));
    }
    for (let at = 0, count = reader.varint(); count !== END; count = reader.varint()) {
      at += reader.varint();
      if (at + count > length) throw badState('changes bytes that do not exist');
      bytes.set(reader.take(count), at);
      at += count;
    }
    return part;
  }
}
