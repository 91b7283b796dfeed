import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inflateSync } from 'node:zlib';
import { Type, createApp } from 'pomelod';
import { Attempts, FIRST_REST, REST } from '../../daemon/encoding/json/attempts.js';
import { JsonReader, JsonWriter } from '../../daemon/encoding/json/compiled-json.js';
import { replyFrame } from '../../daemon/encoding/frames.js';
import { FLAG_ZLIB } from '../../protocol/messages.js';
import { startDaemon } from '../support/daemon.js';
import { connectRaw, requestPackage } from '../support/raw-client.js';
import { SEED, seededRandom } from '../support/random.js';
import { range } from '../support/waiting.js';
import { compiled, readsAlike, tryOneSchema, writesAlike } from '../fuzz/json-agreement.js';
import { someNumber, someNumberText } from '../fuzz/json-samples.js';

/** The variable SCALE=100 makes a long run. */
const SCALE = Number(process.env.SCALE ?? 1);

test('compiled JSON agrees with the general code on generated schemas, values and texts', () => {
  const random = seededRandom(SEED);
  const [schemas, rounds] = [120 * SCALE, 24];
  const results = range(schemas).map(() => tryOneSchema(random, rounds));
  const shareOf = (kind: string) => results.reduce((sum, taken) => sum + taken[kind], 0) / (schemas * rounds);
  for (const kind of ['plainWrites', 'plainReads'])
    assert.ok(shareOf(kind) > 0.6, `${kind}: ${shareOf(kind)}`);
  for (const kind of ['oddWrites', 'respeltReads'])
    assert.ok(shareOf(kind) > 0.2 && shareOf(kind) < 0.8, `${kind}: ${shareOf(kind)}`);
});

test('every finite number is written and read as the engine does it', () => {
  const random = seededRandom(SEED);
  const { read, write } = compiled({ items: {} });
  for (let round = 0; round < 100 * SCALE; round++) {
    const numbers = range(300).map(() => someNumber(random));
    assert.ok(writesAlike(write, numbers));
    assert.ok(readsAlike(read, Buffer.from(JSON.stringify(numbers))));
    assert.ok(readsAlike(read, Buffer.from(`[${range(60).map(() => someNumberText(random))}]`)));
  }
});

const Tree = { type: 'object', properties: { id: {}, next: { $ref: '#' } } };
const TO = { id: 1, idBytes: 1 };

function readyWriter() {
  const writer = new JsonWriter(() => Tree);
  for (const id of range(FIRST_REST)) writer.replyFrame(4, TO, { id }, false);
  return writer;
}

test('a value that nests too deep or is too large is left to the general code', () => {
  const { read, write } = compiled(Tree);
  const deep = range(200).reduce((next) => ({ next }), {});
  assert.equal(readsAlike(read, Buffer.from(JSON.stringify(deep))), false);
  assert.equal(writesAlike(write, deep), false);
  const wide = '\0'.repeat(256);
  const chain = range(45).reduce((next) => ({ [wide]: next }), {});
  for (const large of [chain, { id: range(60).map(() => wide) }, { id: new Array(2 ** 30) }])
    assert.equal(write(large, 0, false), -1);
});

test('a toJSON on the prototype of all objects or arrays is obeyed', () => {
  const { write } = compiled(Tree);
  for (const prototype of [Object.prototype, Array.prototype]) {
    prototype.toJSON = () => 1;
    const end = write({ id: [] }, 0, false);
    delete prototype.toJSON;
    assert.equal(end, -1);
  }
});

test('a getter runs once, even beside fields that the schema does not name', () => {
  let runs = 0;
  const value = {
    get id() {
      return ++runs;
    },
    extra: [{ name: null }],
  };
  assert.equal(
    readyWriter().replyFrame(4, TO, value, false),
    replyFrame(4, TO, '{"id":1,"extra":[{"name":null}]}'),
  );
});

test('a getter that causes another reply does not spoil its own', () => {
  const writer = readyWriter();
  const value = {
    id: 'outer',
    get next() {
      return writer.replyFrame(4, TO, { id: 'inner' }, false) ?? 'refused';
    },
  };
  assert.equal(writer.replyFrame(4, TO, value, false), replyFrame(4, TO, '{"id":"outer","next":"refused"}'));
});

test('a compiled reply gives an id of any length back as it came', () => {
  const writer = readyWriter();
  for (const idBytes of [1, 2, 3, 4, 5])
    for (const id of [1, 128 ** (idBytes - 1) + 5, 128 ** idBytes - 1])
      assert.equal(writer.replyFrame(4, { id, idBytes }, {}, false), replyFrame(4, { id, idBytes }, '{}'));
});

test('a schema is compiled once, and only when its route has had some traffic', () => {
  let compilations = 0;
  const reader = new JsonReader(() => (compilations++, Tree));
  const read = () => reader.read(Buffer.from('{"id":1}'), 0, 8);
  range(FIRST_REST).forEach(read);
  assert.equal(compilations, 0);
  assert.deepEqual([read(), read(), compilations], [{ id: 1 }, { id: 1 }, 1]);
});

test('a large body is read by the compiled code too', () => {
  const reader = new JsonReader(() => Type.Array(Type.Object({ id: Type.Number() })));
  const list = range(20_000).map((id) => ({ id }));
  const body = Buffer.from(JSON.stringify(list));
  const read = () => reader.read(body, 0, body.length);
  range(FIRST_REST).forEach(read);
  assert.deepEqual(read(), list);
});

test('when compiling fails, every body is left to the general code', () => {
  const reader = new JsonReader(() => assert.fail('no code'));
  for (let left = FIRST_REST + REST * 2; left > 0; left--)
    assert.equal(reader.read(Buffer.from('{}'), 0, 2), undefined);
});

test('attempts become rare while they miss, and come back when they hit', () => {
  const attempts = new Attempts();
  const tries = (hits: (index: number) => boolean) =>
    range(1000).filter((index) => {
      if (!attempts.isDue()) return false;
      if (hits(index)) attempts.onHit();
      else attempts.onMiss();
      return true;
    }).length;
  assert.ok(tries(() => false) < 20);
  assert.ok(tries((index) => index % 2 === 0) < 40);
  assert.ok(tries(() => true) >= 1000 - REST);
  assert.equal(
    tries((index) => index % 10 > 0),
    1000,
  );
});

test('each kind of client gets the same bytes from a route with schemas as from one without', async (t) => {
  const Note = Type.Object({ text: Type.String(), size: Type.Optional(Type.Number()) });
  const Notes = Type.Union([Note, Type.Array(Note)]);
  const app = createApp({ stock: { objectBodies: true } })
    .method('a.b.typed', { input: Notes, output: Notes }, (notes) => notes)
    .method('a.b.plain', (notes) => notes);
  const { url } = await startDaemon(t, app, { compress: 200 });
  const notes = [
    { text: '骑士 😀\ud800', size: 0.1 + 0.2 },
    [{ text: '' }],
    { size: -1, text: 'z'.repeat(250) },
  ];
  for (const sys of [{}, { ext: { errors: true } }, { ext: { zlib: true } }]) {
    const client = await connectRaw(t, url, sys);
    const rounds = range(FIRST_REST * 2);
    for (const round of rounds) {
      client.send(requestPackage(round * 2 + 1, 'a.b.typed', notes[round % 3]));
      client.send(requestPackage(round * 2 + 2, 'a.b.plain', notes[round % 3]));
    }
    for (const round of rounds) {
      const [typed, plain] = [await client.responseTo(round * 2 + 1), await client.responseTo(round * 2 + 2)];
      assert.deepEqual([typed.flags, typed.bytes], [plain.flags, plain.bytes]);
      const json = JSON.parse(String(typed.flags & FLAG_ZLIB ? inflateSync(typed.bytes) : typed.bytes));
      assert.deepEqual(json.value ?? json, notes[round % 3]);
    }
  }
});
