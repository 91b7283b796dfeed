import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { Type, createApp, createModels } from 'pomelod';
import { exactProto, plainProto, shapeOf } from '../../daemon/schema/derive.js';
import { createCodecs } from '../../daemon/encoding/dialect-codecs.js';
import { pomeloCodecs } from '../../protocol/bodies.js';
import { FLAG_JSON } from '../../protocol/messages.js';
import { mutate } from '../fuzz/fuzzer.js';
import { INTERPRETERS, runTool } from '../lua/tools.js';
import { connectClient, portOf, startDaemon, tempFolder } from '../support/daemon.js';
import { ROOT } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { SEED, seededRandom } from '../support/random.js';
import { connectRaw } from '../support/raw-client.js';
import { STOCK_CLIENTS, connectStock } from '../support/stock.js';
import { Collector, failureOf, nextEvent } from '../support/waiting.js';
import { asJsonGives, generateCases } from './generated.js';

const CASES = [...generateCases(100, 10), ...generateCases(30, 10, true)];
const EXACT = { ext: { errors: true, protos: true, exact: true } };

/** Each schema as a protobuf method `p.N` with a push, as a JSON method `j.N`, and as a protobuf channel `/p/N`. */
async function startBothPaths(t) {
  const seen = new Collector();
  const app = createApp({ protos: { stock: { responses: true } } });
  for (const [index, { schema }] of CASES.entries()) {
    const schemas = { input: schema, output: schema };
    app
      .method(`j.${index}`, schemas, (value) => value)
      .method(`p.${index}`, { ...schemas, protobuf: true }, (value, { session }) => {
        seen.add(value);
        session.push(`on${index}`, value);
        return value;
      })
      .push(`on${index}`, { schema, protobuf: true })
      .channel(`/p/${index}`, { subscribe: true, publish: true, input: schema, protobuf: true });
  }
  const server = await startDaemon(t, app);
  assert.deepEqual(
    server.logs.items.filter(({ msg }) => msg.includes('stays JSON')),
    [],
  );
  return { ...server, seen };
}

test('for generated schemas and values, protobuf and JSON deliver the same, in TypeScript', async (t) => {
  const { connect, seen } = await startBothPaths(t);
  const client = await connect();
  const [pushed, published] = [new Collector(), new Collector()];
  await client.subscribe('/p/*', published.add);
  for (const [index, { values }] of CASES.entries()) {
    client.onPush(`on${index}`, pushed.add);
    for (const value of values) {
      // Losing this field shows that the value did go as protobuf.
      const marked = { ...value, undeclared: true };
      const [byJson, byProtobuf] = await Promise.all([
        client.rpcPromise(`j.${index}`, value),
        client.rpcPromise(`p.${index}`, marked),
        client.publish(`/p/${index}`, marked),
      ]);
      assert.deepEqual(byJson, asJsonGives(value));
      assert.deepEqual(
        [byProtobuf, await seen.next(), await pushed.next(), await published.next()],
        Array(4).fill(byJson),
      );
    }
  }
});

test('the same holds on every Lua', async (t) => {
  const { url } = await startBothPaths(t);
  const cases = CASES.flatMap(({ values }, index) =>
    values.slice(0, 4).map((value) => ({ name: String(index), value })),
  );
  // readline would cut the output at these two, and Lua's JSON refuses what a double may have rounded.
  const fit = cases.filter(
    ({ value }) => !/[\u2028\u2029]|e\+|\d{17}/.test(JSON.stringify(value).replace(/\.\d+/g, '')),
  );
  const INPUT = join(tempFolder(t), 'input');
  writeFileSync(INPUT, fit.map((each) => JSON.stringify(each)).join('\n'));
  assert.ok(fit.length > cases.length / 2);
  for (const lua of INTERPRETERS) {
    const output = await runTool(t, lua, [`${ROOT}test/schemas/both-paths.lua`], {
      env: { INPUT, URL: url },
    });
    assert.deepEqual(
      output.map((line) => JSON.parse(line)),
      fit.map(({ value }) => Array(3).fill(asJsonGives(value))),
      lua,
    );
  }
});

for (const name of STOCK_CLIENTS) {
  test(`${name} gets pomelo's form where that carries every value, and JSON elsewhere`, async (t) => {
    const { url, seen } = await startBothPaths(t);
    const { client: inputs, server: outputs } = (await connectRaw(t, url)).answer.sys.protos;
    const counts = [inputs, outputs].map(
      (table) => Object.keys(table).filter((route) => route.startsWith('p.')).length,
    );
    assert.ok(
      counts.every((count) => count > 5 && count < CASES.length),
      String(counts),
    );
    const client = await connectStock(t, name, url);
    for (const [index, { values }] of CASES.entries()) {
      const pushed = client.collect(`on${index}`);
      for (const value of values.map(asJsonGives)) {
        assert.deepEqual(
          [await client.request(`p.${index}`, value), asJsonGives(await seen.next()), await pushed.next()],
          Array(3).fill(value),
        );
      }
    }
  });
}

test('the generated codecs agree with the table-driven ones, on good and on damaged bytes, and on wrong values', () => {
  const random = seededRandom(SEED);
  const wrongValues = fc.sample(fc.anything({ withDate: true, stringUnit: 'binary' }), {
    seed: SEED,
    numRuns: 200,
  });
  const outcome = (run) => {
    try {
      return structuredClone(run());
    } catch (error) {
      return error.message;
    }
  };
  for (const { schema, values } of CASES) {
    const protos = {};
    const shape = shapeOf(schema);
    Object.assign(
      protos,
      { exact: exactProto(shape, protos) },
      plainProto(shape, 'server') && { plain: plainProto(shape, 'server') },
    );
    for (const route of ['exact', 'plain'].filter((each) => each in protos)) {
      const [quick, general] = [
        createCodecs({ client: protos, server: {} }, false).client.for(route),
        pomeloCodecs(protos).get(route),
      ];
      const agree = (run) =>
        assert.deepEqual(
          outcome(() => run(quick)),
          outcome(() => run(general)),
        );
      for (const value of values) {
        const bytes = Buffer.from(general.encode(route, value));
        const [key = 'a'] = Object.keys(value);
        for (const item of [
          value[key],
          wrongValues[Math.floor(random() * 200)],
          'x'.repeat(70_000),
          '\ud800',
        ]) {
          agree((codec) => Array.from(codec.encode(route, { ...value, [key]: item }).subarray(0, 500)));
        }
        for (const input of [bytes, ...Array.from({ length: 8 }, () => mutate(bytes, [bytes], random))]) {
          agree((codec) => codec.decode(route, Buffer.concat([input, Buffer.of(1, 1)]), 0, input.length));
        }
      }
    }
  }
});

const Move = Type.Object({
  id: Type.Integer(),
  name: Type.Optional(Type.String()),
  speed: Type.Number({ default: 1 }),
});

test('a value that does not fit goes as JSON, so its fate is the same as without protobuf', async (t) => {
  const app = createApp({ protobuf: true }).method('move', { input: Move, output: Move }, (move) =>
    move.id === 0 ? { id: 0, speed: 0, name: new Date(0) } : move,
  );
  const server = await startDaemon(t, app);
  const client = await server.connect();
  assert.deepEqual(await client.rpcPromise('move', { id: 1e21, name: 'half \ud83d' }), {
    id: 1e21,
    name: 'half \ud83d',
    speed: 1,
  });
  assert.equal((await client.rpcPromise('move', { id: 0 })).name, '1970-01-01T00:00:00.000Z');
  const faults = async (params) =>
    (await failureOf(client.rpcPromise('move', params))).details.map(
      ({ field, message }) => `${field} ${message}`,
    );
  assert.deepEqual(await faults({ id: '7', name: null, speed: NaN }), [
    'id must be integer',
    'name must be string',
    'speed must be number',
  ]);
  assert.deepEqual(
    [await faults({ id: 1.5 }), await faults({})],
    [['id must be integer'], ['id is required']],
  );
});

test('what cannot be derived stays JSON, with one line that says why', async (t) => {
  const object = (field) => Type.Object({ field });
  const reasons = [
    [undefined, 'it has no schema'],
    [Type.String(), 'it is not an object'],
    [
      Type.Object({}, { additionalProperties: true }),
      'it may have undeclared fields, by additionalProperties',
    ],
    [
      object(Type.Record(Type.String(), Type.Number())),
      'field "field" may have undeclared fields, by patternProperties',
    ],
    [object({ type: 'object' }), 'field "field" has fields that it does not declare'],
    [object(Type.Union([Type.String(), Type.Null()])), 'field "field" may be null'],
    [object(Type.Union([Type.String(), Type.Number()])), 'field "field" is a union'],
    [object(Type.Array(Type.Array(Type.Number()))), 'field "field" is an array of arrays'],
    [object(Type.Tuple([Type.Number()])), 'field "field" is a tuple'],
    [object(Type.Array(Type.Unknown())), 'field "field[]" has no type'],
  ];
  const mounted = createApp().push('optedOut', { protobuf: false });
  for (const [index, [schema]] of reasons.entries()) mounted.push(`on${index}`, { schema });
  const server = await startDaemon(t, createApp({ protobuf: true }).use(mounted));
  const lines = server.logs.items.map(({ msg }) => msg).filter((line) => line.includes('stays JSON'));
  assert.deepEqual(
    lines,
    reasons.map(([, why], index) => `The push "on${index}" stays JSON: ${why}`),
  );
  assert.equal((await connectRaw(t, server.url, EXACT)).answer.sys.protos, undefined);
});

test('recursive models, streams and the most specific channel pattern get their forms', async (t) => {
  const models = createModels();
  const Tree = models.define('Tree', Type.Object({ kids: Type.Array(Type.Ref('Tree')) }));
  const app = createApp({ models })
    .stream('trees', { input: Tree.ref, output: Tree.ref, protobuf: true }, async function* (tree) {
      yield* [{ ...tree, secret: 1 }, { kids: [] }];
    })
    .channel('/room/:id', { subscribe: true, output: Move, protobuf: true })
    .channel('/room/free', { subscribe: true });
  const server = await startDaemon(t, app, { checkOutput: false });
  const client = await server.connect();
  const raw = await connectRaw(t, server.url, EXACT);
  const tree = { kids: [{ kids: [{ kids: [] }] }, { kids: [] }] };
  const heard: unknown[] = [];
  for await (const item of client.stream('trees', tree)) heard.push(item);
  await Promise.all([
    client.subscribe('/room/*', (data) => heard.push(data)),
    raw.request('sys.subscribe', { channel: '/room/*' }),
  ]);
  for (const name of ['/room/a', '/room/free']) server.daemon.channel(name).publish({ id: -1, more: 1 });
  server.daemon.channel('/room/a').publish('breaks the schema');
  await client.rpcPromise('sys.ping');
  assert.deepEqual(heard, [tree, { kids: [] }, { id: -1 }, { id: -1, more: 1 }, 'breaks the schema']);
  assert.deepEqual(
    (await raw.messages.count(4)).slice(1).map(({ flags, bytes }) => [flags, bytes.length]),
    [
      [0, 2],
      [0, 18],
      [FLAG_JSON, 19],
    ],
  );
});

test('a client that was built before a field was added learns the new form when it connects', async (t) => {
  const release = (schema) =>
    createApp({ protobuf: true }).method('move', { input: schema, output: schema }, (move) => move);
  const [first, second] = [
    await startDaemon(t, release(Move)),
    await startDaemon(
      t,
      release(Type.Object({ added: Type.Boolean({ default: true }), ...Move.properties })),
    ),
  ];
  const proxy = await startProxy(t, first.url);
  const client = await connectClient(t, proxy.url);
  assert.deepEqual(await client.rpcPromise('move', { id: 1 }), { id: 1, speed: 1 });
  proxy.target = portOf(second.url);
  proxy.cut();
  await nextEvent(client, 'gap');
  assert.deepEqual(await client.rpcPromise('move', { id: 1 }), { added: true, id: 1, speed: 1 });
});
