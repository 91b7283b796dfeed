// The room and the seat that a game's hooks get. They check the game's arguments, and hide the daemon's own parts.
import { limitError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { Room, Seat } from '../api/room.js';
import { parseAs } from '../config/config.js';
import type { Duration } from '../config/units.js';
import type { LiveRoom } from './room.js';
import type { LiveSeat } from './seat.js';

const INSPECT = Symbol.for('nodejs.util.inspect.custom');
const MAX_REASON_LENGTH = 1024;

export class GameRoom implements Room {
  local: unknown = {};
  readonly #room: LiveRoom;

  constructor(room: LiveRoom) {
    this.#room = room;
  }

  get id(): string {
    return this.#room.id;
  }

  get params(): unknown {
    return this.#room.params;
  }

  get private(): boolean {
    return this.#room.founding.isPrivate;
  }

  get state(): unknown {
    this.#room.sender.touch();
    return this.#room.state;
  }

  set state(state: unknown) {
    this.#room.sender.touch();
    this.#room.state = state as object;
  }

  get players(): Record<string, unknown> {
    this.#room.sender.touch();
    return this.#room.players;
  }

  get seats(): readonly Seat[] {
    return this.#room.seats.forGame;
  }

  get tick(): number {
    return this.#room.clock.tick;
  }

  get result(): unknown {
    return this.#room.result;
  }

  push(name: string, data?: unknown): void {
    this.#room.sender.push(undefined, name, data);
  }

  after(delay: Duration, timer: string, data?: unknown): void {
    this.#checkTimer(timer);
    const ms = parseAs('duration', delay, 'The first argument of room.after()') as number;
    this.#room.clock.start(timer, ms, this.#room.toJson(timer, data));
  }

  cancel(timer: string): void {
    this.#checkTimer(timer);
    this.#room.clock.timers.cancel(timer);
  }

  lock(): void {
    this.#room.setLocked(true);
  }

  unlock(): void {
    this.#room.setLocked(false);
  }

  end(result?: unknown): void {
    const room = this.#room;
    const { maxRoomBytes } = room.parts.config;
    if ((room.toJson('result', result)?.length ?? 0) > maxRoomBytes)
      throw limitError('TOO_LARGE', "The room's result is too large", 'maxRoomBytes', maxRoomBytes);
    room.end({ reason: 'ENDED', message: 'The game ended the room', result });
  }

  /** What a log line or a reply shows of a room. It leaves out the state, which may have hidden fields. */
  toJSON(): object {
    return { id: this.id, params: this.params, tick: this.tick };
  }

  [INSPECT](): object {
    return { ...this.toJSON(), state: this.#room.state, players: this.#room.players };
  }

  #checkTimer(timer: string): void {
    const { timers, name } = this.#room.kind;
    if (!timers.has(timer))
      throw new TypeError(
        `The room "${name}" has no timer ${typeof timer === 'string' ? quote(timer) : `of type ${typeof timer}`}; declare one with .timer(name, run), and pass its name`,
      );
  }
}

export class GameSeat implements Seat {
  readonly #seat: LiveSeat;

  constructor(seat: LiveSeat) {
    this.#seat = seat;
  }

  get id(): string {
    return this.#seat.id;
  }

  get uid(): string | undefined {
    return this.#seat.uid;
  }

  get player(): unknown {
    const seat = this.#seat;
    seat.room.sender.touch();
    return seat.isInRoom ? seat.room.players[seat.id] : seat.loosePlayer;
  }

  set player(player: unknown) {
    const seat = this.#seat;
    seat.room.sender.touch();
    if (seat.isInRoom) seat.room.players[seat.id] = player as object;
    else seat.loosePlayer = player as object;
  }

  get input(): unknown {
    return this.#seat.input;
  }

  get online(): boolean {
    return this.#seat.online;
  }

  push(name: string, data?: unknown): void {
    this.#seat.room.sender.push(this.#seat, name, data);
  }

  kick(reason = 'kick'): void {
    const message = String(reason).slice(0, MAX_REASON_LENGTH);
    this.#seat.room.seats.release(this.#seat, { reason: 'KICKED', message });
  }

  toJSON(): object {
    return { id: this.id, online: this.online };
  }

  [INSPECT](): object {
    return { ...this.toJSON(), uid: this.uid, player: this.player, input: this.input };
  }
}

/** A field that the game adds would reach no player, and would be lost in a move. Only unknown names get this far. */
function refuseNewFields({ prototype }: { prototype: object }, owner: string, places: string): void {
  const set = (_target: object, name: string | symbol) => {
    throw new TypeError(`A ${owner} has no field ${quote(String(name))}; keep your data in ${places}`);
  };
  Object.setPrototypeOf(prototype, new Proxy({}, { set }));
}

refuseNewFields(GameRoom, 'room', 'room.state or room.local');
refuseNewFields(GameSeat, 'seat', 'seat.player or room.local');
