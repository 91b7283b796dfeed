// How a room begins to run: as a new one, from a checkpoint, or with a reloaded app.
import { readValue } from '../../protocol/values.js';
import { internalError } from '../base/common-errors.js';
import { asRpcError } from '../calls/failures.js';
import type { TakenRoom } from '../engine/room-directory.js';
import { restoreFrom } from './cluster/checkpoint.js';
import { withFirstState } from './first-state.js';
import type { RoomKind } from './kind.js';
import { refit } from './refit.js';
import type { LiveRoom } from './room.js';

const NO_LONGER_FITS = "The room no longer fits the app's schema; a new field needs a default";

/** Runs `onCreate` and `onLoad`. If it rejects, the room never was, and has no `onEnd`. */
export async function startNew(room: LiveRoom): Promise<void> {
  const { params, given } = room.founding;
  const first = {
    part: 'state' as const,
    hook: () => room.kind.hooks.onCreate?.(room.forGame, room.context),
    inPlace: () => room.state,
  };
  await room.inTurn('onCreate', () => {
    room.params =
      given && room.kind.checkParams ? room.kind.checkParams(readValue(given), true) : readValue(params);
    return withFirstState(room, first, (state) => {
      room.state = state;
      return load(room).catch((error: unknown) => {
        if (asRpcError(error)) throw error;
        room.logFailure('onLoad', error);
        throw internalError();
      });
    });
  });
  begin(room);
}

/** Throws if the checkpoint cannot be read. A room that cannot go on from it ends, with its `onEnd`. */
export async function startAgain(
  room: LiveRoom,
  { checkpoint, isComplete = false }: TakenRoom,
): Promise<void> {
  restoreFrom(checkpoint!, room, isComplete);
  refit(room);
  if (fits(room, room.kind))
    await room.inTurn('onLoad', () => load(room)).catch(() => room.fail('onLoad failed'));
  for (const seat of room.seats.all) room.seats.letGo(seat, 'moving');
  begin(room);
}

/** Goes on with a reloaded app's code and schemas. */
export function reload(room: LiveRoom, kind: RoomKind | undefined): void {
  if (room.phase !== 'starting' && !room.isRunning) return;
  if (!kind) return room.fail('The app no longer has this kind of room');
  if (room.isRunning && !fits(room, kind)) return;
  const hadLoad = room.kind.hooks.onLoad !== undefined;
  room.kind = kind;
  room.setLocked(room.locked);
  if (!room.isRunning) return;
  refit(room);
  room.sender.restart();
  room.clock.run();
  if (!hadLoad) void room.inTurn('onLoad', () => load(room)).catch(() => undefined);
}

/** Gives new fields their defaults. If the state does not fit then, the room fails. */
function fits(room: LiveRoom, { shape }: RoomKind): boolean {
  const players = Object.values(room.players).map((player) => ['player', player] as const);
  try {
    for (const [part, value] of [['state', room.state] as const, ...players]) {
      shape.fillDefaults(part, value);
      shape.assertFits(part, value);
    }
    return true;
  } catch (error) {
    room.fail(NO_LONGER_FITS, error);
    return false;
  }
}

async function load(room: LiveRoom): Promise<void> {
  const local = await room.kind.hooks.onLoad?.(room.forGame, room.context);
  if (local !== undefined) room.forGame.local = local;
}

function begin(room: LiveRoom): void {
  if (room.phase !== 'starting') return;
  room.phase = 'running';
  if (!room.hasFailed) room.sender.restart();
  room.parts.transactions.outside(() => room.clock.run());
  if (room.earlyEnding) room.end(room.earlyEnding);
}
