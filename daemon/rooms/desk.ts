// What a room's node does when it is asked for something. Requests and answers are plain data, so they can cross Redis.
import type { RoomEnding, RoomInfo } from '../../protocol/rooms.js';
import type { Session } from '../api/session.js';
import type { InputCheck } from '../schema/schemas.js';
import type { SeatWish } from './admissions.js';
import { elsewhere } from './errors.js';
import type { Holder } from './holder.js';
import { Arrivals, type MatchedPlace } from './matching/arrivals.js';
import type { RoomHost } from './room-host.js';
import type { LiveRoom } from './room.js';
import { LEFT, REPLACED } from './seat.js';

/** Each is safe to repeat. */
export type RoomRequest =
  | { do: 'admit'; wish: SeatWish }
  | { do: 'open' }
  | { do: 'end'; result: unknown }
  | { do: 'leave'; key: string }
  /** A matched player will not come. */
  | { do: 'absent'; match: MatchedPlace }
  /** The session has got a seat of its owner in another room. */
  | { do: 'unseat'; owner: string; sessionId: string };

export interface RoomAnswer {
  ended?: RoomEnding;
  info?: RoomInfo;
}

/** The session that asks for a seat. */
export interface Applicant {
  readonly session: Session;
  readonly holder: Holder;
  /** For a room on another node: the check that the session's own node makes first. */
  readonly inputCheck?: () => InputCheck | undefined;
}

/** Runs `work` on a room of this node. What comes while the room is leaving waits, and is then sent after it. */
export async function visit<Result>(
  host: RoomHost,
  id: string,
  work: (room: LiveRoom) => Result,
): Promise<Awaited<Result>> {
  const found = host.get(id);
  const room = found instanceof Promise ? await found : found;
  if (room.leaving) await room.leaving;
  if (room.phase === 'gone') throw elsewhere();
  room.visits.begin();
  try {
    return await work(room);
  } finally {
    room.visits.end();
  }
}

export async function answer(
  room: LiveRoom,
  request: RoomRequest,
  applicant?: Applicant,
): Promise<RoomAnswer> {
  const { seats } = room;
  if (request.do === 'open') return { info: room.info };
  // Whoever asks again finds the room running, or finds how it has ended.
  if (!room.isRunning || !room.mayRun) throw elsewhere();
  switch (request.do) {
    case 'admit':
      return { ended: await room.admissions.admit(request.wish, applicant!.session, applicant!.holder) };
    case 'end':
      room.forGame.end(request.result);
      return {};
    case 'absent':
      Arrivals.of(room, request.match).settle(request.match);
      return {};
    case 'leave': {
      const seat = seats.withKey(request.key);
      if (seat) seats.release(seat, LEFT);
      return {};
    }
    case 'unseat': {
      const seat = seats.of(request.owner);
      // The owner may have come back to this room since.
      const own = seat && (await room.parts.directory.roomOf(room.kind.name, request.owner));
      if (seat && own?.id !== room.id)
        seats.release(seat, seat.sessionId === request.sessionId ? LEFT : REPLACED);
      return {};
    }
  }
}
