import type {
  ChannelEntry,
  Contract,
  ContractEntry,
  MethodEntry,
  PushEntry,
  StreamEntry,
} from '../../protocol/contract.js';
import type { ChannelNames, ChannelOptions, ChannelParams } from '../channels/channel-options.js';
import type { NodesEvent } from '../cluster/nodes.js';
import type {
  CloseEvent,
  ConnectEvent,
  DropEvent,
  Handler,
  Hook,
  Infer,
  InferParsed,
  MethodOptions,
  Middleware,
  NodePicker,
  PushOptions,
  Schema,
  StreamHandler,
} from './definition.js';

type MaybeSchema = Schema | undefined;
/** Without its name, which a user's declaration file could not import. */
type Spelled<Entry> = { [Key in keyof Entry]: Entry[Key] };
type Public<Internal, Entry> = Internal extends true ? never : Spelled<Entry>;

/** A game's methods, channels and hooks. Chain the calls: `typeof app` then gives a client its types. */
export interface App<Entries extends ContractEntry = ContractEntry> extends Contract<Entries> {
  /** Declares what clients can call with `rpcPromise` or `notify`. */
  method<Route extends string, Params = unknown, Result = unknown>(
    route: Route,
    handler: Handler<Params, Result>,
  ): App<Entries | Spelled<MethodEntry<Route, Params, Result>>>;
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
    options: MethodOptions<Input, Output, Alias> & { internal?: Internal },
    handler: Handler<Params, Result>,
  ): App<Entries | Public<Internal, MethodEntry<Route | Alias, Infer<Input, Params>, Infer<Output, Result>>>>;

  /** Declares a method that answers with many items, as fast as the client takes them. */
  stream<Route extends string, Params = unknown, Item = unknown>(
    route: Route,
    handler: StreamHandler<Params, Item>,
  ): App<Entries | Spelled<StreamEntry<Route, Params, Item>>>;
  stream<
    Route extends string,
    const Input extends MaybeSchema = undefined,
    const Output extends MaybeSchema = undefined,
    const Alias extends string = never,
    Params extends InferParsed<Input> = InferParsed<Input>,
    Item extends Infer<Output> = Infer<Output>,
  >(
    route: Route,
    options: Omit<MethodOptions<Input, Output, Alias>, 'internal'>,
    handler: StreamHandler<Params, Item>,
  ): App<Entries | Spelled<StreamEntry<Route | Alias, Infer<Input, Params>, Infer<Output, Item>>>>;

  /** Says what clients may do with the channels that match a pattern such as `/room/:id`. */
  channel<
    Pattern extends string,
    const Input extends MaybeSchema = undefined,
    const Output extends MaybeSchema = undefined,
  >(
    pattern: Pattern,
    options?: ChannelOptions<ChannelParams<Pattern>, Input, Output>,
  ): App<Entries | Spelled<ChannelEntry<ChannelNames<Pattern>, Infer<Input>, Infer<Output, Infer<Input>>>>>;

  /** Declares a push, for the client's types and the dictionary. */
  push<Route extends string, const Data extends MaybeSchema = undefined>(
    route: Route,
    options?: PushOptions<Data>,
  ): App<Entries | Spelled<PushEntry<Route, Infer<Data>>>>;

  /** Runs around the routes that match: a route, a prefix such as `chat.*`, or `*` for all, `sys.*` included. */
  use(pattern: string, middleware: Middleware): this;
  /** Takes in all that another app has declared so far, as if it stood here. */
  use<Mounted extends ContractEntry>(app: App<Mounted>): App<Entries | Mounted>;

  /** In a cluster, picks the node that takes a call of this role. The default hashes the uid, else the session's id. */
  route<Params = unknown>(role: string, pick: NodePicker<Params>): this;
  /** Nodes joined or left the cluster. It first runs for those that are there at the start, this one included. */
  onNodes(hook: Hook<NodesEvent>): this;

  /** Runs before a new session is let in. Throw to refuse. */
  onConnect(hook: Hook<ConnectEvent>): this;
  /** The link is lost, and the session waits for its client. */
  onDrop(hook: Hook<DropEvent>): this;
  /** The client is back, with fresh handshake data. Throw to refuse. */
  onResume(hook: Hook<ConnectEvent>): this;
  /** Runs exactly once for each session that `onConnect` let in. */
  onClose(hook: Hook<CloseEvent>): this;
}
