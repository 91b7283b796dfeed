import fc from 'fast-check';
import { SEED } from '../support/random.js';

const NAMES = ['a', 'b', 'key', 'length', 'constructor', 'two words', '"]);throw(1);//', '名'];

const wholeNumbers = fc.oneof(
  fc.integer({ min: -300, max: 300 }),
  fc.maxSafeInteger(),
  fc.constantFrom(2 ** 31, -(2 ** 31) - 1, 2 ** 50, -(2 ** 50), 2 ** 50 + 1),
);
const SCALARS = [
  { schema: { type: 'integer' }, values: wholeNumbers },
  { schema: { type: 'integer', minimum: 0, maximum: 2 ** 31 - 1 }, values: fc.nat() },
  {
    schema: { type: 'integer', minimum: -1000, maximum: 1000 },
    values: fc.integer({ min: -1000, max: 1000 }),
  },
  {
    schema: { type: 'number' },
    values: fc.oneof(
      wholeNumbers,
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.integer().map((n) => n / 100),
    ),
  },
  { schema: { type: 'boolean' }, values: fc.boolean() },
  { schema: { type: 'string' }, values: fc.string({ unit: 'binary', maxLength: 70 }) },
  { schema: { enum: ['idle', 'run'] }, values: fc.constantFrom('idle', 'run') },
  { schema: { anyOf: [{ const: 1 }, { const: -2.5 }] }, values: fc.constantFrom(1, -2.5) },
];

/** `plain` keeps to what pomelo's own types can carry. */
function objectSchema(depth: number, plain: boolean) {
  const isPlain = ({ schema }) => schema.type === 'string' || 'maximum' in schema || 'enum' in schema;
  const scalar = fc.constantFrom(...(plain ? SCALARS.filter(isPlain) : SCALARS));
  const single =
    depth === 0
      ? scalar
      : fc.oneof({ weight: 3, arbitrary: scalar }, { weight: 1, arbitrary: objectSchema(depth - 1, plain) });
  const list = fc.tuple(single, plain ? fc.constant(1) : fc.nat(1)).map(([{ schema, values }, minItems]) => ({
    schema: { type: 'array', items: schema, minItems },
    values: fc.array(values, { minLength: minItems, maxLength: 4 }),
  }));
  const names = NAMES.filter((name) => !plain || !(name in Object.prototype));
  const field = fc.tuple(fc.constantFrom(...names), fc.oneof(single, single, list), fc.boolean());
  return fc.uniqueArray(field, { selector: ([name]) => name, maxLength: 5 }).map((fields) => {
    const requiredKeys = fields
      .filter(([, , required], index) => required || (plain && index === 0))
      .map(([name]) => name);
    const pick = (part: string) => Object.fromEntries(fields.map(([name, each]) => [name, each[part]]));
    return {
      schema: { type: 'object', properties: pick('schema'), required: requiredKeys },
      values: fc.record(pick('values'), { requiredKeys, noNullPrototype: true }),
    };
  });
}

/** Schemas that a wire form can be derived from, each with values that pass it. */
export function generateCases(
  schemaCount: number,
  valueCount: number,
  plain = false,
): { schema: object; values: object[] }[] {
  return fc
    .sample(objectSchema(2, plain), { seed: SEED, numRuns: schemaCount })
    .map(({ schema, values }, index) => ({
      schema,
      values: fc.sample(values, { seed: SEED + index, numRuns: valueCount }),
    }));
}

export const asJsonGives = (value: unknown) => JSON.parse(JSON.stringify(value));
