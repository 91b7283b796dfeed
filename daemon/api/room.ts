import type { RoomEndReason, RoomInfo } from '../../protocol/rooms.js';
import type { Duration } from '../config/units.js';
import type { CallOptions } from './context.js';
import type { InferParsed, Schema } from './infer.js';
import type { MatchOptions } from './match.js';

/** The options of a kind of room. */
export interface RoomOptions<
  Params = Schema | undefined,
  State = Schema | undefined,
  Player = Schema | undefined,
  Input = Schema | undefined,
  Services = unknown,
> {
  /** The schema of what a client asks for. Clients whose params are equal meet in the same rooms. */
  params?: Params;
  /** The schema of the room's state. Default: an empty object. */
  state?: State;
  /** The schema of each player's state. Default: an empty object. */
  player?: Player;
  /** The schema of a player's controls. The newest input wins, and none is queued. */
  input?: Input;
  /** How many players a room takes. Default: 16. */
  seats?: number;
  /** How often `onTick` runs in a second. Without it, the state goes out after each change. */
  tickRate?: number;
  /** How long the seat of an offline player is kept. It may be `Infinity`. Default: 30 s. */
  hold?: Duration;
  /** How long a room lives on after its last player has left. It may be `Infinity`. Default: 0. */
  keepEmpty?: Duration;
  /** Lets clients list and watch the open rooms. Default: false. */
  listed?: boolean;
  /** Makes `join` wait in a queue until enough players are found. */
  match?: MatchOptions<Params extends object ? InferParsed<Params> : unknown, Services>;
  /** In a cluster, how often a room that has changed is saved for a crash; `false` for never. Default: 1 s. */
  checkpoint?: Duration | false;
  /** Text for people, which `sys.describe` shows. */
  description?: string;
}

/** The types that a room's hooks work with. */
export interface RoomTypes {
  params: unknown;
  state: unknown;
  player: unknown;
  input: unknown;
  local: unknown;
}

/** One player's place in a room. It stays the same across the player's connections and sessions. */
export interface Seat<Types extends Partial<RoomTypes> = RoomTypes> {
  /** A short id that clients see too. It is the player's key in `room.players`. */
  readonly id: string;
  /** The user who owns the seat, or `undefined` if the session has no user. */
  readonly uid: string | undefined;
  /** The player's state. Change it in place, or replace it. */
  player: Types['player'];
  /** The newest input. It is `undefined` before the first one, and while the seat is offline. */
  readonly input: Types['input'] | undefined;
  /** Whether the player is connected now. */
  readonly online: boolean;
  /**
   * Sends a message to this player's `room.onPush(name)` listeners.
   *
   * @example
   * seat.push('hint', { text: 'It is your turn' });
   */
  push(name: string, data?: unknown): void;
  /** Takes the seat away. `onLeave` runs after the hook or the method that is running now. */
  kick(reason?: string): void;
}

/** One match or one zone. */
export interface Room<Types extends Partial<RoomTypes> = RoomTypes> {
  /** A code of six characters, which a person can read out. */
  readonly id: string;
  /** The parameters that the room was made with, such as its map. */
  readonly params: Types['params'];
  /** Whether the room can be joined only by its id. */
  readonly private: boolean;
  /** The room's state. Change it in place, or replace it; clients get each change. */
  state: Types['state'];
  /** The state of each player, by seat id. */
  readonly players: Record<string, Types['player']>;
  /** The seats that are taken, the oldest first. */
  readonly seats: readonly Seat<Types>[];
  /** How many ticks have run, this one included. */
  readonly tick: number;
  /** A place for what is not data, such as a physics world. `onLoad` builds it. */
  local: Types['local'];
  /** The value that was passed to `end`. */
  readonly result: unknown;
  /**
   * Sends a message to every player's `room.onPush(name)` listeners.
   *
   * @example
   * room.push('goal', { scorer: seat.id });
   */
  push(name: string, data?: unknown): void;
  /**
   * Runs a declared timer once, after the delay. One timer may be waiting many times.
   *
   * @example
   * room.after('5s', 'respawn', { seatId: seat.id });
   */
  after(delay: Duration, timer: string, data?: unknown): void;
  /** Cancels every waiting run of this timer. */
  cancel(timer: string): void;
  /** Lets no new player in. Those who have a seat can still come back. */
  lock(): void;
  /** Lets new players in again. */
  unlock(): void;
  /**
   * Ends the room. `onEnd` runs, and then each player gets the result.
   *
   * @example
   * room.end({ winner: seat.id });
   */
  end(result?: unknown): void;
}

/** What `onLeave` and `onEnd` find in their context. */
export interface WithReason {
  /** Why the player left, or why the room ended. */
  readonly reason: RoomEndReason;
}

/** The rooms of one kind, as the server's own code reaches them. */
export interface RoomsOfKind {
  /**
   * Makes a room, and resolves when its `onCreate` has run. A private room is found only by its id.
   *
   * @example
   * const { id } = await ctx.rooms('arena').create({ mode: 'duel' }, { private: true });
   */
  create(params?: unknown, options?: { private?: boolean }): Promise<RoomInfo>;
  /** Lists all rooms of the kind, also those that are full, locked or private. */
  list(): Promise<(RoomInfo & { locked: boolean; private: boolean })[]>;
  /**
   * Calls a method of one room. Its `ctx.seat` is `undefined`, unless the caller's session has a seat there.
   *
   * @example
   * await ctx.rooms('arena').call(code, 'addBot', { level: 2 });
   */
  call<Result = unknown>(
    id: string,
    method: string,
    params?: unknown,
    options?: Omit<CallOptions, 'to'>,
  ): Promise<Result>;
  /** Ends a room. Resolves to false if there is no such room. */
  end(id: string, result?: unknown): Promise<boolean>;
}
