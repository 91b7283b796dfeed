// Compares the compiled JSON with the general code. Each check returns whether the compiled code did the work.
import assert from 'node:assert/strict';
import { readJson } from '../../daemon/encoding/body-reading.js';
import { type Reader, generateReader } from '../../daemon/encoding/json/reader.js';
import { scratch } from '../../daemon/encoding/json/scratch.js';
import { shapeOf } from '../../daemon/encoding/json/shapes.js';
import { type Writer, generateWriter } from '../../daemon/encoding/json/writer.js';
import { ValueWriter } from '../../protocol/values.js';
import { seededRandom } from '../support/random.js';
import { pick, respell, someSchema, someValue } from './json-samples.js';

export const compiled = (schema) => ({
  schema,
  read: generateReader(shapeOf(schema)),
  write: generateWriter(shapeOf(schema)),
});

/** `after` is what follows the body in its buffer. */
export function readsAlike(read: Reader, body: Buffer, after = ''): boolean {
  const bytes = Buffer.concat([Buffer.from('['), body, Buffer.from(after)]);
  const value = read(bytes, 1, body.length + 1);
  if (value === undefined) return false;
  bytes.fill(0);
  const expected = readJson(body, 0, body.length);
  assert.deepEqual(value, expected);
  assert.equal(JSON.stringify(value), JSON.stringify(expected), 'The order of the keys differs');
  return true;
}

export function writesAlike(write: Writer, value, escapesPairs = false): boolean {
  let end: number;
  try {
    end = write(value, 9, escapesPairs);
  } catch (error) {
    assert.throws(() => JSON.stringify(value), error as Error);
    return false;
  }
  if (end < 0) return false;
  const json = new ValueWriter(({ message }) => assert.fail(`A warning was lost: ${message}`)).write(
    'r',
    value,
  )!;
  const escape = (unit: string) => `\\u${unit.charCodeAt(0).toString(16)}`;
  const expected = Buffer.from(escapesPairs ? json.replace(/[\ud800-\udfff]/g, escape) : json);
  assert.equal(scratch.toString('latin1', 9, end), expected.toString('latin1'));
  return true;
}

export const ENDINGS = ['', '}', ']', '"}', '1]}', '\x80\x80"}'];

const FUZZED = {
  type: 'object',
  properties: {
    id: {},
    ids: { items: {} },
    名字: {},
    7: {},
    next: { $ref: '#' },
    list: { items: { $ref: '#' } },
  },
};
let fuzzed: ReturnType<typeof compiled> | undefined;

export const jsonTarget = {
  seeds: [
    { id: 1_760_000_000_000, ids: [0, -0.5, 103.48291734102837, 1e21, 0.30000000000000004] },
    { 名字: '云中的骑士 é 😀', id: 'a\n"\\\ud800', 7: true, next: { id: null, next: {} } },
    { list: [{ id: 'runner-7731' }, { ids: [] }, { id: false }], id: 12 },
  ].map((value) => Buffer.from(JSON.stringify(value))),

  run(input: Buffer, random: () => number): boolean {
    const { read, write } = (fuzzed ??= compiled(FUZZED));
    // Now and then a new schema takes part too, with values that no JSON can hold.
    if (random() < 0.002) {
      const seed = Math.floor(random() * 2 ** 31);
      tryOneSchema(seededRandom(seed), 40);
    }
    if (!readsAlike(read, input, pick(random, ENDINGS))) return false;
    writesAlike(write, read(input, 0, input.length), random() < 0.5);
    return true;
  },
};

/** Returns how many values of each kind the compiled code took. */
export function tryOneSchema(random: () => number, rounds: number) {
  const { schema, read, write } = compiled(someSchema(random));
  const taken = { plainWrites: 0, oddWrites: 0, plainReads: 0, respeltReads: 0 };
  for (let round = 0; round < rounds; round++) {
    const value = someValue(random, schema, 0);
    const json = Buffer.from(JSON.stringify(value));
    const respelt = Buffer.from(respell(random, json.toString('latin1')), 'latin1');
    taken.plainWrites += Number(writesAlike(write, value, random() < 0.5));
    taken.oddWrites += Number(writesAlike(write, Object(someValue(random, schema, 0.2)), random() < 0.5));
    taken.plainReads += Number(readsAlike(read, json));
    taken.respeltReads += Number(readsAlike(read, respelt, pick(random, ENDINGS)));
    readsAlike(read, json.subarray(0, -1), json.toString('latin1', json.length - 1));
  }
  return taken;
}
