import { stateTooLarge } from './first-state.js';
import type { LiveRoom } from './room.js';

const EVERY_MS = 1000;
const LONGEST_PAUSE_MS = 4000;
/** Large states, and many rooms, are checked so seldom that all checks take one part in this many of the time. */
const SHARE = 200;

interface Known {
  nextCheck: number;
  lastFault?: string;
}

/** Checks what a patch does not look at: the size, hidden fields, and rules such as `minimum`. */
export class StateChecks {
  readonly #known = new WeakMap<LiveRoom, Known>();

  /** Runs on each tick of the daemon's clock. */
  checkIfDue(room: LiveRoom, now: number, roomCount: number): void {
    const known = this.#knownOf(room);
    // A hook that waits may have made half of its changes.
    if (now < known.nextCheck || !room.isRunning || (!room.turns.isIdle && room.kind.tickRate === 0)) return;
    const began = performance.now();
    this.#report(room, faultIn(room));
    // The game may have changed an object that it kept, from a timer of its own.
    if (room.kind.tickRate === 0) room.sender.send();
    known.nextCheck =
      now + Math.max(EVERY_MS, Math.min((performance.now() - began) * roomCount * SHARE, LONGEST_PAUSE_MS));
  }

  /** A room in a test is often over before its first check is due. */
  checkLast(room: LiveRoom): void {
    try {
      this.#report(room, room.kind.shape.faultIn(room.state, room.players));
    } catch (error) {
      room.logFailure("The check of the room's last state", error);
    }
  }

  #knownOf(room: LiveRoom): Known {
    let known = this.#known.get(room);
    if (!known) this.#known.set(room, (known = { nextCheck: 0 }));
    return known;
  }

  #report(room: LiveRoom, fault: string | undefined): void {
    const known = this.#knownOf(room);
    // A value that stays wrong while it changes is logged once.
    const sameness = fault?.replace(/[\d.-]+/g, '');
    if (fault && sameness !== known.lastFault)
      room.warn({ why: fault }, "The room's state breaks its schema");
    known.lastFault = sameness ?? known.lastFault;
    const shared = room.sharedObjects.takeChanged();
    if (shared)
      room.warn(
        { field: shared },
        'Several rooms or players share an object that has changed. Give each its own, as structuredClone makes',
      );
  }
}

function faultIn(room: LiveRoom): string | undefined {
  const { state, players, kind, parts } = room;
  const { maxRoomBytes } = parts.config;
  try {
    if (kind.shape.sizeOf(state, players, maxRoomBytes) > maxRoomBytes) throw stateTooLarge(maxRoomBytes);
    return kind.shape.faultIn(state, players);
  } catch (error) {
    return void room.fail("The room's state cannot be kept", error);
  }
}
