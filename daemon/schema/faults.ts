import type { ErrorObject } from 'ajv';
import { RpcError } from '../../protocol/errors.js';
import { ONE_OF_VALUES } from './value-keywords.js';

export const MAX_DETAILS = 100;
const MAX_FIELD_LENGTH = 200;
const MAX_VALUES_LENGTH = 1000;
const FAULTS_IN_MESSAGE = 5;

export interface FieldFault {
  /** The path to the value, with dots. It is empty for the whole value. */
  field: string;
  message: string;
}

/** A bare index, as in "0 must be string", would be read as the value. */
const subjectOf = (field: string) => (/^\d+(\.|$)/.test(field) ? `item ${field}` : field || 'the value');

export function summarise(faults: FieldFault[]): string {
  const listed = faults
    .slice(0, FAULTS_IN_MESSAGE)
    .map(({ field, message }) => `${subjectOf(field)} ${message}`);
  return [...listed, ...(faults.length > listed.length ? ['and more'] : [])].join('; ');
}

export function invalidInput(faults: FieldFault[]): RpcError {
  return new RpcError('INVALID_INPUT', `Invalid input: ${summarise(faults)}`, { details: faults });
}

export function faultsOf(errors: ErrorObject[] | null | undefined): FieldFault[] {
  const faults = new Map<string, FieldFault>();
  for (const error of errors ?? []) {
    const fault = faultOf(error);
    faults.set(`${fault.field}\n${fault.message}`, fault);
    if (faults.size === MAX_DETAILS) break;
  }
  return [...faults.values()];
}

/** One step of a path as ajv writes it: `.name`, `[0]`, `['any key']` or `["declared key"]`. */
const STEP = /\.([\w$]+)|\[(\d+)\]|\['(.*?)(?:'\](?=$|[.[])|$)|\[("(?:[^"\\]|\\.)*")\]/gs;

function stepsIn(path: string): string[] {
  return [...path.slice(0, MAX_FIELD_LENGTH * 5).matchAll(STEP)].map(
    ([, name, index, key, quoted]) => name ?? index ?? key ?? (JSON.parse(quoted!) as string),
  );
}

function faultOf({ instancePath, keyword, params, message = 'is not valid' }: ErrorObject): FieldFault {
  const at = (text: string, ...more: unknown[]) => ({
    field: [...stepsIn(instancePath), ...more].join('.').slice(0, MAX_FIELD_LENGTH),
    message: text,
  });
  if (params.field) return at(message, params.field);
  if (keyword === 'required') return at('is required', params.missingProperty);
  if (keyword === 'additionalProperties') return at('is not allowed', params.additionalProperty);
  if (keyword === 'unevaluatedProperties') return at('is not allowed', params.unevaluatedProperty);
  if (keyword === 'enum' || keyword === ONE_OF_VALUES) {
    const values = JSON.stringify(params.allowedValues);
    return at(
      `must be one of ${values.slice(0, MAX_VALUES_LENGTH)}${values.length > MAX_VALUES_LENGTH ? '…' : ''}`,
    );
  }
  if (keyword === 'const') return at(`must be ${JSON.stringify(params.allowedValue)}`);
  // For a Lua client, an array's type is widened to let an empty table in.
  return at(keyword === 'type' ? message.replace('array,object', 'array') : message);
}
