import { RpcError } from '../../protocol/errors.js';
import { type JoinReply, type JoinRequest, ROOM_WIRE, type RoomInfo } from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import type { Context } from '../api/context.js';
import type { RoomsOfKind } from '../api/room.js';
import type { Session } from '../api/session.js';
import type { Call } from '../calls/call.js';
import { ClientCall } from '../calls/call-queue.js';
import type { RoomDirectory } from '../engine/room-directory.js';
import { ClientSession } from '../session/client-session.js';
import { beginEffect, untilAborted } from '../session/staged-calls.js';
import { RoomAccess, forSome, giveBack } from './access.js';
import { type CallRoom, appRooms } from './app-rooms.js';
import { type ClusterParts, RoomCluster } from './cluster/room-cluster.js';
import { visit } from './desk.js';
import { notSeated } from './errors.js';
import type { RoomKind } from './kind.js';
import { Lobby } from './lobby.js';
import { Matching } from './matching/matching.js';
import { MemoryDirectory } from './memory-directory.js';
import { Pace } from './pace.js';
import { type HostParts, RoomHost } from './room-host.js';
import { RoomLists } from './room-lists.js';
import type { LiveRoom } from './room.js';
import { ownerOf } from './seat.js';
import { Stays, type StaysParts, type StaysSnapshot } from './stays.js';

export interface RoomsParts extends Omit<HostParts, 'directory' | 'keeper' | 'unseat'> {
  readonly cluster: ClusterParts | undefined;
  readonly isMoving: () => boolean;
}

export interface LeaveRequest {
  handle: number;
  kind?: string;
  key?: string;
}

const staysOf = (session: Session) =>
  session instanceof ClientSession ? (session.rooms as Stays | undefined) : undefined;

/** A daemon's rooms, as its other parts reach them. Only an app that has rooms makes it. */
export class Rooms {
  readonly host: RoomHost;
  readonly cluster: RoomCluster | undefined;
  readonly #parts: RoomsParts;
  readonly #directory: RoomDirectory;
  readonly #access: RoomAccess;
  readonly #lobby: Lobby;
  readonly #matching: Matching;
  readonly #lists: RoomLists;
  readonly #pace = new Pace();
  readonly #forStays: StaysParts;
  /** The sessions that are in a room. */
  readonly #playing = new Set<Stays>();

  constructor(parts: RoomsParts) {
    const { config, clock, warnings, ticker, isMoving, kinds } = parts;
    const cluster = (this.cluster = parts.cluster && new RoomCluster(parts.cluster, parts, () => this.host));
    const directory = (this.#directory = parts.cluster?.bus.rooms ?? new MemoryDirectory());
    this.#parts = parts;
    this.host = new RoomHost({
      ...parts,
      directory,
      keeper: cluster?.keeper,
      unseat: (kind, place, { owner, sessionId }) =>
        void access
          .ask({ kind, ...place }, { do: 'unseat', owner, sessionId }, forSome(config.callTimeout))
          .catch(() => undefined),
    });
    const access = (this.#access = new RoomAccess(this.host, directory, cluster?.others));
    this.#matching = new Matching({ ...parts, directory, access });
    this.#lobby = new Lobby(directory, config, this.#matching);
    this.#lists = new RoomLists(directory);
    this.#forStays = {
      ...{ clock, warnings, access, directory, isMoving, kinds },
      maxInputRate: ticker.isManual ? Infinity : config.maxInputRate,
      sendsEveryTick: ticker.isManual,
      onSeated: (stays) => this.#playing.add(stays),
      onGone: (stays) => {
        this.#playing.delete(stays);
        for (const kind of stays.watched) this.#lists.unwatch(stays.session, kind);
      },
    };
    clock.onTick(() => {
      for (const stays of this.#playing) if (!stays.checkPulse()) this.#playing.delete(stays);
      this.#lists.checkPulse();
      this.#matching.checkPulse();
      this.host.checkPulse();
    });
  }

  async join(request: JoinRequest, ctx: Context): Promise<JoinReply> {
    const stays = this.#staysFor(ctx);
    if (request.wire !== ROOM_WIRE || request.handle === undefined)
      throw new RpcError(
        'FORBIDDEN',
        "Join a room with client.rooms(kind) of an SDK of this daemon's version",
      );
    // A test that moves the time expects its joins to be in the queue by then.
    const turn = this.#parts.ticker.isManual ? undefined : this.#pace.wait();
    if (turn) await turn;
    const kind = this.#kindOf(request.kind);
    beginEffect(ctx);
    return untilAborted(this.#lobby.join(kind, request, stays, ctx), ctx);
  }

  async leave({ handle, kind, key }: LeaveRequest, ctx: Context): Promise<void> {
    beginEffect(ctx);
    const stays = staysOf(ctx.session);
    for (const ticket of stays?.tickets.values() ?? []) ticket.cancelJoin(handle);
    const stay = stays?.withHandle(handle);
    if (stay) await stay.leave();
    else if (kind !== undefined && key !== undefined)
      await giveBack(this.#access, this.#kindOf(kind).name, key);
  }

  async list(name: string): Promise<{ rooms: RoomInfo[] }> {
    if (!this.#kindOf(name).options.listed)
      throw new RpcError(
        'FORBIDDEN',
        `The rooms ${quote(name)} are not listed; that needs the option listed`,
      );
    return { rooms: await this.#lists.list(name) };
  }

  async watch({ kind, on }: { kind: string; on: boolean }, ctx: Context): Promise<{ rooms: RoomInfo[] }> {
    const { session, watched } = this.#staysFor(ctx);
    const { rooms } = on ? await this.list(kind) : { rooms: [] };
    beginEffect(ctx);
    watched[on ? 'add' : 'delete'](kind);
    if (on) this.#lists.watch(session, kind, rooms);
    else this.#lists.unwatch(session, kind);
    return { rooms };
  }

  /** Takes a call of a room's method to that room. `work` runs if the room is on this node. */
  async route(kind: string, call: Call, work: (room: LiveRoom) => unknown): Promise<unknown> {
    const access = this.#access;
    const { session } = call.caller;
    const runHere = () =>
      visit(this.host, call.room!.id, (room) => {
        if (room.kind.name !== kind) throw notSeated(kind);
        return work(room);
      });
    if (call.routed) return runHere();
    const send = (run: string) => (access.isHere(run) ? runHere() : access.forward(run, call));
    const stay = call instanceof ClientCall ? staysOf(session)?.inKind(kind) : undefined;
    if (stay)
      return stay.calls.add(call, (run) => {
        const { id, seatId, life } = stay.seating!;
        call.room = { id, seatId, life, callId: (call as ClientCall).head.id };
        return send(run);
      });
    const own =
      call.room || call instanceof ClientCall
        ? undefined
        : await this.#directory.roomOf(kind, ownerOf(session));
    const place = own ?? call.room;
    if (!place) throw notSeated(kind);
    call.room = { id: place.id };
    return access.reach(
      { kind, ...place },
      () => !call.answered,
      ({ run }) => send(run),
    );
  }

  /** What `ctx.rooms(name)` returns. */
  handleFor(name: string, call: CallRoom): RoomsOfKind {
    const { config, transactions } = this.#parts;
    return appRooms(() => this.#kindOf(name), call, {
      config,
      transactions,
      directory: this.#directory,
      access: this.#access,
    });
  }

  /** `uid` is the session's new user, if it has one. */
  onUserChange(session: ClientSession, uid: string | undefined): void {
    const stays = staysOf(session);
    if (!stays) return;
    for (const stay of stays.seated) stay.onUser(uid);
    this.#matching.onUserChange(stays, uid);
  }

  /** A session has come from another node. */
  onArrival(session: ClientSession, { stays: past, watched, tickets = [] }: StaysSnapshot): void {
    const stays = (session.rooms = new Stays(session, this.#forStays));
    stays.restore(past);
    for (const ticket of tickets) this.#matching.restore(stays, ticket);
    for (const kind of watched) {
      stays.watched.add(kind);
      this.#lists.watch(session, kind);
    }
  }

  countQueued(kind: string): number {
    return this.#matching.countQueued(kind);
  }

  /** Gives up all that still waits for a room. */
  stop(): void {
    this.#access.stop();
    this.#matching.stop();
    this.cluster?.keeper.stop();
  }

  #kindOf(name: string): RoomKind {
    const kind = this.#parts.kinds().get(name);
    if (!kind) throw new RpcError('NOT_FOUND', `The app has no room of the kind ${quote(String(name))}`);
    return kind;
  }

  #staysFor({ session }: Context): Stays {
    if (!(session instanceof ClientSession && session.dialect.traits.extended && session.isHere))
      throw new RpcError(
        'FORBIDDEN',
        "Rooms need one of pomelod's SDKs; a pomelo client cannot read their state",
      );
    return (session.rooms ??= new Stays(session, this.#forStays)) as Stays;
  }
}
