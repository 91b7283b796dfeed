import { StateError, wrongKind } from './faults.js';
import type { Entry } from './entries.js';
import { fieldOf } from './types.js';
import type { Radius, Steps } from './view-rules.js';

/** The grid repeats after this many cells each way. Entries that share a cell by that are told apart by distance. */
const SIDE = 2 ** 15;
/** A cell is a little wider than the radius, so that rounding never puts a near entry two cells away. */
const MARGIN = 1.001;

interface Spot {
  readonly entry: Entry;
  x: number;
  y: number;
  cell: number;
  /** Its index in the cell's list. */
  index: number;
}

const cellAt = (column: number, row: number) => (column & (SIDE - 1)) * SIDE + (row & (SIDE - 1));

export function valueAt(holder: unknown, steps: Steps): unknown {
  let value = holder;
  for (const step of steps)
    value = typeof value === 'object' && value !== null ? fieldOf(value, step) : undefined;
  return value;
}

/** A coordinate may be hidden, and then no codec has checked it. */
function coordinateOf(holder: unknown, steps: Steps): number {
  const quick = (holder as Record<string, unknown>)[steps[0]!];
  const value = typeof quick === 'number' ? quick : valueAt(holder, steps);
  if (Number.isFinite(value)) return value as number;
  throw new StateError(wrongKind({ kind: 'number' }, value)).under(steps.join('.'));
}

/** Finds the entries near a player, at a cost that follows how many are near. */
export class Grid {
  readonly #rule: Radius;
  readonly #width: number;
  readonly #cells = new Map<number, Spot[]>();
  readonly #bySlot: (Spot | undefined)[] = [];

  constructor(rule: Radius) {
    this.#rule = rule;
    this.#width = rule.radius * MARGIN;
  }

  /** Adds an entry, or moves it to where its value is now. */
  place(entry: Entry, value: unknown): void {
    const x = coordinateOf(value, this.#rule.inEntry[0]);
    const y = coordinateOf(value, this.#rule.inEntry[1]);
    while (this.#bySlot.length <= entry.slot) this.#bySlot.push(undefined);
    const spot = (this.#bySlot[entry.slot] ??= { entry, x: NaN, y: NaN, cell: -1, index: 0 });
    if (spot.x === x && spot.y === y) return;
    spot.x = x;
    spot.y = y;
    const cell = cellAt(Math.floor(x / this.#width), Math.floor(y / this.#width));
    if (cell === spot.cell) return;
    this.#leave(spot);
    if (!this.#cells.has(cell)) this.#cells.set(cell, []);
    spot.cell = cell;
    spot.index = this.#cells.get(cell)!.push(spot) - 1;
  }

  remove({ slot }: Entry): void {
    this.#leave(this.#bySlot[slot]!);
    this.#bySlot[slot] = undefined;
  }

  /** The entries that are at most the radius away. A player who is not at any place sees none. */
  near(player: unknown): Entry[] {
    const { radius, inPlayer } = this.#rule;
    const [x, y] = [valueAt(player, inPlayer[0]), valueAt(player, inPlayer[1])];
    const found: Entry[] = [];
    if (typeof x !== 'number' || typeof y !== 'number') return found;
    const column = Math.floor(x / this.#width) & (SIDE - 1);
    const row = Math.floor(y / this.#width) & (SIDE - 1);
    for (let index = 0; index < 9; index++) {
      const spots = this.#cells.get(cellAt(column - 1 + (index % 3), row - 1 + Math.floor(index / 3)));
      if (!spots) continue;
      for (const spot of spots) {
        const dx = spot.x - x;
        const dy = spot.y - y;
        if (dx * dx + dy * dy <= radius * radius) found.push(spot.entry);
      }
    }
    return found;
  }

  #leave({ cell, index }: Spot): void {
    const spots = this.#cells.get(cell);
    if (!spots) return;
    const last = spots.pop()!;
    if (index < spots.length) (spots[index] = last).index = index;
    if (spots.length === 0) this.#cells.delete(cell);
  }
}
