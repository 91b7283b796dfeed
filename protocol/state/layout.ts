// How a room's state is laid out in bytes. The daemon sends this as JSON, and the wire page describes it.

/** A type refers to another by its index in `Layout.types`, so that it can also contain itself. */
export type LayoutType =
  | { type: 'boolean' | 'text' | 'bytes' | 'json' }
  /** The missing value. An optional field is a union with this branch. */
  | { type: 'absent' }
  /** With a step, the number travels as a whole count, and its value is `count * step[0] / step[1]`. */
  | { type: 'integer' | 'number'; step?: [units: number, scale: number] }
  | { type: 'enum'; values: (string | number | boolean | null)[] }
  | { type: 'object'; fields: [name: string, type: number][] }
  | { type: 'tuple'; items: number[] }
  /** The first items have the types of `head`, and all others the type of `item`. */
  | { type: 'list'; item: number; head?: number[] }
  /** The entries of a record with a view travel in a section of their own. */
  | { type: 'record'; item: number; view?: true }
  /** No branch is a union itself. */
  | { type: 'union'; branches: number[] };

export interface Layout {
  types: LayoutType[];
  /** An object or a record. */
  state: number;
  /** An object: what all may see of a player. */
  player: number;
  /** An object: the fields of a player of which its owner sees more than the others, as the owner sees them. */
  own?: number;
}

/** How many objects, lists and records may lie within each other. */
export const MAX_STATE_DEPTH = 128;
/** How many of them a client makes for one package. Each costs it far more memory than its one byte. */
export const MAX_NEW_CONTAINERS = 2 ** 21;
export const MAX_SLOTS = 2 ** 24;
export const MAX_WHOLE_NUMBER = 2 ** 53;

// The sections of a patch, in the order in which they come.
export const STATE_SECTION = 0;
export const PLAYERS_SECTION = 1;
export const OWN_SECTION = 2;
export const FIRST_VIEW_SECTION = 3;

// The operations on a record. A number from FIRST_SLOT up starts the change of an entry.
export const END = 0;
export const ADD = 1;
export const REMOVE = 2;
export const FLIP_ONLINE = 3;
export const FIRST_SLOT = 4;

/** As a signed number this byte would be minus zero. It says that another form of the number follows. */
export const OTHER_FORM = 1;

/** Each mask of an object's change covers this many fields, and its top bit says that another mask follows. */
export const FIELDS_IN_MASK = 7;
/** The last mask needs no such bit, so it covers one field more. */
export const isLastMask = (first: number, fields: number) => fields - first <= FIELDS_IN_MASK + 1;
