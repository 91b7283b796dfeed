import { types } from 'node:util';
import { isBytes } from '../../../protocol/bytes.js';
import { MAX_STATE_DEPTH, MAX_WHOLE_NUMBER } from '../../../protocol/state/layout.js';
import type { NumberType, RecordType, StateType, Step } from './types.js';

const MAX_FIELD_LENGTH = 200;

/** A value in a room's state that cannot be sent. The message names the field, and never quotes the value. */
export class StateError extends Error {
  override readonly name = 'StateError';
  /** It completes a sentence about the field. */
  readonly problem: string;
  /** The steps to the field, from the inside out. */
  readonly steps: (string | number)[] = [];

  constructor(problem: string) {
    super(problem);
    this.problem = problem;
  }

  /** Puts a step before the field, while the error is on its way out of a value. */
  under(step: string | number): this {
    this.steps.push(typeof step === 'string' ? step.slice(0, MAX_FIELD_LENGTH) : step);
    this.message = `${this.steps.toReversed().join('.').slice(0, MAX_FIELD_LENGTH)} ${this.problem}`;
    return this;
  }
}

export const under = (error: unknown, step: string | number) =>
  error instanceof StateError ? error.under(step) : error;

export const TOO_DEEP = `nests more than ${MAX_STATE_DEPTH} levels deep, or contains itself`;

/** Whether a value keeps its content in its fields, as a plain object or an instance of a game's class does. */
export function hasFields(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return value.constructor === Object || Object.prototype.toString.call(value) === '[object Object]';
}

/** The entries of a record, whether it is a plain object or a Map. */
export const pairsOf = (record: object): Iterable<[key: unknown, item: unknown]> =>
  record instanceof Map ? record : Object.keys(record).map((key) => [key, (record as never)[key]]);

/** All keys of a Map are of one kind, so no two have the same text. */
export function keyProblem({ mapKeys }: RecordType, key: unknown): string | undefined {
  if (mapKeys === 'integer' ? Number.isSafeInteger(key) : typeof key === 'string') return undefined;
  return `has a key that is ${describe(key)}, and each must be ${WANTED[mapKeys ?? 'text']}`;
}

/** What a value is multiplied by, to give its count of steps. */
export const factorOf = ([units, scale]: Step) => scale / units;

export const countOf = (value: number, factor: number) => Math.round(value * factor) + 0;

function describe(value: unknown): string {
  if (value === undefined) return 'missing';
  if (value === null || (typeof value === 'number' && !Number.isFinite(value))) return `${value}`;
  if (typeof value === 'string') return 'text';
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (Array.isArray(value)) return 'a list';
  if (hasFields(value)) return 'an object';
  if (types.isPromise(value)) return 'a promise';
  const name = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return `${/^[AEIO]/.test(name) ? 'an' : 'a'} ${name}`;
}

const WANTED: Readonly<Record<StateType['kind'], string>> = {
  boolean: 'true or false',
  text: 'text',
  bytes: 'a Uint8Array',
  json: 'JSON',
  absent: 'missing',
  integer: 'a whole number',
  number: 'a number',
  enum: 'one of the values that its schema lists',
  object: 'a plain object',
  record: 'a plain object',
  tuple: 'a list',
  list: 'a list',
  union: 'one of the forms that its schema allows',
};

/** Says that a value is not of its type. */
export function wrongKind(type: StateType, value: unknown): string {
  const isPlainlyBad = value === undefined || (typeof value === 'number' && !Number.isFinite(value));
  if (isPlainlyBad) return `is ${describe(value)}`;
  if (type.kind === 'record' && type.mapKeys) return `is ${describe(value)}, and must be a Map`;
  const remedy = type.kind === 'record' && value instanceof Map ? '; for a Map, declare Type.Map' : '';
  return `is ${describe(value)}, and must be ${WANTED[type.kind]}${remedy}`;
}

function numberProblem({ kind, step }: NumberType, value: number): string | undefined {
  if (kind === 'integer' && !Number.isInteger(value)) return 'has a fraction, and must be a whole number';
  if (step && Math.abs(countOf(value, factorOf(step))) > MAX_WHOLE_NUMBER)
    return 'is more than 2^53 times its precision';
  return kind === 'integer' && Math.abs(value) > MAX_WHOLE_NUMBER
    ? 'is a whole number beyond 2^53'
    : undefined;
}

/** Whether a value is of the type's kind. It does not look into the value. */
export function isOfKind(type: StateType, value: unknown): boolean {
  switch (type.kind) {
    case 'integer':
    case 'number':
      return Number.isFinite(value);
    case 'boolean':
      return typeof value === 'boolean';
    case 'text':
      return typeof value === 'string';
    case 'bytes':
      return isBytes(value);
    case 'absent':
      return value === undefined;
    case 'enum':
      return (type.values as unknown[]).includes(value);
    case 'object':
      return hasFields(value);
    case 'record':
      return type.mapKeys ? value instanceof Map : hasFields(value);
    case 'tuple':
    case 'list':
      return Array.isArray(value);
    case 'json':
      return value !== undefined;
    case 'union':
      return type.branches.some((branch) => isOfKind(branch, value));
  }
}

/** Says why a value cannot be of the type. It does not look at fields or items. */
export function problemWith(type: StateType, value: unknown): string | undefined {
  if (!isOfKind(type, value)) return wrongKind(type, value);
  if (type.kind === 'integer' || type.kind === 'number') return numberProblem(type, value as number);
  if (type.kind === 'tuple' && (value as unknown[]).length !== type.fields.length)
    return `has ${(value as unknown[]).length} items, and must have ${type.fields.length}`;
  return undefined;
}

export function assertKind(type: StateType, value: unknown): void {
  const problem = problemWith(type, value);
  if (problem !== undefined) throw new StateError(problem);
}

export function assertDepth(depth: number): void {
  if (depth >= MAX_STATE_DEPTH) throw new StateError(TOO_DEEP);
}
