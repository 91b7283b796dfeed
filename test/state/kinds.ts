// Makes random schemas. Each comes with its own ways to make a value, to change one, and to say what a client sees of it.
// None of this uses the codec, so it can judge the codec.
import { Type } from 'pomelod';
import { getOwn, setOwn } from '../../protocol/json.js';
import { seededRandom } from '../support/random.js';

export class Dice {
  readonly next: () => number;
  constructor(seed: number) {
    this.next = seededRandom(seed);
  }
  below = (bound: number) => Math.floor(this.next() * bound);
  chance = (share: number) => this.next() < share;
  pick = <Item>(items: readonly Item[]) => items[this.below(items.length)];
  some = <Item>(most: number, make: (index: number) => Item) =>
    Array.from({ length: this.below(most + 1) }, (_, index) => make(index));
}

export interface Place {
  dice: Dice;
  /** The seat whose player this is in. */
  seat?: string;
  /** Inside a hidden field, all text and bytes carry this mark. */
  secret?: string;
  depth: number;
}

export interface Kind {
  schema: object;
  make(place: Place): unknown;
  /** Changes the value in place where it can, and returns it or its replacement. */
  change(value, place: Place): unknown;
  seen(value, isOwner: boolean): unknown;
  /** Gives each field that is hidden in this way a new value. */
  reroll?(value, visible: string, place: Place): void;
  /** Calls back for each entry of each record in a value that `seen` gave. */
  entries?(
    value,
    path: (string | number)[],
    found: (path: (string | number)[], key: string, item) => void,
  ): void;
}

export const secretOf = (holder: string) => `<secret of ${holder}>`;
export const SERVER_FIELD = 'serverOnly';

const NAMES = [
  'a',
  'b',
  'hp',
  'name',
  '__proto__',
  'constructor',
  'toString',
  'length',
  '"];throw 1//',
  'é😀',
  '0',
  '',
];
const KEYS = [...NAMES, '7', '12', 'k1', 'k2', 'k3', 'k4', 'k5', 'k6'];
const TEXTS = [
  '',
  'a',
  'hello',
  'é',
  '😀',
  '\ufeffx',
  '\ufffd',
  'a\0b',
  'half \ud83d',
  '\udc00',
  'long '.repeat(30),
];
const INTEGERS = [0, 1, -1, 63, 64, -64, 8191, 8192, 2 ** 31, -(2 ** 31), 2 ** 53, -(2 ** 53), 2 ** 53 - 1];
const DOUBLES = [0, 0.1, -2.5, 1e-300, 5e-324, 1.7976931348623157e308, 2 ** 53 + 2, 0.1 + 0.2, -7];
const STEPS = [[0.1, 1], [0.01, 2], [0.25, 2], [0.0625, 4], [0.3, 1], [1, 0], [5, 0], [0.001, 3]]; // prettier-ignore

const deeper = (place: Place): Place => ({ ...place, depth: place.depth + 1 });
const isAbsent = (value: unknown) => value === undefined;

function scalar(schema: object, make: Kind['make'], more: Partial<Kind> = {}): Kind {
  return { schema, make, change: (_value, place) => make(place), seen: (value) => value, ...more };
}

export function rounded([step, digits]: number[], size = 1000): Kind {
  return scalar(Type.Number({ precision: step }), ({ dice }) => (dice.next() - 0.5) * size, {
    change: (value, { dice }) => value + (dice.next() - 0.5) * dice.pick([step, step * 10, size / 2]),
    seen: (value) => Number((Math.round(value / step) * step).toFixed(digits)) + 0,
  });
}

const text = scalar(Type.String(), ({ dice, secret = '' }) => dice.pick(TEXTS) + secret);
const boolean = scalar(Type.Boolean(), ({ dice }) => dice.chance(0.5));
const integer = scalar(Type.Integer(), ({ dice }) =>
  dice.chance(0.5) ? dice.pick(INTEGERS) : dice.below(5),
);
const exact = scalar(Type.Number(), ({ dice }) =>
  dice.chance(0.5) ? dice.pick(DOUBLES) : dice.next() * 100,
);
const constants = (values) => scalar(Type.Enum(values), ({ dice }) => dice.pick(values));
const nothing = scalar(Type.Null(), () => null);

const newBytes = ({ dice, secret = '' }: Place) =>
  Uint8Array.from([...dice.some(dice.pick([4, 4, 600]), () => dice.below(3) * 127), ...Buffer.from(secret)]);
const bytes = scalar(Type.Bytes(), newBytes, {
  change(value, place) {
    if (place.secret || place.dice.chance(0.3)) return newBytes(place);
    place.dice.some(3, () => (value[place.dice.below(value.length)] ^= 1 + place.dice.below(255)));
    return value;
  },
  seen: (value) => Uint8Array.from(value),
});

const newJson = ({ dice, secret = '' }: Place) =>
  dice.pick([null, 1.5, secret, [], {}, { list: [1, null, { deep: secret }], flag: false }]);
const json = scalar(Type.Unknown(), newJson, {
  change: (value, place) => (value?.list ? (value.list.push(value.list.length), value) : newJson(place)),
  seen: (value) => structuredClone(value),
});

/** Now and then it gives an object that it made before, so that one object is in two places. */
function sharing(make: Kind['make']): Kind['make'] {
  const last = new Map<string, unknown>();
  return (place) => {
    const key = `${place.seat} ${place.secret} ${place.depth}`;
    if (!last.has(key) || !place.dice.chance(0.1)) last.set(key, make(place));
    return last.get(key);
  };
}

export interface FieldOf {
  name: string;
  kind: Kind;
  isOptional?: boolean;
  visible?: string;
}

export function object(fields: FieldOf[]): Kind {
  const placeOf = ({ visible }: FieldOf, place: Place) => ({
    ...deeper(place),
    secret: visible === 'server' ? secretOf('server') : (place.secret ?? (visible && secretOf(place.seat!))),
  });
  const fill = (value, field: FieldOf, place: Place) => {
    if (!field.isOptional || place.dice.chance(0.6))
      setOwn(value, field.name, field.kind.make(placeOf(field, place)));
    else if (place.dice.chance(0.5)) setOwn(value, field.name, undefined);
    else delete value[field.name];
    return value;
  };
  const present = (value) => fields.filter(({ name }) => !isAbsent(getOwn(value, name)));
  return {
    schema: {
      type: 'object',
      properties: Object.fromEntries(
        fields.map(({ name, kind, visible }) => [
          name,
          visible ? { allOf: [kind.schema], visible } : kind.schema,
        ]),
      ),
      required: fields.filter((field) => !field.isOptional).map(({ name }) => name),
    },
    make: sharing((place) => fields.reduce((value, field) => fill(value, field, place), {})),
    change(given, place) {
      const value = place.depth > 0 && place.dice.chance(0.15) ? { ...given } : given;
      for (const field of fields.filter(() => place.dice.chance(1.5 / fields.length))) {
        const old = getOwn(value, field.name);
        if (isAbsent(old) || place.dice.chance(0.1)) fill(value, field, place);
        else setOwn(value, field.name, field.kind.change(old, placeOf(field, place)));
      }
      return value;
    },
    seen: (value, isOwner) =>
      Object.fromEntries(
        present(value)
          .filter(({ visible }) => !visible || (visible === 'owner' && isOwner))
          .map(({ name, kind }) => [name, kind.seen(value[name], isOwner)]),
      ),
    reroll(value, visible, place) {
      for (const field of fields) {
        if (field.visible === visible) fill(value, field, place);
        else if (present(value).includes(field))
          field.kind.reroll?.(value[field.name], visible, placeOf(field, place));
      }
    },
    entries: (value, path, found) =>
      present(value).forEach(({ name, kind }) => kind.entries?.(value[name], [...path, name], found)),
  };
}

const sizeAt = ({ depth }: Place) => [8, 8, 4, 3, 2, 2][depth] ?? 0;

export function record(item: Kind): Kind {
  const keysOf = (value) => Object.keys(value).filter((key) => !isAbsent(value[key]));
  const add = (value, place: Place) =>
    setOwn(value, place.dice.pick(KEYS) + (place.secret ?? ''), item.make(deeper(place)));
  return {
    schema: Type.Record(Type.String(), item.schema as never),
    make: sharing((place) => {
      const value = place.dice.chance(0.2) ? Object.create(null) : {};
      place.dice.some(sizeAt(place), () => add(value, place));
      return value;
    }),
    change(value, place) {
      const { dice } = place;
      for (const key of keysOf(value).filter(() => dice.chance(0.4))) {
        const old = value[key];
        if (dice.chance(0.3)) delete value[key];
        if (dice.chance(0.05)) setOwn(value, key, undefined);
        else if (Object.hasOwn(value, key) || dice.chance(0.3))
          setOwn(value, key, item.change(old, deeper(place)));
      }
      dice.some(Math.min(2, sizeAt(place)), () => add(value, place));
      return dice.chance(0.1) ? Object.fromEntries(Object.entries(value).reverse()) : value;
    },
    seen: (value, isOwner) =>
      Object.fromEntries(keysOf(value).map((key) => [key, item.seen(value[key], isOwner)])),
    reroll: (value, visible, place) =>
      keysOf(value).forEach((key) => item.reroll?.(value[key], visible, deeper(place))),
    entries(value, path, found) {
      for (const key of keysOf(value)) {
        found(path, key, value[key]);
        item.entries?.(value[key], [...path, key], found);
      }
    },
  };
}

/** A record that the server holds in a Map. Its keys are numbers or text. */
export function map(item: Kind, hasNumbers: boolean): Kind {
  const plain = record(item);
  const add = (value, place: Place) =>
    value.set(
      hasNumbers ? place.dice.below(16) - 2 : place.dice.pick(KEYS) + (place.secret ?? ''),
      item.make(deeper(place)),
    );
  return {
    schema: Type.Map(hasNumbers ? Type.Integer() : Type.String(), item.schema as never),
    make: sharing((place) => {
      const value = new Map();
      place.dice.some(sizeAt(place), () => add(value, place));
      return value;
    }),
    change(value, place) {
      const { dice } = place;
      if (dice.chance(0.03)) value.clear();
      for (const [key, old] of [...value].filter((pair) => !isAbsent(pair[1]) && dice.chance(0.4))) {
        if (dice.chance(0.3)) value.delete(key);
        if (dice.chance(0.05)) value.set(key, undefined);
        else if (value.has(key) || dice.chance(0.3)) value.set(key, item.change(old, deeper(place)));
      }
      dice.some(Math.min(2, sizeAt(place)), () => add(value, place));
      return dice.chance(0.1) ? new Map([...value].reverse()) : value;
    },
    seen: (value, isOwner) => plain.seen(Object.fromEntries(value), isOwner),
    reroll: (value, visible, place) => plain.reroll!(Object.fromEntries(value), visible, place),
    entries: plain.entries,
  };
}

export const recordOrMap = (item: Kind, dice: Dice) =>
  dice.chance(0.5) ? record(item) : map(item, dice.chance(0.5));

/** A tuple without `rest`, a list without `head`, or both in one. */
function list(head: Kind[], rest?: Kind): Kind {
  const kindAt = (index: number) => head[index] ?? rest!;
  const items = head.map(({ schema }) => schema);
  function rearrange(tail: unknown[], place: Place): unknown[] {
    const { dice } = place;
    const fresh = () => dice.some(Math.min(2, sizeAt(place)), () => rest!.make(deeper(place)));
    return dice.pick([
      () => [...tail, ...fresh()],
      () => [...tail.slice(1 + dice.below(2)), ...fresh()],
      () => [...fresh(), ...tail.slice(0, -1)],
      () => tail.toSpliced(dice.below(tail.length + 1), dice.below(3), ...fresh()),
      () => tail.sort(() => dice.next() - 0.5),
      () => tail.reverse(),
      () => tail.filter(() => dice.chance(0.7)),
      () => [...tail, ...tail.slice(0, 1)],
    ])();
  }
  return {
    schema:
      head.length === 0 && rest
        ? Type.Array(rest.schema as never)
        : {
            type: 'array',
            ...(head.length > 0 ? { items, additionalItems: rest?.schema ?? false } : { maxItems: 0 }),
            minItems: head.length,
          },
    make: sharing((place) =>
      [...head, ...place.dice.some(rest ? sizeAt(place) : 0, () => rest!)].map((kind) =>
        kind.make(deeper(place)),
      ),
    ),
    change(value, place) {
      if (rest && place.dice.chance(0.7)) value.push(...rearrange(value.splice(head.length), place));
      if (place.dice.chance(0.5))
        for (const index of value.keys())
          if (place.dice.chance(0.3)) value[index] = kindAt(index).change(value[index], deeper(place));
      return place.dice.chance(0.1) ? [...value] : value;
    },
    seen: (value, isOwner) => value.map((item, index) => kindAt(index).seen(item, isOwner)),
    reroll: (value, visible, place) =>
      value.forEach((item, index) => kindAt(index).reroll?.(item, visible, deeper(place))),
    entries: (value, path, found) =>
      value.forEach((item, index) => kindAt(index).entries?.(item, [...path, index], found)),
  };
}

function union(branches: Kind[], indexOf: (value) => number): Kind {
  const make = (place: Place) => place.dice.pick(branches).make(place);
  const kindOf = (value) => branches[indexOf(value)];
  return {
    schema: Type.Union(branches.map(({ schema }) => schema as never)),
    make,
    change: (value, place) => (place.dice.chance(0.3) ? make(place) : kindOf(value).change(value, place)),
    seen: (value, isOwner) => kindOf(value).seen(value, isOwner),
    reroll: (value, visible, place) => kindOf(value).reroll?.(value, visible, place),
    entries: (value, path, found) => kindOf(value).entries?.(value, path, found),
  };
}

let trees = 0;

/** An object with a list of more such objects. */
function tree(fields: FieldOf[]): Kind {
  const name = `Tree${++trees}`;
  const self = { schema: { $ref: name } } as Kind;
  const node = object([...fields, { name: 'children', kind: list([], self) }]);
  Object.assign(self, { ...node, schema: self.schema });
  return { ...node, schema: { $defs: { [name]: { ...node.schema, $id: name } }, $ref: name } };
}

/** `hiding` lists the ways in which a field may be hidden here. */
export function randomFields(dice: Dice, depth: number, hiding: string[], least = 0): FieldOf[] {
  const count = dice.chance(0.1) ? 7 + dice.below(12) : least + dice.below(4);
  const names = NAMES.toSorted(() => dice.next() - 0.5);
  return Array.from({ length: count }, (_, index) => {
    const visible = dice.chance(0.25) ? dice.pick(hiding) : undefined;
    const name = visible === 'server' ? SERVER_FIELD + index : (names[index] ?? `field${index}`);
    return {
      name,
      visible,
      isOptional: dice.chance(0.25),
      kind: randomKind(dice, count > 6 && index > 1 ? 0 : depth - 1, hiding),
    };
  });
}

export function randomKind(dice: Dice, depth: number, hiding: string[]): Kind {
  if (depth <= 0 || dice.chance(0.2))
    return dice.pick([
      text,
      boolean,
      integer,
      exact,
      bytes,
      json,
      nothing,
      constants(['a', 'b', 3]),
      rounded(dice.pick(STEPS)),
    ]);
  const inner = () => randomKind(dice, depth - 1, hiding);
  const fields = () => randomFields(dice, depth, hiding);
  const tagged = (tag: string) => object([...fields(), { name: 'kind', kind: constants([tag]) }]);
  const small = { name: 'small', kind: integer };
  return dice.pick([
    () => object(fields()),
    () => recordOrMap(inner(), dice),
    () => recordOrMap(object(fields()), dice),
    () => list([], inner()),
    () => list([], object(fields())),
    () => list(dice.some(3, inner)),
    () => list([inner()], inner()),
    () =>
      union([nothing, dice.pick([text, rounded(STEPS[0]), object(fields())])], (value) =>
        value === null ? 0 : 1,
      ),
    () => union([tagged('0'), tagged('1'), tagged('2')], (value) => Number(value.kind)),
    () =>
      union([object([small]), object([small, { name: 'more', kind: text }])], (value) =>
        'more' in value ? 1 : 0,
      ),
    () =>
      union([list([], inner()), record(inner()), text, exact, boolean], (value) =>
        Array.isArray(value) ? 0 : 1 + ['object', 'string', 'number', 'boolean'].indexOf(typeof value),
      ),
    () => tree(randomFields(dice, 1, hiding)),
  ])();
}
