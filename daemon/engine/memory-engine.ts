import { Fifo } from '../../protocol/fifo.js';
import { SetMap } from '../set-map.js';
import type { Engine, HistoryLimits } from './engine.js';

/** What a channel and an entry cost beside their text, so that floods of tiny ones count too. */
const CHANNEL_OVERHEAD = 512;
const ENTRY_OVERHEAD = 32;

interface History {
  readonly entries: Fifo<string>;
  expiry: number;
}

/** The engine of a daemon that stands alone. */
export class MemoryEngine implements Engine {
  readonly #maxHistoryBytes: number;
  /** The channel with the oldest last publication comes first. */
  readonly #histories = new Map<string, History>();
  readonly #users = new SetMap<string, string>();
  readonly #channels = new SetMap<string, string>();
  #historyBytes = 0;

  constructor(maxHistoryBytes: number) {
    this.#maxHistoryBytes = maxHistoryBytes;
  }

  remember(channel: string, json: string, { size, ttl }: HistoryLimits): void {
    let history = this.#live(channel);
    if (!history) this.#historyBytes += CHANNEL_OVERHEAD;
    history ??= { entries: new Fifo(), expiry: 0 };
    this.#histories.delete(channel);
    this.#histories.set(channel, history);
    history.expiry = performance.now() + ttl;
    history.entries.push(json);
    this.#historyBytes += json.length + ENTRY_OVERHEAD;
    while (history.entries.length > size) this.#dropOldest(channel, history);
    for (const [name, stalest] of this.#historyBytes > this.#maxHistoryBytes ? this.#histories : []) {
      while (this.#historyBytes > this.#maxHistoryBytes && stalest.entries.length > 0)
        this.#dropOldest(name, stalest);
      if (this.#historyBytes <= this.#maxHistoryBytes) break;
    }
  }

  history(channel: string): Promise<string[]> {
    return Promise.resolve(this.#live(channel)?.entries.toArray() ?? []);
  }

  addUser(channel: string, uid: string): Promise<void> {
    this.#users.add(channel, uid);
    this.#channels.add(uid, channel);
    return Promise.resolve();
  }

  removeUser(channel: string, uid: string): Promise<void> {
    this.#users.delete(channel, uid);
    this.#channels.delete(uid, channel);
    return Promise.resolve();
  }

  usersOf(channel: string): Promise<string[]> {
    return Promise.resolve([...this.#users.get(channel)]);
  }

  channelsOf(uid: string): Promise<string[]> {
    return Promise.resolve([...this.#channels.get(uid)]);
  }

  async destroy(channel: string): Promise<void> {
    this.#forget(channel);
    await Promise.all([...this.#users.get(channel)].map((uid) => this.removeUser(channel, uid)));
  }

  /** Frees expired histories. One behind a channel with a longer `ttl` waits its turn, and is never served meanwhile. */
  sweep(): void {
    for (const channel of this.#histories.keys()) if (this.#live(channel)) break;
  }

  #live(channel: string): History | undefined {
    const history = this.#histories.get(channel);
    if (!history || history.expiry > performance.now()) return history;
    return void this.#forget(channel);
  }

  #forget(channel: string): void {
    const history = this.#histories.get(channel);
    while (history && history.entries.length > 0) this.#dropOldest(channel, history);
  }

  #dropOldest(channel: string, { entries }: History): void {
    this.#historyBytes -= entries.shift()!.length + ENTRY_OVERHEAD;
    if (entries.length > 0) return;
    this.#histories.delete(channel);
    this.#historyBytes -= CHANNEL_OVERHEAD;
  }
}
