import { RpcError } from '../../protocol/errors.js';
import type { RoomEnding } from '../../protocol/rooms.js';
import type { Session } from '../api/session.js';
import { finishesWithin } from '../base/async.js';
import { createKey, digestOfKey, seatIdOf } from './codes.js';
import { NoSpace } from './errors.js';
import { withFirstState } from './first-state.js';
import type { Holder } from './holder.js';
import { Arrivals, type MatchedPlace } from './matching/arrivals.js';
import type { LiveRoom } from './room.js';
import { LEFT, LiveSeat, REPLACED, ownerOf } from './seat.js';

/** A join is answered when a checkpoint has its seat, or after this long. */
const SAVE_WAIT_MS = 500;

export const SEAT_GONE: RoomEnding = { reason: 'CLOSED', message: 'The room no longer has this seat' };

/** Which seat a session wants. */
export type SeatWish =
  /** Its owner's seat, or else a new one. */
  | { seat: 'any'; match?: MatchedPlace }
  | { seat: 'own' }
  /** The seat that this client had in a session that was lost. */
  | { seat: 'key'; key: string }
  /** The seat that this session has, after it or the room has gone to another node. */
  | { seat: 'same'; key: string; life: number; pushCount: number };

/** How sessions get the seats of one room. */
export class Admissions {
  /** How many wait for their turn to join. */
  waiting = 0;
  /** The seat whose `onJoin` runs now. */
  joining: LiveSeat | undefined;
  /** How many seat ids have been used. */
  given = 0;
  readonly #room: LiveRoom;

  constructor(room: LiveRoom) {
    this.#room = room;
  }

  /** The holder's `onSeated` comes first if it gets a seat. A key that no longer works resolves to the reason. */
  async admit(wish: SeatWish, session: Session, holder: Holder): Promise<RoomEnding | undefined> {
    const room = this.#room;
    const own = () => this.#takeOver(session, holder);
    let seat: LiveSeat | undefined;
    if (wish.seat === 'own') seat = own();
    else if (wish.seat === 'any') seat = own() ?? (await this.#waitToJoin(session, holder, wish.match));
    else {
      seat = room.seats.withKey(wish.key);
      if (!seat) return room.seats.farewells.get(digestOfKey(wish.key)) ?? SEAT_GONE;
      // A session without a user may be about to sign in again, and the key shows that it is the same client.
      if (seat.uid !== undefined && (session.uid ?? seat.uid) !== seat.uid) return SEAT_GONE;
      if (wish.seat === 'same' && seat.sessionId !== session.id) return REPLACED;
      const isUnchanged =
        seat.sessionId === session.id && (seat.uid !== undefined || session.uid === undefined);
      this.#retake(
        seat,
        session,
        holder,
        wish.seat === 'same' && wish.life === room.life ? wish.pushCount : seat.pushLog?.sentCount,
      );
      if (isUnchanged) return undefined;
    }
    if (seat) await this.#record(seat);
    return undefined;
  }

  /** Gives a session the seat that its owner has here. The older holder is told. */
  #takeOver(session: Session, holder: Holder): LiveSeat | undefined {
    const room = this.#room;
    const seat = room.isRunning ? room.seats.of(ownerOf(session)) : undefined;
    if (!seat) return undefined;
    room.seats.dismiss(seat, REPLACED);
    seat.key = createKey(room.id, seat.id);
    seat.lastCall = 0;
    seat.giveTo(holder, session.id);
    return seat;
  }

  /** The key stays, since this answer may be lost too. */
  #retake(seat: LiveSeat, session: Session, holder: Holder, pushCount: number | undefined): void {
    const older = seat.holder;
    seat.holder = undefined;
    if (seat.sessionId === session.id) older?.onMoved();
    else older?.onEnded(REPLACED);
    const owner = ownerOf(session);
    if (seat.uid === undefined && seat.owner !== owner)
      this.#room.seats.changeOwner(seat, owner, session.uid);
    seat.giveTo(holder, session.id, { pushCount });
  }

  async #waitToJoin(session: Session, holder: Holder, match?: MatchedPlace): Promise<LiveSeat> {
    const room = this.#room;
    let isWanted = true;
    room.turns.assertSpace();
    this.waiting++;
    try {
      return await room.inTurn(
        'onJoin',
        () => this.#takeOver(session, holder) ?? this.#join(session, holder, () => isWanted, match),
      );
    } finally {
      isWanted = false;
      if (--this.waiting === 0) this.joining = undefined;
      room.clock.onSeatsChanged(true);
    }
  }

  #join(
    session: Session,
    holder: Holder,
    isWanted: () => boolean,
    match?: MatchedPlace,
  ): Promise<LiveSeat> | LiveSeat {
    const room = this.#room;
    const { seats, kind } = room;
    if (!room.isRunning || !isWanted()) throw room.absence();
    const isMaker = this.given === 0 && room.founding.creator === ownerOf(session);
    if (match ? !Arrivals.of(room, match).expects(match) : room.locked && !isMaker)
      throw new NoSpace('ROOM_LOCKED', 'The room takes no new players', { code: 409 });
    const full = () => new NoSpace('ROOM_FULL', `The room is full (seats is ${kind.seats})`, { code: 409 });
    if (seats.all.length >= kind.seats) throw full();
    const seat = (this.joining = new LiveSeat(room, this.#nextSeatId(), ownerOf(session), session.uid));
    const ctx = Object.assign(room.parts.contextFor(session), { session, party: match?.party });
    const first = {
      part: 'player' as const,
      hook: () => kind.hooks.onJoin?.(seat.forGame, room.forGame, ctx),
      inPlace: () => room.players[seat.id] ?? seat.loosePlayer,
    };
    const sitDown = (player: object) => {
      if (seat.refusal) throw new RpcError('FORBIDDEN', seat.refusal.message);
      if (room.phase === 'ended' || room.phase === 'gone') throw room.absence();
      // An onJoin that ran past its time may have been overtaken.
      if (seats.all.length >= kind.seats || seats.of(seat.owner)) throw full();
      room.players[seat.id] = player;
      seat.key = createKey(room.id, seat.id);
      seats.add(seat);
      room.sender.onSeated(seat);
      if (isWanted()) seat.giveTo(holder, session.id, { isNew: true });
      else seats.release(seat, LEFT);
      if (match) room.arrivals!.settle(match);
      return seat;
    };
    // The hook may have put the player into `room.players` itself.
    const refuse = (error: unknown): never => {
      if (seat.phase === 'joining') delete room.players[seat.id];
      throw error;
    };
    try {
      const seated = withFirstState(room, first, sitDown);
      return seated instanceof Promise ? seated.catch(refuse) : seated;
    } catch (error) {
      return refuse(error);
    }
  }

  /** It passes over the keys that the game has given to its bots. */
  #nextSeatId(): string {
    let id = seatIdOf(this.given++);
    while (id in this.#room.players) id = seatIdOf(this.given++);
    return id;
  }

  /** An owner has one seat in rooms of a kind, so this one frees any other. */
  async #record(seat: LiveSeat): Promise<void> {
    const room = this.#room;
    const { directory, keeper, unseat } = room.parts;
    if (seat.phase !== 'seated' || !room.isRunning) return;
    const saved = keeper?.saveSoon(room);
    // If Redis is down, the directory is put right when it is back.
    const before = await directory.confirm(room, seat.owner).catch(() => undefined);
    if (before) unseat(room.kind.name, before, seat);
    if (saved) await finishesWithin(SAVE_WAIT_MS, saved);
  }
}
