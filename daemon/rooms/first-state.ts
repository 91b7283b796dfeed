import { limitError } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { isThenable } from '../base/async.js';
import type { LiveRoom } from './room.js';
import { StateError } from './state/tracker.js';

export interface FirstState {
  part: 'state' | 'player';
  /** Calls `onCreate` or `onJoin`. */
  hook(): unknown;
  /** What counts if the hook returns nothing. */
  inPlace(): object;
}

export const stateTooLarge = (max: number) =>
  limitError('TOO_LARGE', "The room's state is too large", 'maxRoomBytes', max);

/** Runs the hook that gives a first state, checks its result, and passes that to `use`. */
export function withFirstState<Result>(
  room: LiveRoom,
  first: FirstState,
  use: (value: object) => Result,
): Result | Promise<Result> {
  const { part } = first;
  const check = (given: unknown = first.inPlace()) => {
    const { shape } = room.kind;
    const { firstStates, config } = room.parts;
    if (given instanceof Error) throw given;
    if (!isObject(given)) throw new StateError('It must return an object; to refuse, throw an RpcError');
    if (firstStates.has(given)) {
      const hook = part === 'state' ? 'onCreate' : 'onJoin';
      room.warn({}, `${hook} returned the same object twice, so its changes are shared. Return a new one`);
    }
    shape.fillDefaults(part, given);
    shape.assertFits(part, given);
    if (shape.sizeOf(given, {}, config.maxRoomBytes) > config.maxRoomBytes)
      throw stateTooLarge(config.maxRoomBytes);
    room.sharedObjects.note(given, { roomId: room.id, part }, firstStates);
    return use(given);
  };
  room.kind.shape.fillDefaults(part, first.inPlace());
  const result = first.hook();
  return isThenable(result) ? Promise.resolve(result).then(check) : check(result);
}
