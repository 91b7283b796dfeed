import { checkJsonDepth, parseJson } from '../json.js';
import { readText } from '../text.js';
import { ADD, END, FLIP_ONLINE, MAX_NEW_CONTAINERS, MAX_SLOTS, MAX_STATE_DEPTH } from './layout.js';
import {
  ABSENT,
  BOOLEAN,
  BYTES,
  ENUM,
  EXACT,
  INTEGER,
  JSON_TEXT,
  LIST,
  type LinkedType,
  OBJECT,
  RECORD,
  STEPPED,
  TEXT,
  TUPLE,
  UNION,
} from './linked-types.js';
import {
  type Cell,
  type Entry,
  Part,
  type Plain,
  RecordPart,
  cellNamed,
  isCovered,
  partIn,
  plainOf,
  put,
} from './parts.js';
import { type StateReader, badState } from './reader.js';

/** A record with a view, whose entries come later. `before` is the record that it replaces. */
export interface PendingView {
  record: RecordPart;
  before: Part | undefined;
  depth: number;
}

export const itemType = (list: LinkedType, index: number) =>
  index < list.within.length ? list.within[index]! : list.item;

const familyOf = ({ kind }: LinkedType) => (kind === RECORD ? OBJECT : kind === TUPLE ? LIST : kind);

/** The plain value of `before`, if a value of this type can go on living in it. */
const reusable = (type: LinkedType, before: Part | undefined) =>
  before && familyOf(before.type) === familyOf(type) ? before.value : undefined;

/** Reads whole values. Where a value replaces an older one, it takes over the older one's objects and arrays. */
export class WholeValues {
  /** Set while a whole state is read, which is the only time that a view may appear. */
  views: PendingView[] | undefined = undefined;
  /** The client's own entry in this record takes some of its fields from the type `own`. */
  players: LinkedType | undefined = undefined;
  own: LinkedType | undefined = undefined;
  seatId = '';
  /** How many objects, lists and records the present package has brought. */
  containers = 0;
  private readonly reader: StateReader;

  constructor(reader: StateReader) {
    this.reader = reader;
  }

  read(type: LinkedType, old: Cell, depth: number): Cell {
    const { reader } = this;
    switch (type.kind) {
      case INTEGER:
      case STEPPED:
        return reader.wholeNumber(0);
      case EXACT:
        return reader.exactNumber();
      case BOOLEAN:
        return reader.flag();
      case TEXT:
        return reader.text();
      case ENUM:
        return type.values[reader.below(type.values.length)];
      case ABSENT:
        // The daemon writes a missing value only as a branch of a union, which reads nothing for it.
        throw badState('does not match its layout');
      case BYTES:
        return new Part(type, this.bytes(reusable(type, partIn(old)) as Uint8Array | undefined));
      case JSON_TEXT:
        return new Part(type, this.json());
      case UNION:
        return this.branch(new Part(type, undefined), reader.below(type.within.length), old, depth);
    }
    if (depth >= MAX_STATE_DEPTH) throw badState('nests too deep');
    if (++this.containers > MAX_NEW_CONTAINERS) throw badState('has too many objects');
    const before = partIn(old);
    if (type.kind === LIST) return this.list(type, before, depth);
    if (type.kind !== RECORD) return this.object(type, before, undefined, depth);
    const record = new RecordPart(type, reusable(type, before) ?? {});
    if (!type.hasView) return this.entries(record, before, depth);
    if (!this.views || reader.byte() !== END) throw badState('has a view in the wrong place');
    this.views.push({ record, before, depth });
    return record;
  }

  /** Gives a union a value of the branch at `index`. */
  branch(union: Part, index: number, old: Cell, depth: number): Part {
    const branch = union.type.within[index]!;
    union.cells = [branch.kind === ABSENT ? undefined : this.read(branch, old, depth)];
    union.branch = branch;
    union.value = plainOf(branch, union.cells[0]);
    return union;
  }

  /** Fills a new record. */
  entries(record: RecordPart, before: Part | undefined, depth: number): RecordPart {
    for (let operation = this.reader.varint(); operation !== END; operation = this.reader.varint()) {
      if (operation === ADD) this.add(record, before, depth);
      else if (operation === FLIP_ONLINE) this.flipOnline(record);
      else throw badState('changes a record that is new');
    }
    const plain = record.value as Plain;
    if (before) for (const key of Object.keys(plain)) if (!record.byKey.has(key)) delete plain[key];
    return record;
  }

  add(record: RecordPart, before: Part | undefined, depth: number): Entry {
    const { type, bySlot, byKey } = record;
    const slot = this.reader.below(MAX_SLOTS);
    const key = this.reader.text();
    if (bySlot.has(slot) || byKey.has(key)) throw badState('adds an entry twice');
    const old = before instanceof RecordPart ? before.byKey.get(key)?.cell : undefined;
    const cell =
      type === this.players && key === this.seatId
        ? this.object(type.item, partIn(old), this.own, depth + 1)
        : this.read(type.item, old, depth + 1);
    const entry = { key, cell, online: true, changedBy: 0 };
    bySlot.set(slot, entry);
    byKey.set(key, entry);
    put(record.value, key, plainOf(type.item, cell));
    return entry;
  }

  flipOnline(record: RecordPart): void {
    const entry = entryAt(record, this.reader.varint());
    entry.online = !entry.online;
  }

  /** Reads the fields that only the owner gets, into its player. */
  ownFields(player: Part, before: Part | undefined): Part {
    if (!player.covered || player.own) throw badState("has an owner's fields in the wrong place");
    return (player.own = this.fields(new Part(player.covered, player.value), before, 1));
  }

  private object(
    type: LinkedType,
    before: Part | undefined,
    covered: LinkedType | undefined,
    depth: number,
  ): Part {
    const reused = reusable(type, before);
    const part = new Part(type, reused ?? (type.kind === TUPLE ? [] : {}));
    part.covered = covered;
    if (!before || !reused) return this.fields(part, undefined, depth);
    const isList = type.kind === TUPLE;
    if (isList) (reused as unknown[]).length = Math.min((reused as unknown[]).length, type.within.length);
    // Fields that a game has added to an object are its own, and stay.
    const oldNames =
      before instanceof RecordPart
        ? Object.keys(reused)
        : before.type.names.concat(before.covered?.names ?? []);
    for (const name of isList ? [] : oldNames)
      if (!type.positions.has(name) && !isCovered(part, name)) put(reused, name, undefined);
    return this.fields(part, before, depth);
  }

  private fields(part: Part, before: Part | undefined, depth: number): Part {
    const { within, names } = part.type;
    if (this.reader.varint() !== within.length) throw badState('does not match its layout');
    for (let index = 0; index < within.length; index++) {
      const name = names[index]!;
      const isShown = !isCovered(part, name);
      const cell = this.read(
        within[index]!,
        before && isShown ? cellNamed(before, name) : undefined,
        depth + 1,
      );
      part.cells.push(cell);
      if (isShown) put(part.value, name, plainOf(within[index]!, cell));
    }
    return part;
  }

  private list(type: LinkedType, before: Part | undefined, depth: number): Part {
    const reused = reusable(type, before) as unknown[] | undefined;
    const plain = reused ?? [];
    const part = new Part(type, plain);
    const length = this.reader.count();
    for (let index = 0; index < length; index++) {
      const item = itemType(type, index);
      const cell = this.read(item, reused && before!.cells[index], depth + 1);
      part.cells.push(cell);
      plain[index] = plainOf(item, cell);
    }
    plain.length = length;
    return part;
  }

  private bytes(old: Uint8Array | undefined): Uint8Array {
    const given = this.reader.take(this.reader.varint());
    const bytes = old?.length === given.length ? old : new Uint8Array(given.length);
    bytes.set(given);
    return bytes;
  }

  private json(): unknown {
    const bytes = this.reader.take(this.reader.varint());
    try {
      checkJsonDepth(bytes, 0, bytes.length);
      return parseJson(readText(bytes, 0, bytes.length));
    } catch {
      throw badState('has JSON that is not valid');
    }
  }
}

export function entryAt(record: RecordPart, slot: number): Entry {
  const entry = record.bySlot.get(slot);
  if (!entry) throw badState('names an entry that does not exist');
  return entry;
}
