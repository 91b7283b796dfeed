import { RpcError, limitError } from '../../protocol/errors.js';
import { type CloseReason, USER_PUSH } from '../../protocol/handshake.js';
import { Ledger } from '../../protocol/ledger.js';
import { type Session, toUid } from '../api/session.js';
import { createResumeToken, randomId, secretsMatch } from '../base/tokens.js';
import type { TransactionTracker } from '../base/transactions.js';
import type { Config } from '../config/config.js';
import type { Dialect } from '../encoding/dialect.js';
import type { Dialects } from '../encoding/dialects.js';
import type { ByteString, Frame } from '../encoding/frames.js';
import { Push, gapPush } from '../encoding/push.js';
import type { Connection } from './connection.js';
import type { Flusher } from './flusher.js';
import type { Inbox, RateBucket } from './inbox.js';
import { Outbox, type OutboxOwner, type OutboxSnapshot, type RoomTraffic } from './outbox.js';
import { receiptFrame } from './receipts.js';
import { SessionData, type SessionState } from './session-data.js';

/** The parts of the daemon that all sessions share. */
export interface SessionHost {
  readonly config: Config;
  readonly flusher: Flusher;
  readonly dialects: Dialects;
  readonly transactions: TransactionTracker;
  createInbox(session: ClientSession): Inbox;
  bind(session: ClientSession, uid: string): Promise<void>;
  unbind(session: ClientSession): void;
  end(session: ClientSession, closeReason: CloseReason): void;
  onUnsendable(session: ClientSession, error: unknown): void;
  onData?: (session: ClientSession) => void;
}

/** The session as another node holds it now. */
export interface MovedSession extends Session {
  describe(): SessionState;
  forward(frame: ByteString): void;
}

export interface SessionSnapshot extends SessionState {
  token: string;
  dialect: string;
  abilities: Abilities;
  attempt: number;
  boundAt: number;
  received: number;
  acknowledged: number;
  outbox: OutboxSnapshot;
  /** The first release does not send these. */
  rateBuckets?: RateBucket[];
  rooms?: unknown;
}

export interface Abilities {
  resume: boolean;
  streams: boolean;
  emptyTables: boolean;
  /** The client may send calls with an idempotency key, and is told who its user is. */
  keys?: boolean;
}

export function closeReasonFor({ error, message }: RpcError, reconnect: boolean): CloseReason {
  return { reason: message, error, reconnect };
}

export const sessionEnded = ({ reason }: CloseReason) =>
  new RpcError('CANCELLED', `The session ended: ${reason}`);

/** The session of a client that is connected to this daemon. Apps see it as a `Session`. */
export class ClientSession implements Session, OutboxOwner {
  readonly id: string;
  address = '';
  readonly dialect: Dialect;
  readonly abilities: Abilities;
  readonly ledger: Ledger<Frame> | undefined;
  readonly outbox: Outbox;
  connection: Connection | undefined;
  /** Set from its first join of a room. */
  rooms: RoomTraffic | undefined;
  /** Whether its first handshake was answered. */
  welcomed = false;
  /** Set when the session has ended. */
  closeReason: CloseReason | undefined;
  /** The latest resume attempt that was taken up. */
  attempt = 0;
  /** When the resume window closes, on the daemon's clock; 0 while the client is here. */
  expiry = 0;
  /** When it was bound. This is wall-clock time, because nodes share no other clock. */
  boundAt = 0;
  /** Counts unfinished work that must end before the session may move. */
  settling = 0;
  /** The session is about to move, so its waiting calls start even if the client is not reading. */
  leaving = false;
  #uid: string | undefined;
  #moved: MovedSession | undefined;
  readonly #host: SessionHost;
  readonly #token: string | undefined;
  #inbox: Inbox | undefined;
  #data: SessionData | undefined;
  /** Rate limits that came from another node, until the inbox takes them. */
  #rateBuckets: RateBucket[] | undefined;
  #receiptSent = 0;
  #bytesSinceReceipt = 0;

  constructor(host: SessionHost, dialect: Dialect, abilities: Abilities, past?: SessionSnapshot) {
    this.#host = host;
    this.id = past?.id ?? randomId();
    this.dialect = dialect;
    this.abilities = abilities;
    this.ledger = abilities.resume ? new Ledger(past?.received, past?.acknowledged) : undefined;
    this.#token = past?.token ?? (abilities.resume ? createResumeToken(this.id) : undefined);
    this.outbox = new Outbox(this, host.flusher, host.config.maxPendingBytes, this.ledger);
    if (!past) return;
    this.#uid = past.uid;
    this.#data = new SessionData(host.config.maxSessionBytes, past.data);
    this.address = past.address;
    this.attempt = past.attempt;
    this.boundAt = past.boundAt;
    this.#rateBuckets = past.rateBuckets;
    this.welcomed = true;
    this.outbox.restore(past.outbox);
  }

  get uid(): string | undefined {
    return this.#moved ? this.#moved.uid : this.#uid;
  }

  set uid(uid: string | undefined) {
    this.#uid = uid;
  }

  get<Value>(key: string): Value | undefined {
    return (this.#moved ?? this.#data)?.get(key) as Value | undefined;
  }

  keys(): string[] {
    return (this.#moved ?? this.#data)?.keys() ?? [];
  }

  set(key: string, value: unknown): Promise<void> {
    if (this.#moved) return this.#moved.set(key, value);
    (this.#data ??= new SessionData(this.#host.config.maxSessionBytes)).set(
      key,
      value,
      this.#host.dialects.values,
    );
    this.#host.onData?.(this);
    return Promise.resolve();
  }

  async bind(uid: string): Promise<void> {
    await (this.#moved?.bind(uid) ?? this.#host.bind(this, toUid(uid)));
  }

  unbind(): Promise<void> {
    return this.#moved?.unbind() ?? Promise.resolve(this.#host.unbind(this));
  }

  push(route: string, data?: unknown): void {
    const push = this.#host.dialects.createPush(route, data);
    this.#host.transactions.hold(() => this.deliver(push));
  }

  kick(reason = 'kick', { reconnect = false } = {}): Promise<void> {
    const { transactions } = this.#host;
    if (transactions.current) return transactions.whenCommitted(() => this.kick(reason, { reconnect }));
    if (this.#moved) return this.#moved.kick(reason, { reconnect });
    this.#host.end(this, {
      reason: String(reason).slice(0, 1024),
      error: reconnect ? 'CLOSED' : 'KICKED',
      reconnect,
    });
    return Promise.resolve();
  }

  /** What a log line or a reply shows of a session. */
  toJSON(): object {
    return { id: this.id, uid: this.uid, address: this.address };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }

  get token(): string | undefined {
    return this.#token;
  }

  /** True until the session ends or moves to another node. */
  get isHere(): boolean {
    return !this.closeReason && !this.#moved;
  }

  /** True if the client has received a resume token. */
  get canResume(): boolean {
    return this.ledger !== undefined && this.welcomed;
  }

  get isSettled(): boolean {
    return this.settling === 0 && (this.#inbox?.isSettled ?? true);
  }

  get hasRunningCalls(): boolean {
    return this.#inbox?.hasRunningCalls ?? false;
  }

  describe(): SessionState {
    return (
      this.#moved?.describe() ?? {
        id: this.id,
        uid: this.#uid,
        address: this.address,
        data: this.#data?.entries() ?? [],
      }
    );
  }

  snapshot(): SessionSnapshot {
    const { abilities, attempt, boundAt } = this;
    const { received, acknowledged } = this.ledger!;
    const books = { received, acknowledged, outbox: this.outbox.snapshot() };
    return {
      ...this.describe(),
      token: this.#token!,
      dialect: this.dialect.key,
      abilities,
      attempt,
      boundAt,
      rateBuckets: [...(this.#rateBuckets ?? []), ...(this.#inbox?.rateBuckets?.() ?? [])],
      rooms: this.rooms?.snapshot(),
      ...books,
    };
  }

  takeRateBucket(key: string): RateBucket | undefined {
    const bucket = this.#rateBuckets?.find((each) => each.key === key);
    this.#rateBuckets = this.#rateBuckets?.filter((each) => each !== bucket);
    return bucket;
  }

  prepareToMove(forStreams: RpcError): void {
    this.leaving = true;
    this.abortStreams(forStreams);
    this.onSpace();
  }

  /** Handlers and app code that still hold this object reach the session through it, wherever it is. */
  handOver(moved: MovedSession): void {
    this.#moved = moved;
    this.rooms?.letGo('moving');
    this.outbox.divert((frame) => moved.forward(frame));
  }

  get dataBytes(): number {
    return this.#data?.bytes ?? 0;
  }

  get inboxIsFull(): boolean {
    return this.#inbox?.full ?? false;
  }

  isClaimedBy(token: string): boolean {
    return this.#token !== undefined && secretsMatch(token, this.#token);
  }

  /** A client resends a keyed call only as the user who made it. */
  announceUser(user: string | undefined): void {
    if (this.abilities.keys && this.welcomed) this.deliver(new Push(USER_PUSH, JSON.stringify({ user })));
  }

  deliver(push: Push): void {
    let frame: Frame;
    try {
      frame = push.frameFor(this.dialect);
    } catch (error) {
      // The push fits the protos of the node that made it, and this session began with others.
      this.#host.onUnsendable(this, error);
      frame = gapPush({ reason: 'cluster' }).frameFor(this.dialect);
    }
    this.outbox.send(frame, push.shedding);
  }

  receive(bytes: Buffer, start: number, end: number): void {
    const { ledger } = this;
    if (ledger) {
      ledger.received++;
      this.#bytesSinceReceipt += end - start;
      // Replies carry receipts along; notifies alone must not fill the client's window.
      const { maxInFlight, maxPendingBytes } = this.#host.config;
      if (
        (ledger.received - this.#receiptSent) * 2 >= maxInFlight ||
        this.#bytesSinceReceipt * 16 >= maxPendingBytes
      ) {
        this.outbox.schedule();
      }
    }
    (this.#inbox ??= this.#host.createInbox(this)).receive(bytes, start, end);
  }

  acknowledge(count: number): void {
    this.ledger!.acknowledge(count);
    this.outbox.onAcknowledged();
  }

  /** The count for the next receipt, or `undefined` if the client already has it. */
  get owedCount(): number | undefined {
    if (!this.ledger) return undefined;
    const count = this.#inbox?.countBeforeWaiting ?? this.ledger.received;
    return count > this.#receiptSent ? count : undefined;
  }

  takeReceipt(): Frame | undefined {
    const count = this.owedCount;
    if (count === undefined) return undefined;
    this.#receiptSent = count;
    this.#bytesSinceReceipt = 0;
    return receiptFrame(count);
  }

  gapFrame(channel: string, dropped: number): Frame {
    return gapPush({ reason: 'slow', channel, dropped }).frameFor(this.dialect);
  }

  onSpace(): void {
    this.#inbox?.onSpace();
  }

  onOverflow(): void {
    const { maxPendingBytes } = this.#host.config;
    this.#host.end(
      this,
      closeReasonFor(
        limitError('SLOW_READER', 'The client is too far behind', 'maxPendingBytes', maxPendingBytes),
        true,
      ),
    );
  }

  abortStreams(error: RpcError): void {
    this.#inbox?.abortStreams(error);
  }

  abortCalls(error: RpcError): void {
    this.#inbox?.abortAll(error);
  }
}
