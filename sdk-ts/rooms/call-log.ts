import { readValue } from '../../protocol/values.js';

const MAX_CALLS = 1000;
const MAX_CHARS = 1024 * 1024;

/** What the event `restored` of a room gives. */
export interface Restoration {
  /** The tick that the room goes on from. */
  tick: number;
  /** This client's calls that ran, or may have run, and whose changes the room has lost. The oldest comes first. */
  undone: { method: string; params: unknown }[];
  /** It is false if older calls were undone too, which the client no longer remembers. */
  complete: boolean;
}

/** The latest calls that a room may have run, to tell the game which of them a checkpoint lacks. */
export class CallLog {
  #calls: { id: number; method: string; json: string }[] = [];
  #chars = 0;
  #latestForgotten = 0;

  add(id: number, method: string, json: string): void {
    this.#calls.push({ id, method, json });
    this.#chars += json.length;
    while (this.#calls.length > MAX_CALLS || this.#chars > MAX_CHARS) {
      const oldest = this.#calls.shift()!;
      this.#chars -= oldest.json.length;
      this.#latestForgotten = Math.max(this.#latestForgotten, oldest.id);
    }
  }

  /** `lastCall` is the id of the latest call that the room still has. */
  after(lastCall: number): Omit<Restoration, 'tick'> {
    const undone = this.#calls
      .filter(({ id }) => id > lastCall)
      .sort((a, b) => a.id - b.id)
      .map(({ method, json }) => ({ method, params: readValue(json) }));
    return { undone, complete: this.#latestForgotten <= lastCall };
  }
}
