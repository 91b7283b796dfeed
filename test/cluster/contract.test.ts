// What an app may rely on, whether it runs as one process on the memory engine or split by role on any topology of Redis.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, test } from 'node:test';
import { RpcError, Type, createApp } from 'pomelod';
import { STREAM_WINDOW } from '../../protocol/messages.js';
import { startCluster } from '../support/cluster.js';
import { startDaemon } from '../support/daemon.js';
import { connectRaw } from '../support/raw-client.js';
import { createScope } from '../support/scope.js';
import { TOPOLOGIES } from '../support/topologies.js';
import { Collector, deferred, failureOf, never, nextEvent, range } from '../support/waiting.js';

const scope = createScope();
after(() => scope.end());

/** The tests share the servers, which the first of them starts. */
function onRedis(startTopology) {
  let started;
  return async (t, app, options) => {
    const cluster = await startCluster(t, app, options, await (started ??= startTopology(scope)));
    const { daemon } = await cluster.backend('game-1', 'game');
    await cluster.backend('bank-1', 'bank');
    return {
      frontends: [await cluster.frontend('front-1'), await cluster.frontend('front-2')],
      backend: daemon,
    };
  };
}

const ENGINES = {
  async memory(t, app, options) {
    const server = await startDaemon(t, app, options);
    return { frontends: [server, server], backend: server.daemon };
  },
  redis: onRedis(TOPOLOGIES.single),
  'three shards': onRedis(TOPOLOGIES.shards),
  'Redis Cluster': onRedis(TOPOLOGIES.cluster),
};

async function listen(client, subscription: string) {
  const heard = new Collector();
  await client.subscribe(subscription, heard.add);
  return heard;
}

function pushesOf(client, route: string) {
  const heard = new Collector();
  client.onPush(route, heard.add);
  return heard;
}

for (const [engine, startEngine] of Object.entries(ENGINES)) {
  const contract = (name: string, body) =>
    test(`${engine}: ${name}`, (t) =>
      body(async (declare, options = {}, appOptions = {}) => {
        const app = createApp(appOptions)
          .onConnect(({ user, session }) => user.name && session.bind(user.name))
          .method('game.sync', () => undefined);
        const { frontends, backend } = await startEngine(t, declare(app), options);
        const login = (index: number, name?: string) => frontends[index].connect({ user: { name } });
        return { backend, login, frontends, stock: () => connectRaw(t, frontends[0].url) };
      }));
  /** All that the game's node sent to these clients before now has arrived. */
  const settle = (...clients) => Promise.all(clients.map((client) => client.rpcPromise('game.sync')));

  contract('a handler sees what its nested calls did to the session', async (start) => {
    const { login } = await start((app) =>
      app
        .method('bank.open', (_params, { session }) =>
          Promise.all([session.bind('ann'), session.set('gold', 100)]),
        )
        .method('bank.charge', (_params, { session }) => session.set('gold', session.get('gold') - 30))
        .method('game.buy', async (_params, { call, session }) => {
          await call('bank.open');
          await call('bank.charge');
          await Promise.all([call('bank.charge'), session.set('item', 'bow')]);
          return [session.uid, session.get('gold'), session.get('item')];
        }),
    );
    assert.deepEqual(await (await login(0)).rpcPromise('game.buy'), ['ann', 40, 'bow']);
  });

  contract('a live block rule holds on every node until it is removed, within a bound', async (start) => {
    const { login, backend, frontends } = await start((app) =>
      app.method('game.cheat', (_params, { blockList, session }) => blockList.add(`${session.address}/8`)),
    );
    const clients = [await login(0), await login(1)];
    clients[0].notify('game.cheat');
    await Promise.all(clients.map((client) => nextEvent(client, 'kicked')));
    const { blockList } = frontends[1].daemon;
    assert.deepEqual(await blockList.list(), [{ rule: '127.0.0.0/8', source: 'live' }]);
    await assert.rejects(frontends[0].connect({ maxRetries: 0 }));
    assert.deepEqual(
      [await blockList.remove('127.1.1.1/8'), await backend.blockList.remove('127.0.0.0/8')],
      [true, false],
    );
    await login(0);

    const adders = [blockList, backend.blockList];
    const outcomes = await Promise.allSettled(range(34).map((n) => adders[n % 2].add(`/^${n}x/`)));
    assert.deepEqual(
      outcomes.flatMap(({ reason }) => reason?.error ?? []),
      ['TOO_LARGE', 'TOO_LARGE'],
    );
    const rules = await frontends[0].daemon.blockList.list();
    assert.equal(rules.length, 32);
    await blockList.add(rules[0].rule);
  });

  contract('a client can subscribe again after the app ended its subscription', async (start) => {
    const { login, backend } = await start((app) =>
      app
        .method('game.leave', (_params, { channel, session }) => channel('/room').leave(session))
        .channel('/room', { subscribe: true }),
    );
    const [client, room] = [await login(0), backend.channel('/room')];
    const heard = [];
    for (const end of [() => client.rpcPromise('game.leave'), () => room.destroy(), () => undefined]) {
      heard.push(await listen(client, '/room'));
      room.publish(heard.length);
      await end();
      await settle(client);
    }
    assert.deepEqual(
      heard.map(({ items }) => items),
      [[1], [2], [3]],
    );
  });

  contract('a history too large for a reader gives its newest part and a gap', async (start) => {
    const { login, backend } = await start(
      (app) => app.channel('/room', { subscribe: true, history: { size: 50 } }),
      { maxPendingBytes: '256KiB' },
    );
    for (const n of range(10)) backend.channel('/room').publish({ n, padding: 'x'.repeat(40_000) });
    await backend.channel('/room').history();
    const client = await login(0);
    const [[gap], heard] = await Promise.all([nextEvent(client, 'gap'), listen(client, '/room')]);
    assert.deepEqual(gap, { reason: 'slow', channel: '/room', dropped: 7 });
    assert.deepEqual(
      heard.items.map(({ n }) => n),
      [7, 8, 9],
    );
  });

  contract('past maxHistoryBytes, the channels that were quiet longest lose theirs', async (start) => {
    const { backend } = await start((app) => app.channel('/room/:id', { history: { size: 2 } }), {
      maxHistoryBytes: 50_000,
    });
    const kept = () =>
      Promise.all(range(4).map(async (id) => (await backend.channel(`/room/${id}`).history()).length));
    for (const id of [0, 0, 0, 0, 0, 0, 1, 1]) backend.channel(`/room/${id}`).publish('x'.repeat(10_000));
    assert.deepEqual(await kept(), [2, 2, 0, 0]);
    for (const id of [0, 2, 3]) backend.channel(`/room/${id}`).publish('x'.repeat(10_000));
    assert.deepEqual(await kept(), [2, 0, 1, 1]);
  });

  contract('calls pass schema and middleware once, and results and errors come back whole', async (start) => {
    let guarded = 0;
    const { login, stock } = await start((app) =>
      app
        .use('game.*', (_params, _ctx, next) => (guarded++, next()))
        .method('game.add', { input: Type.Object({ n: Type.Number({ default: 1 }) }) }, ({ n }) => ({
          n: n + 1,
          text: 'é😀',
        }))
        .method('game.refuse', () => Promise.reject(new RpcError('NO', 'No', { code: 409, details: [1] })))
        .method('game.crash', () => Promise.reject(new Error('secret'))),
    );
    const client = await login(0);
    assert.deepEqual([await client.rpcPromise('game.add'), guarded], [{ n: 2, text: 'é😀' }, 1]);
    assert.deepEqual(await (await stock()).request('game.add', { n: 5 }), { n: 6, text: 'é😀' });
    assert.equal(await client.rpcPromise('game.sync'), undefined);
    assert.deepEqual((await failureOf(client.rpcPromise('game.refuse'))).toJSON(), {
      code: 409,
      error: 'NO',
      message: 'No',
      details: [1],
    });
    assert.equal((await failureOf(client.rpcPromise('game.crash'))).message, 'Internal error');
    assert.equal((await failureOf(client.rpcPromise('game.add', { n: 'x' }))).error, 'INVALID_INPUT');
  });

  contract('protobuf values, maps included, reach the handler and come back', async (start) => {
    const proto = { 'message E': { 'required uInt32 key': 1, 'required string value': 2 }, 'map E names': 1 };
    const protos = { client: { 'game.names': proto }, server: { 'game.names': proto } };
    const { login } = await start(
      (app) => app.method('game.names', ({ names }) => ({ names: names.set(2, 'b') })),
      {},
      { protos },
    );
    assert.deepEqual(await (await login(0)).rpcPromise('game.names', { names: new Map([[1, 'a']]) }), {
      names: new Map([
        [1, 'a'],
        [2, 'b'],
      ]),
    });
  });

  contract(
    "a session's user and data are read and written by any handler, and pipelined calls see each other's writes",
    async (start) => {
      const { login } = await start((app) =>
        app
          .method('game.login', async ({ name }, { session }) => (await session.bind(name), session.uid))
          .method('game.logout', (_params, { session }) => session.unbind())
          .method('game.count', (_params, { session }) => {
            void session.set('n', (session.get('n') ?? 0) + 1);
            return session.get('n');
          })
          .method('bank.look', (_params, { session }) => [
            session.uid ?? null,
            session.get('n'),
            session.address,
          ]),
      );
      const client = await login(0);
      assert.equal(await client.rpcPromise('game.login', { name: 'a' }), 'a');
      assert.equal((await failureOf(client.rpcPromise('game.login', { name: 'b' }))).error, 'FORBIDDEN');
      assert.deepEqual(
        await Promise.all(range(3000).map(() => client.rpcPromise('game.count'))),
        range(3000).map((n) => n + 1),
      );
      assert.deepEqual(await client.rpcPromise('bank.look'), ['a', 3000, '127.0.0.1']);
      await client.rpcPromise('game.logout');
      assert.deepEqual(await client.rpcPromise('bank.look'), [null, 3000, '127.0.0.1']);
    },
  );

  contract('what one node sends to a session arrives in order, by whatever way', async (start) => {
    const { login } = await start((app) =>
      app.channel('/c', { subscribe: true }).method('game.all', ({ n }, ctx) => {
        ctx.session.push('onN', n);
        ctx.channel('/c').publish(n + 1);
        void ctx.pushToUsers('a', 'onN', n + 2);
        void ctx.broadcast('onN', n + 3);
        ctx.channel('/c').push('onN', n + 4);
      }),
    );
    const client = await login(0, 'a');
    const heard = await listen(client, '/c');
    client.onPush('onN', heard.add);
    await Promise.all(
      range(200).map((n) =>
        client.rpcPromise('game.all', { n: n * 5 }).then(() => assert.ok(heard.items.length >= n * 5 + 5)),
      ),
    );
    assert.deepEqual(heard.items, range(1000));
  });

  contract(
    'a stream keeps the pace of its reader, and cancel, timeout and the end of the session reach the handler',
    async (start) => {
      const [produced, ends] = [new Collector(), new Collector()];
      const hang = (_params, { signal }) => once(signal, 'abort').then(() => ends.add(signal.reason.error));
      const { login } = await start((app) =>
        app
          .stream('game.count', async function* ({ to }) {
            try {
              for (const n of range(to)) yield (produced.add(), n);
              throw new RpcError('THE_END');
            } finally {
              ends.add('finally');
            }
          })
          .method('game.hang', hang)
          .method('game.brief', { timeout: 50 }, hang),
      );
      const client = await login(0);
      const stream = client.stream('game.count', { to: 10_000 });
      await produced.count(STREAM_WINDOW);
      assert.equal((await failureOf(client.rpcPromise('game.brief'))).error, 'TIMEOUT');
      assert.ok(produced.items.length <= STREAM_WINDOW * 2);
      for await (const n of stream) if (n === 500) break;
      await ends.count(2);

      const items: unknown[] = [];
      const readAll = async () => {
        for await (const n of client.stream('game.count', { to: 100 })) items.push(n);
      };
      assert.deepEqual([(await failureOf(readAll())).error, items], ['THE_END', range(100)]);
      await failureOf(client.rpcPromise('game.hang', {}, { timeout: 50 }));
      client.notify('game.hang');
      await settle(client);
      await client.close();
      assert.deepEqual(await ends.count(5), ['TIMEOUT', 'finally', 'finally', 'CANCELLED', 'CANCELLED']);
    },
  );

  contract('serial calls do not overlap, across roles and past a cancel', async (start) => {
    const trace: string[] = [];
    const [started, gate] = [deferred(), deferred()];
    const { login } = await start((app) =>
      app
        .method('game.first', { serial: true }, async () => {
          started.resolve();
          await gate.promise;
          trace.push('first');
        })
        .method('bank.second', { serial: true }, () => trace.push('second'))
        .method('bank.free', () => trace.push('free')),
    );
    const client = await login(0);
    const controller = new AbortController();
    const first = failureOf(client.rpcPromise('game.first', {}, { signal: controller.signal }));
    const second = client.rpcPromise('bank.second');
    await started.promise;
    controller.abort();
    await settle(client);
    await client.rpcPromise('bank.free');
    gate.resolve();
    await Promise.all([first, second]);
    assert.deepEqual(trace, ['free', 'first', 'second']);
  });

  contract(
    'call and notify reach another role with the session, a named node, or all of a role',
    async (start) => {
      const noted = new Collector();
      const { login, backend } = await start((app) =>
        app
          .method('bank.pay', { internal: true }, ({ gold }, { session, node }) => {
            if (session.uid) session.push('onPaid', gold);
            return node.id;
          })
          .method('bank.note', { internal: true }, noted.add)
          .method('bank.stuck', never)
          .method('game.win', (_params, { call }) => call('bank.pay', { gold: 5 })),
      );
      const client = await login(0, 'a');
      const paid = pushesOf(client, 'onPaid');
      const [{ id }] = backend.nodes('bank');
      assert.deepEqual([await client.rpcPromise('game.win'), paid.items], [id, [5]]);
      assert.equal(await backend.call('bank.pay', {}, { to: id }), id);
      assert.deepEqual(await backend.call('bank.pay', {}, { to: '*' }), [{ node: id, result: id }]);
      assert.equal((await failureOf(backend.call('bank.pay', {}, { to: 'nobody' }))).error, 'UNAVAILABLE');
      assert.equal(
        (await backend.call('bank.stuck', {}, { to: '*', timeout: 20 }))[0].error.error,
        'TIMEOUT',
      );
      for (const n of range(50)) backend.notify('bank.note', n);
      assert.deepEqual(await noted.count(50), range(50));
      assert.equal((await failureOf(client.rpcPromise('bank.pay'))).error, 'NOT_FOUND');
    },
  );

  contract('publications reach subscribers, wildcards and listeners everywhere, once', async (start) => {
    const { login, backend } = await start((app) =>
      app.channel('/**', { subscribe: true, publish: true }).channel('/room/closed'),
    );
    const [a, b] = [await login(0), await login(1)];
    const heard = await Promise.all([
      listen(a, '/room/1'),
      listen(b, '/room/1'),
      listen(b, '/room/*'),
      listen(b, '/**'),
    ]);
    const heardByApp = new Collector();
    await backend.subscribe('/room/*', heardByApp.add);
    await a.publish('/room/1', 'from a');
    await heardByApp.count(1);
    for (const name of ['/room/closed', '/hall', '/room/1']) backend.channel(name).publish(name);
    await settle(a, b);
    assert.deepEqual(
      heard.map(({ items }) => items),
      [...Array(3).fill(['from a', '/room/1']), ['from a', '/hall', '/room/1']],
    );
    assert.deepEqual(heardByApp.items, ['from a', '/room/closed', '/room/1']);
  });

  contract(
    'a subscriber who comes mid-flow gets history and live publications with no gap and no repeat',
    async (start) => {
      const { login, backend } = await start((app) =>
        app.channel('/feed', { subscribe: true, history: { size: 10 } }),
      );
      const clients = await Promise.all(range(30).map((n) => login(n % 2)));
      const feed = backend.channel('/feed');
      let count = 0;
      const publisher = setInterval(() => range(3).forEach(() => feed.publish(count++)), 1);
      const heard = [];
      for (const client of clients) heard.push(await listen(client, '/feed'));
      clearInterval(publisher);
      feed.publish(count++);
      await settle(...clients);
      for (const { items } of heard) assert.deepEqual(items, range(count).slice(items[0]));
      assert.deepEqual(await feed.history(), range(count).slice(-10));
    },
  );

  contract(
    'join, add, members and destroy work from any node, and nothing after a join is missed',
    async (start) => {
      const { login, backend } = await start((app) =>
        app
          .channel('/g/:id', { history: { size: 2 } })
          .method('game.join', async ({ name }, { channel, session }) => {
            await channel(name).join(session);
            channel(name).push('onG', 'joined');
          }),
      );
      const guild = backend.channel('/g/1');
      await Promise.all(['b', 'offline'].map((uid) => guild.add(uid)));
      const [a, b, c] = [await login(0, 'a'), await login(1, 'b'), await login(1, 'c')];
      const heard = [a, b, c].map((client) => pushesOf(client, 'onG'));
      await a.rpcPromise('game.join', { name: '/g/1' });
      await guild.add('c');
      guild.push('onG', 'added');
      const members = await guild.members();
      assert.deepEqual(members.map(({ uid, sessionId }) => [uid, typeof sessionId]).sort(), [
        ['a', 'string'],
        ['b', 'string'],
        ['c', 'string'],
        ['offline', 'undefined'],
      ]);
      await guild.remove('b');
      guild.push('onG', 'removed');
      guild.publish('history');
      await guild.destroy();
      guild.push('onG', 'destroyed');
      await settle(a, b, c);
      assert.deepEqual(
        heard.map(({ items }) => items),
        [
          ['joined', 'added', 'removed'],
          ['joined', 'added'],
          ['added', 'removed'],
        ],
      );
      assert.deepEqual([await guild.members(), await guild.history()], [[], []]);
    },
  );

  contract('pushToUsers, broadcast and kicks reach sessions wherever they are', async (start) => {
    const { login, backend } = await start((app) =>
      app.method('game.quit', (_params, { session }) => session.kick('you quit')),
    );
    const clients = [await login(0, 'a'), await login(1, 'a'), await login(1, 'b'), await login(0)];
    const heard = clients.map((client) => pushesOf(client, 'onN'));
    await backend.pushToUsers(['a', 'nobody'], 'onN', 'a');
    await backend.broadcast('onN', 'bound', { bound: true });
    await backend.broadcast('onN', 'not a', { filter: ({ uid }) => uid !== 'a' });
    await settle(...clients);
    assert.deepEqual(
      heard.map(({ items }) => items),
      [['a', 'bound'], ['a', 'bound'], ['bound', 'not a'], ['not a']],
    );
    const kicks = Promise.all(clients.slice(0, 3).map((client) => nextEvent(client, 'kicked')));
    await backend.kickUsers('a', 'banned');
    clients[2].notify('game.quit');
    assert.deepEqual(await kicks, [['banned'], ['banned'], ['you quit']]);
  });

  contract(
    'with singleSession exactly one login of a user remains, even when they come together',
    async (start) => {
      const { login, backend } = await start((app) => app, { singleSession: true });
      const older = await login(0, 'a');
      const kicked = nextEvent(older, 'kicked');
      await settle(older);
      await login(1, 'a');
      assert.deepEqual(await kicked, ['The user signed in elsewhere']);
      for (const uid of range(20).map(String)) {
        await Promise.allSettled([login(0, uid), login(1, uid)]);
        await backend.channel(uid).add(uid);
        assert.deepEqual(
          (await backend.channel(uid).members()).map(({ sessionId }) => typeof sessionId),
          ['string'],
        );
      }
    },
  );

  contract('sys.gate names a frontend that takes clients', async (start) => {
    const { stock, frontends } = await start((app) => app);
    const { id, urls, host, port } = await (await stock()).request('sys.gate');
    const named = frontends.find(({ daemon }) => daemon.node.id === id);
    assert.deepEqual([urls, `tcp://${host}:${port}`], [named.daemon.urls, named.url]);
  });
}

test("without Redis, an app's store keeps added users across a restart", async (t) => {
  const rows = new Map();
  const store = {
    add: async (channel, uid) =>
      uid === 'bad' ? assert.fail('the disk is full') : rows.set(`${channel} ${uid}`, { channel, uid }),
    remove: async (channel, uid) => rows.delete(`${channel} ${uid}`),
    removeAll: async (channel) => rows.forEach((row, key) => row.channel === channel && rows.delete(key)),
    load: async () => rows.values(),
  };
  const { daemon } = await startDaemon(t, createApp({ store }));
  await Promise.all([
    daemon.channel('x').add('a'),
    daemon.channel('x').add('b'),
    daemon.channel('x').remove('b'),
    daemon.channel('y').add('a'),
    daemon.channel('y').destroy(),
  ]);
  await assert.rejects(daemon.channel('x').add('bad'), /the disk is full/);
  const restarted = (await startDaemon(t, createApp({ store }))).daemon;
  for (const each of [daemon, restarted]) {
    assert.deepEqual(
      [await each.channel('x').members(), await each.channel('y').members()],
      [[{ uid: 'a', sessionId: undefined }], []],
    );
  }
});
