import type { Ajv, FuncKeywordDefinition } from 'ajv';
import type { DataValidateFunction, DataValidationCxt } from 'ajv/dist/types/index.js';
import { getOwn, isObject, setOwn } from '../../protocol/json.js';
import type { Constraint } from './library.js';
import type { JsonSchema } from './pointers.js';

const EMPTY_TABLE = 'pomelodEmptyTable';

/** Changes one part of a schema so that ajv does what we promise. */
export function adapt(part: JsonSchema, emptyTables: boolean): void {
  if (isObject(part.properties) && Object.hasOwn(part.properties, '__proto__')) {
    // ajv skips a property of this name, which would leave it unchecked.
    setOwn((part.patternProperties ??= {}), '^__proto__$', getOwn(part.properties, '__proto__'));
  }
  const types = [part.type ?? []].flat();
  if (emptyTables && types.includes('array') && !types.includes('object')) {
    part.type = [...types, 'object'];
    part[EMPTY_TABLE] = true;
  }
}

export const emptyTableKeyword: FuncKeywordDefinition = {
  keyword: EMPTY_TABLE,
  modifying: true,
  errors: false,
  error: { message: 'must be array' },
  validate(_schema: unknown, value: unknown, _parent: unknown, place?: DataValidationCxt) {
    if (!isObject(value)) return true;
    if (Object.keys(value).length > 0 || !place) return false;
    setOwn(place.parentData, String(place.parentDataProperty), []);
    return true;
  },
};

/** `compileComposed` compiles what `compose` gives, which may use other constraints. */
export function constraintKeyword(
  name: string,
  constraint: Constraint,
  compileComposed: (schema: object) => ReturnType<Ajv['compile']>,
): FuncKeywordDefinition {
  const { type, argument, check, compose, message } = constraint;
  return {
    keyword: name,
    type,
    metaSchema: argument && (JSON.parse(JSON.stringify(argument)) as object),
    compile(given: unknown) {
      const composed = compose && compileComposed(compose(given));
      const text = typeof message === 'function' ? message(given) : message;
      const validate: DataValidateFunction = (value: unknown) => {
        const passes = (!composed || composed(value) === true) && (!check || Boolean(check(value, given)));
        if (!passes) validate.errors = [{ keyword: name, message: text, params: {} }];
        return passes;
      };
      return validate;
    },
  };
}
