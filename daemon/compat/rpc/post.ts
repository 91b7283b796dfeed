import { Activity } from '../../deadline.js';

/** How the daemon carries letters to a server in another process. */
export type Courier = (to: string, letters: string[]) => Promise<unknown>;

interface Parcel {
  letters: string[];
  onLost: ((error: unknown) => void)[];
}

/**
 * Carries letters between servers, as JSON. Calls, answers and pushes all go this one way, so that each server
 * gets another's in the order sent, and never within the sender's own turn of the event loop.
 */
export class Post {
  /** Counts the letters under way, and whatever else a stop should wait for. */
  readonly activity = new Activity();
  readonly #inboxes = new Map<string, (letter: string) => void>();
  readonly #courier: Courier;
  #parcels = new Map<string, Parcel>();

  constructor(courier: Courier) {
    this.#courier = courier;
  }

  open(id: string, inbox: (letter: string) => void): void {
    this.#inboxes.set(id, inbox);
  }

  send(to: string, letter: string, onLost?: (error: unknown) => void): void {
    if (this.#parcels.size === 0) {
      this.activity.begin();
      setImmediate(this.#dispatch);
    }
    let parcel = this.#parcels.get(to);
    if (!parcel) this.#parcels.set(to, (parcel = { letters: [], onLost: [] }));
    parcel.letters.push(letter);
    if (onLost && !this.#inboxes.has(to)) parcel.onLost.push(onLost);
  }

  deliver(to: string, letters: string[]): void {
    const inbox = this.#inboxes.get(to)!;
    for (const letter of letters) inbox(letter);
  }

  readonly #dispatch = (): void => {
    const parcels = this.#parcels;
    this.#parcels = new Map();
    for (const [to, parcel] of parcels) {
      if (this.#inboxes.has(to)) this.deliver(to, parcel.letters);
      else void this.#ship(to, parcel);
    }
    this.activity.end();
  };

  async #ship(to: string, { letters, onLost }: Parcel): Promise<void> {
    this.activity.begin();
    try {
      await this.#courier(to, letters);
    } catch (error) {
      for (const report of onLost) report(error);
    }
    this.activity.end();
  }
}
