// A room's methods are ordinary methods, with one step before the middleware and one around the handler.
import { RpcError } from '../../protocol/errors.js';
import { roomRoute } from '../../protocol/rooms.js';
import type { Context } from '../api/context.js';
import type { MethodDefinition } from '../api/definition.js';
import { isThenable } from '../base/async.js';
import type { Call, Run } from '../calls/call.js';
import type { MethodWrapper } from '../calls/routes.js';
import { elsewhere, notSeated } from './errors.js';
import type { RoomKind } from './kind.js';
import type { LiveRoom } from './room.js';
import { type LiveSeat, ownerOf } from './seat.js';

/** Takes a call to its room, and runs `work` if that room is on this node. */
export type CallRouter = (kind: string, call: Call, work: (room: LiveRoom) => unknown) => Promise<unknown>;

const targets = new WeakMap<Call, { room: LiveRoom; seat: LiveSeat | undefined }>();

export function roomMethods(
  kinds: ReadonlyMap<string, RoomKind>,
  route: CallRouter,
): Map<MethodDefinition, MethodWrapper> {
  const methods = new Map<MethodDefinition, MethodWrapper>();
  for (const { name: kind, methods: declared } of kinds.values()) {
    const wrapper: MethodWrapper = {
      outer: (run) => (params, ctx, call) =>
        route(kind, call, (room) => {
          const seat = seatOf(call, room);
          targets.set(call, { room, seat });
          return run(params, Object.assign(ctx, { room: room.forGame, seat: seat?.forGame }), call);
        }),
      inner: (run) => (params, ctx, call) => runInRoom(run, params, ctx, call),
    };
    for (const [name, { options, handler }] of declared)
      methods.set(
        { kind: 'method', route: roomRoute(kind, name), options: { ...options, local: true }, handler },
        wrapper,
      );
  }
  return methods;
}

function seatOf({ room: target, caller: { session } }: Call, room: LiveRoom): LiveSeat | undefined {
  if (!room.isRunning) throw room.absence();
  if (target?.seatId === undefined) return room.seats.of(ownerOf(session));
  const seat = room.seats.withId(target.seatId);
  if (seat?.sessionId !== session.id) throw notSeated(room.kind.name);
  // A client must hear that the room has gone back to a checkpoint before its next call runs.
  if (target.life !== room.life) throw elsewhere();
  return seat;
}

async function runInRoom(run: Run, params: unknown, ctx: Context, call: Call): Promise<unknown> {
  const { room, seat } = targets.get(call)!;
  const { route } = call.method;
  const { turns, sender, parts } = room;
  let hasRun = false;
  // The result may be a part of the state, which the next turn changes.
  const fixed = (value: unknown) =>
    typeof value === 'object' && !(value instanceof Error) ? parts.dialects.values.copy(route, value) : value;
  turns.assertSpace();
  if (turns.current !== undefined) call.obstacle = `The room is busy with ${turns.current}`;
  const outcome = turns.run(`the method "${route}"`, call.timeout, () => {
    call.obstacle = undefined;
    call.throwIfFailed();
    if (!room.isRunning) throw room.absence();
    if (seat && seat.phase !== 'seated') throw notSeated(room.kind.name);
    if (seat && call.room?.callId) seat.lastCall = call.room.callId;
    hasRun = true;
    const value = run(params, ctx, call);
    return isThenable(value) ? Promise.resolve(value).then(fixed) : fixed(value);
  });
  // A method that fails may have changed the state too.
  await outcome.catch(() => undefined);
  await sender.sent();
  if (hasRun && room.phase === 'gone') {
    call.ran = 'maybe';
    throw new RpcError('OUTCOME_UNKNOWN', 'The room went to another node while the call was running');
  }
  const result = await outcome;
  if (room.hasFailed)
    throw new RpcError('INTERNAL', 'The room has failed, so the changes of this call are lost');
  return result;
}
