import { limitError } from '../../protocol/errors.js';

/** One waiting run of a timer. It is plain data. */
export interface WaitingTimer {
  readonly name: string;
  /** When it is due, in the room's own time. */
  readonly due: number;
  /** Its data as JSON. */
  readonly json: string | undefined;
}

/** The timers that one room's game has started. */
export class RoomTimers {
  readonly #max: number;
  readonly #maxBytes: number;
  /** The next one first. Those that are due together keep the order in which they were started. */
  #waiting: WaitingTimer[] = [];
  #bytes = 0;

  constructor(max: number, maxBytes: number) {
    this.#max = max;
    this.#maxBytes = maxBytes;
  }

  get nextDue(): number {
    return this.#waiting[0]?.due ?? Infinity;
  }

  get all(): readonly WaitingTimer[] {
    return this.#waiting;
  }

  /** These timers have passed the limits before. */
  restore(timers: readonly WaitingTimer[]): void {
    this.#waiting = [...timers];
    this.#bytes = timers.reduce((sum, { json }) => sum + (json?.length ?? 0), 0);
  }

  add(timer: WaitingTimer): void {
    const bytes = this.#bytes + (timer.json?.length ?? 0);
    if (this.#waiting.length >= this.#max)
      throw limitError('TOO_LARGE', 'The room has too many timers', 'maxRoomTimers', this.#max);
    if (bytes > this.#maxBytes)
      throw limitError('TOO_LARGE', "The room's timers hold too much data", 'maxRoomBytes', this.#maxBytes);
    this.#bytes = bytes;
    this.#waiting.splice(this.#waiting.findLastIndex(({ due }) => due <= timer.due) + 1, 0, timer);
  }

  cancel(name: string): void {
    this.restore(this.#waiting.filter((timer) => timer.name !== name));
  }

  takeDue(now: number): WaitingTimer | undefined {
    if (this.nextDue > now) return undefined;
    const timer = this.#waiting.shift()!;
    this.#bytes -= timer.json?.length ?? 0;
    return timer;
  }
}
