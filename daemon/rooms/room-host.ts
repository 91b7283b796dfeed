import type { RoomEnding } from '../../protocol/rooms.js';
import { Activity } from '../base/async.js';
import type { TakenRoom } from '../engine/room-directory.js';
import { elsewhere } from './errors.js';
import type { RoomKind } from './kind.js';
import { LiveRoom, type RoomParts } from './room.js';
import { reload, startAgain, startNew } from './starting.js';
import { StateChecks } from './state-checks.js';
import { RoomStats } from './stats.js';
import { abandon, finish, halt, remainsOf } from './stopping.js';

const NEVER_WAS: RoomEnding = { reason: 'FAILED', message: 'The room could not be made' };
const LOST: RoomEnding = {
  reason: 'FAILED',
  message: "The room's node was lost, and no checkpoint could be used",
};
export const SHUTDOWN: RoomEnding = { reason: 'SHUTDOWN', message: 'The daemon is shutting down' };

export interface HostParts extends Omit<RoomParts, 'firstStates' | 'onEnding'> {
  readonly kinds: () => ReadonlyMap<string, RoomKind>;
}

/** The rooms that run on this node. */
export class RoomHost {
  readonly rooms = new Map<string, LiveRoom>();
  readonly stats = new Map<string, RoomStats>();
  /** Counts the rooms that start or end, so that a drain can wait for their hooks. */
  readonly activity = new Activity();
  /** The node is draining, and takes no more rooms. */
  isClosed = false;
  readonly #parts: HostParts;
  readonly #forRooms: RoomParts;
  readonly #starting = new Map<string, Promise<LiveRoom>>();
  readonly #checks = new StateChecks();

  constructor(parts: HostParts) {
    this.#parts = parts;
    this.#forRooms = {
      ...parts,
      firstStates: new WeakMap(),
      onEnding: (room, ending) => void this.#track(() => this.#finish(room, ending)),
    };
  }

  /** Starts the room if it is placed here and does not run yet. Rejects with `elsewhere`, or with the error of `onCreate`. */
  get(id: string): LiveRoom | Promise<LiveRoom> {
    const known = this.#starting.get(id) ?? this.rooms.get(id);
    if (known) return known;
    const starting = this.#track(() => this.#start(id)).finally(() => this.#starting.delete(id));
    this.#starting.set(id, starting);
    return starting;
  }

  reload(kinds: ReadonlyMap<string, RoomKind>): void {
    for (const room of [...this.rooms.values()]) reload(room, kinds.get(room.kind.name));
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(): void {
    for (const room of this.rooms.values()) {
      room.seats.checkMoving();
      room.arrivals?.checkPulse();
      this.#checks.checkIfDue(room, this.#parts.clock.now, this.rooms.size);
    }
  }

  /** Ends every room, and resolves when each `onEnd` has run. */
  async endAll(): Promise<void> {
    this.isClosed = true;
    for (const room of [...this.rooms.values()]) room.end(SHUTDOWN);
    await this.activity.idle();
  }

  /** Forgets a room that is another node's business now. */
  drop(room: LiveRoom): void {
    this.#forget(room);
    if (room.phase !== 'ended') abandon(room);
  }

  async #finish(room: LiveRoom, ending: RoomEnding): Promise<void> {
    await finish(room, ending, () => this.#forget(room));
    // The log has the cause of a failure already.
    if (this.#parts.config.checkOutput && ending.reason !== 'FAILED') this.#checks.checkLast(room);
  }

  async #start(id: string): Promise<LiveRoom> {
    const { directory, kinds, keeper, warnings } = this.#parts;
    const taken = this.isClosed ? undefined : await directory.take(id).catch(() => undefined);
    if (!taken) throw elsewhere();
    const kind = kinds().get(taken.founding.kind);
    if (!kind || (!taken.isNew && taken.checkpoint === undefined)) {
      warnings.warn({ kind: taken.founding.kind, room: id }, LOST.message);
      await this.#discard(taken, LOST);
      throw elsewhere();
    }
    if (!this.stats.has(kind.name)) this.stats.set(kind.name, new RoomStats());
    const room = new LiveRoom(taken, kind, this.stats.get(kind.name)!, this.#forRooms);
    this.rooms.set(id, room);
    try {
      await (taken.isNew ? startNew(room) : startAgain(room, taken));
    } catch (error) {
      halt(room);
      this.#forget(room);
      if (!taken.isNew) room.logFailure('Reading the checkpoint', error);
      await this.#discard(taken, taken.isNew ? NEVER_WAS : LOST);
      throw taken.isNew ? error : elsewhere();
    }
    keeper?.onStarted(room, taken);
    return room;
  }

  /** If this fails, the room stays due on this node, and is tried again. */
  async #discard(taken: TakenRoom, ending: RoomEnding): Promise<void> {
    await this.#parts.directory.remove(taken, remainsOf({ ending })).catch(() => undefined);
  }

  #forget(room: LiveRoom): void {
    if (this.rooms.get(room.id) === room) this.rooms.delete(room.id);
  }

  #track<Result>(work: () => Promise<Result>): Promise<Result> {
    this.activity.begin();
    return this.#parts.transactions.outside(work).finally(() => this.activity.end());
  }
}
