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
type KeyOf<Value> = `${keyof Value & (string | number)}`;
type IsRecord<Value> = string extends keyof Value ? true : number extends keyof Value ? true : false;

/** Each record in a value, as its path and the type of its entries. `Depth` ends the walk of a type that holds itself. */
type RecordsIn<Value, Path extends string, Depth extends unknown[] = []> = Depth['length'] extends 6
  ? never
  : Value extends Leaf
    ? never
    : Value extends readonly (infer Item)[]
      ? RecordsIn<Item, `${Path}.${number}`, [...Depth, 0]>
      : IsRecord<Value> extends true
        ? | { path: Path; entry: Value[keyof Value] }
          | RecordsIn<Value[keyof Value], `${Path}.${string}`, [...Depth, 0]>
        : {
            [Key in keyof Value]-?: RecordsIn<
              Value[Key],
              Path extends '' ? KeyOf<Pick<Value, Key>> : `${Path}.${KeyOf<Pick<Value, Key>>}`,
              [...Depth, 0]
            >;
          }[keyof Value];

type Records<Entry extends RoomEntry> = unknown extends Entry['state']
  ? { path: string; entry: unknown }
  : | RecordsIn<Entry['state'], ''>
    | { path: 'players'; entry: Entry['player'] }
    | RecordsIn<Entry['me'], `players.${string}`>;

/** The paths that `onAdd` and `onRemove` take. */
export type RecordPath<Entry extends RoomEntry> = Extract<Records<Entry>, { path: string }>['path'];

type EntryAt<Found, Path> = Found extends { path: infer Pattern; entry: infer Value }
  ? Path extends Pattern
    ? Value
    : never
  : never;

/** The type of the entries of the record at a path. */
export type RecordEntry<Entry extends RoomEntry, Path> = EntryAt<Records<Entry>, Path>;
