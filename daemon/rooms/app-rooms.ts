import { type RoomInfo, roomRoute } from '../../protocol/rooms.js';
import { copyValue } from '../../protocol/values.js';
import type { CallOptions } from '../api/context.js';
import type { RoomsOfKind } from '../api/room.js';
import { checkKeys } from '../base/setup-error.js';
import type { TransactionTracker } from '../base/transactions.js';
import type { Config } from '../config/config.js';
import type { RoomDirectory } from '../engine/room-directory.js';
import { NoSuchRoom, type RoomAccess, forSome } from './access.js';
import { readCode } from './codes.js';
import { assign, paramsFor } from './founding.js';
import type { RoomKind } from './kind.js';

export interface AppRoomsParts {
  readonly config: Config;
  readonly directory: RoomDirectory;
  readonly access: RoomAccess;
  readonly transactions: TransactionTracker;
}

export type CallRoom = (
  route: string,
  params: unknown,
  options: CallOptions & { roomId: string },
) => Promise<unknown>;

/** Makes what `ctx.rooms(kind)` returns. `kindNow` follows reloads, since the app may keep the result. */
export function appRooms(kindNow: () => RoomKind, call: CallRoom, parts: AppRoomsParts): RoomsOfKind {
  const { config, directory, access, transactions } = parts;
  const { name: kind } = kindNow();
  const inTime = () => forSome(config.callTimeout);
  return {
    async create(params, options = {}) {
      checkKeys(options, ['private'], 'rooms().create()');
      const founding = { ...paramsFor(kindNow(), params), isPrivate: options.private === true, creator: '' };
      const { id, run } = await assign(directory, config, { founding });
      return (await access.ask({ kind, id, run }, { do: 'open' }, inTime())).info as RoomInfo;
    },
    list: () => directory.all(kind),
    call: <Result>(id: string, method: string, params?: unknown, options?: CallOptions) =>
      call(roomRoute(kind, method), params, { ...options, roomId: readCode(String(id)) }) as Promise<Result>,
    async end(id, result) {
      const request = { do: 'end' as const, result: copyValue(result) };
      const place = await directory.locate(kind, readCode(String(id)));
      if (!place) return false;
      await transactions.whenCommitted(() =>
        access.ask({ kind, ...place }, request, inTime()).catch((error: unknown) => {
          if (!(error instanceof NoSuchRoom)) throw error;
        }),
      );
      return true;
    },
  };
}
