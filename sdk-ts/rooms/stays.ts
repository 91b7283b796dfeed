import { RpcError, limitError, messageOf } from '../../protocol/errors.js';
import {
  ANSWER,
  ANSWER_WANTED,
  type JoinReply,
  ROOM_ENDED,
  ROOM_JOIN,
  ROOM_LEAVE,
  ROOM_LISTING,
  ROOM_PUSH,
  ROOM_RESTORED,
  ROOM_WIRE,
  type RoomEnding,
  type Seating,
  WHOLE_STATE,
} from '../../protocol/rooms.js';
import { writeValue } from '../../protocol/values.js';
import type { Gate } from '../calls.js';
import { type RoomHost, runErrand } from './host.js';
import { type Listing, Listings } from './listings.js';
import { HeadReader, roomPackage } from './packages.js';
import { SilenceWatch } from './silence.js';
import { type RoomPush, Stay } from './stay.js';
import { Waits } from './waits.js';

const MAX_EARLY_PUSHES = 10_000;

const LEFT: RoomEnding = { reason: 'LEFT', message: 'The player has left the room' };
const REPLACED: RoomEnding = { reason: 'REPLACED', message: 'A later join has taken the seat' };

/** All rooms of one client. It hands them their packages, and keeps their seats across lost sessions. */
export class Stays {
  readonly host: RoomHost;
  readonly listings: Listings;
  readonly waits = new Waits();
  /** The list is replaced and never changed, since a listener may join or leave while it is walked. */
  #all: readonly Stay[] = [];
  /** The stays whose join has no outcome yet, each with the function that fails that join. */
  readonly #joining = new Map<Stay, (error: RpcError) => void>();
  readonly #silence = new SilenceWatch();
  /** Resolves the promises of `leave`, which do not wait through an outage. */
  readonly #leaving = new Set<() => void>();
  #lastHandle = 0;

  constructor(host: RoomHost) {
    this.host = host;
    this.listings = new Listings(host);
  }

  get hasSeat(): boolean {
    return this.#all.some(({ seating }) => seating);
  }

  get(handle: number): Stay | undefined {
    return this.#all.find((stay) => stay.handle === handle);
  }

  open(kind: string, failJoin: (error: RpcError) => void): Stay {
    const stay = new Stay(this.host, kind, ++this.#lastHandle);
    this.#all = this.#all.concat(stay);
    this.#joining.set(stay, failJoin);
    return stay;
  }

  closeJoin(stay: Stay, mayHaveSeat: boolean): void {
    this.#joining.delete(stay);
    this.waits.byHandle.delete(stay.handle);
    if (!stay.seating || stay.ending) this.#forget(stay);
    if (!stay.seating && mayHaveSeat) void this.giveBack({ handle: stay.handle }, stay.kind);
    this.host.calls.pump();
  }

  seat(stay: Stay, seating: Seating): void {
    stay.seat(seating);
    // A player has one seat in rooms of a kind. The daemon cannot tell a stay that a lost session has left without one.
    for (const other of this.#all)
      if (other !== stay && other.kind === stay.kind && other.seating)
        this.#end(other, other.seating.id === seating.id ? REPLACED : LEFT);
    this.#watchSilence();
  }

  /** The daemon finds a call's room from the session. So a call waits while the session's seat may be another, or none. */
  gateOf(stay: Stay, method: string, params: unknown): Gate {
    let json = '{}';
    try {
      json = writeValue(params) ?? json;
    } catch {
      // The call itself fails for these params, and says why.
    }
    return {
      owner: stay,
      isShut: () => !stay.isSeated || this.#isJoining(stay.kind),
      onEnd: (id, error) => id !== 0 && error?.ran !== 'no' && stay.callLog.add(id, method, json),
    };
  }

  leave(stay: Stay, ending = LEFT): Promise<void> {
    if (stay.ending) return Promise.resolve();
    const { handle, kind, seating } = stay;
    const left = this.giveBack({ handle, kind, key: seating!.key }, kind);
    this.#end(stay, ending, ending !== LEFT);
    return left;
  }

  /** Resolves when the daemon has freed the seat, or when the link is down. Then the request goes out later. */
  giveBack(params: { handle: number; kind?: string; key?: string }, kind: string): Promise<void> {
    return new Promise((resolve) => {
      const done = () => {
        this.#leaving.delete(done);
        resolve();
      };
      if (this.host.connector.state === 'connected') this.#leaving.add(done);
      else done();
      runErrand(this.host, {
        route: ROOM_LEAVE,
        params,
        // A later join may have got the same seat, which the key would give up.
        isWanted: () => {
          done();
          return !params.key || !this.#all.some((stay) => stay.kind === kind && stay.seating);
        },
        mustWait: () => this.#isJoining(kind),
        done,
      });
    });
  }

  onPackage(bytes: Uint8Array, start: number, end: number): void {
    const reader = new HeadReader(bytes, start, end);
    const flags = reader.next();
    const handle = reader.next();
    if (flags & ANSWER_WANTED) this.host.calls.session?.link?.send(roomPackage([ANSWER, handle]));
    const stay = this.get(handle);
    if (!stay || stay.ending) return;
    try {
      stay.apply(flags, reader);
    } catch (error) {
      const message = `The room's state cannot be read: ${messageOf(error)}`;
      if (stay.seating) return void this.leave(stay, { reason: 'FAILED', message });
      return this.#joining.get(stay)?.(new RpcError('PROTOCOL_ERROR', message, { cause: error, ran: 'yes' }));
    }
    if (flags & WHOLE_STATE) this.#watchSilence();
    this.#silence.onPackage((flags & WHOLE_STATE) !== 0);
  }

  onRead(): void {
    for (const stay of this.#all) stay.onRead();
  }

  onPush(route: string, data: unknown): void {
    this.waits.onPush(route, data);
    if (route === ROOM_LISTING) this.listings.onListing(data as Listing);
    else if (route === ROOM_PUSH) this.#onRoomPush(data as RoomPush);
    else if (route === ROOM_RESTORED) this.get((data as Seating).handle)?.onLife(data as Seating);
    else if (route === ROOM_ENDED) {
      const { handle, ...ending } = data as RoomEnding & { handle: number };
      const stay = this.get(handle);
      if (stay) this.#end(stay, ending, ending.reason === 'FAILED');
    }
  }

  onConnected(): void {
    this.listings.restore();
    this.#watchSilence();
  }

  onDisconnected(): void {
    this.#silence.follow(undefined);
    for (const stay of this.#all) stay.inputs.drop();
    this.#leaving.forEach((done) => done());
  }

  /** Call this after the calls that were sent have failed, so that the new requests wait for the next session. */
  onSessionLost(): void {
    this.listings.onSessionLost();
    if (this.host.connector.state === 'closed') return;
    for (const stay of this.#all) if (stay.isSeated) this.#takeSeatAgain(stay);
    this.waits.onSessionLost();
  }

  onClosed(message: string): void {
    this.waits.onClosed(message);
    this.listings.onSessionLost();
    for (const stay of this.#all) if (stay.seating) this.#end(stay, { reason: 'CLOSED', message });
  }

  #takeSeatAgain(stay: Stay): void {
    const { kind, handle } = stay;
    const { id, key } = stay.seating!;
    stay.isSeated = false;
    runErrand(this.host, {
      route: ROOM_JOIN,
      params: { wire: ROOM_WIRE, kind, handle, how: 'key', id, key },
      isWanted: () => !stay.ending,
      mustWait: () => this.#isJoining(kind),
      done: (error, reply) => {
        if (stay.ending) return;
        const { seat, ended } = (reply ?? {}) as JoinReply;
        if (seat?.handle === handle) return this.seat(stay, seat);
        const message = `The seat could not be taken again${error ? `: ${error.message}` : ''}`;
        const ending = ended ?? (seat ? REPLACED : { reason: 'CLOSED', message });
        this.#end(stay, ending, ending.reason === 'CLOSED' || ending.reason === 'FAILED');
      },
    });
  }

  #onRoomPush(push: RoomPush): void {
    const ofKind = this.#all.filter(({ kind }) => kind === push.kind);
    const seated = ofKind.find(({ seating }) => seating?.id === push.id);
    if (seated) return seated.onPush(push);
    for (const stay of ofKind) {
      if (stay.seating || stay.earlyPushes.push(push) <= MAX_EARLY_PUSHES) continue;
      const what = 'Too many pushes came before the answer to a join';
      const { error, message } = limitError('QUEUE_FULL', what, 'the limit', MAX_EARLY_PUSHES);
      this.#joining.get(stay)?.(new RpcError(error, message, { ran: 'maybe' }));
    }
  }

  #end(stay: Stay, ending: RoomEnding, isFault = false): void {
    if (stay.ending) return;
    if (!this.#joining.has(stay)) this.#forget(stay);
    stay.end(ending, isFault);
    this.host.calls.withdraw(stay, () => stay.endedError());
  }

  #forget(stay: Stay): void {
    this.#all = this.#all.filter((other) => other !== stay);
    this.#watchSilence();
  }

  #isJoining(kind: string): boolean {
    return this.#all.some((stay) => stay.kind === kind && !stay.seating);
  }

  #watchSilence(): void {
    const ticks = this.#all.some(({ isSeated, terms }) => isSeated && terms!.tickRate > 0);
    this.#silence.follow(ticks ? this.host.calls.session?.link : undefined);
  }
}
