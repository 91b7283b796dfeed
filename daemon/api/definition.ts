import type { Protos } from '../../protocol/protobuf/parse.js';
import type { Duration, Rate } from '../config/units.js';
import type { Models } from '../schema/models.js';
import type { ChannelOptions } from './channel-options.js';
import type { Context, HookContext } from './context.js';
import type { Awaitable, InferParsed, Schema } from './infer.js';
import type { NodeInfo, NodesEvent } from './node.js';
import type { RoomDefinition } from './room-definition.js';
import type { Interceptor, JobDefinition, ServiceDefinition, Transactor } from './service.js';
import type { Credentials, Session } from './session.js';
import type { StockOptions } from '../config/stock-options.js';

/** The route of every call that reaches the fallback. Clients thus cannot put their own names into logs and metrics. */
export const FALLBACK_ROUTE = '*';

/** One entry of an app's description. */
export interface Described {
  /** What the entry declares. */
  kind: 'method' | 'stream' | 'push' | 'channel' | 'room';
  /** The entry's route, a channel's pattern, or a room's kind. */
  route: string;
}

/** The options of `createApp`. */
export interface AppOptions<Config = Schema | undefined> {
  /** The schema of the option `appConfig`, which services get as `ctx.config`. */
  config?: Config;
  /** Protobuf definitions that you wrote yourself. */
  protos?: {
    /** The messages that clients send: the path of a pomelo protos file, or its content. */
    client?: Protos | string | URL;
    /** The messages that the daemon sends: pushes, and responses under the route of their request. */
    server?: Protos | string | URL;
    /** Sends stock pomelo clients more as protobuf. Turn a field on only if all of your clients can read it. */
    stock?: { responses?: boolean; pinusTypes?: boolean };
    /** Uses Google's protobuf for the routes that have `.proto` messages. */
    google?: GoogleOptions;
  };
  /** The default of the option `protobuf` for every method, stream, push and channel. Default: false. */
  protobuf?: boolean;
  /** Named schemas from `createModels`, which other schemas use through `$ref`. */
  models?: Models;
  /** What `sys.describe` shows. `false` turns it off, and a function decides for each entry. Default: true. */
  describe?: boolean | ((entry: Described, ctx: Context) => boolean);
  /**
   * Gives stock clients short codes for routes: `true`, a list of more routes, or the path of a pomelo dictionary
   * file.
   */
  dictionary?: boolean | readonly string[] | Record<string, never> | string | URL;
  /** Changes for stock clients that cannot read what the others do. A port may have its own. */
  stock?: StockOptions;
  /**
   * Keeps the memberships made with `add(uid)` across restarts: a store, or the name of a service that is one. It
   * is not used with Redis.
   */
  store?: MembershipStore | string;
}

/** The options of a method or a stream. */
export interface MethodOptions<
  Input = Schema | undefined,
  Output = Schema | undefined,
  Alias extends string = string,
  Services = unknown,
> {
  /** The schema of the parameters. Defaults are filled in, and a call that does not fit fails with `INVALID_INPUT`. */
  input?: Input;
  /** The schema of the result, or of each item of a stream. It gives the type, and is checked in development. */
  output?: Output;
  /** Sends the values as protobuf, derived from the schemas. Fields that a schema does not declare are not sent. */
  protobuf?: boolean;
  /** Text for people, which `sys.describe` and the console show. */
  description?: string;
  /** More routes for the same method. */
  aliases?: readonly Alias[];
  /** How long the handler may take. For a stream, it is the time for each item. Default: the daemon's `callTimeout`. */
  timeout?: Duration;
  /** How often one session may call it, such as `5/s`. */
  rateLimit?: Rate;
  /** Runs a session's calls to all serial methods one at a time, in the order sent. */
  serial?: boolean;
  /** Hides the method from clients. Only `ctx.call` and `daemon.call` reach it. */
  internal?: boolean;
  /** In a cluster, runs the method on the node that holds the session, and not on a node of the route's role. */
  local?: boolean;
  /**
   * Runs the handler in a database transaction, and lets callers give an `idempotencyKey`. `true` uses the service
   * `db`. A function returns the database to use.
   */
  transactional?: boolean | ((params: InferParsed<Input>, ctx: Context<Services>) => Awaitable<Transactor>);
}

/** The options of a declared push. */
export interface PushOptions<S = Schema | undefined> {
  /** The schema of the data. It gives clients the type, and is checked in development. */
  schema?: S;
  /** Sends the data as protobuf, derived from the schema. Fields that the schema does not declare are not sent. */
  protobuf?: boolean;
  /** Text for people, which `sys.describe` and the console show. */
  description?: string;
}

/**
 * The function of a method. It returns the reply, or throws an `RpcError`.
 *
 * @example
 * export const greet: Handler<{ name: string }, string> = ({ name }) => `Hello, ${name}`;
 */
export type Handler<Params = unknown, Result = unknown, Services = unknown> = (
  params: Params,
  ctx: Context<Services>,
) => Awaitable<Result>;
/** The function of a stream: an async generator that yields the items. */
export type StreamHandler<Params = unknown, Item = unknown, Services = unknown> = (
  params: Params,
  ctx: Context<Services>,
) => AsyncIterable<Item>;

/**
 * Runs around a method. `next()` runs the method and resolves to its result; `next(other)` gives it other
 * parameters.
 */
export type Middleware<Services = unknown> = (
  params: unknown,
  ctx: Context<Services>,
  next: (params?: unknown) => Promise<unknown>,
) => unknown;

/**
 * Chooses the node for a call. Return one of `nodes`, or a key such as a match's name: equal keys go to the same
 * node. Return `undefined` to use the user as the key.
 */
export type NodePicker<Params = unknown> = (
  params: Params,
  session: Session,
  nodes: readonly NodeInfo[],
) => NodeInfo | string | number | undefined;

/** What `onConnect` and `onResume` get. */
export interface ConnectEvent extends Credentials {
  /** The session that is being let in. */
  session: Session;
}

/** What `onDrop` gets. */
export interface DropEvent {
  /** The session that has lost its connection. */
  session: Session;
}

/** What `onClose` gets. */
export interface CloseEvent {
  /** The session that has ended. Its user and data can still be read. */
  session: Session;
  /** Why it ended, as a stable name such as `CLOSED`, `EXPIRED`, `KICKED` or `SLOW_READER`. */
  reason: string;
  /** Why it ended, as a sentence. After `kick()`, it is the reason that was given. */
  message: string;
}

/**
 * A function that runs at an event in the life of a session or of the cluster.
 *
 * @example
 * export const logClose: Hook<CloseEvent> = ({ reason }, ctx) => ctx.log.info({ reason }, 'A player left');
 */
export type Hook<Event, Services = unknown> = (event: Event, ctx: HookContext<Services>) => unknown;

export interface AppHooks {
  onConnect: Hook<ConnectEvent>[];
  onDrop: Hook<DropEvent>[];
  onResume: Hook<ConnectEvent>[];
  onClose: Hook<CloseEvent>[];
  onNodes: Hook<NodesEvent>[];
}

export interface MethodDefinition {
  kind: 'method' | 'stream';
  route: string;
  options: MethodOptions;
  handler: Handler;
}

/** An app as plain data, in the order declared. */
export interface Definition {
  options: AppOptions[];
  methods: MethodDefinition[];
  fallbacks: MethodDefinition[];
  pushes: { route: string; options: PushOptions }[];
  channels: { pattern: string; options: ChannelOptions }[];
  rooms: RoomDefinition[];
  middleware: { pattern: string; run: Middleware }[];
  pickers: { role: string; pick: NodePicker }[];
  services: ServiceDefinition[];
  /** Services that another app must declare. */
  needs: string[];
  interceptors: { pattern: string; run: Interceptor }[];
  jobs: JobDefinition[];
  blockSources: BlockSource[];
  hooks: AppHooks;
}

/** Returns the addresses that the app blocks. Each result replaces the one before it. */
export type BlockSource<Services = unknown> = (ctx: HookContext<Services>) => Awaitable<Iterable<string>>;

// A registered symbol, since an app may import another copy of this package than the daemon that runs it.
export const LOGIN = Symbol.for('pomelod.login');

/** Whether an `onConnect` hook is a login, which also runs at each resume. */
export const isLogin = (hook: object) => LOGIN in hook;

export type Source = string | URL | object;

/** Says which routes use which messages of Google's protobuf. */
export interface GoogleOptions {
  /** `.proto` files, folders of them, or protobufjs JSON descriptors as files or objects. */
  source: Source | readonly Source[];
  /** The message of each route that clients send, by its full name. */
  client?: Readonly<Record<string, string>>;
  /** The message of each push, and of each response under its request's route. */
  server?: Readonly<Record<string, string>>;
  /** Uses it for stock clients too, such as pitaya's and nano's, which cannot ask for it. */
  everyClient?: boolean;
}

/** Where an app keeps the memberships made with `add(uid)`, so that they outlast a daemon without Redis. */
export interface MembershipStore {
  /** Stores that the user is a member of the channel. It may return a promise. */
  add(channel: string, uid: string): unknown;
  /** Removes one membership. It may return a promise. */
  remove(channel: string, uid: string): unknown;
  /** Returns all stored memberships. The daemon calls it once, at the start. */
  load():
    Iterable<{ channel: string; uid: string }> | PromiseLike<Iterable<{ channel: string; uid: string }>>;
  /** Removes all memberships of a channel. It may return a promise. */
  removeAll(channel: string): unknown;
}
