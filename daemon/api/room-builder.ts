import type { MethodEntry, PushEntry } from '../../protocol/contract.js';
import type { Context, HookContext } from './context.js';
import type { MethodOptions, PushOptions } from './definition.js';
import type { Awaitable, Infer, InferParsed, Schema } from './infer.js';
import type { Room, RoomTypes, Seat, WithReason } from './room.js';
import type { Session } from './session.js';

type MaybeSchema = Schema | undefined;
/** Without its name, which a user's declaration file could not import. */
type Spelled<Entry> = { [Key in keyof Entry]: Entry[Key] };

/** A hook may leave the first state out where every field has a default, or where it has set the fields itself. */
type First<Value> = Awaitable<Value | void>;

export type RoomMethodOptions<Input, Output, Services> = Omit<
  MethodOptions<Input, Output, never, Services>,
  'aliases' | 'serial' | 'local'
>;

export type RoomMethod<Params, Result, Types extends RoomTypes, Services, Seated = Seat<Types>> = (
  params: Params,
  ctx: Context<Services> & { readonly room: Room<Types>; readonly seat: Seated },
) => Awaitable<Result>;

/** Limits a record to the entries that are near a seat's player. */
export interface RadiusView {
  /** The greatest distance at which an entry is seen. */
  radius: number;
  /** The two fields that hold the position, in the player and in each entry. Default: `['x', 'y']`. */
  by?: readonly [string, string];
}

/** Declares the code of a kind of room. Chain the calls, and return the last one's result. */
export interface RoomBuilder<
  Types extends RoomTypes = RoomTypes,
  Services = unknown,
  Members extends MethodEntry | PushEntry = never,
> {
  /** Only the type checker uses this property. It does not exist at run time. */
  readonly '~members'?: { members: Members };

  /**
   * Runs once for a new room, and returns its first state. To refuse the room, throw an `RpcError`.
   *
   * @example
   * arena.onCreate(() => ({ pickups: {} }));
   */
  onCreate(hook: (room: Room<Types>, ctx: HookContext<Services>) => First<Types['state']>): this;
  /**
   * Builds what is not data, such as a physics world. Its result becomes `room.local`. It runs after `onCreate`, and
   * each time that another node takes the room.
   *
   * @example
   * arena.onLoad((room) => ({ world: buildPhysics(room.state) }));
   */
  onLoad<Local>(
    hook: (room: Room<Types>, ctx: HookContext<Services>) => Local,
  ): RoomBuilder<
    [Awaited<Local>] extends [void] ? Types : Spelled<Omit<Types, 'local'> & { local: Awaited<Local> }>,
    Services,
    Members
  >;
  /**
   * Runs for a new seat, and returns the player's first state. To refuse the player, throw an `RpcError`. It does
   * not run again when a player comes back to a seat.
   *
   * @example
   * arena.onJoin((seat, room, ctx) => ({ name: ctx.session.get<string>('name') ?? 'Guest', score: 0 }));
   */
  onJoin(
    hook: (
      seat: Seat<Types>,
      room: Room<Types>,
      ctx: HookContext<Services> & {
        readonly session: Session;
        /** The code of the party with which the player came from a queue. */
        readonly party: string | undefined;
      },
    ) => First<Types['player']>,
  ): this;
  /**
   * Runs once in a room that a queue has made, when its players have arrived. Start the match here.
   *
   * @example
   * arena.onMatch((room) => room.after('3s', 'kickOff'));
   */
  onMatch(hook: (room: Room<Types>, ctx: HookContext<Services>) => unknown): this;
  /**
   * Runs when a player has lost or given up the seat. The seat has left `room.seats`, and its `player` can still be read.
   *
   * @example
   * arena.onLeave((seat, room) => room.push('left', { seatId: seat.id }));
   */
  onLeave(
    hook: (seat: Seat<Types>, room: Room<Types>, ctx: HookContext<Services> & WithReason) => unknown,
  ): this;
  /**
   * Runs `tickRate` times a second. `dt` is the length of a tick in seconds, and is always the same.
   *
   * @example
   * arena.onTick((room, dt) => {
   *   for (const { player, input } of room.seats) player.x += (input?.dx ?? 0) * SPEED * dt;
   * });
   */
  onTick(hook: (room: Room<Types>, dt: number, ctx: HookContext<Services>) => unknown): this;
  /**
   * Runs once when the room ends, for whatever reason. The seats are still there.
   *
   * @example
   * arena.onEnd((room, ctx) => ctx.services.scores.save(room.id, room.result));
   */
  onEnd(hook: (room: Room<Types>, ctx: HookContext<Services> & WithReason) => unknown): this;

  /**
   * Declares a method that the room's players call with `room.call(name)`.
   *
   * @example
   * arena.method('ready', (_params, { seat }) => {
   *   seat.player.ready = true;
   * });
   */
  method<Name extends string, Params = unknown, Result = unknown>(
    name: Name,
    handler: RoomMethod<Params, Result, Types, Services>,
  ): RoomBuilder<Types, Services, Members | Spelled<MethodEntry<Name, Params, Result>>>;
  /**
   * Declares a method with options, which are those of any other method.
   *
   * @example
   * arena.method('bet', { input: Type.Object({ gold: Type.Integer({ minimum: 1 }) }) }, ({ gold }, { seat }) => {
   *   seat.player.bet = gold;
   * });
   */
  method<
    Name extends string,
    const Input extends MaybeSchema = undefined,
    const Output extends MaybeSchema = undefined,
    const Internal extends boolean = false,
    Params extends InferParsed<Input> = InferParsed<Input>,
    Result extends Infer<Output> = Infer<Output>,
  >(
    name: Name,
    options: RoomMethodOptions<Input, Output, Services> & { internal?: Internal },
    handler: RoomMethod<
      Params,
      Result,
      Types,
      Services,
      Internal extends true ? Seat<Types> | undefined : Seat<Types>
    >,
  ): RoomBuilder<
    Types,
    Services,
    | Members
    | (Internal extends true
        ? never
        : Spelled<MethodEntry<Name, Infer<Input, Params>, Infer<Output, Result>>>)
  >;

  /**
   * Declares a timer, which `room.after` starts.
   *
   * @example
   * arena.timer('timeUp', (room) => room.end());
   */
  timer<Data = unknown>(
    name: string,
    run: (room: Room<Types>, data: Data, ctx: HookContext<Services>) => unknown,
  ): this;
  /**
   * Declares a push, so that typed clients know its data. A push that is not declared works too.
   *
   * @example
   * arena.push('goal', { schema: Type.Object({ scorer: Type.String() }) });
   */
  push<Name extends string, const Data extends MaybeSchema = undefined>(
    name: Name,
    options?: Omit<PushOptions<Data>, 'protobuf'>,
  ): RoomBuilder<Types, Services, Members | Spelled<PushEntry<Name, Infer<Data>>>>;
  /**
   * Limits what each seat sees of a record in the state, or of `'players'`: by distance, or to the keys that a
   * function returns.
   *
   * @example
   * arena.view('pickups', { radius: 30 });
   */
  view(
    path: string,
    rule: RadiusView | ((seat: Seat<Types>, room: Room<Types>) => Iterable<string | number>),
  ): this;
}
