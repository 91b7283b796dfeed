import type { RedisLink } from './link.js';

const NAMES_PER_COMMAND = 1000;

/** The topics that this node hears. Changes are gathered, and reach Redis as few commands. */
export class Watches {
  readonly #counts = new Map<string, number>();
  /** Topics whose subscription must be added (true) or removed (false). */
  #changes = new Map<string, boolean>();
  #link: RedisLink | undefined;
  #pending: Promise<void> | undefined;

  /** Resolves once all changes so far are in force. */
  get pending(): Promise<void> | undefined {
    return this.#pending;
  }

  has(key: string): boolean {
    return this.#counts.has(key);
  }

  add(key: string): void {
    const count = this.#counts.get(key) ?? 0;
    this.#counts.set(key, count + 1);
    if (count === 0) this.#change(key, true);
  }

  remove(key: string): void {
    const count = this.#counts.get(key) ?? 0;
    if (count > 1) this.#counts.set(key, count - 1);
    else if (this.#counts.delete(key)) this.#change(key, false);
  }

  /** Subscribes a new link to every watched topic. */
  attach(link: RedisLink | undefined): void {
    this.#link = link;
    this.#changes.clear();
    for (const key of this.#counts.keys()) this.#change(key, true);
  }

  #change(key: string, wanted: boolean): void {
    if (!this.#link) return;
    if (this.#changes.size === 0) {
      const pending = Promise.all([this.#pending, Promise.resolve().then(() => this.#apply())]).then(() => {
        if (this.#pending === pending) this.#pending = undefined;
      });
      this.#pending = pending;
    }
    this.#changes.set(key, wanted);
  }

  async #apply(): Promise<void> {
    const link = this.#link;
    const changes = [...this.#changes];
    this.#changes = new Map();
    if (!link) return;
    const confirmations: Promise<void>[] = [];
    for (let at = 0; at < changes.length; at += NAMES_PER_COMMAND) {
      const part = changes.slice(at, at + NAMES_PER_COMMAND);
      const [added, removed] = [true, false].map((kind) =>
        part.filter(([, wanted]) => wanted === kind).map(([key]) => key),
      );
      if (added!.length > 0) confirmations.push(link.subscribe(added!));
      if (removed!.length > 0) link.unsubscribe(removed!);
    }
    await Promise.all(confirmations);
  }
}
