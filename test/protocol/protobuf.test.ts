import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createCodec, parse } from 'pomelod/protobuf';

const codecFor = (protos: Record<string, unknown>) =>
  createCodec({ encoderProtos: parse(protos), decoderProtos: parse(protos) });

test('a bad value is named by route and path', () => {
  const codec = codecFor({ move: { 'message P': { 'required uInt32 x': 1 }, 'repeated P path': 1 } });
  assert.throws(
    () => codec.encode('move', { path: [{ x: 1 }, { x: -1 }] }),
    /"move".*"path\.1\.x" must not be negative/,
  );
  for (const x of [NaN, Infinity, 2 ** 53, '', 'abc', true, []])
    assert.throws(() => codec.encode('move', { path: [{ x }] }), /path\.0\.x/);
  assert.throws(() => codec.encode('constructor', {}), /no proto for the route "constructor"/);
  assert.deepEqual(codec.decode('move', codec.encode('move', { path: [{ x: '7' }] })), { path: [{ x: 7 }] });
});

test('a bad proto is refused when it is loaded', () => {
  assert.throws(
    () => codecFor({ r: { 'required uint32 x': 1 } }),
    /"r".*"x".*unknown type "uint32"; use one of uInt32/,
  );
  assert.throws(() => codecFor({ r: { 'required constructor x': 1 } }), /unknown type "constructor"/);
  assert.throws(() => codecFor({ r: { 'required string x': 0 } }), /whole number from 1/);
  assert.throws(() => codecFor({ r: { 'required string __tags': 1 } }), /is taken/);
  assert.throws(() => codecFor({ r: { 'map string x': 1 } }), /key and value/);
  assert.throws(
    () => codecFor({ r: { 'message A': { 'optional B b': 1 }, 'message B': {}, 'optional A a': 1 } }),
    /unknown type "B"/,
  );
  assert.throws(
    () => createCodec({ encoderProtos: { r: { 'required string x': 1 } } }),
    /through parse\(\) first/,
  );
});

test('recursion is bounded both ways', () => {
  const codec = codecFor({ 'message Node': { 'optional Node next': 1 }, list: { 'optional Node next': 1 } });
  const loop = { next: {} };
  loop.next = loop;
  assert.throws(() => codec.encode('list', loop), /nests over 128 deep/);
  let bytes: number[] = [];
  for (let depth = 0; depth < 200; depth++)
    bytes = [10, (bytes.length & 127) | 128, bytes.length >> 7, ...bytes];
  assert.throws(() => codec.decode('list', Uint8Array.from(bytes)), /nests over 128 deep/);
});

test('a result stays as it is when the codec is used again, at any size', () => {
  const codec = codecFor({ r: { 'message M': { 'required string s': 1 }, 'required M m': 1 } });
  const values = [1, 127, 128, 16_384, 1_000_000, 3].map((length) => ({ m: { s: 'é'.repeat(length) } }));
  assert.deepEqual(
    values.map((value) => codec.encode('r', value)).map((bytes) => codec.decode('r', bytes)),
    values,
  );
});
