import { type RpcError, limitError, messageOf } from '../../protocol/errors.js';
import { type RoomEnding, type RoomInfo, roomRoute } from '../../protocol/rooms.js';
import { readValue } from '../../protocol/values.js';
import type { HookContext } from '../api/context.js';
import type { Session } from '../api/session.js';
import { Activity, finishesWithin, isThenable } from '../base/async.js';
import type { Clock } from '../base/clock.js';
import { internalError } from '../base/common-errors.js';
import type { ClientWarnings } from '../base/log.js';
import type { TransactionTracker } from '../base/transactions.js';
import { asRpcError } from '../calls/failures.js';
import type { Config } from '../config/config.js';
import type { Dialects } from '../encoding/dialects.js';
import type {
  Founding,
  RoomClaim,
  RoomDirectory,
  RoomPlace,
  RoomReport,
  TakenRoom,
} from '../engine/room-directory.js';
import { Admissions } from './admissions.js';
import { elsewhere, roomOver } from './errors.js';
import { GameRoom } from './game-objects.js';
import type { RoomKind } from './kind.js';
import type { Arrivals } from './matching/arrivals.js';
import { RoomClock } from './room-clock.js';
import type { LiveSeat } from './seat.js';
import { Seats } from './seats.js';
import { RoomSender } from './sender.js';
import { type Origins, SharedObjects } from './shared-objects.js';
import { StateError } from './state/tracker.js';
import type { RoomStats } from './stats.js';
import type { Ticker } from './ticker.js';
import { Turns } from './turns.js';

/** What keeps the rooms of a cluster's node safe. */
export interface Keeper {
  /** While this is false, another node may have taken this one's rooms. */
  readonly holdsLease: boolean;
  onStarted(room: LiveRoom, taken: TakenRoom): void;
  /** Resolves when a checkpoint has the room as it is now. It is `undefined` if that would take long. */
  saveSoon(room: LiveRoom): Promise<void> | undefined;
}

/** What all rooms of a daemon share. */
export interface RoomParts {
  readonly config: Config;
  readonly clock: Clock;
  readonly warnings: ClientWarnings;
  readonly dialects: Dialects;
  readonly transactions: TransactionTracker;
  readonly ticker: Ticker;
  readonly directory: RoomDirectory;
  readonly keeper: Keeper | undefined;
  /** The first states that the game's hooks have returned, and the objects within them. */
  readonly firstStates: Origins;
  readonly contextFor: (session: Session | undefined) => HookContext;
  /** Frees the seat that the owner of `newer` has in another room. */
  readonly unseat: (kind: string, place: RoomPlace, newer: LiveSeat) => void;
  readonly onEnding: (room: LiveRoom, ending: RoomEnding) => void;
}

/** One room on this node: its data, and the ways to run the game's code on it. The game gets `forGame`. */
export class LiveRoom implements RoomClaim {
  readonly id: string;
  readonly epoch: number;
  readonly founding: Founding;
  readonly parts: RoomParts;
  readonly stats: RoomStats;
  readonly forGame = new GameRoom(this);
  readonly seats = new Seats(this);
  readonly admissions = new Admissions(this);
  readonly sender = new RoomSender(this);
  readonly sharedObjects = new SharedObjects();
  readonly clock: RoomClock;
  readonly turns: Turns;
  /** Counts the calls and joins that have reached the room, so that a move can wait for them. */
  readonly visits = new Activity();
  /** The context of the hooks that no session causes. */
  readonly context: HookContext;
  params: unknown;
  players: Record<string, object> = {};
  state: object = {};
  kind: RoomKind;
  /** A room that is `gone` is another node's business now. */
  phase: 'starting' | 'running' | 'ending' | 'ended' | 'gone' = 'starting';
  /** Set while the room is about to move. It resolves when the room has left. */
  leaving: Promise<void> | undefined;
  /** False while the store has not confirmed that the room is still this node's. */
  isConfirmed = true;
  /** It changes each time that the room goes back to a checkpoint. */
  life = 0;
  locked = false;
  /** Set in a room that a queue has made. */
  arrivals: Arrivals | undefined;
  result: unknown;
  hasFailed = false;
  /** Set if the room was told to end before it had started. */
  earlyEnding: RoomEnding | undefined;

  constructor({ id, epoch, founding }: TakenRoom, kind: RoomKind, stats: RoomStats, parts: RoomParts) {
    this.id = id;
    this.epoch = epoch;
    this.founding = founding;
    this.kind = kind;
    this.stats = stats;
    this.parts = parts;
    this.clock = new RoomClock(this);
    this.context = this.newContext();
    this.turns = new Turns(
      {
        mayStart: () => this.mayRun || !this.isRunning,
        onTurnOver: () => this.sender.schedule(),
        onOverdue: (name, ms) => this.warn({ ms }, `The room has waited too long for ${name}, and goes on`),
      },
      (work) => parts.transactions.outside(work),
    );
  }

  get isRunning(): boolean {
    return this.phase === 'running';
  }

  /** While this is false the room stands still, since another node may be running it. */
  get mayRun(): boolean {
    return this.isConfirmed && this.parts.keeper?.holdsLease !== false;
  }

  get info(): RoomInfo {
    const { id, founding, seats, kind } = this;
    return { id, params: readValue(founding.params), players: seats.all.length, seats: kind.seats };
  }

  get report(): RoomReport {
    const { id, epoch, locked, seats, kind } = this;
    return { id, epoch, locked, owners: seats.owners, founding: { ...this.founding, seats: kind.seats } };
  }

  /** The error for what comes to a room that is not running. */
  absence(): RpcError {
    return this.phase === 'gone' ? elsewhere() : roomOver();
  }

  /** Goes on after the room has stood still. */
  wake(): void {
    if (!this.isRunning || !this.mayRun) return;
    this.sender.schedule();
    this.turns.wake();
    this.clock.plan();
  }

  /** Runs a hook that a caller waits for. It rejects with an error that the caller may see. */
  async inTurn<Result>(name: string, work: () => Result): Promise<Awaited<Result>> {
    const { callTimeout } = this.parts.config;
    const done = this.turns.run(name, callTimeout, work);
    try {
      if (await finishesWithin(callTimeout, done)) return await done;
    } catch (error) {
      if (!asRpcError(error)) this.logFailure(name, error);
      throw asRpcError(error) ?? internalError();
    }
    throw limitError('TIMEOUT', `${name} took too long`, 'callTimeout', callTimeout);
  }

  /** Runs a hook that nobody waits for, and logs its failure. */
  guarded(name: string, hook: () => unknown): Promise<unknown> | undefined {
    try {
      const result = hook();
      if (isThenable(result)) return Promise.resolve(result).catch((error) => this.logFailure(name, error));
    } catch (error) {
      this.logFailure(name, error);
    }
    return undefined;
  }

  setLocked(locked: boolean): void {
    if (locked !== this.locked) this.sender.schedule();
    this.locked = locked;
    this.tellDirectory((directory) => directory.update(this, { seats: this.kind.seats, locked }));
  }

  /** A change that Redis has missed is made up for when this node is back. */
  tellDirectory(change: (directory: RoomDirectory) => Promise<unknown>): void {
    change(this.parts.directory).catch(() => undefined);
  }

  /** Ends the room because of a fault in the game. The cause may name hidden fields, so only the log has it. */
  fail(what: string, cause?: unknown): void {
    const known = asRpcError(cause);
    const fields = cause instanceof StateError || known ? { why: messageOf(cause) } : { err: cause };
    this.parts.warnings.error({ ...this.#logFields, ...fields }, `${what}, so the room ends`);
    this.sender.stop();
    this.hasFailed = true;
    const detail = known?.error === 'TOO_LARGE' ? `. ${known.message}` : ". The daemon's log has the details";
    this.end({ reason: 'FAILED', message: what + detail });
  }

  end(ending: RoomEnding): void {
    if (this.phase === 'starting') this.earlyEnding ??= ending;
    if (!this.isRunning) return;
    this.phase = 'ending';
    this.result = ending.result;
    this.clock.stop();
    this.parts.onEnding(this, { ...ending, result: readValue(this.toJson('result', ending.result)) });
  }

  /** `name` says in a warning which of the room's values could not be sent whole. */
  toJson(name: string, value: unknown): string | undefined {
    return this.parts.dialects.values.write(roomRoute(this.kind.name, name), value);
  }

  newContext(): HookContext {
    const context = this.parts.contextFor(undefined);
    const { log } = context;
    return Object.defineProperty(context, 'log', { get: () => log.child(this.#logFields) });
  }

  warn(fields: object, message: string): void {
    this.parts.warnings.warn({ ...this.#logFields, ...fields }, message);
  }

  logFailure(name: string, error: unknown): void {
    const fields = error instanceof StateError ? { why: error.message } : { err: error };
    this.parts.warnings.error({ ...this.#logFields, ...fields }, `${name} failed`);
  }

  get #logFields(): Record<string, string> {
    return { kind: this.kind.name, room: this.id };
  }
}
