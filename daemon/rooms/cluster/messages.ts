// What a room's node and the nodes of its players say to each other. Bytes are base64 text.
import type { ErrorBody } from '../../../protocol/errors.js';
import type { RoomEnding } from '../../../protocol/rooms.js';
import type { Message } from '../../cluster/peers.js';
import type { ByteString } from '../../encoding/frames.js';
import type { Topic } from '../../engine/engine.js';
import type { SessionState } from '../../session/session-data.js';
import type { RoomAnswer, RoomRequest } from '../desk.js';
import type { Parting, SeatInfo, WholeState } from '../holder.js';

export const ROOM_REQUEST = 'room';
export const SEAT_NOTICE = 'seat';

export interface RequestBody {
  id: string;
  request: RoomRequest;
  /** For a seat: the session, and a name that its node has chosen for this try. */
  session?: SessionState;
  ticket?: string;
}

/** An error is a part of the answer, so that it cannot be taken for a failure of the link. */
export type AnswerBody = RoomAnswer & { error?: ErrorBody; noSpace?: boolean };

/** What a session does with its seat. `line` is the number that the room's node gave it. */
export type SeatAction =
  | { do: 'online'; online: boolean }
  | { do: 'input'; number: number; input: unknown; emptyTables?: boolean }
  | { do: 'whole' }
  | { do: 'letGo'; why: Parting };

export type SeatNotice = Message & SeatAction & { line: number };

/** In a patch, `own` has only the lines that get more than the shared part, or whose `inputSeen` has changed. */
export type StreamItem =
  | { is: 'seated'; line: number; ticket: string; info: SeatInfo }
  | { is: 'patch'; tick: number; shared: string; own: [line: number, inputSeen: number, bytes?: string][] }
  | { is: 'whole'; line: number; whole: WholeState }
  | { is: 'push'; lines: number[]; json: string }
  | { is: 'stale' | 'moved'; line: number }
  | { is: 'ended'; line: number; ending: RoomEnding; last?: WholeState };

/** All that a room has for players on other nodes, published once. `count` shows a node that it has missed some. */
export interface StreamEvent extends Topic {
  count: number;
  items: StreamItem[];
}

export const topicOf = (roomId: string): Topic => ({ audience: 'room', name: roomId });

export const toBase64 = (bytes: ByteString) => Buffer.from(bytes, 'latin1').toString('base64');
export const fromBase64 = (text: string): ByteString => Buffer.from(text, 'base64').toString('latin1');

export const convertWhole = (whole: WholeState, convert: (text: string) => string): WholeState => ({
  ...whole,
  terms: convert(whole.terms),
  bytes: convert(whole.bytes),
});
