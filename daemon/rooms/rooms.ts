import { RpcError } from '../../protocol/errors.js';
import {
  type JoinReply,
  type JoinRequest,
  ROOM_WIRE,
  type RoomInfo,
  roomRoute,
} from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import { copyValue } from '../../protocol/values.js';
import type { CallOptions, Context } from '../api/context.js';
import type { RoomsOfKind } from '../api/room.js';
import type { Session } from '../api/session.js';
import { checkKeys } from '../base/setup-error.js';
import type { Call } from '../calls/call.js';
import { ClientSession } from '../session/client-session.js';
import { beginEffect, untilAborted } from '../session/staged-calls.js';
import { readCode } from './codes.js';
import { Directory } from './directory.js';
import { Endings } from './endings.js';
import type { RoomKind } from './kind.js';
import { Lobby, foundingOf } from './lobby.js';
import { type Target, notSeated } from './room-calls.js';
import { type HostParts, RoomHost } from './room-host.js';
import { RoomLists } from './room-lists.js';
import { LEFT } from './seat.js';
import { Stays } from './stays.js';

export interface RoomsParts extends Omit<HostParts, 'directory' | 'endings' | 'kindOf'> {
  kinds(): ReadonlyMap<string, RoomKind>;
}

export interface LeaveRequest {
  handle: number;
  kind?: string;
  key?: string;
}

type CallRoom = (
  route: string,
  params: unknown,
  options: CallOptions & { roomId: string },
) => Promise<unknown>;

const MOVED = {
  reason: 'CLOSED',
  message: 'The session moved to another node, and its room did not',
} as const;

const staysOf = (session: Session) =>
  session instanceof ClientSession ? (session.rooms as Stays | undefined) : undefined;

/** A daemon's rooms, as its other parts reach them. It is made when the first room is asked for. */
export class Rooms {
  readonly host: RoomHost;
  readonly #parts: RoomsParts;
  readonly #directory: Directory;
  readonly #lobby: Lobby;
  readonly #lists: RoomLists;
  /** The sessions that are in a room. */
  readonly #playing = new Set<Stays>();

  constructor(parts: RoomsParts) {
    const { config, clock } = parts;
    const endings = new Endings();
    const directory = new Directory(config, (kind) => this.#lists.onChange(kind));
    this.#parts = parts;
    this.#directory = directory;
    this.#lists = new RoomLists((kind, max) => directory.open(kind, max));
    this.host = new RoomHost({ ...parts, directory, endings, kindOf: (name) => this.#kindOf(name) });
    this.#lobby = new Lobby({ host: this.host, directory, endings, maxCodeGuesses: config.maxCodeGuesses });
    clock.onTick(() => this.#checkPulse());
  }

  async join(request: JoinRequest, ctx: Context): Promise<JoinReply> {
    const session = this.#sdkSession(ctx);
    if (request.wire !== ROOM_WIRE || request.handle === undefined)
      throw new RpcError(
        'FORBIDDEN',
        "Join a room with client.rooms(kind) of an SDK of this daemon's version",
      );
    const kind = this.#kindOf(request.kind);
    const { config, clock, warnings, ticker } = this.#parts;
    const stays = (session.rooms ??= new Stays(session, {
      clock,
      warnings,
      maxInputRate: ticker.isManual ? Infinity : config.maxInputRate,
      sendsEveryTick: ticker.isManual,
      onSeated: (seated) => this.#playing.add(seated),
    })) as Stays;
    beginEffect(ctx);
    return untilAborted(this.#lobby.join(kind, request, stays, ctx.signal), ctx);
  }

  leave({ handle, kind = '', key = '' }: LeaveRequest, ctx: Context): void {
    beginEffect(ctx);
    const stay = staysOf(ctx.session)?.withHandle(handle);
    if (stay) return stay.leave();
    const seat = this.#lobby.seatWithKey(kind, key);
    seat?.room.seats.release(seat, LEFT);
  }

  list(name: string): { rooms: RoomInfo[] } {
    if (!this.#kindOf(name).options.listed)
      throw new RpcError(
        'FORBIDDEN',
        `The rooms ${quote(name)} are not listed; that needs the option listed`,
      );
    return { rooms: this.#lists.list(name) };
  }

  watch({ kind, on }: { kind: string; on: boolean }, ctx: Context): { rooms: RoomInfo[] } {
    const session = this.#sdkSession(ctx);
    const list = on ? this.list(kind) : { rooms: [] };
    beginEffect(ctx);
    if (session.isHere) this.#lists.watch(session, kind, on);
    return list;
  }

  targetOf(kind: string, { roomId, caller }: Call): Target {
    const stay = staysOf(caller.session)?.inKind(kind);
    const room = this.host.find(kind, roomId ?? stay?.seating?.id ?? '');
    if (!room && roomId !== undefined) throw new RpcError('NOT_FOUND', `There is no room ${quote(roomId)}`);
    if (!room) throw notSeated(kind);
    return { room, seat: room.id === stay?.seating?.id ? room.seats.withId(stay.seating.seatId) : undefined };
  }

  /** What `ctx.rooms(name)` returns. */
  handleFor(name: string, call: CallRoom): RoomsOfKind {
    this.#kindOf(name);
    return {
      create: async (params, options = {}) => {
        checkKeys(options, ['private'], 'rooms().create()');
        const wish = foundingOf(this.#kindOf(name), copyValue(params));
        const { room, opened } = this.host.create({
          ...wish,
          isPrivate: options.private === true,
          creator: undefined,
        });
        await opened;
        return copyValue(room.info) as RoomInfo;
      },
      list: () => Promise.resolve(copyValue(this.#directory.all(name)) as ReturnType<Directory['all']>),
      call: <Result>(id: string, method: string, params?: unknown, options?: CallOptions) =>
        call(roomRoute(name, method), params, {
          ...options,
          roomId: readCode(String(id)),
        }) as Promise<Result>,
      end: async (id, result) => {
        const room = this.host.find(name, readCode(String(id)));
        await this.#parts.transactions.whenCommitted(() => Promise.resolve(room?.forGame.end(result)));
        return room !== undefined;
      },
    };
  }

  /** `uid` is the session's new user, if it has one. */
  onUserChange(session: ClientSession, uid: string | undefined): void {
    for (const { seat } of staysOf(session)?.seated ?? []) seat!.onUser(uid);
  }

  /** `mayReturn` says whether the client will try to get a new session. */
  onSessionEnd(session: ClientSession, mayReturn: boolean): void {
    this.#lists.forget(session);
    const stays = staysOf(session);
    if (!stays) return;
    for (const { seat } of stays.seated) seat!.vacate(mayReturn);
    this.#playing.delete(stays);
    session.rooms = undefined;
  }

  #checkPulse(): void {
    for (const stays of this.#playing) {
      if (stays.session.isHere) {
        if (!stays.checkPulse()) this.#playing.delete(stays);
        continue;
      }
      const { seated } = stays;
      this.onSessionEnd(stays.session, true);
      for (const stay of seated) stay.onEnded(MOVED);
    }
    this.host.checkStates();
  }

  #kindOf(name: string): RoomKind {
    const kind = this.#parts.kinds().get(name);
    if (!kind) throw new RpcError('NOT_FOUND', `The app has no room of the kind ${quote(String(name))}`);
    return kind;
  }

  #sdkSession({ session }: Context): ClientSession {
    if (session instanceof ClientSession && session.dialect.traits.extended) return session;
    throw new RpcError(
      'FORBIDDEN',
      "Rooms need one of pomelod's SDKs; a pomelo client cannot read their state",
    );
  }
}
