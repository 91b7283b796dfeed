import type { BuiltInEntry, Contract, ContractEntry } from '../protocol/contract.js';

type Declared<App> = App extends Contract<infer Entries> ? Entries : ContractEntry;

/** If an app's calls were not chained, its type has no entries. A client then accepts any route. */
type EntriesOf<App> = [Declared<App>] extends [never] ? ContractEntry : Declared<App>;

export type OfKind<App, Kind> = Extract<EntriesOf<App>, { kind: Kind }>;
export type ByRoute<Entries extends ContractEntry> = { [Entry in Entries as Entry['route']]: Entry };

/** An app's methods and the built-in ones, by route. */
export type Methods<App> = ByRoute<OfKind<App, 'method'>> & ByRoute<BuiltInEntry>;
/** An app's streams, by route. */
export type Streams<App> = ByRoute<OfKind<App, 'stream'>>;

type Unsendable = symbol | ((...args: never[]) => unknown);
type IsAny<Value> = 0 extends 1 & Value ? true : false;

/** The keys of an object's methods, which are not sent. */
type MethodKeys<Value> = {
  [Key in keyof Value]-?: [Value[Key]] extends [never]
    ? never
    : IsAny<Value[Key]> extends true
      ? never
      : Value[Key] extends Unsendable
        ? Key
        : never;
}[keyof Value];

/** The form in which a value arrives. For example, a `Date` is text, and a `Map` is an array of its pairs. */
type AsSent<Value> = Value extends { toJSON(): infer Json }
  ? unknown extends Json
    ? Json
    : AsSent<Json>
  : Value extends readonly (infer Item)[]
    ? Item[] extends Value
      ? AsSent<Item>[]
      : { [Index in keyof Value]: AsSent<Value[Index]> }
    : Value extends string | number | boolean
      ? Value
      : Value extends bigint
        ? string
        : Value extends Unsendable
          ? undefined
          : Value extends object
            ? ObjectAsSent<Value>
            : Value;

type ObjectAsSent<Value> =
  Value extends ReadonlyMap<infer Key, infer Item>
    ? [AsSent<Key>, AsSent<Item>][]
    : Value extends ReadonlySet<infer Item>
      ? AsSent<Item>[]
      : Value extends Uint8Array | ArrayBufferLike | DataView
        ? Uint8Array
        : Value extends ArrayBufferView & ArrayLike<infer Item>
          ? AsSent<Item>[]
          : { [Key in keyof Value as Key extends MethodKeys<Value> ? never : Key]: AsSent<Value[Key]> };

/** What a client sends on a route. */
export type InputOf<Entry> = Entry extends { input: infer Input } ? Input : unknown;
/** What a client gets on a route. */
export type OutputOf<Entry> = Entry extends { output: infer Output } ? AsSent<Output> : unknown;

/** The arguments of a call. The parameters may be left out if none of their fields is required. */
export type Arguments<Entry, Last> =
  Record<never, never> extends InputOf<Entry>
    ? [params?: InputOf<Entry>, options?: Last]
    : [params: InputOf<Entry>, options?: Last];

type Matching<Entries, Name> = Entries extends { route: infer Route }
  ? Name extends Route
    ? Entries
    : never
  : never;

/** Pushes and channels need not be declared, so an unknown name gives `unknown` instead of an error. */
type Find<App, Kind, Name> = [Matching<OfKind<App, Kind>, Name>] extends [never]
  ? unknown
  : Matching<OfKind<App, Kind>, Name>;

/** The route of a declared push, or any other text. */
export type PushRoute<App> = OfKind<App, 'push'>['route'] | (string & {});
/** The data that a client gets in a push. */
export type PushData<App, Route> = OutputOf<Find<App, 'push', Route>>;
/** The data that a client may publish on a channel. */
export type Published<App, Name> = InputOf<Find<App, 'channel', Name>>;
/** The `info` of the members in a channel's presence list. */
export type PresenceInfo<App, Name> = OutputOf<Find<App, 'presence', Name>>;
/** The data that a client gets from a channel. */
export type Received<App, Name> = OutputOf<Find<App, 'channel', Name>>;
