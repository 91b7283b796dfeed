// What the node of a kind's queues and the nodes of its players say to each other. A single daemon says it to itself.
import type { ErrorBody } from '../../../protocol/errors.js';
import type { Party } from '../../../protocol/rooms.js';
import type { RoomPlace } from '../../engine/room-directory.js';
import type { RoomParams } from '../founding.js';
import type { MatchedPlace } from './arrivals.js';

/** A ticket, as the queue's node is told of it. */
export interface TicketCopy {
  id: string;
  /** It grows with each copy, so a late one from a session's former node changes nothing. */
  revision: number;
  owner: string;
  /** The digest of the params. */
  queue: string;
  rating: number;
  waited: number;
  online: boolean;
  party?: Party;
}

/** The name under which a party is counted. A queue is counted under its digest. */
export const partyKey = (queue: string, { code }: Party) => `${queue} ${code}`;

export interface Sync {
  kind: string;
  /** The queue's node first forgets all tickets of the sender. */
  isFresh: boolean;
  dropped: string[];
  tickets: TicketCopy[];
  /** The queues and parties whose counts are wanted. */
  counted: string[];
}

export interface Synced {
  /** How many of the sender's tickets the queue's node has. If the sender knows another number, it sends all again. */
  total: number;
  counts: number[];
}

/** Each of these says that the queue's node no longer has the tickets. `offer` names one try to make a match. */
export type Notice = { kind: string; ids: string[] } & (
  | { do: 'hold'; offer: string }
  | { do: 'enter'; offer: string; room: RoomPlace; places: MatchedPlace[] }
  /** The match did not come about. `error` says why no room could be made. */
  | { do: 'release'; offer: string; error?: ErrorBody }
  | { do: 'refuse'; error: ErrorBody }
);

/** The answer to `hold` has the params if each of the tickets still waits, online. */
export interface Noted {
  params?: RoomParams;
}

export interface Exchanges {
  sync: [Sync, Synced];
  notice: [Notice, Noted];
}

/** Rejects if the node is lost, or takes too long. */
export type Ask = <Name extends keyof Exchanges>(
  address: string,
  name: Name,
  body: Exchanges[Name][0],
) => Promise<Exchanges[Name][1]>;
