import { type Bag, type Callback, type GameFunction, isFunction, isThenable } from '../callbacks.js';

/** pinus gives its filters this before the message. */
export interface RouteRecord {
  route: string;
  serverType: string;
  handler: string;
  method: string;
}

/** A filter is a function, or an object that has one for this step. */
export function stepsOf(filters: unknown, step: 'before' | 'after'): GameFunction[] {
  return ((filters ?? []) as unknown[]).flatMap((filter) => {
    const run = isFunction(filter) ? filter : (filter as Bag | undefined)?.[step];
    return isFunction(run) ? run.bind(filter) : [];
  });
}

/** The filters around a server's handlers, or around all that a frontend receives. */
export class FilterChain {
  readonly isEmpty: boolean;
  readonly #befores: GameFunction[];
  readonly #afters: GameFunction[];
  readonly #isPinus: boolean;
  readonly #onThrow: (error: unknown) => void;

  constructor(befores: unknown, afters: unknown, isPinus: boolean, onThrow: (error: unknown) => void) {
    this.#befores = stepsOf(befores, 'before');
    this.#afters = stepsOf(afters, 'after').reverse();
    this.isEmpty = this.#befores.length + this.#afters.length === 0;
    this.#isPinus = isPinus;
    this.#onThrow = onThrow;
  }

  get hasAfters(): boolean {
    return this.#afters.length > 0;
  }

  /** The first error skips the rest. */
  before(route: RouteRecord, message: unknown, session: unknown, done: Callback): void {
    let index = 0;
    const next: Callback = (error, response, options) => {
      const at = index++;
      const filter = error ? undefined : this.#befores[at];
      if (!filter) return done(error, response, options);
      try {
        const outcome = this.#isPinus
          ? filter(route, message, session, next)
          : filter(message, session, next);
        if (isThenable(outcome))
          outcome.then(undefined, (thrown) => this.#recover(thrown, index === at + 1, next));
      } catch (thrown) {
        this.#recover(thrown, index === at + 1, next);
      }
    };
    next();
  }

  /** All of them run, and each decides which error the next one sees. */
  after(
    error: unknown,
    route: RouteRecord,
    message: unknown,
    session: unknown,
    response: unknown,
    done: Callback,
  ): void {
    let index = 0;
    const next: Callback = (passed) => {
      const at = index++;
      const filter = this.#afters[at];
      if (!filter) return done(passed, response);
      try {
        const outcome = this.#isPinus
          ? filter(passed, route, message, session, response, next)
          : filter(passed, message, session, response, next);
        if (isThenable(outcome))
          outcome.then(undefined, (thrown) => this.#recover(thrown, index === at + 1, next));
      } catch (thrown) {
        this.#recover(thrown, index === at + 1, next);
      }
    };
    next(error);
  }

  /** pomelo would leave the client waiting for ever. */
  #recover(thrown: unknown, stillOwesNext: boolean, next: Callback): void {
    this.#onThrow(thrown);
    if (stillOwesNext) next(thrown || new Error('A filter failed'));
  }
}
