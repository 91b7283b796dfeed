import { Activity } from '../base/async.js';
import type { Clock } from '../base/clock.js';
import { shuttingDown } from '../base/common-errors.js';
import type { Founding } from './directory.js';
import type { RoomKind } from './kind.js';
import { LiveRoom, type RoomParts } from './room.js';
import { LEFT, type LiveSeat } from './seat.js';
import { REPLACED } from './seats.js';
import { RoomStats } from './stats.js';

const CHECK_EVERY_MS = 1000;
/** The full check of a large state is made so seldom that it takes one part in this many of the time. */
const CHECK_SHARE = 200;

export interface HostParts extends Omit<RoomParts, 'activity' | 'firstStates' | 'onSeated' | 'onEnding'> {
  readonly clock: Clock;
  kindOf(name: string): RoomKind;
}

/** The rooms that run on this node. */
export class RoomHost {
  readonly rooms = new Map<string, LiveRoom>();
  readonly stats = new Map<string, RoomStats>();
  readonly #parts: HostParts;
  readonly #forRooms: RoomParts;
  #isClosed = false;

  constructor(parts: HostParts) {
    this.#parts = parts;
    this.#forRooms = {
      ...parts,
      activity: new Activity(),
      firstStates: new WeakSet(),
      onSeated: (seat) => this.#onSeated(seat),
      onEnding: ({ id }) => {
        this.rooms.delete(id);
        parts.directory.remove(id);
      },
    };
  }

  find(kind: string, id: string): LiveRoom | undefined {
    const room = this.rooms.get(id);
    return room?.kind.name === kind ? room : undefined;
  }

  /** `opened` resolves when `onCreate` has run. Players can queue for the room before that. */
  create(founding: Founding): { room: LiveRoom; opened: Promise<void> } {
    if (this.#isClosed) throw shuttingDown();
    const kind = this.#parts.kindOf(founding.kind);
    if (!this.stats.has(kind.name)) this.stats.set(kind.name, new RoomStats());
    const id = this.#parts.directory.add(founding);
    const room = new LiveRoom(id, kind, founding, this.stats.get(kind.name)!, this.#forRooms);
    this.rooms.set(id, room);
    const { activity } = this.#forRooms;
    activity.begin();
    return { room, opened: room.open().finally(() => activity.end()) };
  }

  reload(kinds: ReadonlyMap<string, RoomKind>): void {
    for (const room of [...this.rooms.values()]) room.reload(kinds.get(room.kind.name));
  }

  /** Runs on each tick of the daemon's clock. */
  checkStates(): void {
    const { now } = this.#parts.clock;
    for (const room of this.rooms.values()) {
      if (now < room.nextCheck || !room.isRunning) continue;
      // A hook that waits may have made half of its changes.
      if (!room.turns.isIdle && room.kind.tickRate === 0) continue;
      const began = performance.now();
      room.checkState();
      // The game may have changed an object that it kept, from a timer of its own.
      if (room.kind.tickRate === 0) room.sender.send();
      room.nextCheck =
        now + Math.max(CHECK_EVERY_MS, Math.min((performance.now() - began) * CHECK_SHARE, 4000));
    }
  }

  /** Ends every room, and resolves when each `onEnd` has run. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (const room of [...this.rooms.values()])
      room.end({ reason: 'SHUTDOWN', message: 'The daemon is shutting down' });
    await this.#forRooms.activity.idle();
  }

  /** An owner has one seat in rooms of a kind, so a new seat frees the old one. */
  #onSeated({ room, owner, holder }: LiveSeat): void {
    const before = this.rooms.get(this.#parts.directory.confirm(room.id, owner) ?? '');
    const old = before?.seats.of(owner);
    if (old) before!.seats.release(old, old.holder?.sessionId === holder?.sessionId ? LEFT : REPLACED);
  }
}
