import { createRequire } from 'node:module';
import { Ajv, type ErrorObject, type Options, type SchemaObject, type ValidateFunction } from 'ajv';
import type { DataValidationCxt } from 'ajv/dist/types/index.js';
import addFormats from 'ajv-formats';
import traverse from 'json-schema-traverse';
import { RpcError, messageOf } from '../../protocol/errors.js';
import { getOwn, isObject, setOwn } from '../../protocol/json.js';
import { SetupError } from '../setup-error.js';
import type { Schema } from './definition.js';

/** Listing every fault can take time quadratic in their number, so larger input is told only its first. */
const FULL_REPORT_BYTES = 16 * 1024;
const MAX_DETAILS = 100;
const FAULTS_IN_MESSAGE = 5;

const EMPTY_TABLE_KEYWORD = 'pomelodEmptyTable';
const AJV_OPTIONS: Options = {
  useDefaults: true,
  allowUnionTypes: true,
  allowMatchingProperties: true,
  addUsedSchema: false,
  strictTypes: false,
  strictTuples: false,
};

export interface FieldFault {
  /** The path to the value, with dots; empty for the whole. */
  field: string;
  message: string;
}

export function invalidInput(faults: FieldFault[]): RpcError {
  const listed = faults
    .slice(0, FAULTS_IN_MESSAGE)
    .map(({ field, message }) => `${field || 'the value'} ${message}`);
  if (faults.length > listed.length) listed.push('and more');
  return new RpcError('INVALID_INPUT', `Invalid input: ${listed.join('; ')}`, { details: faults });
}

/** Fills in defaults and returns the value, or throws `INVALID_INPUT`. */
export type InputCheck = (value: unknown, emptyTables: boolean) => unknown;

/** Compiles an app's schemas. */
export class Schemas {
  readonly #instances = new Map<string, Ajv>();

  /** `where` starts the message of the SetupError for a bad schema. */
  compile(schema: Schema, where: string): InputCheck {
    let quick: ValidateFunction;
    try {
      if (!isObject(schema) || 'parse' in schema) {
        throw new Error('it must be a JSON Schema object, such as Type.Object({ … }) gives');
      }
      quick = this.#compile(schema, false, false);
    } catch (error) {
      throw new SetupError(
        `${where} is not a usable schema: ${messageOf(error).replace('strict mode: ', '')}`,
      );
    }
    // Most schemas never see bad input or a Lua client, so these are compiled on first need.
    const variants: (ValidateFunction | undefined)[] = [quick];
    return (value, emptyTables) => {
      if (quick(value)) return value;
      const thorough = (JSON.stringify(value)?.length ?? 0) <= FULL_REPORT_BYTES;
      const validate = (variants[Number(thorough) + 2 * Number(emptyTables)] ??= this.#compile(
        schema,
        thorough,
        emptyTables,
      ));
      const holder = { value };
      const root = {
        parentData: holder,
        parentDataProperty: 'value',
        instancePath: '',
        rootData: value,
        dynamicAnchors: {},
      };
      if (validate(value, root)) return holder.value;
      throw invalidInput(faultsOf(validate.errors ?? []));
    };
  }

  #compile(schema: Schema, allErrors: boolean, emptyTables: boolean): ValidateFunction {
    const text = JSON.stringify(schema);
    const copy = JSON.parse(text) as SchemaObject;
    traverse(copy, { allKeys: false }, (part) => adapt(part, emptyTables));
    const draft =
      /\/draft\/(2019|2020)/.exec(copy.$schema ?? '')?.[1] ??
      (text.includes('"prefixItems"') ? '2020' : '07');
    // Telling own properties from inherited ones is slow, and matters only for names such as `constructor`.
    const ownProperties = Object.getOwnPropertyNames(Object.prototype).some((name) =>
      text.includes(`"${name}"`),
    );
    return this.#instance(draft, { allErrors, ownProperties }).compile(copy);
  }

  #instance(draft: string, options: Options): Ajv {
    const key = draft + JSON.stringify(options);
    let ajv = this.#instances.get(key);
    if (!ajv) {
      const Draft =
        draft === '07' ? Ajv : (createRequire(import.meta.url)(`ajv/dist/${draft}.js`) as typeof Ajv);
      ajv = new Draft({ ...AJV_OPTIONS, ...options });
      addFormats.default(ajv);
      ajv.addKeyword({
        keyword: EMPTY_TABLE_KEYWORD,
        modifying: true,
        errors: false,
        validate: takeEmptyTableAsArray,
      });
      this.#instances.set(key, ajv);
    }
    return ajv;
  }
}

function adapt(part: SchemaObject, emptyTables: boolean): void {
  const properties: unknown = part.properties;
  if (isObject(properties) && Object.hasOwn(properties, '__proto__')) {
    // ajv skips a property of this name, which would leave it unchecked.
    setOwn(
      (part.patternProperties ??= {}) as Record<string, unknown>,
      '^__proto__$',
      getOwn(properties, '__proto__'),
    );
  }
  const types: unknown[] = [part.type].flat();
  if (emptyTables && types.includes('array') && !types.includes('object')) {
    part.type = [...types, 'object'];
    part[EMPTY_TABLE_KEYWORD] = true;
  }
}

function takeEmptyTableAsArray(
  _schema: unknown,
  value: unknown,
  _parent: unknown,
  place?: DataValidationCxt,
): boolean {
  if (!isObject(value)) return true;
  if (Object.keys(value).length > 0 || !place) return false;
  setOwn(place.parentData, String(place.parentDataProperty), []);
  return true;
}

function faultsOf(errors: ErrorObject[]): FieldFault[] {
  const faults = new Map<string, FieldFault>();
  for (const error of errors) {
    const fault = faultOf(error);
    faults.set(`${fault.field}\n${fault.message}`, fault);
    if (faults.size === MAX_DETAILS) break;
  }
  return [...faults.values()];
}

function faultOf({ instancePath, keyword, params, message = 'is not valid' }: ErrorObject): FieldFault {
  const path = instancePath
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  const at = (text: string, ...more: unknown[]) => ({
    field: [...path, ...more].join('.').slice(0, 200),
    message: text,
  });
  if (keyword === 'required') return at('is required', params.missingProperty);
  if (keyword === 'additionalProperties') return at('is not allowed', params.additionalProperty);
  if (keyword === 'enum') return at(`must be one of ${JSON.stringify(params.allowedValues)}`);
  if (keyword === 'const') return at(`must be ${JSON.stringify(params.allowedValue)}`);
  if (keyword === EMPTY_TABLE_KEYWORD) return at('must be array');
  return at(message.replace('array,object', 'array'));
}
