import type { ChannelStorage, HistoryEntry, RecentHistory } from '../engine.js';
import type { RedisLink } from './link.js';
import { MEMBERSHIP, RECENT_HISTORY } from './scripts.js';

export interface StorageAccess {
  /** Throws `UNAVAILABLE` while cut off. */
  requireLink(): RedisLink;
  position(): Promise<string>;
  /** After `position`, waits for the events of these entries that their nodes have stored and not yet published. */
  awaitPublications(channel: string, entries: HistoryEntry[]): Promise<void> | undefined;
}

function readEntry(entry: string): HistoryEntry {
  const end = entry.indexOf('\n');
  return { stamp: entry.slice(0, end), json: entry.slice(end + 1) };
}

/** History as a list for each channel, and added users as a set in each direction. */
export class RedisStorage implements ChannelStorage {
  readonly #access: StorageAccess;

  constructor(access: StorageAccess) {
    this.#access = access;
  }

  async history(channel: string): Promise<HistoryEntry[]> {
    const [stored] = await Promise.all([
      this.#read('LRANGE', `history:${channel}`, 0, -1),
      this.#access.position(),
    ]);
    const entries = stored.map(readEntry);
    await this.#access.awaitPublications(channel, entries);
    return entries;
  }

  async recentHistory(channel: string, maxBytes: number): Promise<RecentHistory> {
    const link = this.#access.requireLink();
    const [[dropped, newestFirst]] = await Promise.all([
      link.script<[number, string[]]>(RECENT_HISTORY, [channel, maxBytes, channel.length]),
      this.#access.position(),
    ]);
    const entries = newestFirst.reverse().map(readEntry);
    await this.#access.awaitPublications(channel, entries);
    return { entries, dropped };
  }

  addUser(channel: string, uid: string): Promise<void> {
    return this.#change('add', channel, uid);
  }

  removeUser(channel: string, uid: string): Promise<void> {
    return this.#change('remove', channel, uid);
  }

  usersOf(channel: string): Promise<string[]> {
    return this.#read('SMEMBERS', `users:${channel}`);
  }

  channelsOf(uid: string): Promise<string[]> {
    return this.#read('SMEMBERS', `channels:${uid}`);
  }

  destroy(channel: string): Promise<void> {
    return this.#change('destroy', channel);
  }

  async #read(command: string, key: string, ...rest: number[]): Promise<string[]> {
    const link = this.#access.requireLink();
    return link.command(command, [link.keyPrefix + key, ...rest]);
  }

  async #change(...args: string[]): Promise<void> {
    await this.#access.requireLink().script(MEMBERSHIP, args);
  }
}
