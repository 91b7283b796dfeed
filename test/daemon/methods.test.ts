import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, Type, createApp } from 'pomelod';
import { startTestServer } from 'pomelod/testing';
import { TRANSPORTS, startDaemon } from '../support/daemon.js';
import { connectRaw, requestPackage } from '../support/raw-client.js';
import { Collector, deferred, failureOf, never, range } from '../support/waiting.js';

test('calls, notifies and pushes work on every transport, at every WebSocket frame size', async (t) => {
  const app = createApp().method('a.b.shout', (params, { session }) => session.push('onShout', params));
  const server = await startDaemon(t, app, { compress: false });
  for (const transport of TRANSPORTS) {
    const client = await server.connect({}, transport);
    const values = [
      null,
      0,
      false,
      '',
      [],
      { text: 'é世😀' },
      ...[...range(20).map((n) => 110 + n), ...range(20).map((n) => 65_520 + n), 900_000].map((size) =>
        'x'.repeat(size),
      ),
    ];
    assert.deepEqual(await Promise.all(values.map((value) => client.rpcPromise('sys.echo', value))), values);
    const pushes = new Collector();
    client.onPush('onShout', pushes.add);
    client.notify('a.b.shout', { n: 1 });
    assert.equal(await client.rpcPromise('a.b.shout', { n: 2 }), undefined);
    assert.deepEqual(pushes.items, [{ n: 1 }, { n: 2 }]);
  }
});

test('input is checked, defaults are filled in, and every bad field is named', async (t) => {
  const input = Type.Object(
    {
      name: Type.String({ maxLength: 3 }),
      mail: Type.String({ format: 'email' }),
      level: Type.Integer({ default: 1 }),
      items: Type.Array(Type.Object({ kind: Type.Enum(['sword', 'bow']) })),
    },
    { additionalProperties: false },
  );
  const client = await (
    await startDaemon(
      t,
      createApp().method('hero.make', { input }, (params) => params),
    )
  ).connect();
  const good = { name: 'Ax', mail: 'ax@example.com', items: [] };
  assert.deepEqual(await client.rpcPromise('hero.make', good), { ...good, level: 1 });

  const error = await failureOf(
    client.rpcPromise('hero.make', { mail: 'no', items: [{ kind: 'bow' }, { kind: 'axe' }], extra: 1 }),
  );
  assert.deepEqual([error.code, error.error], [400, 'INVALID_INPUT']);
  assert.deepEqual(error.details.map(({ field }) => field).sort(), ['extra', 'items.1.kind', 'mail', 'name']);
  assert.match(error.message, /name is required.*items\.1\.kind must be one of \["sword","bow"\]/);

  const flood = await failureOf(client.rpcPromise('hero.make', { ...good, items: Array(200_000).fill(1) }));
  assert.deepEqual(flood.details, [{ field: 'items.0', message: 'must be object' }]);
});

test('plain JSON Schema works in its later drafts, with references', async (t) => {
  const input = {
    $schema: 'https://json-schema.org/draft/2020-12/schema',
    type: 'array',
    prefixItems: [{ $ref: '#/$defs/id' }],
    $defs: { id: { type: 'integer' } },
  };
  const client = await (
    await startDaemon(
      t,
      createApp().method('pair', { input }, (params) => params),
    )
  ).connect();
  assert.deepEqual(await client.rpcPromise('pair', [1, 'x']), [1, 'x']);
  assert.deepEqual((await failureOf(client.rpcPromise('pair', ['x']))).details, [
    { field: '0', message: 'must be integer' },
  ]);
});

test('a client that offers emptyTables may send {} for an array, and no other may', async (t) => {
  const input = Type.Object({ list: Type.Array(Type.Array(Type.Number())), map: Type.Object({}) });
  const app = createApp()
    .method('nested', { input }, (params) => params)
    .method('root', { input: Type.Array(Type.Number()) }, (params) => params);
  const { url } = await startDaemon(t, app);
  const lua = await connectRaw(t, url, { ext: { emptyTables: true } });
  assert.deepEqual(await lua.request('nested', { list: [{}, [1]], map: {} }), { list: [[], [1]], map: {} });
  assert.deepEqual(await lua.request('root', {}), []);
  assert.equal((await lua.request('root', { a: 1 })).message, 'Invalid input: the value must be array');
  assert.equal((await (await connectRaw(t, url)).request('root', {})).error, 'INVALID_INPUT');
});

test('names such as __proto__ and constructor are plain data', async (t) => {
  const input = JSON.parse(
    '{"type":"object","required":["constructor"],"properties":{"__proto__":{"type":"number"},"toString":{"type":"string"}}}',
  );
  const app = createApp({ dictionary: true })
    .method('__proto__', { input }, async (params, { session }) => {
      await session.set('__proto__', params);
      return [session.get('__proto__'), session.get('constructor') ?? 'unset'];
    })
    .channel('**', { subscribe: true, publish: true });
  const client = await (await startDaemon(t, app)).connect();
  const params = JSON.parse('{"constructor":1,"__proto__":2}');
  assert.deepEqual(await client.rpcPromise('__proto__', params), [params, 'unset']);
  const error = await failureOf(
    client.rpcPromise('__proto__', JSON.parse('{"__proto__":{"polluted":true}}')),
  );
  assert.deepEqual(error.details.map(({ field }) => field).sort(), ['__proto__', 'constructor']);
  for (const name of ['constructor', 'toString', 'hasOwnProperty']) {
    assert.equal((await failureOf(client.rpcPromise(name))).error, 'NOT_FOUND');
  }
  const heard = new Collector();
  for (const name of ['__proto__', 'constructor']) {
    await client.subscribe(name, (_data, channel) => heard.add(channel));
    await client.publish(name, {});
  }
  assert.deepEqual(heard.items, ['__proto__', 'constructor']);
  assert.equal({}.polluted, undefined);
});

test('an RpcError reaches the client whole, and any other exception only the log', async (t) => {
  const loop = { self: {} };
  loop.self = loop;
  const app = createApp()
    .method('muted', () =>
      Promise.reject(new RpcError('MUTED', 'You are muted', { code: 403, details: { until: 5 } })),
    )
    .method('throws', () => {
      throw new Error('secret detail');
    })
    .method('rejects', () => Promise.reject(undefined))
    .method('loops', () => loop)
    .method('badDetails', () => Promise.reject(new RpcError('X', 'x', { details: loop })));
  const server = await startDaemon(t, app);
  const client = await server.connect();
  const body = { code: 403, error: 'MUTED', message: 'You are muted', details: { until: 5 } };
  const error = await failureOf(client.rpcPromise('muted'));
  assert.ok(error instanceof RpcError);
  assert.deepEqual(error.toJSON(), body);
  assert.deepEqual(await (await connectRaw(t, server.url)).request('muted'), body);
  for (const route of ['throws', 'rejects', 'loops', 'badDetails']) {
    assert.deepEqual((await failureOf(client.rpcPromise(route))).toJSON(), {
      code: 500,
      error: 'INTERNAL',
      message: 'Internal error',
    });
  }
  assert.match(
    (await server.logs.find(({ route }) => route === 'throws')).err.stack,
    /secret detail[^]*methods\.test\.ts/,
  );
});

test('a failed notify is reported to our SDK, and logged for a stock client', async (t) => {
  const server = await startDaemon(t, createApp());
  const client = await server.connect();
  client.notify('no.such.route');
  assert.match((await client.errors.next()).message, /notify "no.such.route" failed: There is no method/);
  const stock = await connectRaw(t, server.url);
  stock.send(requestPackage(0, 'nor.this'));
  await server.logs.find(({ msg, route }) => msg === 'A notify failed' && route === 'nor.this');
  await stock.request('sys.ping');
  assert.equal(stock.messages.items.length, 1);
});

test('middleware runs in order, after the schema, around matching routes, aliases and mounted apps', async (t) => {
  const trace: string[] = [];
  const note =
    (name: string) =>
    async (_params, { route }, next) => {
      trace.push(`${name} ${route}`);
      const result = await next();
      trace.push(`/${name}`);
      return result;
    };
  const chat = createApp()
    .use('chat.*', note('inner'))
    .use('chat.room.say', ({ n }, _ctx, next) =>
      n < 0 ? Promise.reject(new RpcError('FORBIDDEN', 'No')) : next({ n: n * 2 }),
    )
    .method(
      'chat.room.say',
      { aliases: ['say'], input: Type.Object({ n: Type.Number({ default: 21 }) }) },
      ({ n }) => n,
    );
  const server = await startDaemon(
    t,
    createApp()
      .use('*', note('outer'))
      .use(chat)
      .use('caht.*', note('typo'))
      .method('chatter', () => 1),
  );
  const client = await server.connect();
  assert.equal(await client.rpcPromise('say'), 42);
  assert.deepEqual(trace.splice(0), ['outer chat.room.say', 'inner chat.room.say', '/inner', '/outer']);
  await Promise.all([failureOf(client.rpcPromise('say', { n: 'x' })), client.rpcPromise('chatter')]);
  await client.rpcPromise('sys.ping');
  assert.deepEqual(trace, ['outer chatter', '/outer', 'outer sys.ping', '/outer']);
  assert.equal((await failureOf(client.rpcPromise('say', { n: -1 }))).error, 'FORBIDDEN');
  assert.deepEqual(
    server.logs.items.flatMap(({ pattern }) => pattern ?? []),
    ['caht.*'],
  );
});

test('a handler that takes too long is aborted, and its late result is not sent', async (t) => {
  const reasons = new Collector();
  const late = deferred<string>();
  const app = createApp()
    .method('slow', { timeout: '20ms' }, (_params, { signal }) => {
      signal.addEventListener('abort', () => reasons.add(signal.reason.error));
      return late.promise;
    })
    .method('stuck', never);
  const raw = await connectRaw(t, (await startDaemon(t, app, { callTimeout: 30 })).url);
  assert.deepEqual((await raw.request('slow')).details, { limit: 'timeout', max: 20, sent: true });
  assert.deepEqual(reasons.items, ['TIMEOUT']);
  late.resolve('too late');
  assert.match((await raw.request('stuck')).message, /callTimeout is 30/);
  assert.equal(raw.messages.items.length, 2);
});

test("a session's serial calls run one at a time in order, while others go on", async (t) => {
  const started = new Collector();
  const gates = range(3).map(() => deferred());
  const step = ({ n }) => {
    started.add(n);
    return n === 1 ? Promise.reject(new RpcError('NO')) : gates[n]?.promise;
  };
  const server = await startDaemon(
    t,
    createApp().method('a', { serial: true }, step).method('b', { serial: true }, step),
  );
  const [client, other] = [await server.connect(), await server.connect()];
  const calls = Promise.allSettled(range(900).map((n) => client.rpcPromise(n % 2 ? 'a' : 'b', { n })));
  await client.rpcPromise('sys.ping');
  await other.rpcPromise('a', { n: 'other' });
  assert.deepEqual(started.items, [0, 'other']);
  gates[0].resolve();
  assert.deepEqual(await started.count(4), [0, 'other', 1, 2]);
  gates[2].resolve();
  await calls;
  assert.deepEqual(started.items.slice(2), range(900).slice(1));
});

test('serial calls behind one that hangs time out without running', async (t) => {
  const started: number[] = [];
  const hung = deferred();
  const app = createApp().method('buy', { serial: true, timeout: 20 }, ({ n }) =>
    started.push(n) === 1 ? hung.promise : n,
  );
  const client = await (await startDaemon(t, app)).connect();
  const errors = await Promise.all([1, 2].map((n) => failureOf(client.rpcPromise('buy', { n }))));
  errors.push(await failureOf(client.rpcPromise('buy', { n: 3 })));
  assert.deepEqual(
    errors.map(({ error }) => error),
    ['TIMEOUT', 'TIMEOUT', 'TIMEOUT'],
  );
  hung.resolve();
  assert.equal(await client.rpcPromise('buy', { n: 4 }), 4);
  assert.deepEqual(started, [1, 4]);
});

test('an internal method is reached by call() alone, and leaves no trace for clients', async (t) => {
  const app = createApp({
    dictionary: true,
    protos: { client: { 'bank.grant': { 'required uInt32 gold': 1 } } },
  })
    .method(
      'bank.grant',
      { internal: true, aliases: ['bank.give'], input: Type.Object({ gold: Type.Integer() }) },
      ({ gold }, { session }) => ({ gold, to: session.uid, at: new Date(0) }),
    )
    .method('quest.finish', async (_params, { session, call }) => {
      await session.bind('hero');
      return call('bank.grant', { gold: 5 });
    });
  const { url, daemon } = await startDaemon(t, app);
  const raw = await connectRaw(t, url);
  const at = '1970-01-01T00:00:00.000Z';
  assert.deepEqual(await raw.request('quest.finish'), { gold: 5, to: 'hero', at });
  assert.deepEqual(await daemon.call('bank.give', { gold: 1 }), { gold: 1, at });
  assert.equal((await failureOf(daemon.call('bank.grant', {}))).error, 'INVALID_INPUT');
  assert.equal((await failureOf(daemon.call('quest.finish'))).error, 'FORBIDDEN');
  for (const route of ['bank.grant', 'bank.give']) {
    assert.deepEqual(await raw.request(route), {
      code: 404,
      error: 'NOT_FOUND',
      message: `There is no method "${route}"`,
    });
  }
  assert.doesNotMatch(JSON.stringify([raw.answer, await raw.request('sys.describe')]), /bank/);
});

test('call() takes a timeout and a signal', async (t) => {
  const { daemon } = await startDaemon(t, createApp().method('stuck', never));
  assert.equal((await failureOf(daemon.call('stuck', {}, { timeout: '10ms' }))).error, 'TIMEOUT');
  const controller = new AbortController();
  const call = failureOf(daemon.call('stuck', {}, { signal: controller.signal, timeout: 50 }));
  controller.abort();
  assert.equal((await call).error, 'CANCELLED');
});

test('sys.describe lists what the app declares, and sys.ping gives the time', async (t) => {
  const input = { type: 'object' };
  const app = createApp()
    .method('a.b.c', { input, description: 'Does c.', aliases: ['c'] }, () => 1)
    .stream('a.b.s', async function* () {})
    .push('onX', { schema: input })
    .channel('/r/:id', { subscribe: true, publish: () => true });
  const server = await startTestServer(app);
  t.after(() => server.close());
  const client = await server.connect();
  const { methods, ...rest } = await client.rpcPromise('sys.describe');
  assert.deepEqual(methods[0], { route: 'a.b.c', description: 'Does c.', aliases: ['c'], input });
  assert.deepEqual(
    methods.slice(1).map(({ route }) => route),
    ['sys.ping', 'sys.echo', 'sys.describe', 'sys.gate', 'sys.subscribe', 'sys.unsubscribe', 'sys.publish'],
  );
  assert.deepEqual(rest, {
    streams: [{ route: 'a.b.s' }],
    pushes: [{ route: 'onX', schema: input }],
    channels: [{ pattern: '/r/:id', subscribe: true, publish: 'rule' }],
  });
  const before = Date.now();
  const { time } = await client.rpcPromise('sys.ping');
  assert.ok(time >= before && time <= Date.now());
});
