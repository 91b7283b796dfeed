// A replica keeps its own tree beside the plain values. So a game that writes to those cannot spoil a later patch.
import { setOwn } from '../json.js';
import { BYTES, type LinkedType, STEPPED } from './linked-types.js';

/** A `Part`, the count of a number that has a step, or else the value itself. */
export type Cell = unknown;

export type Plain = Record<string, unknown>;

export class Part {
  readonly type: LinkedType;
  /** What the game sees. */
  value: unknown;
  /** The fields, the items, or the one value of a union. */
  cells: Cell[] = [];
  /** The type of a union's value. */
  branch: LinkedType | undefined = undefined;
  /** On the client's own player: the fields that come from `own`. The copies of them that all get stay unused. */
  covered: LinkedType | undefined = undefined;
  own: Part | undefined = undefined;

  constructor(type: LinkedType, value: unknown) {
    this.type = type;
    this.value = value;
  }
}

export interface Entry {
  readonly key: string;
  cell: Cell;
  online: boolean;
  /** The number of the last patch that changed it. */
  changedBy: number;
}

export class RecordPart extends Part {
  readonly bySlot = new Map<number, Entry>();
  readonly byKey = new Map<string, Entry>();
}

export function plainOf(type: LinkedType, cell: Cell): unknown {
  if (type.kind === STEPPED) return ((cell as number) * type.units) / type.scale;
  return type.kind < BYTES ? cell : (cell as Part).value;
}

/** Looks through a union. Returns `undefined` for a value that has no part. */
export function partIn(cell: Cell): Part | undefined {
  if (!(cell instanceof Part)) return undefined;
  return cell.branch ? partIn(cell.cells[0]) : cell;
}

export const isCovered = ({ covered }: Part, name: string | number) =>
  covered !== undefined && covered.positions.has(name);

/** The cell behind a field that the game sees. */
export function cellNamed(part: Part, name: string | number): Cell {
  const holder = isCovered(part, name) ? part.own : part;
  const position = holder?.type.positions.get(name);
  return position === undefined ? undefined : holder!.cells[position];
}

export function put(target: unknown, name: string | number, value: unknown): void {
  if (value === undefined) delete (target as Plain)[name];
  else if (name === '__proto__') setOwn(target as Plain, name, value);
  else (target as Plain)[name] = value;
}
