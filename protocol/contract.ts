import type { Referral } from './handshake.js';

// An app's type carries a union of these entries, from which a client takes its types.
// A union stays flat however many routes an app has.

/** The types of one method: its route, its parameters and its result. */
export interface MethodEntry<Route extends string = string, Input = unknown, Output = unknown> {
  kind: 'method';
  route: Route;
  input: Input;
  output: Output;
}

/** The types of one stream: its route, its parameters and each item. */
export interface StreamEntry<Route extends string = string, Input = unknown, Item = unknown> {
  kind: 'stream';
  route: Route;
  input: Input;
  output: Item;
}

/** The types of one push: its route and its data. */
export interface PushEntry<Route extends string = string, Data = unknown> {
  kind: 'push';
  route: Route;
  output: Data;
}

/** The types of one channel: the names that its pattern matches, what clients publish, and what they get. */
export interface ChannelEntry<Name extends string = string, Input = unknown, Data = unknown> {
  kind: 'channel';
  route: Name;
  input: Input;
  output: Data;
}

/** The type of `info` in the presence lists of the channels that one pattern matches. */
export interface PresenceEntry<Name extends string = string, Info = unknown> {
  kind: 'presence';
  route: Name;
  output: Info;
}

/** The types of one kind of room, as a client sees them. */
export interface RoomEntry<
  Kind extends string = string,
  Params = unknown,
  State = unknown,
  Player = unknown,
  Me = unknown,
  Input = unknown,
  Members extends MethodEntry | PushEntry = MethodEntry | PushEntry,
> {
  kind: 'room';
  route: Kind;
  params: Params;
  state: State;
  /** What a client sees of another player. */
  player: Player;
  /** What a client sees of its own player. */
  me: Me;
  input: Input;
  /** The room's methods and pushes. The route of each is its short name. */
  members: Members;
}

export type ContractEntry = MethodEntry | StreamEntry | PushEntry | ChannelEntry | PresenceEntry | RoomEntry;

/** The part of an app's type from which a client takes its types. */
export interface Contract<Entries extends ContractEntry = ContractEntry> {
  /** Only the type checker uses this property. It does not exist at run time. */
  readonly '~contract'?: { entries: Entries };
}

type JsonSchema = Record<string, unknown> | boolean;

/** One method or stream in the answer of `sys.describe`. */
export interface MethodDescription {
  route: string;
  description?: string;
  /** The other routes that call the same handler. */
  aliases?: string[];
  /** The JSON Schema of the parameters. */
  input?: JsonSchema;
  /** The JSON Schema of the result, or of each item of a stream. */
  output?: JsonSchema;
}

/** One kind of room in the answer of `sys.describe`. Fields that only the server sees are left out. */
export interface RoomDescription {
  kind: string;
  description?: string;
  seats: number;
  tickRate?: number;
  listed: boolean;
  params?: JsonSchema;
  state: JsonSchema;
  /** Its fields with `visible: 'owner'` reach only the player's own client. */
  player: JsonSchema;
  input?: JsonSchema;
  /** The route of each method and push is its short name. */
  methods: MethodDescription[];
  pushes: Description['pushes'];
}

/** The answer of `sys.describe`: all that a client can use, with its schemas. */
export interface Description {
  /** The methods that a client can call. */
  methods: MethodDescription[];
  /** The streams that a client can read. */
  streams: MethodDescription[];
  /** The pushes that the app has declared. */
  pushes: { route: string; description?: string; schema?: JsonSchema }[];
  /** The channels, each by its pattern, such as `/room/*`. */
  channels: {
    pattern: string;
    description?: string;
    /** Whether clients may subscribe. It is `'rule'` if a function of the app decides. */
    subscribe: boolean | 'rule';
    /** Whether clients may publish. It is `'rule'` if a function of the app decides. */
    publish: boolean | 'rule';
    input?: JsonSchema;
    output?: JsonSchema;
    /** Set if the channel has presence: the JSON Schema of a member's `info`, or `true` if it has none. */
    presence?: JsonSchema;
  }[];
  /** The kinds of room. It is absent if the app has none. */
  rooms?: RoomDescription[];
}

/** The methods that every daemon has. */
export type BuiltInEntry =
  | MethodEntry<'sys.ping', unknown, { time: number }>
  | MethodEntry<'sys.echo'>
  | MethodEntry<'sys.gate', unknown, Referral>
  | MethodEntry<'sys.describe', unknown, Description>;
