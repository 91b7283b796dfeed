import { RpcError } from '../../../protocol/errors.js';
import { quote } from '../../../protocol/text.js';
import type { HookContext } from '../../api/context.js';
import { finishesWithin } from '../../base/async.js';
import type { ClientWarnings } from '../../base/log.js';
import type { Config } from '../../config/config.js';
import type { ClientSession } from '../../session/client-session.js';
import type { Channels } from '../channels.js';
import { AWAY_MS, type Entry, type Exit } from './entries.js';
import type { Exchange } from './exchange.js';

const MAX_INFO_BYTES = 1024;

export interface AttendanceParts {
  readonly config: Config;
  readonly channels: Channels;
  readonly warnings: ClientWarnings;
  readonly contextFor: (session: ClientSession) => HookContext;
}

/** The readings of one session's `info` in one channel. They run one at a time, and at most one waits. */
interface Readings {
  last?: Promise<unknown>;
  waiting?: Promise<void>;
}

interface Visitor {
  readonly channels: Map<string, Readings>;
  /** The milliseconds for which it has had no connection. */
  away: number;
  hasNewData?: boolean;
}

/** What goes with a session to its next node. It may rest in Redis, so its layout is stored data. */
export interface SavedAttendance {
  moves: number;
  away: number;
  entries: [channel: string, entry: Pick<Entry, 'id' | 'info' | 'since'>][];
}

const idOf = ({ uid, id }: ClientSession) => uid ?? id;

/** Keeps an entry for each of this node's sessions in each channel where it is present. */
export class Attendance {
  readonly #parts: AttendanceParts;
  readonly #exchange: Exchange;
  readonly #reviewsOf: (channel: string, session: ClientSession) => Promise<unknown>;
  readonly #visitors = new Map<ClientSession, Visitor>();
  readonly #moves = new WeakMap<ClientSession, number>();

  /** `reviewsOf` resolves when the channel's rule has answered for the session's present user. */
  constructor(
    parts: AttendanceParts,
    exchange: Exchange,
    reviewsOf: (channel: string, session: ClientSession) => Promise<unknown>,
  ) {
    this.#parts = parts;
    this.#exchange = exchange;
    this.#reviewsOf = reviewsOf;
  }

  channelsOf(session: ClientSession): string[] {
    return [...(this.#visitors.get(session)?.channels.keys() ?? [])];
  }

  /** Reads the session's `info` and announces it. A failure is logged, so the promise may be ignored. */
  enter(channel: string, session: ClientSession): Promise<void> {
    const readings = this.#readingsOf(channel, session);
    if (readings.waiting) return readings.waiting;
    const { channels, warnings } = this.#parts;
    const reading = channels.parts.transactions.outside(async () => {
      await readings.last;
      // The wait lets a login finish its bind, join and set, so that the function sees only the result.
      await new Promise(setImmediate);
      await this.#reviewsOf(channel, session);
      readings.waiting = undefined;
      await this.#read(channel, session, readings);
    });
    readings.last = reading.catch((err: unknown) =>
      warnings.error({ err, channel, session: session.id, uid: session.uid }, 'presence failed'),
    );
    return (readings.waiting = reading);
  }

  leave(channel: string, session: ClientSession, is: Exit['is'] = 'gone'): void {
    const channels = this.#visitors.get(session)?.channels;
    if (!channels?.delete(channel)) return;
    if (channels.size === 0) this.#visitors.delete(session);
    this.#withdraw(channel, session, is);
  }

  onData(session: ClientSession): void {
    const visitor = this.#visitors.get(session);
    if (visitor) visitor.hasNewData = true;
  }

  sweep(ms: number): void {
    for (const [session, visitor] of this.#visitors) {
      const wasOnline = visitor.away < AWAY_MS;
      visitor.away = session.connection ? 0 : visitor.away + ms;
      if (wasOnline !== visitor.away < AWAY_MS)
        for (const [channel, entry] of this.#entriesOf(session)) this.#announce(channel, session, entry);
      if (!visitor.hasNewData) continue;
      visitor.hasNewData = false;
      for (const channel of visitor.channels.keys()) void this.enter(channel, session);
    }
  }

  /** Removes a session that moves to another node. Readers keep its entries until that node announces them. */
  take(session: ClientSession): SavedAttendance | undefined {
    const moves = this.#moves.get(session);
    if (moves === undefined) return undefined;
    const saved = { moves, away: this.#visitors.get(session)?.away ?? 0, entries: this.#entriesOf(session) };
    for (const channel of this.channelsOf(session)) this.leave(channel, session, 'moved');
    return saved;
  }

  restore(session: ClientSession, { moves, away, entries }: SavedAttendance): void {
    this.#moves.set(session, moves + 1);
    for (const [channel, entry] of entries) {
      this.#readingsOf(channel, session);
      this.#visitors.get(session)!.away = away;
      this.#announce(channel, session, entry);
    }
  }

  #readingsOf(channel: string, session: ClientSession): Readings {
    const visitor: Visitor = this.#visitors.get(session) ?? {
      channels: new Map(),
      away: session.connection ? 0 : AWAY_MS,
    };
    const readings = visitor.channels.get(channel) ?? {};
    visitor.channels.set(channel, readings);
    this.#visitors.set(session, visitor);
    if (!this.#moves.has(session)) this.#moves.set(session, 0);
    return readings;
  }

  #entriesOf(session: ClientSession): SavedAttendance['entries'] {
    return this.channelsOf(session).flatMap((channel): SavedAttendance['entries'] => {
      const entry = this.#exchange.entryOf(channel, session.id);
      return entry ? [[channel, { id: entry.id, info: entry.info, since: entry.since }]] : [];
    });
  }

  async #read(channel: string, session: ClientSession, readings: Readings): Promise<void> {
    const id = idOf(session);
    const isThere = () => this.#visitors.get(session)?.channels.get(channel) === readings;
    const entry = () => this.#exchange.entryOf(channel, session.id);
    if (!isThere()) return;
    const info = await this.#infoOf(channel, session).catch((error: unknown) => {
      // The last `info` stays, unless it was another user's.
      if (isThere() && entry()?.id !== id) this.#withdraw(channel, session, 'gone');
      throw error;
    });
    // A change of the user has asked for another reading.
    if (!isThere() || id !== idOf(session)) return;
    if (info === undefined) this.#withdraw(channel, session, 'gone');
    else if (entry()?.id !== id || entry()?.info !== info)
      this.#announce(channel, session, { id, info, since: Date.now() });
  }

  async #infoOf(channel: string, session: ClientSession): Promise<string | undefined> {
    const { channels, config, contextFor } = this.#parts;
    const rule = channels.rules.for(channel);
    if (!rule?.options.presence) return undefined;
    const where = `The presence info of ${quote(rule.pattern)}`;
    const work = Promise.resolve(
      rule.options.presence(channels.eventFor(channel, rule, session), contextFor(session)),
    );
    if (!(await finishesWithin(config.callTimeout, work)))
      throw new RpcError('TIMEOUT', `${where} took longer than callTimeout`);
    const value = await work;
    if (value instanceof Error) throw value;
    if (value === undefined || value === null) return undefined;
    const info = channels.parts.dialects.values.write(where, value);
    if (info === undefined) throw new TypeError(`${where} cannot be written as JSON`);
    if (Buffer.byteLength(info) > MAX_INFO_BYTES)
      throw new RpcError('TOO_LARGE', `${where} is over the limit of ${MAX_INFO_BYTES} bytes`);
    rule.checkInfo?.(info);
    return info;
  }

  #announce(channel: string, session: ClientSession, entry: SavedAttendance['entries'][number][1]): void {
    const online = this.#visitors.get(session)!.away < AWAY_MS;
    const moves = this.#moves.get(session)!;
    this.#exchange.announce(channel, { ...entry, is: 'here', session: session.id, moves, online });
  }

  #withdraw(channel: string, session: ClientSession, is: Exit['is']): void {
    this.#exchange.announce(channel, { is, session: session.id, moves: this.#moves.get(session)! });
  }
}
