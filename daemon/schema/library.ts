import type { JsonSchema } from './pointers.js';

export interface Conversions<Checked = unknown, Converted = unknown> {
  /** Runs on the value as it came, before the check. It must expect anything. */
  before?: (value: unknown) => unknown;
  /** Runs on a value that has passed, and gives what the handler sees. */
  after?: (value: Checked) => Converted;
}

/** A schema keyword of the app's own. It needs `check`, `compose`, or both. */
export interface Constraint<Argument = unknown, Value = unknown> {
  /** The JSON type that it applies to; values of other types pass. */
  type?: 'string' | 'number' | 'integer' | 'boolean' | 'array' | 'object';
  /** A schema for the keyword's own value, checked at the start. */
  argument?: object;
  check?: (value: Value, argument: Argument) => boolean;
  /** Gives a schema, of any keywords and constraints, that the value must pass. */
  compose?: (argument: Argument) => object;
  /** Completes a sentence about the field, such as "must be even". */
  message: string | ((argument: Argument) => string);
}

/** Named schemas and constraints, as plain data. */
export interface Library {
  readonly models: Map<string, { schema: JsonSchema; conversions: Conversions }>;
  readonly constraints: Map<string, Constraint>;
}

export const emptyLibrary = (): Library => ({ models: new Map(), constraints: new Map() });
