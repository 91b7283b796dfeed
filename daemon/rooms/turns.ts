import { limitError } from '../../protocol/errors.js';
import { Fifo } from '../../protocol/fifo.js';
import { isThenable } from '../base/async.js';

/** Only calls are refused at this length. The room's own work is bounded by its seats and timers. */
const MAX_WAITING = 4096;

interface Turn {
  readonly name: string;
  readonly work: () => unknown;
  readonly limit: number;
}

export interface TurnListener {
  /** If this returns false, `wake` must follow when that has changed. */
  mayStart(): boolean;
  /** A turn has ended, and may have changed the state. */
  onTurnOver(): void;
  /** A turn has taken too long, and the next one goes ahead. */
  onOverdue(name: string, limit: number): void;
}

/** Runs a room's hooks, timers and methods one at a time. One that returns a promise keeps its turn until that settles. */
export class Turns {
  /** The name of the work that has the turn. */
  current: string | undefined;
  readonly #listener: TurnListener;
  readonly #outside: (work: () => void) => void;
  readonly #waiting = new Fifo<Turn>();
  #pauses = 0;
  #giveUp: (() => void) | undefined;

  /** `outside` leaves the transaction of the code that asks for a turn, which the turn must not join. */
  constructor(listener: TurnListener, outside: (work: () => void) => void) {
    this.#listener = listener;
    this.#outside = outside;
  }

  get isIdle(): boolean {
    return this.current === undefined && this.#pauses === 0 && this.#waiting.length === 0;
  }

  assertSpace(): void {
    if (this.#waiting.length >= MAX_WAITING)
      throw limitError(
        'RATE_LIMITED',
        `The room is busy with ${this.current}`,
        'the number of calls that wait',
        MAX_WAITING,
      );
  }

  /** `work` must handle its own failures. */
  add(name: string, limit: number, work: () => unknown): void {
    this.#waiting.push({ name, work, limit });
    if (this.current === undefined) this.#outside(this.#advance);
  }

  /** Resolves to the result of `work`. */
  run<Result>(name: string, limit: number, work: () => Result): Promise<Awaited<Result>> {
    return new Promise((resolve, reject) =>
      this.add(name, limit, () => {
        try {
          const result = work();
          if (isThenable(result)) return Promise.resolve(result).then(resolve, reject);
          resolve(result as Awaited<Result>);
        } catch (error) {
          // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- The game may throw anything.
          reject(error);
        }
      }),
    );
  }

  /** Starts no turn until `resume`, so that none runs in the middle of a tick. */
  pause(): void {
    this.#pauses++;
  }

  resume(): void {
    this.#pauses--;
    this.wake();
  }

  /** Stops waiting for the work that has the turn. */
  skipCurrent(): void {
    this.#giveUp?.();
    this.wake();
  }

  wake(): void {
    if (this.#waiting.length > 0) this.#outside(this.#advance);
  }

  readonly #advance = (): void => {
    while (
      this.current === undefined &&
      this.#pauses === 0 &&
      this.#waiting.length > 0 &&
      this.#listener.mayStart()
    ) {
      const turn = this.#waiting.shift()!;
      this.current = turn.name;
      const result = turn.work();
      if (result instanceof Promise) return this.#waitFor(result, turn);
      this.#finish();
    }
  };

  #waitFor(work: Promise<unknown>, { name, limit }: Turn): void {
    let hasTurn = true;
    const release = () => {
      clearTimeout(timer);
      if (!hasTurn) return this.#listener.onTurnOver();
      hasTurn = false;
      this.#giveUp = undefined;
      this.#finish();
      this.#advance();
    };
    const timer = setTimeout(() => {
      this.#listener.onOverdue(name, limit);
      release();
    }, limit).unref();
    this.#giveUp = release;
    work.then(release, release);
  }

  #finish(): void {
    this.current = undefined;
    this.#listener.onTurnOver();
  }
}
