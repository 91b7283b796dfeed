import type { Dialect } from './dialect.js';
import type { Frame } from './frames.js';

/** What may happen to a channel's message while it waits for a reader who is behind. */
export interface Shedding {
  readonly channel: string;
  /** A newer message with this key replaces it. Without a key it is dropped when room runs out, oldest first. */
  readonly key: string | undefined;
}

/** One message on its way to any number of sessions. It is encoded once for each dialect among them. */
export class Push {
  readonly route: string;
  /** The data as it was when pushed; later changes to the app's object do not reach it. */
  readonly json: string;
  shedding: Shedding | undefined;
  readonly #frames: (Frame | undefined)[] = [];

  constructor(route: string, json: string) {
    this.route = route;
    this.json = json;
  }

  frameFor(dialect: Dialect): Frame {
    return (this.#frames[dialect.index] ??= dialect.pushFrame(this));
  }
}
