import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Type } from 'pomelod';
import { Schemas } from '../../daemon/schema/schemas.js';
import { shortcutFor } from '../../daemon/schema/shortcut.js';
import { type Random, pick } from '../fuzz/json-samples.js';
import { SEED, seededRandom } from '../support/random.js';
import { range } from '../support/waiting.js';

const NAMES = ['a', 'length', "');throw 1;//"];
const SCALARS = [0, 1, 2, 1.5, -1, Infinity, '', 'a', 'ab', 'abc', '😀', '😀😀', true, null];
const LIMITS = {
  string: ['minLength', 'maxLength'],
  number: ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum'],
  integer: ['minimum', 'exclusiveMaximum'],
  array: ['minItems', 'maxItems'],
  object: [],
  boolean: [],
  null: [],
};

const some = <Item>(random: Random, items: Item[]) => items.filter(() => random() < 0.4);

function someSchema(random: Random, depth = 0) {
  const inner = () => someSchema(random, depth + 1);
  const kind = pick(random, [...Object.keys(LIMITS), 'object', 'object', 'other']);
  if (kind === 'other' || depth > 2) {
    const anyOf = [{ type: 'null' }, { type: 'string', maxLength: 1 }];
    return pick(random, [{ const: 1 }, { enum: ['a', null] }, { type: ['integer', 'null'] }, { anyOf }, {}]);
  }
  const field = () => (random() < 0.2 ? { type: 'integer', default: 1 } : inner());
  const properties =
    kind === 'object' && Object.fromEntries(some(random, NAMES).map((name) => [name, field()]));
  return {
    ...Object.fromEntries(some(random, LIMITS[kind]).map((limit) => [limit, pick(random, [1, 2])])),
    ...(kind === 'array' && { items: inner() }),
    ...(properties && { properties, required: some(random, Object.keys(properties)) }),
    ...(properties && random() < 0.3 && { additionalProperties: false }),
    type: kind,
  };
}

function someValue(random: Random, { properties, items }): unknown {
  if (random() < 0.1) return pick(random, [[], {}]);
  if (items) return range(pick(random, [0, 1, 2, 3])).map(() => someValue(random, items));
  if (!properties) return pick(random, SCALARS);
  const names = NAMES.filter((name) => random() < (name in properties ? 0.8 : 0.1));
  return Object.fromEntries(names.map((name) => [name, someValue(random, properties[name] ?? {})]));
}

test('a shortcut passes only what the full check passes unchanged, and most of that', () => {
  const random = seededRandom(SEED);
  const schemas = new Schemas();
  let [valid, passed] = [0, 0];
  for (let left = 70 * Number(process.env.SCALE ?? 1); left > 0; left--) {
    const schema = someSchema(random);
    const shortcut = shortcutFor(schemas.bundle(schema))!;
    const faultsOf = schemas.compileCheck(schema, 'input');
    const fill = schemas.compile(schema, 'input');
    for (const round of range(100)) {
      const value = someValue(random, schema);
      valid += Number(!faultsOf(value));
      if (!shortcut(value)) continue;
      assert.equal(faultsOf(value), undefined, JSON.stringify({ schema, value, round }));
      assert.deepEqual(fill(structuredClone(value), false), value);
      passed++;
    }
  }
  assert.ok(valid > 1000 && passed > valid * 0.8, `${passed} of ${valid}`);
});

test('a schema with a rule that the shortcut does not know gets none', () => {
  const schemas = new Schemas();
  const rules = [
    Type.String({ pattern: '^a' }),
    Type.String({ format: 'email' }),
    Type.Number({ multipleOf: 2 }),
    Type.Refine(Type.Number(), () => false),
    Type.Tuple([Type.Number()]),
    Type.Record(Type.String(), Type.Number()),
    Type.Object({ constructor: Type.Unknown() }),
    { type: 'object', additionalProperties: { type: 'number' } },
  ];
  for (const rule of rules) assert.equal(shortcutFor(schemas.bundle(Type.Object({ rule }))), undefined);
});

test('a busy check still follows a $ref, fills in defaults and names a fault', () => {
  const schema = {
    type: 'object',
    properties: { size: { $ref: '#/$defs/size' }, next: { $ref: '#' } },
    $defs: { size: { type: 'integer', default: 3 } },
  };
  const check = new Schemas().compile(schema, 'input');
  for (const size of range(100)) check({ size }, false);
  assert.deepEqual(check({ size: 1, next: {} }, false), { size: 1, next: { size: 3 } });
  assert.throws(() => check({ size: 1, next: { size: 0.5 } }, false), /next\.size must be integer/);
});
