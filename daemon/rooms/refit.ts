// A room's params and inputs were checked by the app of their time. After a reload or a move, it may be a newer one.
import { isObject } from '../../protocol/json.js';
import { readValue } from '../../protocol/values.js';
import type { RoomKind } from './kind.js';
import type { LiveRoom } from './room.js';

/** Gives new fields their defaults. An input that no longer fits is dropped, and such params stay as they are. */
export function refit(room: LiveRoom): void {
  room.params = orElse(() => refitParams(room), room.params);
  for (const seat of room.seats.all) seat.input = orElse(() => refitInput(seat.input, room.kind), undefined);
}

function refitParams({ params, founding, kind: { checkParams } }: LiveRoom): unknown {
  if (!checkParams) return params;
  if (!checkParams.converts) return checkParams(params, false);
  const fresh = checkParams(readValue(founding.given || founding.params), true);
  // A conversion may give another result each time, so the fields that are there stay.
  if (isObject(params) && isObject(fresh))
    for (const [name, value] of Object.entries(fresh)) if (!(name in params)) params[name] = value;
  return params;
}

/** A value that was converted once cannot go through its check again. */
const refitInput = (input: unknown, { checkInput }: RoomKind) =>
  input === undefined || !checkInput || checkInput.converts ? undefined : checkInput(input, false);

function orElse(work: () => unknown, otherwise: unknown): unknown {
  try {
    return work();
  } catch {
    return otherwise;
  }
}
