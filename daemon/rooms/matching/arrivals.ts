import type { RoomEnding } from '../../../protocol/rooms.js';
import type { LiveRoom } from '../room.js';

/** How long a room waits for the next of its matched players, on the daemon's clock. */
const ARRIVAL_MS = 10_000;

const INCOMPLETE: RoomEnding = { reason: 'INCOMPLETE', message: 'Too few of the matched players arrived' };

/** One player's place in a match of `of` players. */
export interface MatchedPlace {
  place: number;
  of: number;
  min: number;
  party?: string;
}

/** A part of a checkpoint. */
export interface ArrivalsSnapshot {
  missing: number[];
  min: number;
  isOver: boolean;
}

/** Waits for the players that a queue has matched for a room. Then it runs `onMatch`, or ends the room. */
export class Arrivals {
  readonly #room: LiveRoom;
  readonly #missing: Set<number>;
  readonly #min: number;
  #isOver: boolean;
  #hasTurn = false;
  #until = 0;

  constructor(room: LiveRoom, { missing, min, isOver }: ArrivalsSnapshot) {
    this.#room = room;
    this.#missing = new Set(missing);
    this.#min = min;
    this.#isOver = isOver;
    this.#waitAgain();
  }

  /** The room learns of its match from the first player whose node reaches it. */
  static of(room: LiveRoom, { of, min }: MatchedPlace): Arrivals {
    if (room.arrivals) return room.arrivals;
    room.setLocked(true);
    return (room.arrivals = new Arrivals(room, { missing: [...Array(of).keys()], min, isOver: false }));
  }

  expects({ place }: MatchedPlace): boolean {
    return this.#missing.has(place);
  }

  /** The player has a seat now, or will not come. */
  settle({ place }: MatchedPlace): void {
    if (!this.#missing.delete(place)) return;
    this.#waitAgain();
    this.#decide();
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(): void {
    const room = this.#room;
    if (this.#isOver) return;
    if (!room.mayRun || room.admissions.waiting > 0) return this.#waitAgain();
    if (room.parts.clock.now >= this.#until) this.#missing.clear();
    this.#decide();
  }

  snapshot(): ArrivalsSnapshot {
    return { missing: [...this.#missing], min: this.#min, isOver: this.#isOver };
  }

  #waitAgain(): void {
    this.#until = this.#room.parts.clock.after(ARRIVAL_MS);
  }

  #decide(): void {
    const room = this.#room;
    const isTooFew = () => room.seats.owners.length + this.#missing.size < this.#min;
    if (this.#hasTurn || !room.isRunning || (this.#missing.size > 0 && !isTooFew())) return;
    this.#hasTurn = true;
    room.turns.add('onMatch', room.parts.config.callTimeout, () => {
      if (!room.isRunning) return undefined;
      this.#isOver = true;
      if (isTooFew()) return room.end(INCOMPLETE);
      return room.guarded('onMatch', () => room.kind.hooks.onMatch?.(room.forGame, room.context));
    });
  }
}
