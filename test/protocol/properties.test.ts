import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { ProtocolError, createCodec, parse } from 'pomelod/protobuf';
import { replyFrame } from '../../daemon/encoding/frames.js';
import { receiptFrame } from '../../daemon/session/receipts.js';
import { checkJsonDepth } from '../../protocol/json.js';
import { REQUEST, RESPONSE, encodeMessage, readMessageHead } from '../../protocol/messages.js';
import { HEADER_BYTES, RECEIPT, encodePackage } from '../../protocol/packages.js';
import { readText, writeCesu8, writeUtf8 } from '../../protocol/text.js';
import { encodeCount, readCount } from '../../protocol/varint.js';
import { readPackages } from '../support/packages.js';
import { SEED } from '../support/random.js';

fc.configureGlobal({ seed: SEED, numRuns: 500 });

const text = fc.string({ unit: 'binary', maxLength: 60 });
const whole = fc.maxSafeNat();
const signed = fc.maxSafeInteger();
const SCALARS = {
  uInt32: whole,
  uInt64: whole,
  int32: signed,
  sInt32: signed,
  sInt64: signed,
  bool: fc.boolean(),
  float: fc.float(),
  double: fc.double(),
  string: text,
};
const NAMES = ['a', 'b', 'key', 'length', '__proto__', 'constructor', 'toString', '");throw(1);("', '名'];

/** A generated proto, with an arbitrary of the values that it carries exactly. */
function protoWithValues(depth: number) {
  const scalar = fc.constantFrom(...Object.entries(SCALARS)).map(([type, values]) => ({ type, values }));
  const field = fc.tuple(
    fc.constantFrom('required', 'optional', 'repeated'),
    depth === 0 ? scalar : fc.oneof(scalar, protoWithValues(depth - 1)),
  );
  const tag = fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 2 ** 28 - 1 }));
  return fc
    .tuple(
      fc.shuffledSubarray(NAMES, { maxLength: 5 }),
      fc.uniqueArray(tag, { minLength: 5, maxLength: 5 }),
      fc.array(field, { minLength: 5, maxLength: 5 }),
    )
    .map(([names, tags, fields]) => {
      const proto = {};
      const entries = names.map((name, index) => {
        const [option, { type = `M${index}`, proto: nested, values }] = fields[index];
        if (nested) proto[`message ${type}`] = nested;
        proto[`${option} ${type} ${name}`] = tags[index];
        const entry = (option === 'repeated' ? fc.array(values, { minLength: 1, maxLength: 4 }) : values).map(
          (value) => [[name, value]],
        );
        return option === 'required' ? entry : fc.oneof(entry, fc.constant([]));
      });
      return { proto, values: fc.tuple(...entries).map((all) => Object.fromEntries(all.flat())) };
    });
}

const codecFor = (proto: object) =>
  createCodec({ encoderProtos: parse({ route: proto }), decoderProtos: parse({ route: proto }) });

test('any value of any proto survives a round trip, whatever its fields are named', () => {
  const cases = protoWithValues(2).chain(({ proto, values }) => fc.tuple(fc.constant(proto), values));
  fc.assert(
    fc.property(cases, ([proto, value]) => {
      const codec = codecFor(proto);
      assert.deepEqual(codec.decode('route', codec.encode('route', value)), value);
    }),
  );
});

test('map and obj survive a round trip', () => {
  const codec = codecFor({
    'message E': { 'optional string key': 1, 'optional sInt64 value': 2 },
    'map E m': 1,
    'obj E o': 2,
  });
  const pairs = fc.array(fc.tuple(fc.oneof(text, fc.constantFrom(...NAMES)), signed), { minLength: 1 });
  fc.assert(
    fc.property(pairs, (entries) => {
      const value = { m: new Map(entries), o: Object.fromEntries(entries) };
      assert.deepEqual(codec.decode('route', codec.encode('route', value)), value);
    }),
  );
});

test('arbitrary bytes give a protobuf value or a ProtocolError', () => {
  fc.assert(
    fc.property(protoWithValues(2), fc.uint8Array({ max: 170 }), ({ proto }, bytes) => {
      try {
        assert.equal(Object.getPrototypeOf(codecFor(proto).decode('route', bytes)), Object.prototype);
      } catch (error) {
        assert.ok(error instanceof ProtocolError, error as Error);
      }
    }),
  );
});

test('packages come out the same under any chunking', () => {
  const packages = fc.array(
    fc.tuple(fc.integer({ min: 1, max: 7 }), fc.uint8Array({ maxLength: 3000, size: 'medium' })),
  );
  fc.assert(
    fc.property(packages, fc.array(fc.nat()), (list, cuts) => {
      const stream = Buffer.concat(list.map(([type, body]) => encodePackage(type, body)));
      const ends = [...cuts.map((cut) => cut % (stream.length + 1)).sort((a, b) => a - b), stream.length];
      assert.deepEqual(readPackages(ends.map((end, index) => stream.subarray(ends[index - 1] ?? 0, end))), {
        packages: list.map(([type, body]) => ({ type, bodyHex: Buffer.from(body).toString('hex') })),
        buffered: 0,
      });
    }),
  );
});

test('a message survives a round trip', () => {
  const route = fc.oneof(text, fc.nat(0xffff));
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 2 ** 32 - 1 }), route, fc.uint8Array(), (id, route, body) => {
      const bytes = encodeMessage({ type: REQUEST, id, route, body });
      const head = readMessageHead(bytes, HEADER_BYTES, bytes.length, readText);
      assert.deepEqual([head.id, head.route, bytes.subarray(head.bodyStart)], [id, route, body]);
    }),
  );
});

test("a response repeats the request's id bytes, whatever their order or padding", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(127), { minLength: 1, maxLength: 5 }), (groups) => {
      const id = groups.map((group, index) => (index < groups.length - 1 ? group | 128 : group));
      const request = Uint8Array.of(0, ...id, 0);
      const frame = replyFrame(RESPONSE << 1, readMessageHead(request, 0, request.length, readText), '');
      assert.deepEqual([...Buffer.from(frame, 'latin1').subarray(HEADER_BYTES + 1)], id);
    }),
  );
});

test('text reads back from UTF-8 and from CESU-8', () => {
  fc.assert(
    fc.property(text, fc.constantFrom(writeUtf8, writeCesu8), (value, write) => {
      const bytes = new Uint8Array(value.length * 3 + 1);
      assert.equal(readText(bytes, 1, write(value, bytes, 1)), value);
    }),
  );
});

test('a count survives a round trip', () => {
  fc.assert(
    fc.property(whole, (count) => readCount(encodeCount(count), 0, encodeCount(count).length) === count),
  );
});

test('the depth check counts brackets, but not those in strings', () => {
  const noise = fc.string({
    unit: fc.constantFrom('[', '{', ']', '"', '\\', 'a'),
    maxLength: 200,
    size: 'max',
  });
  fc.assert(
    fc.property(fc.integer({ min: 120, max: 136 }), noise, (depth, leaf) => {
      let value: unknown = leaf;
      for (let level = 0; level < depth; level++) value = level % 2 ? [leaf, value] : { [leaf]: value };
      const bytes = Buffer.from(JSON.stringify(value));
      const check = () => checkJsonDepth(bytes, 0, bytes.length);
      if (depth > 128) assert.throws(check, { error: 'TOO_LARGE' });
      else assert.doesNotThrow(check);
    }),
  );
});

test("the daemon's receipts are the protocol's, around each size of a count", () => {
  for (const edge of [1, 2 ** 7, 2 ** 14, 2 ** 21, 2 ** 35]) {
    for (const count of [edge - 1, edge, edge * 3 + 77])
      assert.deepEqual(
        [...Buffer.from(receiptFrame(count), 'latin1')],
        [...encodePackage(RECEIPT, encodeCount(count))],
      );
  }
});
