import type { BuiltInEntry, Contract, ContractEntry } from '../protocol/contract.js';

type Declared<App> = App extends Contract<infer Entries> ? Entries : ContractEntry;

/** An app whose calls were not chained declares nothing in its type, and is taken as untyped. */
type EntriesOf<App> = [Declared<App>] extends [never] ? ContractEntry : Declared<App>;

type OfKind<App, Kind> = Extract<EntriesOf<App>, { kind: Kind }>;
type ByRoute<Entries extends ContractEntry> = { [Entry in Entries as Entry['route']]: Entry };

export type Methods<App> = ByRoute<OfKind<App, 'method'>> & ByRoute<BuiltInEntry>;
export type Streams<App> = ByRoute<OfKind<App, 'stream'>>;

/** A value as it arrives: a handler's `Date` is text by then. Protobuf has maps, so those stay. */
type AsSent<Value> = Value extends { toJSON(): infer Json }
  ? Json
  : Value extends readonly (infer Item)[]
    ? Item[] extends Value
      ? AsSent<Item>[]
      : { [Index in keyof Value]: AsSent<Value[Index]> }
    : Value extends string | number | boolean | ReadonlyMap<unknown, unknown>
      ? Value
      : Value extends object
        ? { [Key in keyof Value]: AsSent<Value[Key]> }
        : Value;

export type InputOf<Entry> = Entry extends { input: infer Input } ? Input : unknown;
export type OutputOf<Entry> = Entry extends { output: infer Output } ? AsSent<Output> : unknown;

/** The parameters may be left out where `{}` would do. */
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

export type PushRoute<App> = OfKind<App, 'push'>['route'] | (string & {});
export type PushData<App, Route> = OutputOf<Find<App, 'push', Route>>;
export type Published<App, Name> = InputOf<Find<App, 'channel', Name>>;
export type Received<App, Name> = OutputOf<Find<App, 'channel', Name>>;
