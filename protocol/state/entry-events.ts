import { type LinkedType, OBJECT, RECORD, UNION } from './linked-types.js';
import { type Cell, type Part, RecordPart, isCovered, partIn, plainOf } from './parts.js';

export type EntryListener = (added: boolean, path: string, key: string, value: unknown) => void;

/** The steps to a value, with dots. It is `undefined` where no entry needs to be reported. */
export type Path = string | undefined;

/** Records with a longer path are not reported, since each path is a copy of all the keys that lead to it. */
const MAX_PATH_LENGTH = 1024;

export function pathTo(path: Path, step: string | number, type: LinkedType | undefined): Path {
  if (path === undefined || !type?.hasRecords) return undefined;
  const longer = path === '' ? `${step}` : `${path}.${step}`;
  return longer.length > MAX_PATH_LENGTH ? undefined : longer;
}

/** Whether a value of this type can have a record at the path. What follows a key or an index is taken on trust. */
export function mayHaveRecord(type: LinkedType, path: string): boolean {
  const { kind, within, names } = type;
  if (kind === UNION) return within.some((branch) => mayHaveRecord(branch, path));
  if (path === '') return kind === RECORD;
  if (kind !== OBJECT) return (kind === RECORD ? type.item : type).hasRecords;
  return within.some((field, index) => mayHaveRecordIn(names[index] as string, field, path));
}

/** The same for a path that starts with the name of a field. */
export const mayHaveRecordIn = (name: string, field: LinkedType, path: string): boolean =>
  (path === name || path.startsWith(`${name}.`)) && mayHaveRecord(field, path.slice(name.length + 1));

/** Each cell that the game sees within a part, by its key or index. */
function cellsIn(part: Part | undefined): Map<string | number, Cell> {
  const cells = new Map<string | number, Cell>();
  if (part instanceof RecordPart) part.byKey.forEach((entry) => cells.set(entry.key, entry.cell));
  else if (part) {
    part.cells.forEach((cell, index) => {
      const name = part.type.names[index] ?? index;
      if (!isCovered(part, name)) cells.set(name, cell);
    });
    if (part.own) cellsIn(part.own).forEach((cell, name) => cells.set(name, cell));
  }
  return cells;
}

type Event = [path: string, key: string, value: unknown];

/** Collects the entries that come and go while bytes are applied, to report them when the state is complete. */
export class EntryEvents {
  private gone: Event[] = [];
  private come: Event[] = [];

  added(record: Part, path: Path, key: string, cell: Cell): void {
    if (path === undefined) return;
    this.come.push([path, key, plainOf(record.type.item, cell)]);
    this.replaced(undefined, cell, pathTo(path, key, record.type.item));
  }

  removed(record: Part, path: Path, key: string, cell: Cell): void {
    if (path === undefined) return;
    this.replaced(cell, undefined, pathTo(path, key, record.type.item));
    this.gone.push([path, key, plainOf(record.type.item, cell)]);
  }

  /** Notes the entries, at any depth, that only one of the two cells has. */
  replaced(oldCell: Cell, newCell: Cell, path: Path): void {
    if (path === undefined) return;
    const before = partIn(oldCell);
    const after = partIn(newCell);
    if (before && after && before instanceof RecordPart !== after instanceof RecordPart) {
      this.replaced(before, undefined, path);
      this.replaced(undefined, after, path);
      return;
    }
    const was = cellsIn(before);
    const now = cellsIn(after);
    const within = (step: string | number) => {
      const older = partIn(was.get(step));
      const newer = partIn(now.get(step));
      this.replaced(older, newer, pathTo(path, step, older?.type.hasRecords ? older.type : newer?.type));
    };
    was.forEach((cell, step) => {
      if (now.has(step)) return;
      if (before instanceof RecordPart) this.removed(before, path, step as string, cell);
      else within(step);
    });
    now.forEach((cell, step) => {
      if (after instanceof RecordPart && !was.has(step)) this.added(after, path, step as string, cell);
      else within(step);
    });
  }

  /** Reports all that went, and then all that came. Without a listener, it only forgets them. */
  flush(listener: EntryListener | undefined): void {
    const { gone, come } = this;
    if (gone.length + come.length === 0) return;
    this.gone = [];
    this.come = [];
    for (const [path, key, value] of gone) listener?.(false, path, key, value);
    for (const [path, key, value] of come) listener?.(true, path, key, value);
  }
}
