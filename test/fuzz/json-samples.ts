// Seeded schemas, and values that fit them more or less.
export type Random = () => number;

export const pick = <Item>(random: Random, items: readonly Item[]) =>
  items[Math.floor(random() * items.length)];
const times = <Item>(random: Random, most: number, make: () => Item) =>
  Array.from({ length: Math.floor(random() * (most + 1)) }, make);

/** The JSON.parse of Node 26.11 reads any key of one escaped character as a backslash, once it has seen that key. */
const PARSE_IS_SOUND =
  '\n' in ['{"probe":0,"\\\\":0}', '{"probe":0,"\\n":0}'].map((text) => JSON.parse(text))[1];

const NAMES = [
  ...['id', 'ids', 'x', 'name', 'a', 'ab', '', '0', '7', '-1', 'length', '名字', '😀', '\ud800', '$bytes'],
  ...[
    '"',
    PARSE_IS_SOUND ? '\\' : '\t',
    '\n',
    '\u2028',
    '`${a}`',
    "');throw 1;//",
    '__proto__',
    'constructor',
    'toJSON',
  ],
];
const PIECES = [
  ...[
    'a',
    'jump',
    'runner-7731',
    ' ',
    '"',
    '\\',
    '/',
    '\n',
    '\b',
    '\0',
    '\x1f',
    '\x7f',
    '\x80',
    'é',
    '\u07ff',
  ],
  ...[
    '\u0800',
    '云中的骑士',
    '\ud7ff',
    '\ue000',
    '\ufeff',
    '\ufffd',
    '\uffff',
    '😀',
    '\u{10000}',
    '\u{10ffff}',
  ],
  ...['\ud83d', '\ude00', 'null', '{}', '{"\\u0024bytes":"AA=="}'],
];
const EDGE_NUMBERS = [
  ...[0, -0, 1e21, 1e-7, 1e-6, 1e-5, 1e15, 1e11, 1e8, 2 ** 31, 2 ** 53, 2 ** -16, 5e-324, Number.MAX_VALUE],
  ...[0.1 + 0.2, 1 - 2 ** -53, 1e15 - 0.125, 99_999_999.999_999_99, 2 ** 49 + 0.25, 1 / 3],
];

const bits = new DataView(new ArrayBuffer(8));

/** The double that lies some steps above another. */
function stepped(value: number, steps: number): number {
  bits.setFloat64(0, value);
  bits.setBigInt64(0, bits.getBigInt64(0) + BigInt(steps));
  return bits.getFloat64(0);
}

export function someNumber(random: Random): number {
  const power = Math.floor(random() * 26) - 8;
  const full = (random() + random() / 2 ** 32) * 10 ** power;
  const short = () => Number(full.toPrecision(1 + Math.floor(random() * 16)));
  const near = (value: number) => stepped(value, Math.floor(random() * 5) - 2);
  const size = pick(random, [
    () => pick(random, EDGE_NUMBERS),
    () => Math.floor(full),
    () => full,
    () => Math.fround(full),
    short,
    () => near(short()),
    () => near(10 ** power),
    () => near(2 ** (power * 3)),
  ])();
  return random() < 0.3 ? -size : size;
}

/** Digits in any form that JSON allows, often near the middle between two doubles. */
export function someNumberText(random: Random): string {
  const digits = (most: number) => times(random, most, () => pick(random, [...'01234567890099'])).join('');
  const exact = (value: number) => BigInt(value.toFixed(70).replace('.', ''));
  return pick(random, [
    () => `${1 + Math.floor(random() * 9)}${digits(24)}`,
    () => `-${BigInt(digits(12))}.${digits(14)}0`,
    () => `0.${digits(24)}1`,
    () => `${BigInt(digits(4))}${pick(random, ['e', 'E', '.5e+', 'e-'])}${digits(2)}1`,
    () => {
      const value = (1 + random() + random() / 2 ** 32) * 10 ** Math.floor(random() * 20);
      const middle = String((exact(value) + exact(stepped(value, 1))) / 2n);
      return `${middle.slice(0, -70)}.${middle.slice(-70)}`.slice(0, 22 + Math.floor(random() * 2));
    },
  ])();
}

const someString = (random: Random) =>
  times(random, 4, () => pick(random, PIECES))
    .join('')
    .repeat(random() < 0.02 ? 30 : 1);

export function someSchema(random: Random, depth = 0) {
  const inner = () => someSchema(random, depth + 1);
  const object = () => ({
    type: 'object',
    properties: Object.fromEntries(times(random, 6, () => [pick(random, NAMES), inner()])),
  });
  const array = () => ({ type: 'array', items: inner() });
  const scalar = () => ({ type: pick(random, ['string', 'string', 'number', 'number', 'boolean', 'null']) });
  const union = () => ({ anyOf: [inner(), inner()] });
  if (depth === 0) return pick(random, [object, object, object, array])();
  return depth > 2 || random() < 0.6
    ? scalar()
    : pick(random, [object, array, union, () => ({ $ref: '#' })])();
}

class Player {
  get level() {
    return 3;
  }
}

const hidden = (value: unknown) => ({ value, enumerable: false, configurable: true });
const copyOnto = (target: object, source: object) =>
  Object.defineProperties(target, Object.getOwnPropertyDescriptors({ ...source }));

/** Each takes a value that fits, and returns one that JSON treats in a way of its own. */
const ODDITIES = [
  ...[undefined, NaN, -Infinity, 10n, Symbol('s'), () => 1, new Date(0), new Date(NaN)].map(
    (odd) => () => odd,
  ),
  ...[new Map([[1, 2]]), new Set([1]), Buffer.of(1), Uint8Array.of(1), Float32Array.of(1)].map(
    (odd) => () => odd,
  ),
  ...[new ArrayBuffer(1), new Error('no'), /a/, new Player(), Object.create(null)].map((odd) => () => odd),
  (value) => Object(value),
  (value) => new Proxy(Object(value), {}),
  (value) => Object.assign(new Array(3), { 1: value, extra: 1 }),
  (value) => Object.assign([value], { toJSON: () => 'list' }),
  (value) => ({ ...value, extra: { list: [value] }, 3: 1, [Symbol('s')]: 1 }),
  (value) => ({ ...value, toJSON: (key) => [key] }),
  (value) => ({ ...value, [Symbol.toStringTag]: 'Set', [Symbol.iterator]: () => [1].values() }),
  (value) =>
    Object.defineProperty(
      { ...value },
      'toJSON',
      hidden(() => 1),
    ),
  (value) => Object.defineProperty({ ...value }, Object.keys({ ...value })[0], hidden(1)),
  (value) => Object.create({ ...value }),
  (value) => copyOnto(Object.create({ id: 1, inherited: 2 }), value),
  (value) => copyOnto(Object.create({ toJSON: () => 'inherited' }), value),
  (value) => copyOnto(Object.create(null), value),
  (value) => copyOnto(new Player(), value),
  (value) => copyOnto(new Error('no'), value),
  (value) => copyOnto(Object.create(Error.prototype), value),
  (value) => copyOnto(new Map([[1, 2]]), value),
  (value) => copyOnto(Object.setPrototypeOf(Object(true), Object.prototype), value),
  (value) => Object.defineProperty({ ...value }, 'id', { get: () => value, enumerable: true }),
  (value) => Object.defineProperty({ ...value }, 'x', { get: () => JSON.parse('thrown'), enumerable: true }),
  (value) => {
    const circle = { ...value };
    return Object.assign(circle, { circle });
  },
];

/** `oddness` is the chance that a part does not fit. */
export function someValue(random: Random, root, oddness: number, schema = root, depth = 0): unknown {
  const inner = (part) => someValue(random, root, oddness, part, depth + 1);
  if (random() < oddness) return pick(random, ODDITIES)(someValue(random, root, 0, schema, depth));
  if (schema.$ref) return depth > 5 ? null : inner(root);
  if (schema.anyOf) return inner(pick(random, schema.anyOf));
  if (schema.items) return times(random, 3, () => inner(schema.items));
  if (schema.properties) {
    const fields = Object.entries(schema.properties).filter(() => random() < 0.8);
    if (random() < 0.3) fields.sort(() => random() - 0.5);
    return Object.fromEntries(fields.map(([name, part]) => [name, inner(part)]));
  }
  if (schema.type === 'string') return someString(random);
  if (schema.type === 'number') return someNumber(random);
  return schema.type === 'boolean' ? random() < 0.5 : null;
}

const BAD_UTF8 = [
  '80',
  'c0af',
  'c1bf',
  'c2',
  'e09fbf',
  'e4ba',
  'eda0bd',
  'eda0bdedb880',
  'f08fbfbf',
  'f4908080',
  'f8908080',
];
const BAD_ESCAPES = ['\\x41', '\\u12', '\\u12g4', '\\U0041', '\\0', '\\', '\t'];
const BAD_VALUES = [
  '01',
  '-',
  '1.',
  '.5',
  '+1',
  '1e',
  '1e+',
  '-01',
  '0x1',
  'NaN',
  'tru',
  'nule',
  'falsy',
  '',
];

/** Changes JSON, which is given as one character for each byte, as another writer or a fault might. */
export function respell(random: Random, json: string): string {
  const change = (pattern: RegExp, to: (found: string) => string) => {
    const found = pick(random, [...json.matchAll(pattern)]);
    return found
      ? json.slice(0, found.index) + to(found[0]) + json.slice(found.index + found[0].length)
      : json;
  };
  const scalars = /(?<=[:,[])(-?\d[\d.e+-]*|true|false|null|"\w*"(?!:))/g;
  const inText = /(?<=:")/g;
  return pick(random, [
    () => change(/[,:[\]{}]/g, (mark) => pick(random, [` ${mark}`, `${mark}\n`, '', `,${mark}`, ']', '}'])),
    () => change(/[a-z/]/g, (letter) => `\\u00${letter.charCodeAt(0).toString(16).toUpperCase()}`),
    () => change(/"\w*":[^,[\]{}]+/g, (field) => `${field},${field.replace(/:.*/, ':5')}`),
    () => change(/\{(?=")/g, () => pick(random, ['{"id":1,', '{"7":1,', '{"__proto__":{},'])),
    () => change(scalars, () => someNumberText(random)),
    () => change(scalars, () => pick(random, [...BAD_VALUES, '-0', '{"\\u0024bytes":"AA=="}'])),
    () => change(inText, () => Buffer.from(pick(random, BAD_UTF8), 'hex').toString('latin1')),
    () => change(inText, () => pick(random, [...BAD_ESCAPES, '\\/', '\\ud83d\\uDE00', '\\f\\r\\t'])),
    () => change(scalars, () => `"a${pick(random, ['\0', '\n', '\x1f', '\x7f'])}"`),
    () => json + pick(random, [' ', '}', ',', '1']),
  ])();
}
