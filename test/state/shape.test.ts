import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Type } from 'pomelod';
import { z } from 'zod';
import { emptyLibrary } from '../../daemon/schema/library.js';
import { Schemas } from '../../daemon/schema/schemas.js';
import { follow, shapeOf } from './rig.js';

const SERVER = { visible: 'server' } as const;
const OWNER = { visible: 'owner' } as const;
const recordOf = (item, options?) => Type.Record(Type.String(), item, options);
const state = (fields, views?) => ({ state: Type.Object(fields), views });
const Spot = Type.Object({ x: Type.Number(), y: Type.Number() });
const NEAR = { radius: 5, by: ['x', 'y'] };

function schemasWith({ models = {}, constraints = {} }, warn?) {
  const library = emptyLibrary();
  for (const [name, schema] of Object.entries<object>(models))
    library.models.set(name, { schema, conversions: {} });
  for (const [name, constraint] of Object.entries<never>(constraints))
    library.constraints.set(name, constraint);
  return new Schemas(library, warn);
}

describe('precision and visible work', () => {
  const models = {
    Rounded: { type: 'number', precision: 0.1 },
    Secret: { type: 'string', ...SERVER },
    Card: z.object({ rank: z.int().meta(OWNER) }),
  };
  const zodFields = {
    x: z.number().meta({ precision: 0.1 }).min(0).nullable(),
    luck: z.string().meta(SERVER).nullable().optional(),
    cards: z.array(z.object({ rank: z.int().meta(OWNER).default(1) })),
  };
  const cards = { type: 'array', items: { $ref: 'Card' } };
  const forms = {
    'from Type': Type.Intersect([
      Type.Object({ x: Type.Union([Type.Number(), Type.Null()], { precision: 0.1 }), luck: Type.String() }),
      Type.Object({
        luck: Type.String(SERVER),
        cards: Type.Array(Type.Object({ rank: Type.Integer(OWNER) })),
      }),
    ]),
    'from plain JSON Schema': {
      properties: {
        x: { type: 'number', nullable: true, precision: 0.1 },
        luck: { $ref: '#/$defs/Luck', ...SERVER },
        cards,
      },
      $defs: { Luck: { enum: ['high', 'low'] } },
    },
    'from models': {
      type: 'object',
      properties: { x: { $ref: 'Rounded' }, luck: { $ref: 'Secret' }, cards },
    },
    'from Zod': z.object(zodFields),
  };
  for (const [name, player] of Object.entries(forms)) {
    test(name, () => {
      const newPlayer = () => ({ x: 0.26, luck: 'high', cards: [{ rank: 4 }] });
      const { shape, replica } = follow(
        { player },
        {},
        { a: newPlayer(), b: newPlayer() },
        { schemas: schemasWith({ models }) },
      );
      assert.deepEqual(replica.players, { a: { x: 0.3, cards: [{ rank: 4 }] }, b: { x: 0.3, cards: [{}] } });
      assert.doesNotMatch(JSON.stringify([shape.layout, shape.described]), /luck|high|Secret/i);
    });
  }
});

test("the description has no hidden value in an object's default", () => {
  const rules = Type.Object({ seed: Type.Integer(SERVER) }, { default: { seed: 12345 } });
  assert.doesNotMatch(JSON.stringify(shapeOf(state({ rules })).described), /12345/);
});

describe('a misuse stops the start', () => {
  const hiddenIn = (name: string) => Type.Object({ [name]: Type.Integer(SERVER) });
  const rows = [
    [
      state({ a: Type.String({ visible: 'Server' }) }),
      `state.a: visible is "Server", and must be 'owner' or 'server'`,
    ],
    [state({ a: Type.String({ visible: false }) }), 'state.a: visible is false'],
    [{ state: z.object({ a: z.string().meta({ visible: 'private' }) }) }, 'state.a: visible is "private"'],
    [
      { state: z.object({ a: z.string().meta({ visibility: 'server' }) }) },
      'state.a has the unknown keyword `visibility`; did you mean `visible`?',
    ],
    [state({ a: Type.Number({ presicion: 1 }) }), 'state.a has the unknown keyword `presicion`'],
    [state({ a: Type.Number({ precision: 0 }) }), 'state.a: precision is 0, and must be a step above 0'],
    [
      state({ a: Type.Integer({ precision: 0.5 }) }),
      'state.a is an integer, so its precision must be a whole number',
    ],
    [state({ a: Type.Array(Type.Number(), { precision: 1 }) }), 'state.a has `precision`, and is no number'],
    [
      state({ a: Type.Array(Type.Object({ b: Type.String(OWNER) })) }),
      "state.a.*.b is visible to its 'owner'",
    ],
    [state({ a: Type.Array(Type.String(SERVER)) }), 'state.a.* has `visible`, which hides only a field'],
    [state({ a: recordOf(Type.String(SERVER)) }), 'state.a.* has `visible`'],
    [state({ a: Type.Tuple([Type.String(SERVER)]) }), 'state.a.0 has `visible`'],
    [{ player: Type.Object({}, OWNER) }, 'player has `visible`'],
    [
      state({ a: Type.Union([Type.String(SERVER), Type.Number()]) }),
      'state.a has `visible` on only some branches',
    ],
    [state({ a: Type.Union([hiddenIn('b'), Spot]) }), 'state.a is a union with the hidden field b'],
    [
      state({ a: { ...Spot, if: Spot, then: hiddenIn('x') } }),
      'at properties.a.then.properties.x, `visible` has no effect',
    ],
    [
      state({ a: Type.Partial(Type.Object({}, SERVER)) }),
      'state.a: Type.Partial drops the `visible` of its schema',
    ],
    [
      { state: Type.Module({ S: Type.Object({ r: recordOf(Spot, SERVER) }) }).S },
      'state: Type.Module drops the `visible` of r',
    ],
    [
      state({ a: Type.Object({ b: Spot }, { additionalProperties: Spot }) }),
      'state.a has both named fields and free keys',
    ],
    [{ state: Type.Array(Spot) }, 'state must be an object'],
    [state({ a: Type.Array(Spot) }, { a: 'keys' }), 'the view "a" needs a record'],
    [state({ a: recordOf(Spot) }, { b: 'keys' }), `the view "b" must name 'players', or a required field`],
    [
      state({ a: recordOf(Spot, SERVER) }, { a: 'keys' }),
      'the view "a" is on a field that only the server sees',
    ],
    [state({ a: recordOf(Spot) }, { a: NEAR }), 'by "x", so `player` must have a required number'],
    [
      { ...state({ a: recordOf(Type.Partial(Spot)) }, { a: NEAR }), player: Spot },
      'so each entry of a must have',
    ],
  ] as const;
  for (const [given, part] of rows) {
    test(part, () => {
      assert.throws(
        () => shapeOf(given),
        (error: Error) => {
          assert.ok(
            error.name === 'SetupError' &&
              error.message.startsWith('The room: ') &&
              error.message.includes(part),
            error.message,
          );
          return true;
        },
      );
    });
  }
});

describe('outside rooms', () => {
  test("a room's model works as a method's input", () => {
    const check = new Schemas().compile(
      Type.Object({ x: Type.Number({ precision: 0.1, ...OWNER }) }),
      'input',
    );
    assert.deepEqual(check({ x: 0.26 }, false), { x: 0.26 });
  });

  test('a result cannot claim to hide a field', () => {
    const output = Type.Object({ seed: Type.Integer(SERVER) });
    assert.throws(
      () => new Schemas().compileOutput(output, 'output', 'It'),
      /properties.seed, visible: 'server' hides/,
    );
  });

  test("the same note in a library's schema only warns", () => {
    const warnings: string[] = [];
    schemasWith({}, (text) => warnings.push(text)).compileOutput(
      z.object({ a: z.int().meta(SERVER) }),
      'output',
      'It',
    );
    assert.match(warnings.join(), /visible: 'server' hides/);
  });

  const constraints = {
    precision: {
      check: (value, digits) => Number(value.toFixed(digits)) === value,
      message: 'has too many digits',
    },
    visible: { check: (value) => value.trim() !== '', message: 'is blank' },
  };

  test("an app's own constraints of these names still check", () => {
    const schema = Type.Object({
      price: Type.Number({ precision: 0 }),
      name: Type.String({ visible: true }),
    });
    const check = schemasWith({ constraints }).compile(schema, 'input');
    assert.throws(() => check({ price: 1.5, name: ' ' }, false), /price has too many digits; name is blank/);
  });

  test('a room refuses a keyword that is also a constraint', () => {
    assert.throws(
      () => shapeOf(state({ a: Type.String(SERVER) }), schemasWith({ constraints })),
      /rename the constraint/,
    );
  });
});

test('defaults are filled in at any depth, each as a copy', () => {
  const Item = Type.Union([
    Type.Object({ kind: Type.Literal('sword'), runes: Type.Array(Type.String(), { default: [] }) }),
    Type.Object({ kind: Type.Literal('potion'), sips: Type.Integer({ default: 3, ...SERVER }) }),
  ]);
  const value = {
    bags: { a: [{ kind: 'sword' }, { kind: 'sword' }, { kind: 'potion' }, { kind: 'potion', sips: 0 }] },
  };
  shapeOf(state({ bags: recordOf(Type.Array(Item)) })).fillDefaults('state', value);
  const [first, second, ...potions] = value.bags.a as never[];
  assert.deepEqual(
    [first, potions],
    [{ kind: 'sword', runes: [] }, [3, 0].map((sips) => ({ kind: 'potion', sips }))],
  );
  assert.notEqual(first.runes, second.runes);
});

describe('the full check', () => {
  const shape = shapeOf({
    ...state({ seen: recordOf(Type.Boolean(), SERVER) }),
    player: Type.Object({ hp: Type.Integer({ minimum: 0, default: 9 }) }),
  });
  for (const [given, player, fault] of [
    [{ seen: {} }, { hp: 1 }, undefined],
    [{ seen: {} }, { hp: -1 }, 'players.b.hp must be >= 0'],
    [{ seen: {} }, { hp: 1, mana: 2 }, 'players.b.mana is not in the schema, so no client gets it'],
    [{ seen: new Set() }, { hp: 1 }, 'state.seen is a Set, and must be a plain object'],
  ] as const)
    test(fault ?? 'passes a good state', () => assert.equal(shape.faultIn(given, { b: player }), fault));

  test('only a number that is never sent may be infinite', () => {
    const best = Type.Object({ time: Type.Optional(Type.Number()), laps: Type.Integer() }, SERVER);
    const race = shapeOf(state({ best, limit: Type.Number({ minimum: 0 }) }));
    const faultWith = (time: number, laps: number, limit: number) =>
      race.faultIn({ best: { time, laps }, limit }, {});
    assert.deepEqual(
      [
        faultWith(Infinity, 1, 1),
        faultWith(-Infinity, 1, -1),
        faultWith(NaN, 1, 1),
        faultWith(1, Infinity, 1),
        faultWith(1, 1, Infinity),
      ],
      [
        undefined,
        'state.limit must be >= 0',
        'state.best.time is NaN',
        'state.best.laps is Infinity',
        'state.limit is Infinity',
      ],
    );
  });

  test('the size counts hidden fields, and survives a cycle', () => {
    const value = { seen: new Map([['k', 'x'.repeat(1000)]]), self: {} };
    value.self = value;
    assert.ok(Math.abs(shape.sizeOf(value, {}, 1e6) - 1000) < 50);
  });
});

describe('Type.Map', () => {
  const Unit = Type.Object({ hp: Type.Integer({ default: 5, minimum: 0 }) });
  const Units = Type.Map(Type.Integer(), Unit, { default: {}, maxProperties: 2 });

  test('a default, and a record from before a reload, become Maps', () => {
    const shape = shapeOf({ state: Type.Object({ fresh: Units, old: Type.Optional(Units), kept: Units }) });
    const kept = new Map([[1, {}]]);
    const state = { old: { 7: {} }, kept };
    shape.fillDefaults('state', state);
    assert.deepEqual(state, {
      fresh: new Map(),
      old: new Map([[7, { hp: 5 }]]),
      kept: new Map([[1, { hp: 5 }]]),
    });
    assert.equal(state.kept, kept);
  });

  test('the rules of its schema are checked', () => {
    const shape = shapeOf({ state: Type.Partial(Type.Object({ units: Units })) });
    const faultOf = (...points: number[]) =>
      shape.faultIn({ units: new Map(points.map((hp, id) => [id, { hp }])) }, {});
    assert.equal(faultOf(1, 2), undefined);
    assert.match(faultOf(1, -1)!, /^state\.units\.1\.hp must be/);
    assert.match(faultOf(1, 2, 3)!, /^state\.units must/);
  });

  test('the full check names an entry that was set as on an object', () => {
    const shape = shapeOf({ state: Type.Object({ units: Type.Map(Type.Integer(), Type.Integer()) }) });
    const units = new Map([[1, 1]]);
    assert.equal(shape.faultIn({ units }, {}), undefined);
    units[7] = 1;
    assert.match(shape.faultIn({ units }, {}), /^state\.units\.7 is not an entry of the Map.*use set/);
  });

  test('clients cannot tell it from a record', () => {
    const [map, record] = [Type.Map, Type.Record as typeof Type.Map].map((build) =>
      shapeOf({ state: Type.Object({ units: build(Type.String(), Unit) }) }),
    );
    assert.equal(
      JSON.stringify([map.layout, map.described]),
      JSON.stringify([record.layout, record.described]),
    );
  });

  test('it is refused outside a room, as a whole state, and with other keys', () => {
    assert.throws(
      () => new Schemas().compile(Type.Object({ Units }), 'input'),
      /only in a room's state or player/,
    );
    assert.throws(() => shapeOf({ state: Units }), /state must be an object/);
    const units = Type.Map(Type.Number() as never, Unit);
    assert.throws(
      () => shapeOf({ state: Type.Object({ units }) }),
      /must be Type.String\(\) or Type.Integer\(\)/,
    );
  });
});
