// What a daemon, or a whole cluster, knows of its rooms. An owner is a user, or a session without one.
import type { RoomInfo } from '../../protocol/rooms.js';

/** What a new room is made from. */
export interface Founding {
  readonly kind: string;
  /** The params as JSON, in the form that clients see. */
  readonly params: string;
  /** The params as JSON before their check. It is empty unless the check converts them. */
  readonly given: string;
  /** Equal params have equal digests. */
  readonly digest: string;
  readonly seats: number;
  readonly isPrivate: boolean;
  /** The owner who asked for it. It is empty if the app did. */
  readonly creator: string;
}

export interface RoomPlace {
  readonly id: string;
  /** The `run` of the room's node. It is empty on a single daemon, and while a room waits for a node. */
  readonly run: string;
}

/** A node's right to run a room. The epoch grows each time that a node takes the room, so an older claim changes nothing. */
export interface RoomClaim {
  readonly id: string;
  readonly epoch: number;
}

export interface TakenRoom extends RoomClaim {
  readonly founding: Founding;
  /** Its `onCreate` is still to run. */
  readonly isNew: boolean;
  readonly checkpoint?: string;
  /** The last node saved the checkpoint after it had stopped the room, so nothing is lost. */
  readonly isComplete?: boolean;
}

export interface RoomWish {
  readonly founding: Founding;
  /** The owner for whom a place is kept. */
  readonly owner?: string;
  /** The open rooms that are of no use. Without it, a new room is made in any case. */
  readonly tried?: readonly string[];
  /** The id for a new room. */
  readonly id: string;
  readonly maxRooms: number;
  readonly maxRoomsPerUser: number;
}

export type Assignment =
  (RoomPlace & { isNew: boolean }) | { refusal: 'maxRooms' | 'maxRoomsPerUser' | 'noNode' | 'idInUse' };

export type RoomListing = RoomInfo & { locked: boolean; private: boolean };

/** Knows which rooms there are, which have space, and where each owner sits. A room itself decides who gets a seat. */
export interface RoomDirectory {
  /** Keeps a place in the fullest open room, or makes a room, in one step. So players who come at once fill whole rooms. */
  assign(wish: RoomWish): Promise<Assignment>;
  /** Frees a place that was kept and has not become a seat. */
  cancel(id: string, owner: string): Promise<void>;
  locate(kind: string, id: string): Promise<RoomPlace | undefined>;
  roomOf(kind: string, owner: string): Promise<RoomPlace | undefined>;
  all(kind: string): Promise<RoomListing[]>;
  /** The open rooms, the fullest first. */
  open(kind: string, max: number): Promise<RoomInfo[]>;
  /** What `remove` was given for this room, if that was lately. */
  endingOf(id: string): Promise<string | undefined>;

  /** Resolves to `undefined` unless the room is placed on this node. */
  take(id: string): Promise<TakenRoom | undefined>;
  /** Records a seat. Resolves to the other room of the kind in which the owner had one. */
  confirm(claim: RoomClaim, owner: string): Promise<RoomPlace | undefined>;
  release(claim: RoomClaim, owner: string): Promise<void>;
  update(claim: RoomClaim, options: { seats: number; locked: boolean }): Promise<void>;
  /** Resolves to false if the claim is out of date. Only a node that gets true may run `onEnd`. It is safe to repeat. */
  remove(claim: RoomClaim, ending: string): Promise<boolean>;
}

/** After this long without a renewal, a node's rooms go to other nodes. */
export const ROOM_LEASE_MS = 3000;

export interface Renewal {
  /** Whether the lease was still in force, so that no other node can have taken a room of this one. */
  readonly wasHeld: boolean;
  /** There is more to tidy up than one renewal does. */
  readonly hasMore: boolean;
  /** The rooms that are placed on this node, and that it has not saved yet. */
  readonly due: string[];
}

/** All that a node knows of a room that it runs. */
export interface RoomReport extends RoomClaim {
  readonly founding: Founding;
  readonly locked: boolean;
  readonly owners: readonly string[];
}

export type Reclaimed =
  | { is: 'lost' }
  /** The store had forgotten the room. A node with a later claim may still come, so ask again after a lease's time. */
  | { is: 'tentative' }
  /** `elsewhere` are the owners who have taken a seat in another room. */
  | { is: 'held'; elsewhere: string[] };

/** Where a room is after a hand-over. `forgotten` means that the store has lost its data. */
export type HandedOver = 'placed' | 'taken' | 'resting' | 'forgotten';

/** The directory of a cluster, which also keeps leases and checkpoints. */
export interface RoomStore extends RoomDirectory {
  /** This node's name in a `RoomPlace`. */
  readonly run: string;
  /** Says that this node is alive and takes rooms of these kinds. With `tidies`, the rooms of dead nodes are freed. */
  renew(kinds: readonly string[], tidies: boolean): Promise<Renewal>;
  /** Ends the lease at once. */
  retire(): Promise<void>;
  /** An empty checkpoint says only that the room runs. Resolves to the ids whose claims are out of date. */
  save(rooms: readonly (RoomClaim & { checkpoint: string })[]): Promise<string[]>;
  /**
   * Saves a room that has stopped, and places it on another node, or leaves it for the next one that starts. It is safe
   * to repeat. With an empty checkpoint, it only says where the room is.
   */
  handOver(claim: RoomClaim, checkpoint: string): Promise<HandedOver>;
  /** Checks a claim, and makes the directory agree with the room. `isSure` says that no other node can have had it. */
  reclaim(report: RoomReport, isSure: boolean): Promise<Reclaimed>;
}
