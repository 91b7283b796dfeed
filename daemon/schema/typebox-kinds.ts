import { types } from 'node:util';
import { isObject } from '../../protocol/json.js';
import { type Refinement, addNotes } from './notes.js';
import type { JsonSchema } from './pointers.js';
import { Template } from './templates.js';

/** A schema as its author gave it. TypeBox hides what is not JSON Schema under names that start with `~`. */
export type Given = Record<string, unknown>;

const NOT_A_VALUE = 'describes nothing that can be sent';
const LEAVE_IT_OUT = `${NOT_A_VALUE}; use Type.Optional(…) or Type.Null(), or leave the schema out`;
const UNFINISHED = 'is a piece of a generic type; finish it with Type.Call(…) or Type.Instantiate(…)';

/** The kinds that cannot be checked, each with the reason. */
const REFUSED_KINDS = new Map([
  ['BigInt', 'has no form in JSON; use Type.Integer(), or Type.Decode(Type.String(), BigInt)'],
  ['Undefined', LEAVE_IT_OUT],
  ['Void', LEAVE_IT_OUT],
  ['Symbol', NOT_A_VALUE],
  ['Function', NOT_A_VALUE],
  ['Constructor', NOT_A_VALUE],
  ['Generic', UNFINISHED],
  ['Call', UNFINISHED],
  ['Parameter', UNFINISHED],
  ['Infer', UNFINISHED],
  ['Identifier', UNFINISHED],
  ['Rest', 'can stand only at the end of a Type.Tuple, around a Type.Array'],
]);

/** Says why something that TypeBox has made cannot be checked. Returns `undefined` if it can. */
export function typeBoxProblem(given: Given): string | undefined {
  const kind = String(given['~kind']);
  if (REFUSED_KINDS.has(kind)) return `Type.${kind} ${REFUSED_KINDS.get(kind)}`;
  if (kind === 'Deferred')
    return `Type.${String(given.action)} cannot see through a Type.Ref; give it the schema itself`;
  if (typeof given.const === 'bigint') return `Type.Literal of a BigInt ${REFUSED_KINDS.get('BigInt')}`;
  if (typeof given.Decode === 'function' || typeof given.Encode === 'function')
    return 'Type.Codec is not finished; add .Decode(…).Encode(…), or use Type.Decode';
  if (given['~map'] && given['~map'] !== 'String' && given['~map'] !== 'Integer')
    return 'the key of a Type.Map must be Type.String() or Type.Integer(), and its value comes second';
  if (typeof given['~uncalled'] === 'string') return uncalled(given['~uncalled']);
  // A modifier such as Type.Optional copies the properties of the function that it is given.
  if (typeof given.length === 'number' && typeof given.name === 'string') return uncalled(given.name);
  return undefined;
}

export function uncalled(name: string): string {
  const builder = name.replace(/^_+|[_\d]+$/g, '');
  return /^[A-Z]/.test(builder)
    ? `${builder} is a function, not a schema; call the builder, as in Type.${builder}(…)`
    : 'a function is not a schema; call it';
}

/** The keywords of a schema, with those that TypeBox leaves out. */
export function keywordsOf(given: Given): Given {
  if (given['~key']) return { propertyNames: given['~key'], ...given };
  return given['~kind'] === 'Tuple' ? withTupleEnds(given) : given;
}

/** TypeBox writes a tuple as if it had neither optional items nor a rest. */
function withTupleEnds(given: Given): Given {
  const items = [...(given.items as (Given | undefined)[])];
  const last = items.at(-1);
  const rest = last?.['~kind'] === 'Rest' && isObject(last.items) ? last.items : undefined;
  const tuple = { ...given };
  if (rest?.['~kind'] === 'Array') {
    items.pop();
    tuple.additionalItems = rest.items;
  }
  tuple.minItems = items.findLastIndex((item) => !item?.['~optional']) + 1;
  if (items.length > 0) return { ...tuple, items };
  return { ...tuple, items: tuple.additionalItems, additionalItems: undefined };
}

/** Makes the copy of a TypeBox schema check what its static type says. */
export function completeTypeBox(given: Given, part: JsonSchema, warn: (problem: string) => void): void {
  const kind = given['~kind'];
  if (kind === 'TemplateLiteral') {
    const template = new Template(String(part.pattern));
    part.pattern = template.source;
    addNotes(part, { template });
  }
  if (kind === 'Record')
    completeRecord(part, isObject(given['~key']) && given['~key']['~kind'] === 'TemplateLiteral');
  if (given['~key'] && !given.propertyNames) addNotes(part, { checksKeys: true });
  if (kind !== undefined && part.nullable === true)
    warn('nullable lets null in, and the type does not show it; use Type.Union([…, Type.Null()])');
  if (typeof given['~warning'] === 'string') warn(given['~warning']);
  if (given['~map']) addNotes(part, { mapKeys: given['~map'] === 'Integer' ? 'integer' : 'text' });
  if (typeof given['~loss'] === 'string') addNotes(part, { loss: given['~loss'] });

  const all = (given['~refine'] ?? []) as Refinement[];
  const refinements = all.filter(({ check }) => !types.isAsyncFunction(check));
  if (refinements.length < all.length)
    warn('an async Type.Refine is not enforced; check this in the handler');
  if (refinements.length > 0) addNotes(part, { refinements: refinements.map((each) => watched(each, warn)) });

  const codec = given['~codec'] as { decode: (value: unknown) => unknown } | undefined;
  if (codec) addNotes(part, { decode: codec.decode });
  if (types.isAsyncFunction(codec?.decode))
    warn('an async decoder gives the handler a promise, and refuses nothing; do this work in the handler');
}

/** In other libraries a check fails by returning a message or an error. Here both would count as true. */
function watched({ check, error }: Refinement, warn: (problem: string) => void): Refinement {
  let hasWarned = false;
  return {
    error,
    check(value) {
      const verdict = check(value);
      if (verdict instanceof Error) throw verdict;
      if (typeof verdict === 'string' && verdict !== '' && !hasWarned) {
        hasWarned = true;
        warn('Type.Refine returned text, which lets the value pass; return true or false');
      }
      return verdict;
    },
  };
}

export function decodeWith(decode: (value: unknown) => unknown, value: unknown): unknown {
  try {
    return decode(value);
  } catch (error) {
    // Type.Encode has no decoder of its own, so the value stays as it came.
    if (error instanceof Error && error.message === 'Decode not implemented') return value;
    throw error;
  }
}

function completeRecord(part: JsonSchema, keyIsTemplate: boolean): void {
  const [entry, ...more] = Object.entries(part.patternProperties ?? {});
  if (!entry || more.length > 0) return;
  // TypeBox turns a RegExp into text together with its slashes.
  const written = /^\/(\^.*|.*\$)\/u?$/.exec(entry[0])?.[1] ?? entry[0];
  const template =
    keyIsTemplate || Template.fits(written)
      ? new Template(written, keyIsTemplate ? 'text' : 'any')
      : undefined;
  part.patternProperties = { [template?.source ?? written]: entry[1] };
  const saysWhatElse = 'additionalProperties' in part || 'unevaluatedProperties' in part;
  addNotes(part, { template, closesRecord: written !== '^.*$' && !saysWhatElse });
}
