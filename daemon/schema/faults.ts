import type { ErrorObject } from 'ajv';
import { RpcError } from '../../protocol/errors.js';
import { stepsOf } from './pointers.js';

const MAX_DETAILS = 100;
const FAULTS_IN_MESSAGE = 5;

export interface FieldFault {
  /** The path to the value, with dots; empty for the whole. */
  field: string;
  message: string;
}

export function summarise(faults: FieldFault[]): string {
  const listed = faults
    .slice(0, FAULTS_IN_MESSAGE)
    .map(({ field, message }) => `${field || 'the value'} ${message}`);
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

function faultOf({ instancePath, keyword, params, message = 'is not valid' }: ErrorObject): FieldFault {
  const at = (text: string, ...more: unknown[]) => ({
    field: [...stepsOf(instancePath), ...more].join('.').slice(0, 200),
    message: text,
  });
  if (keyword === 'required') return at('is required', params.missingProperty);
  if (keyword === 'additionalProperties') return at('is not allowed', params.additionalProperty);
  if (keyword === 'enum') return at(`must be one of ${JSON.stringify(params.allowedValues)}`);
  if (keyword === 'const') return at(`must be ${JSON.stringify(params.allowedValue)}`);
  // For a Lua client, an array's type is widened to let an empty table in.
  return at(keyword === 'type' ? message.replace('array,object', 'array') : message);
}
