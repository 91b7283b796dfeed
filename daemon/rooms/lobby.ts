import { RpcError, limitError } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import type { JoinReply, JoinRequest } from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import { copyValue, writeValue } from '../../protocol/values.js';
import { digestOf } from '../calls/keys.js';
import { readCode, roomIdIn } from './codes.js';
import type { Directory, Founding } from './directory.js';
import type { Endings } from './endings.js';
import { Guesses } from './guesses.js';
import type { RoomKind } from './kind.js';
import type { RoomHost } from './room-host.js';
import type { LiveRoom } from './room.js';
import { type LiveSeat, ownerOf } from './seat.js';
import { type Applicant, NoSpace } from './seats.js';
import type { Stay } from './stay.js';
import type { Stays } from './stays.js';

/** Lists carry the params of many rooms to many clients. */
const MAX_PARAMS_BYTES = 4096;
/** After this many rooms that turned out to have no space, a join makes a new one. */
const MAX_TRIES = 8;

const NOT_FOUND_AGAIN = { reason: 'CLOSED', message: 'The seat is gone, and so is the reason' } as const;

/** Checks what a client or the app has given as a room's params. */
export function foundingOf(
  kind: RoomKind,
  given: unknown = {},
  emptyTables = false,
): Omit<Founding, 'isPrivate' | 'creator'> {
  if (!kind.checkParams && !(isObject(given) && Object.keys(given).length === 0))
    throw new RpcError('INVALID_INPUT', `The room ${quote(kind.name)} takes no params`);
  const params = kind.checkParams ? kind.checkParams(given, emptyTables) : {};
  if ((writeValue(params)?.length ?? 0) > MAX_PARAMS_BYTES)
    throw limitError('TOO_LARGE', "A room's params are too large", 'the limit in bytes', MAX_PARAMS_BYTES);
  return { kind: kind.name, params, digest: digestOf(copyValue(params)), seats: kind.seats };
}

export interface LobbyParts {
  readonly host: RoomHost;
  readonly directory: Directory;
  readonly endings: Endings;
  readonly maxCodeGuesses: number;
}

/** Finds the room that a client asks for, and gets the client a seat there. */
export class Lobby {
  readonly #parts: LobbyParts;
  readonly #guesses: Guesses;
  /** The latest join of each owner that is under way. Two tabs of one user must not end up in two rooms. */
  readonly #joining = new Map<string, Promise<unknown>>();

  constructor(parts: LobbyParts) {
    this.#parts = parts;
    this.#guesses = new Guesses(parts.maxCodeGuesses);
  }

  async join(kind: RoomKind, request: JoinRequest, stays: Stays, signal: AbortSignal): Promise<JoinReply> {
    const { session } = stays;
    const holder = stays.prepare(kind.name, request.handle);
    let failed = false;
    const applicant = { session, holder, stillWaits: () => !failed && !signal.aborted };
    const key = `${kind.name} ${ownerOf(session)}`;
    const run = () => this.#join(kind, request, stays, applicant);
    const joining = this.#joining.get(key)?.then(run, run) ?? run();
    this.#joining.set(key, joining);
    try {
      return await joining;
    } catch (error) {
      failed = true;
      throw error;
    } finally {
      if (this.#joining.get(key) === joining) this.#joining.delete(key);
    }
  }

  seatWithKey(kind: string, key: string): LiveSeat | undefined {
    return this.#parts.host.find(kind, roomIdIn(key))?.seats.withKey(key);
  }

  async #join(
    kind: RoomKind,
    request: JoinRequest,
    stays: Stays,
    applicant: Applicant & { holder: Stay },
  ): Promise<JoinReply> {
    const { session, holder } = applicant;
    const { how, params, key = '' } = request;
    const founding = () => foundingOf(kind, params, stays.session.abilities.emptyTables);
    const asked = params === undefined ? undefined : founding();
    const id = readCode(request.id ?? '');
    const held = stays.inKind(kind.name)?.seating;
    const isSame = {
      join: () => !asked || asked.digest === digestOf(held!.params),
      create: () => false,
      id: () => id === held!.id,
      rejoin: () => true,
      key: () => key === held!.key,
    };
    if (held && isSame[how]()) return { seat: held };
    if (!applicant.stillWaits()) return {};

    let seat: LiveSeat | undefined;
    if (how === 'key') seat = this.#byKey(kind, key, applicant);
    else if (how === 'id') seat = await this.#byCode(kind, id, applicant);
    else if (how === 'create')
      seat = await this.#inNewRoom({ ...(asked ?? founding()), isPrivate: true }, applicant);
    else {
      // A session that has a seat, and asks for other params, wants to change rooms.
      seat = held ? undefined : this.#ownRoom(kind, applicant)?.seats.takeOver(applicant);
      if (how === 'join') seat ??= await this.#byParams(asked ?? founding(), applicant);
    }
    if (!seat) return how === 'key' ? { ended: this.#parts.endings.of(key) ?? NOT_FOUND_AGAIN } : {};
    const { room } = seat;
    holder.seating = {
      handle: holder.handle,
      id: room.id,
      seatId: seat.id,
      params: copyValue(room.params),
      key: seat.key,
    };
    if (session.uid !== undefined) holder.seat?.onUser(session.uid);
    return { seat: holder.seating };
  }

  #ownRoom(kind: RoomKind, { session }: Applicant): LiveRoom | undefined {
    const { host, directory } = this.#parts;
    return host.find(kind.name, directory.roomOf(kind.name, ownerOf(session)) ?? '');
  }

  #byKey(kind: RoomKind, key: string, applicant: Applicant): LiveSeat | undefined {
    const seat = this.seatWithKey(kind.name, key);
    const { uid } = applicant.session;
    // A session without a user may be about to sign in again, and the key shows that it is the same client.
    if (seat && uid !== undefined && (seat.uid ?? uid) !== uid) return undefined;
    seat?.room.seats.retake(seat, applicant);
    return seat;
  }

  #byCode(kind: RoomKind, id: string, applicant: Applicant): Promise<LiveSeat> {
    const room = this.#parts.host.find(kind.name, id);
    if (!room || room !== this.#ownRoom(kind, applicant)) this.#guesses.assertAllowed(applicant.session);
    if (room) return this.#enter(room, applicant);
    this.#guesses.onWrong(applicant.session);
    throw new RpcError('NOT_FOUND', `There is no room with the code ${quote(id)}`);
  }

  async #byParams(wish: ReturnType<typeof foundingOf>, applicant: Applicant): Promise<LiveSeat> {
    const { host, directory } = this.#parts;
    for (const tried = new Set<string>(); tried.size < MAX_TRIES;) {
      const id = directory.fullest(wish.kind, wish.digest, tried);
      if (id === undefined) break;
      tried.add(id);
      try {
        return await this.#enter(host.find(wish.kind, id)!, applicant);
      } catch (error) {
        if (!(error instanceof NoSpace) || !applicant.stillWaits()) throw error;
      }
    }
    return this.#inNewRoom({ ...wish, isPrivate: false }, applicant);
  }

  async #inNewRoom(wish: Omit<Founding, 'creator'>, applicant: Applicant): Promise<LiveSeat> {
    const { room, opened } = this.#parts.host.create({ ...wish, creator: ownerOf(applicant.session) });
    const entered = this.#enter(room, applicant);
    // If onCreate fails, its error says more than that the room has ended.
    entered.catch(() => undefined);
    await opened;
    return entered;
  }

  async #enter(room: LiveRoom, applicant: Applicant): Promise<LiveSeat> {
    const { directory } = this.#parts;
    const owner = ownerOf(applicant.session);
    directory.reserve(room.id, owner);
    try {
      return await room.seats.admit(applicant);
    } finally {
      if (!room.seats.of(owner)) directory.release(room.id, owner);
    }
  }
}
