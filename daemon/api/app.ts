import type {
  ChannelEntry,
  Contract,
  ContractEntry,
  MethodEntry,
  PresenceEntry,
  PushEntry,
  RoomEntry,
  StreamEntry,
} from '../../protocol/contract.js';
import type { ChannelNames, ChannelOptions, ChannelParams } from './channel-options.js';
import type {
  BlockSource,
  CloseEvent,
  ConnectEvent,
  DropEvent,
  Handler,
  Hook,
  MethodOptions,
  Middleware,
  NodePicker,
  PushOptions,
  StreamHandler,
} from './definition.js';
import type { Infer, InferChecked, InferParsed, Schema, Visible } from './infer.js';
import type { NodesEvent } from './node.js';
import type { RoomOptions } from './room.js';
import type { RoomBuilder } from './room-builder.js';
import type {
  FactoryContext,
  Interceptor,
  JobContext,
  JobOptions,
  ServiceLifetime,
  ServiceOptions,
} from './service.js';

type UnknownCall = { route: string; params: unknown };
type MaybeSchema = Schema | undefined;
/** Without its name, which a user's declaration file could not import. */
type Spelled<Entry> = { [Key in keyof Entry]: Entry[Key] };
type OrEmpty<S, Otherwise> = S extends object ? Otherwise : Record<never, never>;
type Public<Internal, Entry> = Internal extends true ? never : Spelled<Entry>;

/** A game's methods, channels and hooks. Chain the calls: `typeof app` then gives a client its types. */
export interface App<
  Entries extends ContractEntry = ContractEntry,
  Services = unknown,
  Config = unknown,
> extends Contract<Entries> {
  /**
   * Declares a method that clients call with `rpcPromise` or `notify`. The handler's result is the reply.
   *
   * @example
   * app.method('clock.time.get', () => ({ now: Date.now() }));
   */
  method<Route extends string, Params = unknown, Result = unknown>(
    route: Route,
    handler: Handler<Params, Result, Services>,
  ): App<Entries | Spelled<MethodEntry<Route, Params, Result>>, Services, Config>;
  /**
   * Declares a method with options. The `input` schema checks the parameters before the handler runs, and gives
   * them their type.
   *
   * @example
   * app.method('chat.room.say', { input: Type.Object({ text: Type.String() }) }, ({ text }, ctx) => {
   *   ctx.channel('/lobby').publish({ text });
   *   return { sent: true };
   * });
   */
  method<
    Route extends string,
    const Input extends MaybeSchema = undefined,
    const Output extends MaybeSchema = undefined,
    const Alias extends string = never,
    const Internal extends boolean = false,
    Params extends InferParsed<Input> = InferParsed<Input>,
    Result extends Infer<Output> = Infer<Output>,
  >(
    route: Route,
    options: MethodOptions<Input, Output, Alias, Services> & { internal?: Internal },
    handler: Handler<Params, Result, Services>,
  ): App<
    Entries | Public<Internal, MethodEntry<Route | Alias, Infer<Input, Params>, Infer<Output, Result>>>,
    Services,
    Config
  >;

  /**
   * Declares a method that answers with many items. The generator pauses while the client is behind.
   *
   * @example
   * app.stream('world.map.load', async function* () {
   *   for (const tile of tiles) yield tile;
   * });
   */
  stream<Route extends string, Params = unknown, Item = unknown>(
    route: Route,
    handler: StreamHandler<Params, Item, Services>,
  ): App<Entries | Spelled<StreamEntry<Route, Params, Item>>, Services, Config>;
  /** Declares a stream with options. `output` is the schema of one item, and `timeout` is the time for one item. */
  stream<
    Route extends string,
    const Input extends MaybeSchema = undefined,
    const Output extends MaybeSchema = undefined,
    const Alias extends string = never,
    Params extends InferParsed<Input> = InferParsed<Input>,
    Item extends Infer<Output> = Infer<Output>,
  >(
    route: Route,
    options: Omit<MethodOptions<Input, Output, Alias, Services>, 'internal' | 'transactional'>,
    handler: StreamHandler<Params, Item, Services>,
  ): App<
    Entries | Spelled<StreamEntry<Route | Alias, Infer<Input, Params>, Infer<Output, Item>>>,
    Services,
    Config
  >;

  /**
   * Handles a client's call to a route that has no method. It runs on the node that holds the session.
   *
   * @example
   * app.fallback(({ route, params }) => oldServer.handle(route, params));
   */
  fallback(handler: Handler<UnknownCall, unknown, Services>): this;
  /** Handles a client's call to a route that has no method, with these limits. */
  fallback(
    options: Pick<MethodOptions, 'timeout' | 'rateLimit' | 'serial'>,
    handler: Handler<UnknownCall, unknown, Services>,
  ): this;

  /**
   * Says what clients may do with the channels whose names match a pattern.
   *
   * @example
   * app.channel('/guild/:id', {
   *   subscribe: ({ params, session }) => session.get('guild') === params.id,
   *   history: { size: 50 },
   * });
   */
  channel<
    Pattern extends string,
    const Input extends MaybeSchema = undefined,
    const Output extends MaybeSchema = undefined,
    const InfoSchema extends MaybeSchema = undefined,
    Info extends Infer<InfoSchema> = never,
  >(
    pattern: Pattern,
    options?: ChannelOptions<ChannelParams<Pattern>, Input, Output, Services, Info, InfoSchema>,
  ): App<
    | Entries
    | Spelled<ChannelEntry<ChannelNames<Pattern>, Infer<Input>, Infer<Output, InferChecked<Input>>>>
    | ([Info] extends [never]
        ? never
        : Spelled<PresenceEntry<ChannelNames<Pattern>, Infer<InfoSchema, Info>>>),
    Services,
    Config
  >;

  /**
   * Declares a push, so that typed clients know its data. A push that is not declared works too.
   *
   * @example
   * app.push('onGift', { schema: Type.Object({ gold: Type.Integer() }) });
   */
  push<Route extends string, const Data extends MaybeSchema = undefined>(
    route: Route,
    options?: PushOptions<Data>,
  ): App<Entries | Spelled<PushEntry<Route, Infer<Data>>>, Services, Config>;

  /**
   * Declares a kind of room: a match or a zone, whose state every player has a live copy of.
   *
   * @example
   * app.room('race', { player: Type.Object({ metres: Type.Number() }), tickRate: 20 }, (race) =>
   *   race
   *     .onJoin(() => ({ metres: 0 }))
   *     .onTick((room, dt) => room.seats.forEach(({ player }) => (player.metres += 5 * dt))),
   * );
   */
  room<
    Kind extends string,
    const Params extends MaybeSchema = undefined,
    const State extends MaybeSchema = undefined,
    const Player extends MaybeSchema = undefined,
    const Input extends MaybeSchema = undefined,
    Members extends MethodEntry | PushEntry = never,
  >(
    kind: Kind,
    options: RoomOptions<Params, State, Player, Input, Services>,
    declare?: (
      room: RoomBuilder<
        {
          params: OrEmpty<Params, InferParsed<Params>>;
          state: OrEmpty<State, InferChecked<State>>;
          player: OrEmpty<Player, InferChecked<Player>>;
          input: Input extends object ? InferParsed<Input> : undefined;
          local: Record<string, unknown>;
        },
        Services
      >,
    ) => { readonly '~members'?: { members: Members } } | void,
  ): App<
    | Entries
    | Spelled<
        RoomEntry<
          Kind,
          Infer<Params, Record<never, never>>,
          Visible<State, 'others'>,
          Visible<Player, 'others'>,
          Visible<Player, 'owner'>,
          Infer<Input, never>,
          Members
        >
      >,
    Services,
    Config
  >;

  /**
   * Adds middleware around the methods that match: one route, a pattern such as `chat.*`, or `*` for all methods,
   * `sys.*` too.
   *
   * @example
   * app.use('admin.*', (params, ctx, next) => {
   *   if (ctx.session.get('role') !== 'admin') throw new RpcError('FORBIDDEN', 'Admins only');
   *   return next();
   * });
   */
  use(pattern: string, middleware: Middleware<Services>): this;
  /**
   * Adds all that another app has declared so far. Its middleware and hooks then apply to the whole app. They run
   * once, even if several files use that app.
   *
   * @example
   * export default createApp().use(shop).use(guilds);
   */
  use<Mounted extends ContractEntry, Theirs, TheirConfig>(
    app: App<Mounted, Theirs, TheirConfig>,
  ): App<Entries | Mounted, Services & Theirs, Config & TheirConfig>;

  /**
   * Declares a shared object, which handlers reach as `ctx.services[name]`. The factory gets the services that were
   * declared before it.
   *
   * @example
   * app.service('scores', () => new Map<string, number>());
   */
  service<Name extends string, Made, Lifetime extends ServiceLifetime = 'daemon'>(
    name: Name,
    factory: (services: Services, ctx: FactoryContext<Lifetime, Config>) => Made,
    options?: ServiceOptions<Awaited<Made>, Config, Lifetime>,
  ): App<Entries, Services & Record<Name, Lifetime extends 'daemon' ? Awaited<Made> : Made>, Config>;
  /**
   * Names services that this app uses but does not declare. The app that adds it with `use` must declare them.
   *
   * @example
   * export const guilds = createApp().needs<{ mail: Mailer }>('mail');
   */
  needs<Needed>(...names: (keyof Needed & string)[]): App<Entries, Services & Needed, Config>;
  /**
   * Adds a function that runs around the services' methods that match a pattern, such as `wallet.*`.
   *
   * @example
   * app.intercept('wallet.*', (args, { method, log }, next) => {
   *   log.info({ method }, 'Called');
   *   return next();
   * });
   */
  intercept(pattern: string, interceptor: Interceptor<Services>): this;
  /**
   * Runs a function on a schedule. It starts when the daemon listens, and stops when the daemon shuts down.
   *
   * @example
   * app.job('daily-reset', { cron: '0 4 * * *', oneNode: true }, (ctx) => ctx.broadcast('onNewDay'));
   */
  job(name: string, options: JobOptions, run: (ctx: JobContext<Services>) => unknown): this;

  /**
   * In a cluster, chooses the node that runs each call of this role. By default, one user's calls all go to the
   * same node.
   *
   * @example
   * app.route<{ table: string }>('poker', ({ table }) => table);
   */
  route<Params = unknown>(role: string, pick: NodePicker<Params>): this;
  /**
   * Runs when nodes join or leave the cluster. At the start it runs once for the nodes that are there, this one
   * too.
   */
  onNodes(hook: Hook<NodesEvent, Services>): this;

  /**
   * Adds a function that returns addresses to block. Each node calls it before it listens, once a minute, and at
   * each reload.
   *
   * @example
   * app.blockList(({ services }) => services.bans.addresses());
   */
  blockList(source: BlockSource<Services>): this;
  /**
   * Runs before a new session is let in. To refuse the client, throw an error.
   *
   * @example
   * app.onConnect(async ({ user, session }) => {
   *   const uid = await findUser(user.token);
   *   if (!uid) throw new RpcError('UNAUTHORIZED', 'Sign in first');
   *   await session.bind(uid);
   * });
   */
  onConnect(hook: Hook<ConnectEvent, Services>): this;
  /** Runs when a session loses its connection and starts to wait for its client. */
  onDrop(hook: Hook<DropEvent, Services>): this;
  /** Runs when the client of a dropped session is back, with new handshake data. To refuse it, throw an error. */
  onResume(hook: Hook<ConnectEvent, Services>): this;
  /**
   * Runs when a session ends. It runs exactly once for each session that `onConnect` let in.
   *
   * @example
   * app.onClose(({ session, reason }, ctx) => ctx.log.info({ uid: session.uid, reason }, 'A player left'));
   */
  onClose(hook: Hook<CloseEvent, Services>): this;
}
