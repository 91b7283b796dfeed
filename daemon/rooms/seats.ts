import type { RoomEnding } from '../../protocol/rooms.js';
import type { Seat } from '../api/room.js';
import { secretsMatch } from '../base/tokens.js';
import { digestOfKey, seatIdIn } from './codes.js';
import type { Parting } from './holder.js';
import type { LiveRoom } from './room.js';
import { LEFT, type LiveSeat, REPLACED } from './seat.js';

const EXPIRED: RoomEnding = { reason: 'EXPIRED', message: 'The player did not come back in time' };

/** A seat stays online for this long while its session or its room goes to another node. */
const MOVING_MS = 2000;
const MAX_FAREWELLS = 64;

/** The seats of one room: who has them, who is offline, and how they are taken away. */
export class Seats {
  /** Those in `room.players`, the oldest first. A change makes a new array, so a loop over the old one is safe. */
  all: readonly LiveSeat[] = [];
  readonly offlineIds = new Set<string>();
  /** Why the latest keys stopped working, by their digests. A client that missed the news gets it when it tries its key. */
  readonly farewells = new Map<string, RoomEnding>();
  readonly #room: LiveRoom;
  readonly #byId = new Map<string, LiveSeat>();
  readonly #byOwner = new Map<string, LiveSeat>();
  /** The longest away first. */
  readonly #offline = new Set<LiveSeat>();
  /** Online seats without a holder, each with the daemon's time at which it goes offline. */
  readonly #moving = new Map<LiveSeat, number>();
  #forGame: readonly Seat[] | undefined;

  constructor(room: LiveRoom) {
    this.#room = room;
  }

  get forGame(): readonly Seat[] {
    return (this.#forGame ??= Object.freeze(this.all.map(({ forGame }) => forGame)));
  }

  get owners(): string[] {
    return [...this.#byOwner.keys()];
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

  add(seat: LiveSeat): void {
    seat.phase = 'seated';
    this.#setAll([...this.all, seat]);
    this.#byId.set(seat.id, seat);
    this.#byOwner.set(seat.owner, seat);
  }

  /** Takes the seats of a checkpoint. */
  restore(seats: readonly LiveSeat[]): void {
    this.#setAll(seats);
    for (const seat of seats.toSorted((a, b) => a.offlineSince - b.offlineSince)) {
      seat.phase = 'seated';
      this.#byId.set(seat.id, seat);
      this.#byOwner.set(seat.owner, seat);
      if (seat.online) continue;
      this.#offline.add(seat);
      this.offlineIds.add(seat.id);
    }
  }

  changeOwner(seat: LiveSeat, owner: string, uid: string | undefined): void {
    // A user has one seat in rooms of a kind, and the one in use now wins.
    const other = this.#byOwner.get(owner);
    if (other) this.release(other, REPLACED);
    this.#disown(seat);
    [seat.owner, seat.uid] = [owner, uid];
    this.#byOwner.set(owner, seat);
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

  letGo(seat: LiveSeat, why: Parting): void {
    seat.holder = undefined;
    if (why === 'moving') return void this.#moving.set(seat, this.#room.parts.clock.after(MOVING_MS));
    this.setOnline(seat, false);
    if (why === 'closed' && seat.uid === undefined) this.release(seat, LEFT);
  }

  /** Runs on each tick of the daemon's clock. */
  checkMoving(): void {
    const { parts, mayRun } = this.#room;
    for (const [seat, until] of this.#moving) {
      if (seat.holder) this.#moving.delete(seat);
      // No session can reach a room that stands still.
      else if (!mayRun) this.#moving.set(seat, parts.clock.after(MOVING_MS));
      else if (until <= parts.clock.now && this.#moving.delete(seat)) this.setOnline(seat, false);
    }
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
    room.sender.afterSending(() => this.dismiss(seat, ending));
    room.turns.add('onLeave', room.parts.config.callTimeout, () => this.#remove(seat, ending));
  }

  /** Tells the seat's holder that its key no longer works. */
  dismiss(seat: LiveSeat, ending: RoomEnding): void {
    const last = seat.holder && this.#room.sender.wholeFor(seat);
    const { holder } = seat;
    seat.holder = undefined;
    this.farewells.set(digestOfKey(seat.key), ending);
    if (this.farewells.size > MAX_FAREWELLS) this.farewells.delete(this.farewells.keys().next().value!);
    holder?.onEnded(ending, last);
  }

  #remove(seat: LiveSeat, { reason }: RoomEnding): unknown {
    const room = this.#room;
    // The player still gets the changes that came before this.
    room.sender.send();
    this.#byId.delete(seat.id);
    seat.loosePlayer = room.players[seat.id] ?? {};
    seat.phase = 'left';
    seat.online = false;
    delete room.players[seat.id];
    this.offlineIds.delete(seat.id);
    this.#setAll(this.all.filter((each) => each !== seat));
    if (!room.isRunning) return undefined;
    room.clock.onSeatsChanged();
    void room.parts.keeper?.saveSoon(room);
    const ctx = Object.assign(room.newContext(), { reason });
    return room.guarded('onLeave', () => room.kind.hooks.onLeave?.(seat.forGame, room.forGame, ctx));
  }

  #disown({ owner }: LiveSeat): void {
    this.#byOwner.delete(owner);
    this.#room.tellDirectory((directory) => directory.release(this.#room, owner));
  }

  #setAll(seats: readonly LiveSeat[]): void {
    this.all = seats;
    this.#forGame = undefined;
  }
}
