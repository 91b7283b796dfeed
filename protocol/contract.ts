import type { Referral } from './handshake.js';

// An app's type carries a union of these entries, from which a client takes its types.
// A union stays flat however many routes an app has.

export interface MethodEntry<Route extends string = string, Input = unknown, Output = unknown> {
  kind: 'method';
  route: Route;
  input: Input;
  output: Output;
}

export interface StreamEntry<Route extends string = string, Input = unknown, Item = unknown> {
  kind: 'stream';
  route: Route;
  input: Input;
  output: Item;
}

export interface PushEntry<Route extends string = string, Data = unknown> {
  kind: 'push';
  route: Route;
  output: Data;
}

/** `route` is the set of names that the channel's pattern matches. */
export interface ChannelEntry<Name extends string = string, Input = unknown, Data = unknown> {
  kind: 'channel';
  route: Name;
  input: Input;
  output: Data;
}

export type ContractEntry = MethodEntry | StreamEntry | PushEntry | ChannelEntry;

export interface Contract<Entries extends ContractEntry = ContractEntry> {
  /** For the type checker only; it has no value. */
  readonly '~contract'?: { entries: Entries };
}

type JsonSchema = Record<string, unknown> | boolean;

export interface MethodDescription {
  route: string;
  description?: string;
  aliases?: string[];
  input?: JsonSchema;
  output?: JsonSchema;
}

/** What `sys.describe` answers. */
export interface Description {
  methods: MethodDescription[];
  streams: MethodDescription[];
  pushes: { route: string; description?: string; schema?: JsonSchema }[];
  channels: {
    pattern: string;
    description?: string;
    /** `'rule'` where a function decides. */
    subscribe: boolean | 'rule';
    publish: boolean | 'rule';
    input?: JsonSchema;
    output?: JsonSchema;
  }[];
}

export type BuiltInEntry =
  | MethodEntry<'sys.ping', unknown, { time: number }>
  | MethodEntry<'sys.echo'>
  | MethodEntry<'sys.gate', unknown, Referral>
  | MethodEntry<'sys.describe', unknown, Description>;
