// All that a room is, as text. This is stored data: a change of its layout needs a new format, and a way to read the old.
import { ROOM_PUSH, type RoomEnding } from '../../../protocol/rooms.js';
import { Push } from '../../encoding/push.js';
import { Arrivals, type ArrivalsSnapshot } from '../matching/arrivals.js';
import type { ClockSnapshot } from '../room-clock.js';
import type { LiveRoom } from '../room.js';
import { LiveSeat } from '../seat.js';
import { type Exact, fromExact, toExact } from './exact-json.js';

const FORMAT = 1;

type SavedSeat = Pick<
  LiveSeat,
  | 'id'
  | 'owner'
  | 'uid'
  | 'key'
  | 'sessionId'
  | 'online'
  | 'offlineSince'
  | 'lastCall'
  | 'inputNumber'
  | 'inputSeen'
> & {
  pushCount: number;
  /** Places in the checkpoint's `pushes`. */
  pushes?: number[];
};

interface Checkpoint {
  format: number;
  savedAt: number;
  life: number;
  locked: boolean;
  seatsGiven: number;
  arrivals?: ArrivalsSnapshot;
  clock: ClockSnapshot;
  seats: SavedSeat[];
  farewells: [key: string, ending: RoomEnding][];
  pushes: string[];
  /** The game's own values. */
  values: Exact;
}

interface Values {
  params: unknown;
  state: object;
  players: Record<string, object>;
  /** By seat id. */
  inputs: Record<string, unknown>;
}

/** For a move, `isFinal` adds what is of no use after a crash: the inputs, and the latest pushes. */
export function checkpointOf(room: LiveRoom, isFinal: boolean, onLoss: (what: string) => void): string {
  const pushes = new Map<Push, number>();
  const inputs: Values['inputs'] = {};

  const seats: SavedSeat[] = [];
  for (const seat of room.seats.all) {
    const {
      id,
      owner,
      uid,
      key,
      sessionId,
      online,
      offlineSince,
      lastCall,
      inputNumber,
      inputSeen,
      pushLog,
    } = seat;
    // Its onLeave is still to run, so it is stored as a seat whose time has run out.
    const leaving =
      seat.phase === 'leaving'
        ? { online: false, offlineSince: -Number.MAX_SAFE_INTEGER, key: '' }
        : undefined;
    const kept = isFinal
      ? pushLog!.since(0).map((push) => pushes.get(push) ?? pushes.set(push, pushes.size).size - 1)
      : undefined;
    seats.push({
      id,
      owner,
      uid,
      key,
      sessionId,
      online,
      offlineSince,
      lastCall,
      inputNumber,
      inputSeen,
      pushCount: pushLog!.count,
      pushes: kept,
      ...leaving,
    });
    if (isFinal) inputs[id] = seat.input;
  }
  const values: Values = { params: room.params, state: room.state, players: room.players, inputs };
  const checkpoint: Checkpoint = {
    format: FORMAT,
    savedAt: Date.now(),
    life: room.life,
    locked: room.locked,
    seatsGiven: room.admissions.given,
    arrivals: room.arrivals?.snapshot(),
    clock: room.clock.snapshot(),
    seats,
    farewells: [...room.seats.farewells],
    pushes: [...pushes.keys()].map(({ json }) => json),
    values: toExact(values, onLoss),
  };
  return JSON.stringify(checkpoint);
}

/** `isComplete` says that the room's last node made the checkpoint after it had stopped the room. */
export function restoreFrom(text: string, room: LiveRoom, isComplete: boolean): void {
  const checkpoint = JSON.parse(text) as Checkpoint;
  if (checkpoint.format !== FORMAT)
    throw new Error(
      `The checkpoint has the format ${checkpoint.format}, and this version of pomelod reads ${FORMAT}`,
    );
  const { params, state, players, inputs } = fromExact(checkpoint.values) as Values;
  const pushes = checkpoint.pushes.map((json) => new Push(ROOM_PUSH, json));
  Object.assign(room, { params, state, players, locked: checkpoint.locked });
  room.life = isComplete ? checkpoint.life : room.epoch;
  room.admissions.given = checkpoint.seatsGiven;
  room.arrivals = checkpoint.arrivals && new Arrivals(room, checkpoint.arrivals);
  // A room that does not tick is saved only when it changes, and its timers have run on since.
  const elapsed = isComplete || room.kind.tickRate > 0 ? 0 : Math.max(Date.now() - checkpoint.savedAt, 0);
  room.clock.restore(checkpoint.clock, elapsed);
  for (const [key, ending] of checkpoint.farewells) room.seats.farewells.set(key, ending);
  room.seats.restore(
    checkpoint.seats.map(({ id, owner, uid, pushCount, pushes: kept = [], ...fields }) => {
      const seat = Object.assign(new LiveSeat(room, id, owner, uid), fields, { input: inputs[id] });
      for (const index of kept) seat.pushLog!.add(pushes[index]!);
      seat.pushLog!.count = seat.pushLog!.sentCount = pushCount;
      return seat;
    }),
  );
}
