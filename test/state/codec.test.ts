import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Type } from 'pomelod';
import { StateTracker } from '../../daemon/rooms/state/tracker.js';
import { Replica } from '../../protocol/state/replica.js';
import { mutate } from '../fuzz/fuzzer.js';
import { SEED, seededRandom } from '../support/random.js';
import { range } from '../support/waiting.js';
import { playInLua } from './cases.js';
import { replicaTarget, stepsIn } from './fuzz-target.js';
import { follow, shapeOf } from './rig.js';
import { VECTORS, type Vector, bytesOf } from './vectors.js';

const recordOf = (item) => Type.Record(Type.String(), item);
const only = (value) => ({ state: Type.Object({ value }) });
const Spot = Type.Object({ x: Type.Number({ precision: 0.1 }), y: Type.Number({ precision: 0.1 }) });

function checkReading({ steps }: Vector): void {
  const replica = new Replica();
  for (const step of steps) {
    const bytes = bytesOf(step);
    const apply = () =>
      step.layout
        ? replica.applyWhole(step.layout, bytes, 0, bytes.length)
        : replica.applyPatch(bytes, 0, bytes.length);
    if (step.error)
      assert.throws(
        apply,
        (error: Error) => error.name === 'ProtocolError' && error.message.includes(step.error!),
      );
    else apply();
    if (step.state) assert.deepEqual([replica.state, replica.players], [step.state, step.players]);
    for (const id of step.offline ?? []) assert.equal(replica.online(id), false);
  }
}

function checkWriting({ schemas, views = [], steps }: Vector): void {
  const shape = shapeOf({ ...schemas, views: Object.fromEntries(views.map((path) => [path, 'keys'])) });
  assert.deepEqual(shape.layout, steps[0].layout);
  const tracker = new StateTracker(shape, 1000);
  let keys: string[] = [];
  const viewer = tracker.viewer('a', () => keys);
  for (const step of steps) {
    const server = { ...step, ...step.server };
    keys = server.keys ?? [];
    tracker.update(server.state as never, server.players as never, new Set(step.offline));
    assert.deepEqual(Buffer.from(step.layout ? viewer.whole() : viewer.patch(), 'latin1'), bytesOf(step));
  }
}

describe('the vectors', () => {
  for (const vector of VECTORS) {
    test(vector.name, () => {
      checkReading(vector);
      if (vector.schemas) checkWriting(vector);
    });
  }
});

test('mutated bytes give the Lua replica a state or a refusal', async (t) => {
  const random = seededRandom(SEED);
  const { seeds } = replicaTarget;
  const cases = range(Number(process.env.MUTATIONS ?? 1500)).map((index) => {
    const input = mutate(seeds[index % seeds.length], seeds, random);
    return { name: input.toString('hex'), steps: stepsIn(input) };
  });
  for (const lua of ['lua5.1', 'lua5.4']) {
    const { applied, refused } = await playInLua(t, lua, cases);
    assert.ok(applied > 500 && refused > 500, `${applied} were applied and ${refused} refused`);
  }
});

test('a package cannot make a client build objects without end', () => {
  const { replica, shape } = follow(only(Type.Array(Type.Object({}))), { value: [] });
  const bytes = Buffer.concat([Buffer.from('01610180808001', 'hex'), Buffer.alloc(2 ** 21 + 1)]);
  assert.throws(() => replica.applyWhole(shape.layout, bytes, 0, bytes.length), /too many objects/);
});

describe('numbers', () => {
  test('steps below the precision add up without drift', () => {
    const state = { value: 0 };
    const { seen, sync } = follow(only(Type.Number({ precision: 0.1 })), state);
    for (const step of range(10_000)) {
      state.value += 0.013;
      sync();
      if (step % 100 === 99) assert.equal(seen.value, Number((((step + 1) * 13) / 1000).toFixed(1)));
    }
  });

  test('a field rounds as Math.round does, in small steps and large', () => {
    const state = { value: 0 };
    const { seen, sync } = follow(only(Type.Number({ precision: 1 })), state);
    const edges = [5, 0.49999999999999994, -0.5, -1.5, 2.5, 8001, 1, -8191, 1e9 - 1, 1e9 + 1, 2 ** 31 + 0.5];
    for (const value of [...edges, ...edges.toReversed()]) {
      state.value = value;
      sync();
      assert.equal(seen.value, Math.round(value) + 0);
    }
  });

  test("a game's own writes to its copy cause no drift", () => {
    const state = { value: { x: 1, y: 1 } };
    const { seen, sync } = follow(only(Spot), state);
    seen.value.x = 500;
    state.value.x = 1.2;
    sync();
    assert.equal(seen.value.x, 1.2);
  });

  test('a constant beside a rounded number arrives exactly', () => {
    const state = { value: 3 };
    const { seen, sync } = follow(
      only(Type.Union([Type.Literal(0.25), Type.Number({ precision: 1 })])),
      state,
    );
    state.value = 0.25;
    sync();
    assert.equal(seen.value, 0.25);
  });
});

describe('the size of a patch', () => {
  test('ten moving pickups of fifty take at most 48 bytes', () => {
    const state = { value: Object.fromEntries(range(50).map((index) => [`p${index}`, { x: 500, y: 500 }])) };
    const { sync } = follow(only(recordOf(Spot)), state);
    for (const index of range(10)) state.value[`p${index * 5}`] = { x: 505, y: 495 };
    assert.ok(sync() <= 48);
  });

  for (const [what, item, lineOf] of [
    ['text', Type.String(), (index) => `line ${index}`],
    ['objects', Type.Object({ n: Type.Integer() }), (n) => ({ n })],
    [
      'objects with hidden fields',
      Type.Object({ n: Type.Integer(), by: Type.String({ visible: 'server' }) }),
      (n) => ({ n, by: 'x' }),
    ],
  ] as const) {
    test(`a log of ${what} that shifts either way is not sent again`, () => {
      const state = { value: range(1000).map(lineOf as never) as unknown[] };
      const { sync } = follow(only(Type.Array(item)), state);
      state.value = [...state.value.slice(2), lineOf(1000)];
      assert.ok(sync() < 25);
      state.value = [lineOf(-1), ...state.value.slice(0, -1)];
      assert.ok(sync() < 25);
    });
  }

  test('two bytes that change in a large map are sent alone', () => {
    const state = { value: new Uint8Array(100_000) };
    const { seen, sync } = follow(only(Type.Bytes()), state);
    state.value[5] = state.value[90_000] = 1;
    assert.ok(sync() < 20);
    assert.deepEqual(seen.value, state.value);
  });

  test('a shuffle of cards that look alike sends nothing', () => {
    const Card = Type.Object({ isFaceUp: Type.Boolean(), rank: Type.Integer({ visible: 'server' }) });
    const state = { value: range(5).map((rank) => ({ isFaceUp: rank === 0, rank })) };
    const { sync } = follow(only(Type.Array(Card)), state);
    const turnAndShuffle = (order: number[]) => {
      state.value[0].isFaceUp = !state.value[0].isFaceUp;
      state.value = order.map((index) => state.value[index]);
      return sync();
    };
    assert.equal(turnAndShuffle([0, 4, 2, 1, 3]), turnAndShuffle([0, 1, 2, 3, 4]));
    state.value.push(...state.value.splice(1).reverse());
    assert.equal(sync(), 0);
  });
});

test('the objects of a list keep their identity through a sort and a removal', () => {
  const state = { value: range(5).map((x) => ({ x, y: 0 })) };
  const { seen, sync } = follow(only(Type.Array(Spot)), state);
  const before = [...seen.value];
  state.value = state.value.filter(({ x }) => x !== 2).reverse();
  for (const spot of state.value) spot.y++;
  sync();
  assert.deepEqual(
    seen.value.map((spot) => before.indexOf(spot)),
    [4, 3, 1, 0],
  );
});

test('two keys that differ in half of a surrogate pair stay two', () => {
  const state = { value: { '\ud800': 1, '\ud801': 2 } };
  assert.deepEqual(follow(only(recordOf(Type.Integer())), state).seen, state);
});

test("an instance of a game's class is read through its getters", () => {
  class Ship {
    y = 2;
    get x() {
      return this.y * 2;
    }
  }
  assert.deepEqual(follow(only(Spot), { value: new Ship() }).seen, { value: { x: 4, y: 2 } });
});

test('a view by distance may go by hidden and nested coordinates', () => {
  const Placed = Type.Object({ at: Type.Tuple([Type.Number(), Type.Number()], { visible: 'server' }) });
  const given = {
    ...only(recordOf(Placed)),
    player: Placed,
    views: { value: { radius: 5, by: ['at.0', 'at.1'] } },
  };
  const state = { value: { edge: { at: [-3, 4] }, far: { at: [5.005 * 2 ** 15, 0] } } };
  const { seen, sync } = follow(given, state, { a: { at: [0, 0] } });
  assert.deepEqual(seen.value, { edge: {} });
  state.value.far.at[1] = NaN;
  assert.throws(sync, { message: 'state.value.far.at.1 is NaN' });
});

test('a view of a large Map stays right while entries come, change and go', () => {
  const random = seededRandom(SEED);
  const anyKey = () => Math.floor(random() * 300);
  const value = new Map(range(40).map((key) => [key, { hp: 0 }]));
  const keys = range(100).map(anyKey);
  const given = {
    ...only(Type.Map(Type.Integer(), Type.Object({ hp: Type.Integer() }))),
    views: { value: 'keys' },
  };
  const { seen, sync } = follow(given, { value }, {}, { keys: keys as never });
  for (const tick of range(200)) {
    for (const unit of value.values()) if (random() < 0.2) unit.hp++;
    if (tick % 4 === 0) for (const key of range(8).map(anyKey)) value.set(key, { hp: tick });
    if (tick % 7 === 0) value.delete(anyKey());
    if (tick % 9 === 0) keys.splice(anyKey() % 100, 1, anyKey());
    sync();
    assert.deepEqual(seen.value, Object.fromEntries([...value].filter(([key]) => keys.includes(key))));
  }
});

test('a viewer that has missed a patch refuses to make the next', () => {
  const { tracker, viewer } = follow(only(Type.Integer()), { value: 1 });
  for (const value of [2, 3]) tracker.update({ value }, {}, new Set());
  assert.throws(() => viewer.patch(), /needs a whole state/);
});

describe('a value that cannot be sent is named', () => {
  const Node = Type.Cyclic({ Node: Type.Object({ next: Type.Optional(Type.Ref('Node')) }) }, 'Node');
  const cycle: { next?: object } = {};
  cycle.next = cycle;
  const tagged = (kind: string) => Type.Object({ kind: Type.Literal(kind) });
  const rows = [
    [Spot, { x: 0, y: 0 }, { x: 0, y: NaN }, '.y is NaN'],
    [Spot, { x: 0, y: 0 }, { x: 0 }, '.y is missing'],
    [Spot, { x: 0, y: 0 }, { x: '0', y: 0 }, '.x is text, and must be a number'],
    [Spot, { x: 0, y: 0 }, { x: 1e300, y: 0 }, '.x is more than 2^53 times its precision'],
    [Spot, { x: 0, y: 0 }, Promise.resolve(), ' is a promise, and must be a plain object'],
    [Type.Partial(Spot), {}, new Map(), ' is a Map, and must be a plain object'],
    [
      recordOf(Spot),
      {},
      new Map([['a', 1]]),
      ' is a Map, and must be a plain object; for a Map, declare Type.Map',
    ],
    [Type.Map(Type.String(), Spot), new Map(), {}, ' is an object, and must be a Map'],
    [
      Type.Map(Type.String(), Type.Null()),
      new Map([['1', null]]),
      new Map([[1, null]]),
      ' has a key that is a number, and each must be text',
    ],
    [
      Type.Map(Type.Integer(), Type.Null()),
      new Map([[1, null]]),
      new Map([['1', null]]),
      ' has a key that is text, and each must be a whole number',
    ],
    [
      Type.Map(Type.Integer(), Spot),
      new Map([[7, { x: 0, y: 0 }]]),
      new Map([[7, { x: 0, y: NaN }]]),
      '.7.y is NaN',
    ],
    [recordOf(Spot), {}, [], ' is a list, and must be a plain object'],
    [recordOf(Spot), {}, { k: null }, '.k is null, and must be a plain object'],
    [Type.Array(Spot), [], new Set(), ' is a Set, and must be a list'],
    [Type.Array(Type.Integer()), [1], Object.assign([1], { length: 2 }), '.1 is missing'],
    [Type.Tuple([Type.Integer()]), [1], [1, 2], ' has 2 items, and must have 1'],
    [Type.String(), '', new Date(), ' is a Date, and must be text'],
    [Type.Optional(Type.String()), '', null, ' is null, and must be text'],
    [Type.Boolean(), false, 0, ' is a number, and must be true or false'],
    [Type.Integer(), 1, 1.25, ' has a fraction, and must be a whole number'],
    [Type.Integer(), 1, 2 ** 53 + 2, ' is a whole number beyond 2^53'],
    [Type.Integer(), 1, 1n, ' is a bigint, and must be a whole number'],
    [Type.Number(), 1, -Infinity, ' is -Infinity'],
    [Type.Bytes(), Uint8Array.of(), Float32Array.of(), ' is a Float32Array, and must be a Uint8Array'],
    [Type.Enum(['a']), 'a', 'b', ' is text, and must be one of the values that its schema lists'],
    [
      Type.Union([tagged('a'), tagged('b')]),
      { kind: 'a' },
      { kind: 'c' },
      '.kind is text, and must be one of',
    ],
    [Type.Unknown(), 1, { deep: [NaN] }, '.deep.0 is NaN'],
    [Type.Unknown(), 1, cycle, ' nests more than 128 levels deep, or contains itself'],
    [Node, {}, cycle, '.next.next.next'],
  ] as const;
  for (const [schema, good, bad, problem] of rows) {
    test(`state.value${problem}`, () => {
      const state = { value: good as unknown };
      const { shape, sync } = follow(only(schema), state);
      state.value = bad;
      const isNamed = ({ name, message }: Error) =>
        name === 'StateError' && message.startsWith(`state.value${problem}`);
      for (const attempt of [sync, () => shape.assertFits('state', state), () => follow(only(schema), state)])
        assert.throws(attempt, isNamed);
    });
  }
});

describe('the limit on size', () => {
  const TOO_LARGE = { error: 'TOO_LARGE', message: /maxRoomBytes is 2000/ };

  for (const views of [{}, { value: 'keys' }]) {
    test(`a record ${views.value ? 'with a view ' : ''}that grows a little in each tick meets it`, () => {
      const state = { value: {} };
      const { sync } = follow({ ...only(recordOf(Type.String())), views }, state, {}, { maxBytes: 2000 });
      const grow = (count: number) =>
        range(count).forEach(() => ((state.value[Object.keys(state.value).length] = 'x'.repeat(14)), sync()));
      grow(90);
      assert.throws(() => grow(25), TOO_LARGE);
    });
  }

  test('a small state may change for ever', () => {
    const state = { value: '' };
    const { seen, sync } = follow(only(Type.String()), state, {}, { maxBytes: 2000 });
    for (const index of range(100)) {
      state.value = `${index}`.repeat(900);
      sync();
    }
    assert.equal(seen.value, state.value);
  });

  test('one object in 2^60 places is refused at once', () => {
    const Pair = Type.Cyclic({ Pair: Type.Array(Type.Ref('Pair')) }, 'Pair');
    const value = range(60).reduce((inner) => [inner, inner], [] as unknown[]);
    assert.throws(() => follow(only(Pair), { value }, {}, { maxBytes: 2000 }), TOO_LARGE);
  });
});
