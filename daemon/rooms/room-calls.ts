// A room's methods are ordinary methods, with one step before the middleware and one around the handler.
import { RpcError } from '../../protocol/errors.js';
import { roomRoute } from '../../protocol/rooms.js';
import type { Context } from '../api/context.js';
import type { MethodDefinition } from '../api/definition.js';
import { isThenable } from '../base/async.js';
import type { Call, Run } from '../calls/call.js';
import type { MethodWrapper } from '../calls/routes.js';
import type { RoomKind } from './kind.js';
import type { LiveRoom } from './room.js';
import type { LiveSeat } from './seat.js';
import { roomOver } from './seats.js';

export interface Target {
  room: LiveRoom;
  /** Not set for a call by the app, unless the calling session has a seat. */
  seat: LiveSeat | undefined;
}

const targets = new WeakMap<Call, Target>();

export const notSeated = (kind: string) =>
  new RpcError('FORBIDDEN', `Only a player with a seat in a room "${kind}" can call this; join one first`);

/** `targetOf` throws if the call has no room. */
export function roomMethods(
  kinds: ReadonlyMap<string, RoomKind>,
  targetOf: (kind: string, call: Call) => Target,
): Map<MethodDefinition, MethodWrapper> {
  const methods = new Map<MethodDefinition, MethodWrapper>();
  for (const { name: kind, methods: declared } of kinds.values()) {
    const wrapper: MethodWrapper = {
      // The room is found at once, since the session may be in another one when the middleware has finished.
      outer: (run) => (params, ctx, call) => {
        const { room, seat } = targetOf(kind, call);
        targets.set(call, { room, seat });
        return run(params, Object.assign(ctx, { room: room.forGame, seat: seat?.forGame }), call);
      },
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

async function runInRoom(run: Run, params: unknown, ctx: Context, call: Call): Promise<unknown> {
  const { room, seat } = targets.get(call)!;
  const { route } = call.method;
  const { turns, sender, parts } = room;
  // The result may be a part of the state, which the next turn changes.
  const fixed = (value: unknown) =>
    typeof value === 'object' && !(value instanceof Error) ? parts.dialects.values.copy(route, value) : value;
  turns.assertSpace();
  if (turns.current !== undefined) call.obstacle = `The room is busy with ${turns.current}`;
  try {
    const result = await turns.run(`the method "${route}"`, call.timeout, () => {
      call.obstacle = undefined;
      call.throwIfFailed();
      if (!room.isRunning) throw roomOver();
      if (seat && seat.phase !== 'seated') throw notSeated(room.kind.name);
      const value = run(params, ctx, call);
      return isThenable(value) ? Promise.resolve(value).then(fixed) : fixed(value);
    });
    await sender.sent();
    if (room.hasFailed)
      throw new RpcError('INTERNAL', 'The room has failed, so the changes of this call are lost');
    return result;
  } catch (error) {
    // A method may have changed the state before it failed.
    await sender.sent();
    throw error;
  }
}
