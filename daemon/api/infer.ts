export type { Infer, InferChecked, InferParsed, Visible } from '../schema/static-types.js';

/** Plain JSON Schema, a schema built with `Type`, or one of a library such as Zod, Valibot or ArkType. */
export type Schema = object;

export type Awaitable<Value> = Value | PromiseLike<Value>;
