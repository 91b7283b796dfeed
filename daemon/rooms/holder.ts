// A room and a player's session meet only through these two interfaces, so they need not be on the same node.
import type { RoomEnding } from '../../protocol/rooms.js';
import type { ByteString } from '../encoding/frames.js';
import type { Push } from '../encoding/push.js';

export interface WholeState {
  readonly tick: number;
  readonly inputSeen: number;
  /** The room's terms as JSON. */
  readonly terms: ByteString;
  readonly bytes: ByteString;
}

/** A seat, as the session that holds it sees it. */
export interface HeldSeat {
  readonly ticks: boolean;
  setOnline(online: boolean): void;
  /** Throws if the input does not fit its schema. */
  takeInput(number: number, input: unknown, emptyTables: boolean): void;
  /** The holder's `onWhole` follows. */
  askForWhole(): void;
  leave(): void;
  /** The session has ended. `mayReturn` says whether its client will try to get a new one. */
  vacate(mayReturn: boolean): void;
  /** The session has another user now, or none. */
  onUser(uid: string | undefined): void;
}

/** The session that holds a seat, as the room sees it. */
export interface Holder {
  readonly sessionId: string;
  /** Once this has been false, the holder asks for a whole state before it takes patches again. */
  readonly takesPatches: boolean;
  onSeated(seat: HeldSeat): void;
  /** Comes after every update of the state, also when `patch` is empty. */
  onPatch(tick: number, inputSeen: number, patch: ByteString): void;
  onWhole(whole: WholeState): void;
  /** The patches that follow would not fit the holder's state. */
  onStale(): void;
  onPush(push: Push): void;
  /** Nothing follows. `last` is for a client that lacks some patches. */
  onEnded(ending: RoomEnding, last?: WholeState): void;
}
