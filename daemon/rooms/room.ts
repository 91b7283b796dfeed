import { RpcError, limitError, messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { type RoomEnding, type RoomInfo, roomRoute } from '../../protocol/rooms.js';
import { readValue } from '../../protocol/values.js';
import type { HookContext } from '../api/context.js';
import type { Session } from '../api/session.js';
import { type Activity, finishesWithin, isThenable } from '../base/async.js';
import { internalError } from '../base/common-errors.js';
import type { ClientWarnings } from '../base/log.js';
import type { TransactionTracker } from '../base/transactions.js';
import { asRpcError } from '../calls/failures.js';
import type { Config } from '../config/config.js';
import type { Dialects } from '../encoding/dialects.js';
import type { Directory, Founding } from './directory.js';
import type { Endings } from './endings.js';
import { GameRoom } from './game-objects.js';
import type { RoomKind } from './kind.js';
import { RoomClock } from './room-clock.js';
import type { LiveSeat } from './seat.js';
import { Seats } from './seats.js';
import { RoomSender } from './sender.js';
import { StateError } from './state/tracker.js';
import type { RoomStats } from './stats.js';
import type { Ticker } from './ticker.js';
import { Turns } from './turns.js';

/** Players hear of the end after `onEnd`, but a slow one keeps them waiting no longer than this. */
const END_WAIT_MS = 2000;

/** What all rooms of a daemon share. */
export interface RoomParts {
  readonly config: Config;
  readonly warnings: ClientWarnings;
  readonly dialects: Dialects;
  readonly transactions: TransactionTracker;
  readonly ticker: Ticker;
  readonly directory: Directory;
  readonly endings: Endings;
  /** Counts the rooms that are ending, so that a drain can wait for them. */
  readonly activity: Activity;
  /** The first states that the game's hooks have returned. */
  readonly firstStates: WeakSet<object>;
  contextFor(session: Session | undefined): HookContext;
  onSeated(seat: LiveSeat): void;
  onEnding(room: LiveRoom): void;
}

/** One running room: its data, and its life from `onCreate` to `onEnd`. The game gets `forGame`. */
export class LiveRoom {
  readonly id: string;
  readonly params: unknown;
  readonly isPrivate: boolean;
  /** Whether the app made it, and no player. */
  readonly byServer: boolean;
  readonly parts: RoomParts;
  readonly stats: RoomStats;
  readonly forGame = new GameRoom(this);
  readonly seats = new Seats(this);
  readonly sender = new RoomSender(this);
  readonly clock: RoomClock;
  readonly turns: Turns;
  /** The context of the hooks that no session causes. */
  readonly context: HookContext;
  readonly players: Record<string, object> = {};
  state: object = {};
  kind: RoomKind;
  phase: 'starting' | 'running' | 'ending' | 'ended' = 'starting';
  locked = false;
  result: unknown;
  hasFailed = false;
  /** When the state is next checked in full, on the daemon's clock. */
  nextCheck = 0;
  #lastFault: string | undefined;
  #earlyEnding: RoomEnding | undefined;

  constructor(id: string, kind: RoomKind, founding: Founding, stats: RoomStats, parts: RoomParts) {
    this.id = id;
    this.kind = kind;
    this.params = founding.params;
    this.isPrivate = founding.isPrivate;
    this.byServer = founding.creator === undefined;
    this.stats = stats;
    this.parts = parts;
    this.clock = new RoomClock(this);
    this.context = this.newContext();
    this.turns = new Turns(
      {
        onTurnOver: () => this.sender.schedule(),
        onOverdue: (name, ms) => this.warn({ ms }, `The room has waited too long for ${name}, and goes on`),
      },
      (work) => parts.transactions.outside(work),
    );
  }

  get isRunning(): boolean {
    return this.phase === 'running';
  }

  get info(): RoomInfo {
    return { id: this.id, params: this.params, players: this.seats.all.length, seats: this.kind.seats };
  }

  /** Runs `onCreate` and `onLoad`. If either fails, the room never was, and has no `onEnd`. */
  async open(): Promise<void> {
    const first = () => this.kind.hooks.onCreate?.(this.forGame, this.context);
    const load = async (state: object) => {
      this.state = state;
      await this.#load();
      if (this.phase !== 'starting') return;
      this.phase = 'running';
      this.sender.restart();
      this.clock.run();
      if (this.#earlyEnding) this.end(this.#earlyEnding);
    };
    try {
      await this.inTurn('onCreate', () =>
        this.withFirstState('onCreate', 'state', first, () => this.state, load),
      );
    } catch (error) {
      this.phase = 'ended';
      this.parts.onEnding(this);
      throw error;
    }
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

  /** Runs the hook that gives a first state, checks its result, and passes it to `use`. */
  withFirstState<Result>(
    name: string,
    part: 'state' | 'player',
    hook: () => unknown,
    inPlace: () => object,
    use: (value: object) => Result,
  ): Result | Promise<Result> {
    const check = (given: unknown = inPlace()) => {
      const { shape } = this.kind;
      const { firstStates, config } = this.parts;
      if (given instanceof Error) throw given;
      if (!isObject(given)) throw new StateError(`It must return an object; to refuse, throw an RpcError`);
      if (firstStates.has(given))
        this.warn({}, `${name} returned the same object twice, so its changes are shared. Return a new one`);
      firstStates.add(given);
      shape.fillDefaults(part, given);
      shape.assertFits(part, given);
      const size = shape.sizeOf(
        part === 'state' ? given : {},
        part === 'state' ? {} : { given },
        config.maxRoomBytes,
      );
      if (size > config.maxRoomBytes) throw this.#tooLarge();
      return use(given);
    };
    const result = hook();
    return isThenable(result) ? Promise.resolve(result).then(check) : check(result);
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
    this.locked = locked;
    this.parts.directory.update(this.id, { locked });
  }

  /** Goes on with a reloaded app's code and schemas. */
  reload(kind: RoomKind | undefined): void {
    if (!kind) return this.fail('The app no longer has this kind of room');
    const hadLoad = this.kind.hooks.onLoad !== undefined;
    const running = this.isRunning;
    try {
      const parts = Object.values(this.players).map((player) => ['player', player] as const);
      for (const [part, value] of running ? [['state', this.state] as const, ...parts] : []) {
        kind.shape.fillDefaults(part, value);
        kind.shape.assertFits(part, value);
      }
    } catch (error) {
      return this.fail("The room no longer fits the app's schema; a new field needs a default", error);
    }
    if (!running && this.phase !== 'starting') return;
    this.kind = kind;
    this.parts.directory.update(this.id, { seats: kind.seats });
    if (!running) return;
    this.sender.restart();
    this.clock.run();
    if (!hadLoad) void this.inTurn('onLoad', () => this.#load()).catch(() => undefined);
  }

  /** Checks what a patch does not look at: the size, hidden fields, and rules such as `minimum`. */
  checkState(): void {
    const { shape } = this.kind;
    const { maxRoomBytes } = this.parts.config;
    try {
      if (shape.sizeOf(this.state, this.players, maxRoomBytes) > maxRoomBytes) throw this.#tooLarge();
      const fault = shape.faultIn(this.state, this.players);
      // A value that stays wrong while it changes is logged once.
      const sameness = fault?.replace(/[\d.-]+/g, '');
      if (fault && sameness !== this.#lastFault)
        this.warn({ why: fault }, "The room's state breaks its schema");
      this.#lastFault = sameness ?? this.#lastFault;
    } catch (error) {
      this.fail("The room's state cannot be kept", error);
    }
  }

  /** Ends the room because of a fault in the game. The cause may name hidden fields, so only the log has it. */
  fail(what: string, cause?: unknown): void {
    const known = asRpcError(cause);
    const fields = cause instanceof StateError || known ? { why: messageOf(cause) } : { err: cause };
    this.parts.warnings.error({ ...this.#logFields, ...fields }, `${what}, so the room ends`);
    this.sender.stop();
    this.hasFailed = true;
    const detail = known?.error === 'TOO_LARGE' ? `: ${known.message}` : ". The daemon's log has the details";
    this.end({ reason: 'FAILED', message: what + detail });
  }

  end(ending: RoomEnding): void {
    if (this.phase === 'starting') this.#earlyEnding ??= ending;
    if (!this.isRunning) return;
    this.phase = 'ending';
    this.result = ending.result;
    this.clock.stop();
    this.stats.onEnd(ending.reason);
    this.parts.onEnding(this);
    const told = { ...ending, result: readValue(this.toJson('result', ending.result)) };
    this.parts.activity.begin();
    void this.parts.transactions.outside(() => this.#finish(told)).finally(() => this.parts.activity.end());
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

  #tooLarge(): RpcError {
    const { maxRoomBytes } = this.parts.config;
    return limitError('TOO_LARGE', "The room's state is too large", 'maxRoomBytes', maxRoomBytes);
  }

  async #load(): Promise<void> {
    const local = await this.kind.hooks.onLoad?.(this.forGame, this.context);
    if (local !== undefined) this.forGame.local = local;
  }

  async #finish(ending: RoomEnding): Promise<void> {
    const { callTimeout } = this.parts.config;
    const ctx = Object.assign(this.newContext(), { reason: ending.reason });
    // Whatever has ended the room runs to its own end first, and a method's reply goes out before the news.
    await new Promise(setImmediate);
    const onEnd = () => this.guarded('onEnd', () => this.kind.hooks.onEnd?.(this.forGame, ctx));
    const done = this.turns.run('onEnd', callTimeout, onEnd);
    await finishesWithin(END_WAIT_MS, done);
    this.sender.send();
    this.phase = 'ended';
    const seats = this.seats.all.filter(({ phase }) => phase === 'seated');
    this.parts.endings.remember(
      seats.map(({ key }) => key),
      ending,
    );
    for (const seat of seats) {
      seat.holder?.onEnded(ending, this.sender.wholeFor(seat));
      seat.holder = undefined;
    }
    this.sender.stop();
    await finishesWithin(callTimeout, done);
  }
}
