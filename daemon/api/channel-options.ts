import type { Duration } from '../config/units.js';
import type { Channel } from './channel.js';
import type { Context, HookContext } from './context.js';
import type { Awaitable, InferParsed, Schema } from './infer.js';
import type { Session } from './session.js';

type ParamNames<Pattern extends string> = Pattern extends `${infer Head}/${infer Tail}`
  ? ParamNames<Head> | ParamNames<Tail>
  : Pattern extends `:${infer Name}`
    ? Name
    : never;

/** `/room/:id` gives `{ id: string }`. */
export type ChannelParams<Pattern extends string> = string extends Pattern
  ? Record<string, string>
  : Record<ParamNames<Pattern>, string>;

/** `/room/:id` gives `` `/room/${string}` ``. */
export type ChannelNames<Pattern extends string> = Pattern extends `${infer Head}/${infer Tail}`
  ? `${ChannelNames<Head>}/${ChannelNames<Tail>}`
  : Pattern extends `:${string}` | '*' | '**'
    ? string
    : Pattern;

/** What a channel's rules and hooks get. */
export interface ChannelEvent<Params = Record<string, string>> {
  /** The channel that the event is about. */
  channel: Channel;
  /** The parts of the name that the pattern's `:name` parts matched. */
  params: Params;
  /** The session that the event is about. */
  session: Session;
}

/** What a channel's `publish` rule and its `onPublish` get. */
export interface PublishEvent<Params = Record<string, string>, Data = unknown> extends ChannelEvent<Params> {
  /** What the client wants to publish, after the `input` check. */
  data: Data;
}

/** What clients may do with the channels of one pattern, and how those channels behave. */
export interface ChannelOptions<
  Params = Record<string, string>,
  Input = Schema | undefined,
  Output = Schema | undefined,
  Services = unknown,
  Info = unknown,
  InfoSchema = Schema | undefined,
> {
  /** Text for people, which `sys.describe` and the console show. */
  description?: string;
  /**
   * Whether a client may subscribe: `true`, or a function that decides. A wildcard subscription hears only channels
   * where this is `true`. Default: false.
   */
  subscribe?: boolean | ((event: ChannelEvent<Params>, ctx: Context<Services>) => Awaitable<boolean>);
  /** Whether a client may publish: `true`, or a function that decides. Default: false. */
  publish?:
    | boolean
    | ((event: PublishEvent<Params, InferParsed<Input>>, ctx: Context<Services>) => Awaitable<boolean>);
  /** The schema of what clients publish. */
  input?: Input;
  /** The schema of what subscribers get, if that differs from `input`. */
  output?: Output;
  /** Sends the data as protobuf, derived from the schemas. Fields that a schema does not declare are not sent. */
  protobuf?: boolean;
  /** Returns data for one new subscriber. It arrives after the history and before any newer publication. */
  initial?: (event: ChannelEvent<Params>, ctx: Context<Services>) => unknown;
  /**
   * Keeps the last `size` publications for new subscribers. They are forgotten `ttl` (default: 1 day) after the
   * newest one.
   */
  history?: { size: number; ttl?: Duration };
  /**
   * What happens to a reader who falls behind. `close` (the default) ends its session. `drop` discards the oldest
   * messages and tells it. `latest` keeps only the newest, and `{ latest: 'id' }` the newest for each value of that field.
   */
  slow?: 'close' | 'drop' | 'latest' | { latest: string };
  /**
   * Runs before a client's publication goes out. Throw to refuse it, or return a value to publish that value in its
   * place.
   */
  onPublish?: (event: PublishEvent<Params, InferParsed<Input>>, ctx: Context<Services>) => unknown;
  /**
   * Lets clients see who is present, and returns what they see of one session: at most 1 KiB as JSON. It runs again
   * when the session's user or data changes. Return `undefined` to leave the session out of the list.
   */
  presence?: (event: ChannelEvent<Params>, ctx: HookContext<Services>) => Awaitable<Info | undefined | null>;
  /** The schema of what `presence` returns, for `pomelod types` and the option `checkOutput`. */
  presenceInfo?: InfoSchema;
  /** Runs when a session becomes a member, through `subscribe`, `join` or `add`. */
  onJoin?: (event: ChannelEvent<Params>, ctx: HookContext<Services>) => unknown;
  /** Runs when a session stops being a member. A dropped connection alone does not cause this. */
  onLeave?: (event: ChannelEvent<Params>, ctx: HookContext<Services>) => unknown;
}
