import { RpcError } from '../../protocol/errors.js';
import type { RoomEnding } from '../../protocol/rooms.js';
import type { Seat } from '../api/room.js';
import type { Session } from '../api/session.js';
import { secretsMatch } from '../base/tokens.js';
import { createKey, seatIdIn, seatIdOf } from './codes.js';
import type { Holder } from './holder.js';
import type { LiveRoom } from './room.js';
import { LEFT, LiveSeat, ownerOf } from './seat.js';

export const REPLACED: RoomEnding = { reason: 'REPLACED', message: 'The user took the seat elsewhere' };
const SIGNED_OUT: RoomEnding = { reason: 'CLOSED', message: "The session no longer has the seat's user" };
const EXPIRED: RoomEnding = { reason: 'EXPIRED', message: 'The player did not come back in time' };

/** Thrown where the room takes no new player, so that a join by params can try another room. */
export class NoSpace extends RpcError {}

export const roomOver = () => new NoSpace('NOT_FOUND', 'The room has ended');

/** A session that wants a seat. */
export interface Applicant {
  readonly session: Session;
  readonly holder: Holder;
  stillWaits(): boolean;
}

/** The seats of one room: who has them, who is offline, and how they are given and taken away. */
export class Seats {
  /** Those in `room.players`, the oldest first. A change makes a new array, so a loop over the old one is safe. */
  all: readonly LiveSeat[] = [];
  readonly offlineIds = new Set<string>();
  /** How many players wait for their turn to join. */
  applicants = 0;
  /** The seat whose `onJoin` runs now. */
  joining: LiveSeat | undefined;
  readonly #room: LiveRoom;
  readonly #byId = new Map<string, LiveSeat>();
  readonly #byOwner = new Map<string, LiveSeat>();
  /** The longest away first. */
  readonly #offline = new Set<LiveSeat>();
  #forGame: readonly Seat[] | undefined;
  #given = 0;

  constructor(room: LiveRoom) {
    this.#room = room;
  }

  get forGame(): readonly Seat[] {
    return (this.#forGame ??= Object.freeze(this.all.map(({ forGame }) => forGame)));
  }

  /** When the next offline seat runs out, in the room's time. */
  get nextExpiry(): number {
    if (this.#offline.size === 0) return Infinity;
    const [longest] = this.#offline;
    return longest!.offlineSince + this.#room.kind.hold;
  }

  of(owner: string): LiveSeat | undefined {
    return this.#byOwner.get(owner);
  }

  withId(id: string): LiveSeat | undefined {
    return this.#byId.get(id);
  }

  withKey(key: string): LiveSeat | undefined {
    const seat = this.withId(seatIdIn(key));
    return seat?.phase === 'seated' && secretsMatch(key, seat.key) ? seat : undefined;
  }

  /** Gives a session its owner's seat again, or a new one. */
  async admit(applicant: Applicant): Promise<LiveSeat> {
    const room = this.#room;
    const again = this.takeOver(applicant);
    if (again) return again;
    room.turns.assertSpace();
    this.applicants++;
    try {
      return await room.inTurn('onJoin', () => this.takeOver(applicant) ?? this.#add(applicant));
    } finally {
      if (--this.applicants === 0) this.joining = undefined;
      room.clock.onSeatsChanged();
    }
  }

  /** Gives a session the seat that its owner has here, if there is one. The older holder is told. */
  takeOver({ session, holder }: Applicant): LiveSeat | undefined {
    const seat = this.#room.isRunning ? this.#byOwner.get(ownerOf(session)) : undefined;
    if (!seat) return undefined;
    this.#dismiss(seat, REPLACED);
    seat.key = createKey(this.#room.id, seat.id);
    seat.giveTo(holder);
    return seat;
  }

  /** Gives the seat to a new session of the same client. The key stays, since this answer may be lost too. */
  retake(seat: LiveSeat, { session, holder }: Applicant): void {
    seat.holder?.onEnded(REPLACED);
    seat.holder = undefined;
    seat.giveTo(holder);
    if (seat.uid === undefined) this.#changeOwner(seat, session);
  }

  /** The holder's session has another user now, or none. */
  onUser(seat: LiveSeat, uid: string | undefined): void {
    if (seat.uid === uid || seat.phase !== 'seated') return;
    if (seat.uid === undefined) return this.#changeOwner(seat, { id: '', uid });
    this.#dismiss(seat, SIGNED_OUT);
    seat.key = createKey(this.#room.id, seat.id);
    this.setOnline(seat, false);
  }

  setOnline(seat: LiveSeat, online: boolean): void {
    if (seat.online === online || seat.phase !== 'seated') return;
    const { clock, sender } = this.#room;
    seat.online = online;
    if (online) {
      this.#offline.delete(seat);
      this.offlineIds.delete(seat.id);
    } else {
      seat.input = undefined;
      seat.offlineSince = clock.now;
      this.#offline.add(seat);
      this.offlineIds.add(seat.id);
      clock.plan();
    }
    sender.schedule();
  }

  /** The seat's session is gone. The seat waits, if a user or the same client can still come for it. */
  vacate(seat: LiveSeat, mayReturn: boolean): void {
    seat.holder = undefined;
    this.setOnline(seat, false);
    if (!mayReturn && seat.uid === undefined) this.release(seat, LEFT);
  }

  expire(now: number): void {
    for (const seat of this.#offline) {
      if (seat.offlineSince + this.#room.kind.hold > now) break;
      this.release(seat, EXPIRED);
    }
  }

  /** Frees the owner at once. The seat leaves the room in a turn of its own, so no hook sees that happen halfway. */
  release(seat: LiveSeat, ending: RoomEnding): void {
    const room = this.#room;
    if (seat.phase === 'joining') seat.refusal = ending;
    if (seat.phase !== 'seated' || !room.isRunning) return;
    seat.phase = 'leaving';
    seat.input = undefined;
    this.#offline.delete(seat);
    this.#disown(seat);
    // What the game has pushed to the player until now goes first.
    room.sender.afterSending(() => this.#dismiss(seat, ending));
    room.turns.add('onLeave', room.parts.config.callTimeout, () => this.#remove(seat, ending));
  }

  #add(applicant: Applicant): Promise<LiveSeat> | LiveSeat {
    const room = this.#room;
    const { session, holder } = applicant;
    if (!room.isRunning || !applicant.stillWaits()) throw roomOver();
    if (room.locked) throw new NoSpace('ROOM_LOCKED', 'The room takes no new players', { code: 409 });
    if (this.all.length >= room.kind.seats)
      throw new NoSpace('ROOM_FULL', `The room is full (seats is ${room.kind.seats})`, { code: 409 });
    const seat = new LiveSeat(room, seatIdOf(this.#given++), ownerOf(session), session.uid);
    const ctx = Object.assign(room.parts.contextFor(session), { session });
    this.joining = seat;
    const first = () => room.kind.hooks.onJoin?.(seat.forGame, room.forGame, ctx);
    return room.withFirstState(
      'onJoin',
      'player',
      first,
      () => seat.loosePlayer,
      (player) => {
        if (seat.refusal) throw new RpcError('FORBIDDEN', seat.refusal.message);
        // An onJoin that ran past its time may have been overtaken.
        if (this.all.length >= room.kind.seats || this.#byOwner.has(seat.owner) || room.phase === 'ended')
          throw roomOver();
        this.#seat(seat, player, holder);
        if (!applicant.stillWaits()) this.release(seat, LEFT);
        return seat;
      },
    );
  }

  #seat(seat: LiveSeat, player: object, holder: Holder): void {
    const room = this.#room;
    room.players[seat.id] = player;
    seat.phase = 'seated';
    seat.key = createKey(this.#room.id, seat.id);
    this.#setAll([...this.all, seat]);
    this.#byId.set(seat.id, seat);
    room.sender.onSeated(seat);
    seat.giveTo(holder);
    this.#own(seat);
  }

  #remove(seat: LiveSeat, { reason }: RoomEnding): unknown {
    const room = this.#room;
    // The player still gets the changes that came before this.
    if (seat.holder) room.sender.send();
    this.#byId.delete(seat.id);
    seat.loosePlayer = room.players[seat.id] ?? {};
    seat.phase = 'left';
    seat.online = false;
    delete room.players[seat.id];
    this.offlineIds.delete(seat.id);
    this.#setAll(this.all.filter((each) => each !== seat));
    room.clock.onSeatsChanged();
    if (!room.isRunning) return undefined;
    const ctx = Object.assign(room.newContext(), { reason });
    return room.guarded('onLeave', () => room.kind.hooks.onLeave?.(seat.forGame, room.forGame, ctx));
  }

  #dismiss(seat: LiveSeat, ending: RoomEnding): void {
    const { holder } = seat;
    const last = holder && this.#room.sender.wholeFor(seat);
    seat.holder = undefined;
    this.#room.parts.endings.remember([seat.key], ending);
    holder?.onEnded(ending, last);
  }

  #changeOwner(seat: LiveSeat, session: { id: string; uid: string | undefined }): void {
    const owner = ownerOf(session);
    if (owner === seat.owner) return;
    // A user has one seat in rooms of a kind, and the one in use now wins.
    const other = this.#byOwner.get(owner);
    if (other) this.release(other, REPLACED);
    this.#disown(seat);
    [seat.owner, seat.uid] = [owner, session.uid];
    this.#own(seat);
  }

  #own(seat: LiveSeat): void {
    this.#byOwner.set(seat.owner, seat);
    if (this.#room.isRunning) this.#room.parts.onSeated(seat);
  }

  #disown({ owner }: LiveSeat): void {
    this.#byOwner.delete(owner);
    this.#room.parts.directory.release(this.#room.id, owner);
  }

  #setAll(seats: readonly LiveSeat[]): void {
    this.all = seats;
    this.#forGame = undefined;
  }
}
