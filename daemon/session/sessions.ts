import { RpcError, limitError, messageOf } from '../../protocol/errors.js';
import type { CloseReason } from '../../protocol/handshake.js';
import { quote } from '../../protocol/text.js';
import type { Clock } from '../base/clock.js';
import type { ClientWarnings } from '../base/log.js';
import { SetMap } from '../base/set-map.js';
import { secretsMatch, sessionIdOf } from '../base/tokens.js';
import type { TransactionTracker } from '../base/transactions.js';
import type { Config } from '../config/config.js';
import type { Dialects } from '../encoding/dialects.js';
import { type ClientSession, type SessionHost, closeReasonFor, sessionEnded } from './client-session.js';
import { Flusher } from './flusher.js';
import type { Inbox } from './inbox.js';

/** Tells the other parts of the daemon what happens to a session. */
export interface SessionListener {
  createInbox(session: ClientSession): Inbox;
  /** A session was added under this id or user, or was removed. */
  onIndexed(audience: 'session' | 'user', name: string, present: boolean): void;
  onBind(session: ClientSession): Promise<void>;
  onUnbind(session: ClientSession): void;
  onDrop(session: ClientSession): void;
  onEnd(session: ClientSession, closeReason: CloseReason): void;
}

interface KickRecord {
  token: string;
  closeReason: CloseReason;
  expiry: number;
}

const EXPIRED: CloseReason = {
  reason: 'The client did not come back in time',
  error: 'EXPIRED',
  reconnect: true,
};
const DISCONNECTED: CloseReason = {
  reason: 'The session goes on elsewhere',
  error: 'CLOSED',
  reconnect: true,
};
const REPLACED: CloseReason = { reason: 'The user signed in elsewhere', error: 'KICKED', reconnect: false };

export const alreadyBound = (uid: string) =>
  new RpcError('FORBIDDEN', `The session is bound to ${quote(uid)} already; unbind it first`);

/** More than the excess is freed, so that the search for sessions to end seldom runs. */
const BUDGET_AFTER_SHEDDING = 0.9;

/** All sessions of this daemon, by id and by user, and the end of each. */
export class Sessions implements SessionHost {
  readonly config: Config;
  readonly dialects: Dialects;
  readonly flusher: Flusher;
  readonly transactions: TransactionTracker;
  /** Hears of each `set`, in an app that has presence. */
  onData: SessionHost['onData'];
  readonly #clock: Clock;
  readonly #warnings: ClientWarnings;
  readonly #listener: SessionListener;
  readonly #byId = new Map<string, ClientSession>();
  readonly #byUid = new SetMap<string, ClientSession>();
  /** Sessions without a connection, the longest waiting first. */
  readonly #waiting = new Set<ClientSession>();
  /** Kicked sessions. A client that missed its kick must not come back as a new login and displace a newer one. */
  readonly #kicks = new Map<string, KickRecord>();

  constructor(
    config: Config,
    clock: Clock,
    dialects: Dialects,
    warnings: ClientWarnings,
    transactions: TransactionTracker,
    listener: SessionListener,
  ) {
    this.transactions = transactions;
    this.config = config;
    this.dialects = dialects;
    this.flusher = new Flusher(config.maxTotalPendingBytes, () => this.#shedLargest());
    this.#clock = clock;
    this.#warnings = warnings;
    this.#listener = listener;
    clock.onTick(() => this.#expire());
  }

  get size(): number {
    return this.#byId.size;
  }

  get waitingCount(): number {
    return this.#waiting.size;
  }

  all(): Iterable<ClientSession> {
    return this.#byId.values();
  }

  get(id: string): ClientSession | undefined {
    return this.#byId.get(id);
  }

  ofUser(uid: string): Iterable<ClientSession> {
    return this.#byUid.get(uid);
  }

  add(session: ClientSession): void {
    this.#byId.set(session.id, session);
    this.#listener.onIndexed('session', session.id, true);
    this.#indexUser(session, true);
  }

  /** Takes a session from another node, to wait here until `expiry`. */
  adopt(session: ClientSession, expiry: number): void {
    session.expiry = expiry;
    this.add(session);
    this.#waiting.add(session);
  }

  /** Forgets a session without ending it. */
  remove(session: ClientSession): void {
    this.#byId.delete(session.id);
    this.#waiting.delete(session);
    this.#listener.onIndexed('session', session.id, false);
    this.#indexUser(session, false);
  }

  /** Ends a session because its user has a newer one. */
  replace(session: ClientSession): void {
    this.end(session, REPLACED);
  }

  /** Closes a session's connection, and reads nothing more from it. */
  disconnect(session: ClientSession): void {
    if (!session.connection) return;
    session.connection.cut();
    this.drop(session, DISCONNECTED);
  }

  onUnsendable({ id }: ClientSession, error: unknown): void {
    this.#warnings.warn(
      { session: id, why: messageOf(error) },
      'A push does not fit the protos that a session began with',
    );
  }

  createInbox(session: ClientSession): Inbox {
    return this.#listener.createInbox(session);
  }

  /** Returns the session that this resume token belongs to. */
  claimedBy(token: string): ClientSession | undefined {
    const session = this.#byId.get(sessionIdOf(token));
    return session?.isClaimedBy(token) ? session : undefined;
  }

  kickOf(token: string): CloseReason | undefined {
    const kick = this.#kicks.get(sessionIdOf(token));
    return kick && secretsMatch(token, kick.token) ? kick.closeReason : undefined;
  }

  async bind(session: ClientSession, uid: string): Promise<void> {
    if (session.uid === uid || session.closeReason) return;
    if (session.uid !== undefined) throw alreadyBound(session.uid);
    if (this.config.singleSession) for (const older of [...this.ofUser(uid)]) this.replace(older);
    session.uid = uid;
    session.boundAt = Date.now();
    session.announceUser(uid);
    this.#indexUser(session, true);
    await this.#listener.onBind(session);
  }

  unbind(session: ClientSession): void {
    if (session.uid === undefined || session.closeReason) return;
    this.#listener.onUnbind(session);
    this.#indexUser(session, false);
    session.uid = undefined;
    session.announceUser(undefined);
  }

  /** The session has lost its connection: it waits if its client can resume, and ends otherwise. */
  drop(session: ClientSession, closeReason: CloseReason): void {
    if (!session.canResume) return this.end(session, closeReason);
    // A resume that fails does not restart the resume window.
    session.expiry ||= this.#clock.after(this.config.resumeWindow);
    this.#waiting.add(session);
    this.#listener.onDrop(session);
  }

  stopWaiting(session: ClientSession): void {
    this.#waiting.delete(session);
  }

  /** Ends the session that has waited longest, to make space for a new one. Returns false if none waits. */
  evictWaiting(why: RpcError): boolean {
    const [longest] = this.#waiting;
    if (longest) this.end(longest, closeReasonFor(why, true));
    return longest !== undefined;
  }

  end(session: ClientSession, closeReason: CloseReason): void {
    if (!session.isHere) return;
    session.closeReason = closeReason;
    this.remove(session);
    if (closeReason.error === 'KICKED') this.#rememberKick(session, closeReason);
    const slow = closeReason.error === 'SLOW_READER';
    if (slow)
      this.#warnings.warn(
        { session: session.id, uid: session.uid, why: closeReason.reason },
        'Closed a slow reader',
      );
    if (!slow) session.connection?.attachEarly();
    session.outbox.close(!slow);
    session.connection?.dismiss(closeReason);
    session.abortCalls(sessionEnded(closeReason));
    this.#listener.onEnd(session, closeReason);
  }

  #indexUser(session: ClientSession, present: boolean): void {
    const { uid } = session;
    if (uid === undefined) return;
    if (present) this.#byUid.add(uid, session);
    else this.#byUid.delete(uid, session);
    this.#listener.onIndexed('user', uid, present);
  }

  #rememberKick({ id, token }: ClientSession, closeReason: CloseReason): void {
    if (token === undefined) return;
    const [oldest] = this.#kicks.keys();
    if (oldest !== undefined && this.#kicks.size >= this.config.maxClients) this.#kicks.delete(oldest);
    this.#kicks.set(id, { token, closeReason, expiry: this.#clock.after(this.config.resumeWindow) });
  }

  #expire(): void {
    const { now } = this.#clock;
    for (const session of this.#waiting) if (session.expiry <= now) this.end(session, EXPIRED);
    for (const [id, { expiry }] of this.#kicks) {
      if (expiry > now) break;
      this.#kicks.delete(id);
    }
  }

  /** Waiting sessions go before connected ones, and among each the one that holds the most. */
  #shedLargest(): void {
    const budget = this.config.maxTotalPendingBytes;
    const why = limitError(
      'SLOW_READER',
      'The daemon holds too much for its clients',
      'maxTotalPendingBytes',
      budget,
    );
    const holders = [...this.all()].filter(({ outbox }) => outbox.share > 0);
    const fairShare = budget / this.size;
    // Ending a waiting session that holds very little would free almost nothing.
    const goesFirst = (session: ClientSession) =>
      Number(!session.connection && session.outbox.share * 16 > fairShare);
    for (const session of holders.sort(
      (a, b) => goesFirst(b) - goesFirst(a) || b.outbox.share - a.outbox.share,
    )) {
      if (this.flusher.pendingBytes <= budget * BUDGET_AFTER_SHEDDING) break;
      this.end(session, closeReasonFor(why, true));
    }
  }
}
