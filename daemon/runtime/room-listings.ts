import { messageOf } from '../../protocol/errors.js';
import { writeValue } from '../../protocol/values.js';
import type { LiveRoom } from '../rooms/room.js';
import { RoomStats, TICK_BOUNDS } from '../rooms/stats.js';
import { type Listing, MAX_ROWS, MAX_UID_CHARS } from './listings.js';
import type { Runtime } from './runtime.js';

/** A client chooses a room's params, so they may be long. */
const MAX_PARAMS_CHARS = 256;

export interface RoomRow {
  id: string;
  kind: string;
  node: string;
  /** The start of the params' JSON. */
  params: string;
  /** How many seats are taken, and how many of those players are offline. */
  players: number;
  offline: number;
  seats: number;
  tick: number;
  locked: boolean;
  private: boolean;
}

export interface RoomDetails extends RoomRow {
  /** The params, the seats, the players and the state, with their hidden fields. */
  json: string;
}

/** What the rooms of one kind are and have done on this node. */
export interface RoomFigures {
  kind: string;
  rooms: number;
  online: number;
  offline: number;
  /** This node's sessions that wait for a match. Not set for a kind without a queue. */
  queued: number | undefined;
  stats: RoomStats;
  tickBounds: readonly number[];
}

/** How many players wait for each kind of room that has a queue. */
export type QueueSizes = [kind: string, queued: number][];

export const byPlayers = (a: RoomRow, b: RoomRow) => b.players - a.players;

const roomsOf = ({ startedRooms }: Runtime) =>
  [...(startedRooms?.host.rooms.values() ?? [])].filter(({ isRunning }) => isRunning);

function rowOf(room: LiveRoom, node: string): RoomRow {
  return {
    id: room.id,
    kind: room.kind.name,
    node,
    params: (writeValue(room.params) ?? '').slice(0, MAX_PARAMS_CHARS),
    players: room.seats.all.length,
    offline: room.seats.offlineIds.size,
    seats: room.kind.seats,
    tick: room.clock.tick,
    locked: room.locked,
    private: room.founding.isPrivate,
  };
}

export function listRooms(runtime: Runtime, search: string): Listing<RoomRow> {
  const code = search.toUpperCase();
  const matches = ({ id, kind, seats }: LiveRoom) =>
    id.includes(code) || kind.name.includes(search) || seats.all.some(({ uid }) => uid?.includes(search));
  const found = roomsOf(runtime)
    .filter(matches)
    .sort((a, b) => b.seats.all.length - a.seats.all.length);
  const node = runtime.self().id;
  return { rows: found.slice(0, MAX_ROWS).map((room) => rowOf(room, node)), total: found.length };
}

/** The answer is a list of one room or none, since it may travel as JSON. */
export function readRoom(runtime: Runtime, id: string): RoomDetails[] {
  const room = runtime.startedRooms?.host.rooms.get(id);
  if (!room?.isRunning) return [];
  const seats = Object.fromEntries(
    room.seats.all.map(({ id, uid, online, input }) => [
      id,
      { uid: uid?.slice(0, MAX_UID_CHARS), online, input },
    ]),
  );
  const { params, players, state } = room;
  let json: string;
  try {
    json = writeValue({ params, state, players, seats })!;
  } catch (error) {
    json = JSON.stringify({ 'The state cannot be shown': messageOf(error) });
  }
  return [{ ...rowOf(room, runtime.self().id), json }];
}

/** A player counts on the node that holds the session, so the sum of all nodes has each player once. */
export function queueSizes({ app, startedRooms }: Runtime): QueueSizes {
  return [...app.roomKinds.values()]
    .filter(({ match }) => match)
    .map(({ name }) => [name, startedRooms?.countQueued(name) ?? 0]);
}

/** Has each kind of the app, also before its first room. */
export function roomFigures(runtime: Runtime): RoomFigures[] {
  const all = new Map<string, RoomFigures>();
  const queues = new Map(queueSizes(runtime));
  for (const kind of runtime.app.roomKinds.keys()) {
    const stats = runtime.startedRooms?.host.stats.get(kind) ?? new RoomStats();
    const queued = queues.get(kind);
    all.set(kind, { kind, rooms: 0, online: 0, offline: 0, queued, stats, tickBounds: TICK_BOUNDS });
  }
  for (const { kind, seats } of roomsOf(runtime)) {
    const figures = all.get(kind.name);
    if (!figures) continue;
    figures.rooms++;
    figures.online += seats.all.length - seats.offlineIds.size;
    figures.offline += seats.offlineIds.size;
  }
  return [...all.values()];
}
