// What the daemon and the SDKs say to each other about rooms. The wire page describes it.
import type { ErrorBody } from './errors.js';

/** A client names this version in each join, so that one which cannot read room packages never gets any. */
export const ROOM_WIRE = 1;

export const ROOM_JOIN = 'sys.room.join';
export const ROOM_LEAVE = 'sys.room.leave';
export const ROOM_LIST = 'sys.room.list';
export const ROOM_WATCH = 'sys.room.watch';

export const ROOM_PUSH = 'sys.room.push';
export const ROOM_ENDED = 'sys.room.ended';
export const ROOM_RESTORED = 'sys.room.restored';
export const ROOM_LISTING = 'sys.room.listing';
export const ROOM_QUEUE = 'sys.room.queue';
export const ROOM_MATCHED = 'sys.room.matched';

// The flags in the first byte of a room package from the daemon.
export const WHOLE_STATE = 1;
export const ANSWER_WANTED = 2;
export const HAS_INPUT_SEEN = 4;

// The first byte of a room package from a client.
export const INPUT = 0;
export const ANSWER = 1;

/** The route of a room's method. */
export const roomRoute = (kind: string, method: string) => `${kind}.${method}`;

export interface JoinRequest {
  wire: number;
  kind: string;
  /** The client's own number for this stay in a room. It is never used twice in a session. */
  handle: number;
  how: 'join' | 'create' | 'id' | 'rejoin' | 'key';
  params?: unknown;
  id?: string;
  key?: string;
  party?: Party;
}

/** Friends who wait in a queue together. */
export interface Party {
  /** Any text of up to 64 characters that the friends share. Case, spaces and dashes do not count. */
  code: string;
  /** How many they are. The party is matched only when this many wait with its code. */
  size: number;
}

/** What a player who waits in a queue hears. */
export interface QueueStatus {
  /** How many wait with the same params, this player included. It may be off by a tenth. */
  waiting: number;
  /** For a player with a party. It is complete when `present` has reached `size`. */
  party?: { present: number; size: number };
}

/** How a wait in a queue ends. With neither field, the client should ask again. */
export interface MatchOutcome {
  seat?: Seating;
  error?: ErrorBody;
}

export interface Seating {
  /** It differs from the request's handle if the session holds this seat already. */
  handle: number;
  id: string;
  seatId: string;
  params: unknown;
  /** The secret that takes this seat again after a lost session. */
  key: string;
  /** It changes each time that the room goes back to a checkpoint. */
  life: number;
  /** The message id of this client's latest call whose changes the room has, or 0. */
  lastCall: number;
}

/** `rejoin` gets neither field if there is no seat. Only `key` can get `ended`. */
export interface JoinReply {
  seat?: Seating;
  ended?: RoomEnding;
  /** The player waits in a queue, and a push will bring the outcome. */
  queued?: boolean;
}

/** The JSON that comes before each whole state. A reload of the app can change any of it. */
export interface RoomTerms {
  /** How to read the state's bytes. */
  layout: unknown;
  /** It is 0 in a room that does not tick. */
  tickRate: number;
  /** The least time between two inputs, in milliseconds. It is absent if the room takes no input. */
  inputInterval?: number;
}

/**
 * Why a player is no longer in a room.
 *
 * - `ENDED`: the game ended the room.
 * - `LEFT`: the player left, or went to another room of this kind.
 * - `KICKED`: the game took the seat away.
 * - `REPLACED`: the same user took the seat in another tab or on another device.
 * - `EXPIRED`: the player was away for longer than `hold`.
 * - `INCOMPLETE`: too few of the players that a queue had matched arrived.
 * - `SHUTDOWN`: the daemon stopped.
 * - `FAILED`: a fault in the game's code or state. The daemon's log has the details.
 * - `CLOSED`: the client was closed or signed out, or its seat could not be found again.
 * - `EMPTY`: the room's last player had left. Only `onEnd` gets this one.
 */
export type RoomEndReason =
  | 'ENDED'
  | 'LEFT'
  | 'KICKED'
  | 'REPLACED'
  | 'EXPIRED'
  | 'INCOMPLETE'
  | 'SHUTDOWN'
  | 'FAILED'
  | 'CLOSED'
  | 'EMPTY';

/** What the event `ended` of a room gives. */
export interface RoomEnding<Result = unknown> {
  /** Why, as a stable name. */
  reason: RoomEndReason;
  /** Why, as a sentence. After `seat.kick()`, it is the reason that was given. */
  message: string;
  /** What the game gave to `room.end()`. */
  result?: Result;
}

/** One room in a list. */
export interface RoomInfo<Params = unknown> {
  /** The code that `joinById` takes. */
  id: string;
  params: Params;
  /** How many seats are taken, those of offline players too. */
  players: number;
  /** How many seats there are. */
  seats: number;
}
