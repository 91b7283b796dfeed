import type { Conversions } from './library.js';
import type { JsonSchema } from './pointers.js';
import type { StandardProps } from './standard.js';
import type { Template } from './templates.js';

/** One check of `Type.Refine`. */
export interface Refinement {
  check: (value: unknown) => unknown;
  error: (value: unknown) => unknown;
}

/** What we know about a part of a schema, and JSON cannot hold. */
export interface Notes {
  refinements?: Refinement[];
  /** The function of `Type.Codec` or `Type.Decode`. */
  decode?: (value: unknown) => unknown;
  /** Set on the root of a model. */
  conversions?: Conversions;
  /** The library that checks this part. The part's keywords then only describe it. */
  standard?: StandardProps;
  /** A pattern of this part that TypeBox has generated. */
  template?: Template;
  /** Set on a `Type.Record` whose keys must all match its pattern. */
  closesRecord?: boolean;
  /** Set on a `Type.Record` whose `propertyNames` is the schema of its key. */
  checksKeys?: boolean;
  /** Set on a `Type.Map`. It is the kind of the Map's keys. */
  mapKeys?: 'text' | 'integer';
  /** Says that the builder of this part has dropped a `visible`. */
  loss?: string;
  /** The object that a `Type.This` stands for. */
  self?: JsonSchema;
  /** The part was a document of its own, so `#` inside it means this part. */
  isDocument?: boolean;
}

const NOTES = Symbol('notes');
type Noted = JsonSchema & { [NOTES]?: Notes };

export const notesOf = (part: Noted): Readonly<Notes> => part[NOTES] ?? {};

/** The notes are hidden, so the part stays plain JSON for descriptions. */
export function addNotes(part: Noted, notes: Notes): void {
  Object.defineProperty(part, NOTES, { value: { ...part[NOTES], ...notes }, configurable: true });
}
