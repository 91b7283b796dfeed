import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError, limitError } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { quote } from '../../protocol/text.js';
import { readValue, writeValue } from '../../protocol/values.js';
import { digestOf } from '../calls/keys.js';
import type { Config } from '../config/config.js';
import type { Founding, RoomDirectory, RoomPlace, RoomWish } from '../engine/room-directory.js';
import { createCode } from './codes.js';
import type { RoomKind } from './kind.js';

/** Lists carry the params of many rooms to many clients. */
const MAX_PARAMS_BYTES = 4096;
/** While the only node of a role restarts, a new room waits this long for it. */
const NODE_WAIT_MS = 5000;
const RETRY_MS = 100;

export type RoomParams = Omit<Founding, 'isPrivate' | 'creator'>;

/** Checks what a client or the app has given as a room's params. */
export function paramsFor(kind: RoomKind, given: unknown = {}, emptyTables = false): RoomParams {
  const { name, checkParams, seats } = kind;
  if (!checkParams && !(isObject(given) && Object.keys(given).length === 0))
    throw new RpcError('INVALID_INPUT', `The room ${quote(name)} takes no params`);
  const json = writeValue(given) ?? '{}';
  if (json.length > MAX_PARAMS_BYTES)
    throw limitError('TOO_LARGE', "A room's params are too large", 'the limit in bytes', MAX_PARAMS_BYTES);
  const params = writeValue(checkParams ? checkParams(readValue(json), emptyTables) : {}) ?? '{}';
  return {
    kind: name,
    params,
    given: checkParams?.converts ? json : '',
    digest: digestOf(readValue(params)),
    seats,
  };
}

/** Finds a room for a wish, or has one made. Throws the error of a limit. */
export async function assign(
  directory: RoomDirectory,
  { maxRooms, maxRoomsPerUser }: Config,
  wish: Pick<RoomWish, 'founding' | 'owner' | 'tried'>,
): Promise<RoomPlace & { isNew: boolean }> {
  for (const end = performance.now() + NODE_WAIT_MS; ;) {
    const found = await directory.assign({ ...wish, id: createCode(), maxRooms, maxRoomsPerUser });
    if (!('refusal' in found)) return found;
    if (found.refusal === 'maxRooms')
      throw limitError('UNAVAILABLE', 'The daemon has too many rooms', 'maxRooms', maxRooms);
    if (found.refusal === 'maxRoomsPerUser')
      throw limitError('RATE_LIMITED', 'You have made too many rooms', 'maxRoomsPerUser', maxRoomsPerUser);
    if (found.refusal !== 'noNode') continue;
    if (performance.now() > end)
      throw new RpcError('UNAVAILABLE', `No node plays the role ${quote(wish.founding.kind)}`);
    await sleep(RETRY_MS);
  }
}
