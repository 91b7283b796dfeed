import type { ClientWarnings } from '../../base/log.js';
import { SetMap } from '../../base/set-map.js';
import type { ClientSession } from '../../session/client-session.js';
import type { Exchange } from './exchange.js';
import { PresenceList, type Reader } from './list.js';
import { HERE } from './roster.js';

/** Which of this node's sessions read which channel's list. A list exists only while it has a reader. */
export class Lists {
  readonly #exchange: Exchange;
  readonly #warnings: ClientWarnings;
  readonly #lists = new Map<string, PresenceList>();
  readonly #channelsOf = new SetMap<ClientSession, string>();

  constructor(exchange: Exchange, warnings: ClientWarnings) {
    this.#exchange = exchange;
    this.#warnings = warnings;
  }

  all(): Iterable<PresenceList> {
    return this.#lists.values();
  }

  get(channel: string): PresenceList | undefined {
    return this.#lists.get(channel);
  }

  channelsOf(session: ClientSession): ReadonlySet<string> {
    return this.#channelsOf.get(session);
  }

  readerOf(channel: string, session: ClientSession): Reader | undefined {
    return this.#lists.get(channel)?.readers.get(session);
  }

  add(channel: string, session: ClientSession, reader: Reader): void {
    (this.#lists.get(channel) ?? this.#open(channel)).readers.set(session, reader);
    this.#channelsOf.add(session, channel);
  }

  /** Returns whether the session was a reader. */
  remove(channel: string, session: ClientSession): boolean {
    const list = this.#lists.get(channel);
    if (!list?.readers.delete(session)) return false;
    this.#channelsOf.delete(session, channel);
    if (list.readers.size > 0) return true;
    list.close();
    this.#lists.delete(channel);
    this.#exchange.stopListening(channel);
    return true;
  }

  #open(channel: string): PresenceList {
    const exchange = this.#exchange;
    const list = new PresenceList(channel, () => exchange.askForReports(channel), this.#warnings);
    exchange.listen(channel);
    for (const entry of exchange.entriesIn(channel)) list.roster.apply(HERE, entry);
    this.#lists.set(channel, list);
    return list;
  }
}
