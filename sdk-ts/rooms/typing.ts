import type { ContractEntry, RoomEntry } from '../../protocol/contract.js';
import type { ByRoute, OfKind } from '../typing.js';

/** The kinds of room that an app has. */
export type RoomKind<App> = OfKind<App, 'room'>['route'];

type Matching<Entries, Kind> = Entries extends { route: infer Route }
  ? Kind extends Route
    ? Entries
    : never
  : never;

export type EntryOf<App, Kind> = Extract<Matching<OfKind<App, 'room'>, Kind>, RoomEntry>;

/** A room's methods or pushes, by their short names. */
export type Members<Entry extends RoomEntry, Sort> = ByRoute<
  Extract<Entry['members'], ContractEntry & { kind: Sort }>
>;

/** The arguments of a join. The parameters may be left out if none of their fields is required. */
export type JoinArguments<Params, Options> = undefined extends Params
  ? [params?: Params, options?: Options]
  : Record<never, never> extends Params
    ? [params?: Params, options?: Options]
    : [params: Params, options?: Options];

type Leaf = string | number | boolean | null | undefined | Uint8Array;
type IsRecord<Value> = string extends keyof Value ? true : number extends keyof Value ? true : false;
type Found<Path = string, Value = unknown> = { path: Path; entry: Value };

/** The depth below each depth. It ends the walk of a type that holds itself. */
type Below = [never, 0, 1, 2, 3, 4, 5];

/** Each record in a value, as its path and the type of its entries. */
type RecordsIn<Value, Path extends string, Depth extends number> = Depth extends unknown
  ? Value extends Leaf
    ? never
    : Value extends readonly (infer Item)[]
      ? RecordsIn<Item, `${Path}.${number}`, Below[Depth]>
      : IsRecord<Value> extends true
        ? Found<Path, Value[keyof Value]> | RecordsIn<Value[keyof Value], `${Path}.${string}`, Below[Depth]>
        : RecordsInFields<Value, keyof Value, `${Path}.`, Below[Depth]>
  : never;

type RecordsInFields<Value, Key, Prefix extends string, Depth extends number> = Key extends keyof Value &
  string
  ? RecordsIn<Value[Key], `${Prefix}${Key}`, Depth>
  : never;

/** Each `infer` hides what follows from the checker until the app is known. It would otherwise try every branch. */
type Records<Entry> = Entry extends { state: infer State; player: infer Player; me: infer Me }
  ? (
      unknown extends State
        ? Found
        : | RecordsInFields<State, keyof State, '', 5>
          | Found<'players', Player>
          | RecordsIn<Me, `players.${string}`, 5>
    ) extends infer All extends Found
    ? All
    : never
  : never;

/** The paths that `onAdd` and `onRemove` take. */
export type RecordPath<Entry> = Records<Entry> extends Found<infer Path extends string> ? Path : never;

type EntryAt<All, Path> =
  All extends Found<infer Pattern, infer Value> ? (Path extends Pattern ? Value : never) : never;

/** The type of the entries of the record at a path. */
export type RecordEntry<Entry, Path> = EntryAt<Records<Entry>, Path>;
