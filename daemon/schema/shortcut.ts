import { compileFunction } from 'node:vm';
import { isObject } from '../../protocol/json.js';
import { notesOf } from './notes.js';
import { type JsonSchema, type Subschema, resolveRef } from './pointers.js';
import { namesInheritedField } from './validator.js';

/** `true` means that ajv would accept the value and change nothing in it. `false` means nothing: ajv must look. */
export type Shortcut = (value: unknown) => boolean;

const WITHOUT_EFFECT = /^(title|description|examples|default|definitions|\$defs|\$comment|\$schema)$/;
const MAX_VALUES = 16;

const TYPES = new Map<unknown, string>([
  ['string', "typeof value === 'string'"],
  ['number', 'Number.isFinite(value)'],
  ['integer', 'Number.isInteger(value)'],
  ['boolean', "typeof value === 'boolean'"],
  ['null', 'value === null'],
  ['array', 'Array.isArray(value)'],
  ['object', "typeof value === 'object' && value !== null && !Array.isArray(value)"],
]);

/** Each limit is compared with the start of this test. A character takes one or two units of a string. */
const LIMITS = new Map([
  ['minimum', "typeof value === 'number' && value >="],
  ['maximum', "typeof value === 'number' && value <="],
  ['exclusiveMinimum', "typeof value === 'number' && value >"],
  ['exclusiveMaximum', "typeof value === 'number' && value <"],
  ['minLength', "typeof value === 'string' && (value.length + 1) >> 1 >="],
  ['maxLength', "typeof value === 'string' && value.length <="],
  ['minItems', 'Array.isArray(value) && value.length >='],
  ['maxItems', 'Array.isArray(value) && value.length <='],
]);

function unsupported(): never {
  throw new Error('The schema has no shortcut');
}

/** Writes a function for each part of a schema. Names and limits are passed in as constants, and are never source. */
class Generator {
  readonly #root: JsonSchema;
  readonly #constants: unknown[] = [];
  readonly #names = new Map<JsonSchema, string>();
  readonly #functions: string[] = [];

  constructor(root: JsonSchema) {
    this.#root = root;
  }

  generate(): Shortcut {
    const main = this.#functionFor(this.#root);
    const constants = this.#constants.map((_value, index) => `const c${index} = constants[${index}];`);
    const source = [...constants, ...this.#functions, `return ${main};`].join('\n');
    const make = compileFunction(source, ['constants']) as (constants: unknown[]) => Shortcut;
    return make(this.#constants);
  }

  #constant(value: unknown): string {
    return `c${this.#constants.push(value) - 1}`;
  }

  #functionFor(part: unknown): string {
    if (!isObject(part) || notesOf(part).refinements || notesOf(part).standard) unsupported();
    let name = this.#names.get(part);
    if (name !== undefined) return name;
    this.#names.set(part, (name = `fits${this.#names.size}`));
    // The type comes first, since the other tests rely on it.
    const keywords = Object.keys(part).sort((a, b) => Number(b === 'type') - Number(a === 'type'));
    const steps = keywords.filter((each) => !WITHOUT_EFFECT.test(each)).map((each) => this.#step(part, each));
    this.#functions.push(`function ${name}(value) { ${steps.join('\n')} return true; }`);
    return name;
  }

  #step(part: JsonSchema, keyword: string): string {
    const need = (test: string) => `if (!(${test})) return false;`;
    const fits = (inner: unknown, value = 'value') => `${this.#functionFor(inner)}(${value})`;
    const isOneOf = (values: unknown[], value: string) =>
      ['false', ...values.map((each) => `${value} === ${this.#constant(each)}`)].join(' || ');
    const field = (name: string) => `value[${this.#constant(name)}]`;
    const fieldStep = ([name, inner]: [string, Subschema]) => {
      const mayLack = isObject(inner) && !('default' in inner);
      return `{ const item = ${field(name)}; ${need(`item === undefined ? ${mayLack} : ${fits(inner, 'item')}`)} }`;
    };
    const { type, properties = {} } = part;
    if (LIMITS.has(keyword)) return need(`${LIMITS.get(keyword)} ${this.#constant(part[keyword])}`);
    if (keyword === 'type')
      return need(
        [type]
          .flat()
          .map((each) => TYPES.get(each) ?? unsupported())
          .join(' || '),
      );
    if (keyword === 'const') return need(isOneOf([part.const], 'value'));
    if (keyword === 'enum' && part.enum!.length <= MAX_VALUES) return need(isOneOf(part.enum!, 'value'));
    if (keyword === 'anyOf') return need(part.anyOf!.map((branch) => fits(branch)).join(' || '));
    if (keyword === '$ref') return need(fits(resolveRef(this.#root, part.$ref!)));
    if (type === 'array' && keyword === 'items')
      return `for (let index = 0; index < value.length; index++) ${need(fits(part.items, 'value[index]'))}`;
    if (type !== 'object') unsupported();
    if (keyword === 'properties') return Object.entries(properties).map(fieldStep).join('\n');
    if (keyword === 'required')
      return part.required!.map((name) => need(`${field(name)} !== undefined`)).join('\n');
    if (keyword === 'additionalProperties' && part.additionalProperties === false)
      return `for (const key in value) ${need(isOneOf(Object.keys(properties), 'key'))}`;
    return unsupported();
  }
}

/** Returns `undefined` for a schema with any keyword beyond the plain ones, or if generated code is forbidden. */
export function shortcutFor(root: JsonSchema): Shortcut | undefined {
  // For such a name, ajv tells own fields from inherited ones.
  if (namesInheritedField(root)) return undefined;
  try {
    return new Generator(root).generate();
  } catch {
    return undefined;
  }
}
