import type { Ajv, ErrorObject, ValidateFunction } from 'ajv';
import type { DataValidationCxt } from 'ajv/dist/types/index.js';
import { RpcError, messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { quote } from '../../protocol/text.js';
import { type Adaptation, adapt, draftFor, guardPattern } from './adapt.js';
import { isKnownDraft } from './drafts.js';
import type { Engines } from './engines.js';
import { type FieldFault, MAX_DETAILS, faultsOf, summarise } from './faults.js';
import { CODE_CHECK, CODE_REF, type CodeCheck } from './keywords.js';
import { type Refinement, notesOf } from './notes.js';
import { type JsonSchema, partsUsedBy, pointersIn, reachableFrom, resolveRef } from './pointers.js';
import { located } from './read.js';
import { dropRoomKeywords } from './room-keywords.js';
import { WRAP_THE_FIELDS } from './slips.js';
import { runStandard } from './standard.js';

export interface Variant extends Pick<Adaptation, 'emptyTables' | 'textAsBytes' | 'beforeDefaults'> {
  allErrors?: boolean;
  useDefaults?: boolean;
}

type Outcome = Pick<ValidateFunction, 'errors' | 'evaluated'>;

/** One schema, compiled by ajv in one variant. It can check a value against the whole, or against any part. */
export class Validator {
  readonly whole: ValidateFunction;
  /** Whether a check is linear only inside `Memory.during`. */
  readonly needsMemory: boolean;
  readonly #engines: Engines;
  readonly #ajv: Ajv;
  readonly #key: string;
  readonly #compiled = new Map<string, ValidateFunction>();
  readonly #remembering = new Map<string, unknown>();
  /** Where the parts are that ajv sees under another pointer. */
  readonly #moved = new Map<string, string>();

  /** It takes over `root`, a bundle. With `allErrors`, `firstFault` is the same schema without that option. */
  constructor(root: JsonSchema, engines: Engines, variant: Variant, firstFault?: Validator) {
    if (root.$schema !== undefined && !isKnownDraft(root.$schema))
      throw new Error(
        `$schema ${quote(String(root.$schema))} is none of draft-04, -06, -07, 2019-09 and 2020-12`,
      );
    delete root.$schema;
    const written = pointersIn(root);
    for (const part of written.keys()) if (notesOf(part).standard) leaveToLibrary(part);
    const parts = [...pointersIn(root).keys()];
    // Telling own properties from inherited ones is slow, and matters only for names such as `constructor`.
    const ownProperties = namesInheritedField(root);
    const { allErrors = false, useDefaults = false } = variant;
    const draft = draftFor(parts, engines);
    const ajv = engines.instance(draft, { allErrors, useDefaults, ownProperties });
    [this.#engines, this.#ajv, this.#key] = [engines, ajv, engines.newKey()];

    const recursive = recursiveRefs(root);
    const how: Adaptation = {
      ...variant,
      draft,
      hasFormat: (name) => Object.hasOwn(ajv.formats, name),
      isConstraint: (name) => engines.isConstraint(name),
    };
    for (const part of parts) {
      const { template } = notesOf(part);
      if (template) engines.addTemplate(template);
      const check = codeCheckOf(part, firstFault, written.get(part)!);
      if (check) part[CODE_CHECK] = check;
      dropRoomKeywords(part, written.get(part)!, (name) => engines.isConstraint(name));
      adapt(part, how);
      if (allErrors) guardPattern(part, engines);
    }
    for (const [part, pointer] of pointersIn(root))
      if (written.has(part)) this.#moved.set(written.get(part)!, pointer);
    for (const part of parts) {
      if (part.$ref?.startsWith('#/')) part.$ref = `#${this.#pointerTo(part.$ref.slice(1))}`;
      if (!recursive.has(part)) continue;
      part[CODE_REF] = this.#rememberingPart(part.$ref!.slice(1));
      delete part.$ref;
    }
    this.needsMemory = recursive.size > 0 || parts.some((part) => part.uniqueItems);
    try {
      ajv.addSchema(root, this.#key);
      this.whole = this.part('');
      for (const pointer of this.#remembering.keys()) this.part(pointer);
    } catch (error) {
      throw new Error(explain(messageOf(error), ajv, written), { cause: error });
    }
  }

  /** The check of the part at a pointer into the bundle. It is compiled on first use. */
  part(pointer: string): ValidateFunction {
    let validate = this.#compiled.get(pointer);
    if (!validate) {
      validate = this.#ajv.getSchema(pointer ? `${this.#key}#${this.#pointerTo(pointer)}` : this.#key)!;
      this.#compiled.set(pointer, validate);
    }
    return validate;
  }

  #pointerTo(written: string): string {
    return this.#moved.get(written) ?? written;
  }

  /**
   * Each branch of a recursive union checks the same children again, which doubles the work at each level. So the
   * target of such a `$ref` checks each object once, and passes on a bounded list of faults.
   */
  #rememberingPart(pointer: string): unknown {
    const check: Outcome & ((value: unknown, place: DataValidationCxt) => boolean) = (value, place) => {
      const outcomes = this.#engines.memory.table<unknown, Outcome>(check);
      let outcome = outcomes.get(value);
      if (!outcome) {
        const validate = this.part(pointer);
        const errors = validate(value, place) ? null : [...new Set(validate.errors)].slice(0, MAX_DETAILS);
        outcome = { errors, evaluated: validate.evaluated && { ...validate.evaluated } };
        if (typeof value === 'object' && value !== null) outcomes.set(value, outcome);
      }
      // ajv changes the list and the table that it is given.
      const { errors, evaluated } = outcome;
      check.errors = errors && [...errors];
      check.evaluated = isObject(evaluated?.props)
        ? { ...evaluated, props: { ...evaluated.props } }
        : evaluated;
      return !errors;
    };
    if (!this.#remembering.has(pointer)) this.#remembering.set(pointer, check);
    return this.#remembering.get(pointer);
  }
}

export function namesInheritedField(root: JsonSchema): boolean {
  const text = JSON.stringify(root);
  return Object.getOwnPropertyNames(Object.prototype).some((name) => text.includes(`"${name}"`));
}

/** Rewrites ajv's complaint about a schema, so that it starts with the place. */
function explain(complaint: string, ajv: Ajv, pointers: Map<JsonSchema, string>): string {
  if (complaint.startsWith('schema is invalid')) return summarise(faultsOf(ajv.errors).slice(0, 1));
  const keyword = /unknown keyword: "(.*)"/.exec(complaint)?.[1];
  const [holder, pointer] = [...pointers].find(([part]) => keyword !== undefined && keyword in part) ?? [];
  const value = holder?.[keyword!];
  const hint = isObject(value) && 'type' in value ? `; ${WRAP_THE_FIELDS}` : '';
  const problem = complaint.replace('strict mode: ', '').replace(' ignored in schema at path', ' at');
  return located(pointer ?? '', problem + hint);
}

/** The parts whose `$ref` leads back to them, in a schema that may check one value more than once. */
function recursiveRefs(root: JsonSchema): Set<JsonSchema> {
  const inUse = [...reachableFrom(root, [root])];
  const branches = (part: JsonSchema) =>
    ['anyOf', 'oneOf', 'allOf', 'if', 'not', 'contains', 'dependencies', 'dependentSchemas'].some(
      (keyword) => keyword in part,
    ) ||
    ((part.$ref ?? part.patternProperties) !== undefined && partsUsedBy(root, part).length > 1);
  if (!inUse.some(branches)) return new Set();
  const reached = new Map<JsonSchema, Set<JsonSchema>>();
  return new Set(
    inUse.filter((part) => {
      const target = typeof part.$ref === 'string' && resolveRef(root, part.$ref);
      if (!isObject(target)) return false;
      if (!reached.has(target)) reached.set(target, reachableFrom(root, [target]));
      return reached.get(target)!.has(part);
    }),
  );
}

/** A library's JSON form can be stricter than the library, as with `z.coerce`, so ajv must not see it. */
function leaveToLibrary(part: JsonSchema): void {
  for (const keyword of Object.keys(part)) Reflect.deleteProperty(part, keyword);
}

function codeCheckOf(
  part: JsonSchema,
  firstFault: Validator | undefined,
  pointer: string,
): CodeCheck | undefined {
  const { standard, refinements } = notesOf(part);
  if (standard) return (value) => runStandard(standard, value).faults;
  if (!refinements) return undefined;
  if (!firstFault) return (value) => refine(refinements, value);
  // ajv goes on after a fault when it lists them all, and a refinement must see only values of its type.
  return (value) => {
    const validate = firstFault.part(pointer);
    const last: ErrorObject | undefined = validate(value) ? undefined : validate.errors?.at(-1);
    return last?.keyword === CODE_CHECK && last.instancePath === '' && !last.params.field
      ? [{ field: '', message: last.message! }]
      : undefined;
  };
}

function refine(refinements: Refinement[], value: unknown): FieldFault[] | undefined {
  const fault = (message: string) => [{ field: '', message }];
  try {
    for (const { check, error } of refinements) {
      const verdict = check(value);
      if (verdict instanceof Promise) {
        verdict.catch(() => undefined);
        return fault('cannot be checked, because its Type.Refine returns a promise');
      }
      if (!verdict) return fault(String(error(value)).replace(/^Refine Error$/, 'is not valid'));
    }
    return undefined;
  } catch (error) {
    // As with a conversion, a check that throws has met input that it cannot take.
    return fault(error instanceof RpcError ? error.message : 'is not valid');
  }
}
