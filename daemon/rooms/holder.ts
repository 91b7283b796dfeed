// A room and a player's session meet only through these two interfaces, so they need not be on the same node.
import type { RoomEnding, Seating } from '../../protocol/rooms.js';
import type { ByteString } from '../encoding/frames.js';
import type { Push } from '../encoding/push.js';

export interface WholeState {
  readonly tick: number;
  readonly inputSeen: number;
  readonly ticks: boolean;
  /** The room's terms as JSON. */
  readonly terms: ByteString;
  readonly bytes: ByteString;
}

/** One update of a room's state. Every seat's patch starts with `shared`. */
export interface Update {
  readonly tick: number;
  readonly shared: ByteString;
}

export interface SeatInfo extends Omit<Seating, 'handle'> {
  readonly uid: string | undefined;
  /** Whether `onJoin` has just made it. */
  readonly isNew: boolean;
  /** How many pushes the seat has had before those that follow. */
  readonly pushCount: number;
  /** Some pushes that the session has missed are no longer kept. */
  readonly hasGap: boolean;
}

/**
 * Why a holder lets go without leaving.
 *
 * - `moving`: its session goes on at another node, so the seat stays online for a moment.
 * - `lost`: its session has ended, and the client will try to get a new one.
 * - `closed`: its client is gone for good. Only a user's seat is still held.
 */
export type Parting = 'moving' | 'lost' | 'closed';

/** A seat, as the session that holds it sees it. */
export interface HeldSeat {
  setOnline(online: boolean): void;
  /** Throws if the input does not fit its schema. */
  takeInput(number: number, input: unknown, emptyTables: boolean): void;
  /** The holder's `onWhole` follows. */
  askForWhole(): void;
  letGo(why: Parting): void;
}

/** The session that holds a seat, as the room sees it. A holder is used for one `onSeated` only. */
export interface Holder {
  /** Once this has been false, the holder asks for a whole state before it takes patches again. */
  readonly takesPatches: boolean;
  onSeated(seat: HeldSeat, info: SeatInfo): void;
  /** Comes after every update of the state, also when `patch` is empty. */
  onPatch(update: Update, inputSeen: number, patch: ByteString): void;
  onWhole(whole: WholeState): void;
  /** The patches that follow would not fit the holder's state. */
  onStale(): void;
  onPush(push: Push): void;
  /** Nothing follows, and the session should look for its seat again. */
  onMoved(): void;
  /** Nothing follows. `last` is for a client that lacks some patches. */
  onEnded(ending: RoomEnding, last?: WholeState): void;
}
