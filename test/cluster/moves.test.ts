import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startCluster } from '../support/cluster.js';
import { connectClient, createClient, portOf } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { SEED } from '../support/random.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, failureOf, never, nextEvent, range } from '../support/waiting.js';

function gameApp(appOptions = {}) {
  const [events, held] = [new Collector(), new Collector()];
  const note =
    (what: string) =>
    (event, { node }) =>
      events.add(`${what}${event.reason ? ` ${event.reason}` : ''} on ${node.id}`);
  const app = createApp(appOptions)
    .onConnect(async ({ user, session }) => {
      await session.bind(user.name ?? 'player');
      await session.set('level', 7);
    })
    .onDrop(note('drop'))
    .onResume(note('resume'))
    .onClose(note('close'))
    .method('whoami', (_params, { session, node }) => ({
      node: node.id,
      uid: session.uid,
      level: session.get('level'),
    }))
    .method('hold', (_params, { session }) => new Promise((finish) => held.add({ session, finish })))
    .stream('endless', async function* () {
      yield 1;
      await never();
    })
    .channel('/room/:id', { subscribe: true, onJoin: note('join'), onLeave: note('leave') });
  return { app, events, held };
}

/** A player on the frontend `a`, behind a proxy that can be pointed at another. */
async function startPlayer(t, options = {}, game = gameApp()) {
  const cluster = await startCluster(t, game.app, options);
  const a = await cluster.frontend('a');
  const proxy = await startProxy(t, a.url);
  const client = await connectClient(t, proxy.url);
  const [heard, gaps] = [new Collector(), new Collector()];
  client.on('gap', gaps.add).onPush('onN', heard.add);
  await client.subscribe('/room/1', heard.add);
  const comeBackTo = async ({ url }) => {
    proxy.target = portOf(url);
    proxy.cut();
    proxy.restore();
    return (await nextEvent(client, 'connected'))[1].resumed;
  };
  return { ...game, cluster, a, proxy, client, heard, gaps, comeBackTo };
}

test('behind a load balancer on a link that keeps breaking, sessions hop between frontends and nothing is lost or repeated', async (t) => {
  const CALLS = 1500;
  const ran = new Collector();
  const visited = new Collector();
  const send = (name: string, n: number, ctx) => {
    ran.add(`${name} ${n}`);
    ctx.channel(`/all/${name}`).publish([name, ctx.node.id, n]);
    void ctx.pushToUsers(name, 'onN', [name, ctx.node.id, n]);
    return n;
  };
  const app = createApp()
    .onConnect(({ user, session }) => session.bind(user.name))
    .onResume((_event, { node }) => visited.add(node.id))
    .method('game.act', async ({ n }, ctx) => send(ctx.session.uid, n, ctx))
    .method('act', ({ n }, ctx) => send(ctx.session.uid, n, ctx))
    .channel('/all/:name', { subscribe: true });
  const cluster = await startCluster(t, app);
  await cluster.backend('back', 'game');
  const ports = [];
  for (const id of ['a', 'b', 'c']) ports.push(portOf((await cluster.frontend(id)).url));
  let turn = 0;
  const proxy = await startProxy(t, `tcp://127.0.0.1:${ports[0]}`, { seed: SEED, maxBytes: 3000 });
  proxy.target = () => ports[turn++ % ports.length];

  const names = ['p', 'q', 'r'];
  const players = await Promise.all(
    names.map(async (name, index) => {
      const client = createClient(t, proxy.url, { user: { name }, reconnectInterval: 1, reconnectMax: 5 });
      const [heard, direct, gaps] = range(3).map(() => new Collector());
      client.on('gap', gaps.add).onPush('onN', direct.add);
      for (const each of index === 0 ? ['*'] : names) await client.subscribe(`/all/${each}`, heard.add);
      return { client, heard, direct, gaps };
    }),
  );
  await Promise.all(
    players.flatMap(({ client }) => {
      let next = 0;
      return range(5).map(async () => {
        for (let n; (n = next++) < CALLS;)
          assert.equal(await client.rpcPromise(n % 2 ? 'act' : 'game.act', { n }), n);
      });
    }),
  );
  t.diagnostic(`${visited.items.length} resumes`);
  assert.ok(visited.items.length > 100 && new Set(visited.items).size === 3);
  assert.deepEqual([ran.items.length, new Set(ran.items).size], [CALLS * 3, CALLS * 3]);
  for (const { client, heard, direct, gaps } of players) {
    await Promise.all([heard.count(CALLS * 3), direct.count(CALLS)]);
    await client.rpcPromise('sys.ping');
    assert.deepEqual(
      [heard.items.length, direct.items.length, gaps.items, client.errors.items],
      [CALLS * 3, CALLS, [], []],
    );
    for (const stream of [heard.items, direct.items]) {
      const last = new Map();
      for (const [name, node, n] of stream) {
        assert.ok(n > (last.get(name + node) ?? -1), `${name} ${n} from ${node} is out of order`);
        last.set(name + node, n);
      }
    }
  }
});

test('a move runs no connect, join or leave hook; a running call is still answered, and a stream ends', async (t) => {
  const { cluster, client, events, held, heard, comeBackTo } = await startPlayer(t);
  const b = await cluster.frontend('b');
  const reply = client.rpcPromise('hold');
  const stream = client.stream('endless');
  await stream.next();
  assert.equal(await comeBackTo(b), true);
  assert.equal((await failureOf(stream.next())).error, 'UNAVAILABLE');

  const { session, finish } = await held.next();
  await session.set('level', session.get('level') + 1);
  await b.daemon.channel('/room/2').join(session);
  session.push('onN', 'from the old node');
  finish('done');
  assert.deepEqual([await reply, heard.items], ['done', ['from the old node']]);
  assert.deepEqual(await client.rpcPromise('whoami'), { node: 'b', uid: 'player', level: 8 });
  await session.kick();
  assert.deepEqual(await events.count(7), [
    'join on a',
    'drop on a',
    'resume on b',
    'join on b',
    'leave on b',
    'leave on b',
    'close KICKED on b',
  ]);
});

test('of two frontends that claim a session together, one gets it, and a wrong token gets nothing', async (t) => {
  const cluster = await startCluster(t, gameApp().app);
  const nodes = [await cluster.frontend('a'), await cluster.frontend('b'), await cluster.frontend('c')];
  for (const round of range(10)) {
    const name = `user-${round}`;
    const { token } = (await connectRaw(t, nodes[0].url, { ext: { resume: true } }, { name })).answer.sys.ext
      .resume;
    const claim = async ({ url }, shown: string) =>
      (await connectRaw(t, url, { ext: { resume: { token: shown, received: 0, attempt: 1 } } })).answer.sys
        ?.ext.resume.resumed;
    assert.equal(await claim(nodes[1], `${token}x`), false);
    assert.deepEqual((await Promise.all(nodes.slice(1).map((node) => claim(node, token)))).sort(), [
      true,
      undefined,
    ]);
    await nodes[0].daemon.channel(name).add(name);
    assert.equal((await nodes[0].daemon.channel(name).members()).length, 1);
  }
});

test('a client that was kicked while away hears of it on any frontend', async (t) => {
  const { cluster, a, proxy, client } = await startPlayer(t);
  const b = await cluster.frontend('b');
  proxy.goDown();
  await a.daemon.kickUsers('player', 'banned');
  proxy.target = portOf(b.url);
  proxy.restore();
  assert.deepEqual(await nextEvent(client, 'kicked'), ['banned']);
});

test('while the only frontend restarts, a backend holds its sessions, which miss nothing', async (t) => {
  const { cluster, a, client, heard, gaps, comeBackTo, events } = await startPlayer(t);
  const { daemon } = await cluster.backend('back', 'game');
  const stock = await connectRaw(t, a.url, {}, { name: 'stock' });
  await Promise.all([a.daemon.close(), stock.closed]);
  daemon.channel('/room/1').publish(1);
  await daemon.pushToUsers('player', 'onN', 2);
  assert.equal(await comeBackTo(await cluster.frontend('a')), true);
  assert.deepEqual(
    [await heard.count(2), gaps.items, (await client.rpcPromise('whoami')).level],
    [[1, 2], [], 7],
  );
  assert.deepEqual(
    events.items.filter((event) => event.startsWith('close')),
    ['close UNAVAILABLE on a'],
  );
});

test('with no other node, sessions rest in Redis until one starts, and keep the dictionary and protos they began with', async (t) => {
  const before = gameApp({ protos: { server: { onHit: { 'required uInt32 hp': 1 } } } });
  const { cluster, a, proxy, client, heard, gaps, comeBackTo } = await startPlayer(t, {}, before);
  client.onPush('onHit', heard.add);
  proxy.goDown();
  a.daemon.channel('/room/1').publish('before the stop');
  await a.daemon.close();

  const after = gameApp({
    protos: { server: { onHit: { 'required string name': 1, 'required uInt32 hp': 2 } } },
  });
  const b = await cluster.node(
    'b',
    {},
    after.app.method('a.first', () => 'shifts every code'),
  );
  await b.daemon.broadcast('onHit', { name: 'new field', hp: 3 });
  assert.equal(await comeBackTo(b), true);
  assert.deepEqual(await client.rpcPromise('whoami'), { node: 'b', uid: 'player', level: 7 });
  assert.deepEqual([heard.items, gaps.items], [['before the stop', { hp: 3 }], []]);
});

test('a resting session hears of a gap if anything was published meanwhile, and one past its window gets its onClose', async (t) => {
  const { cluster, a, proxy, gaps, comeBackTo, events } = await startPlayer(t);
  proxy.goDown();
  await a.daemon.close();
  await cluster.redis.command('INCR', 'pomelod:position');
  const b = await cluster.frontend('b');
  assert.deepEqual([await comeBackTo(b), await gaps.next()], [true, { reason: 'cluster' }]);

  // Parked by the first release, long ago. Later releases must still open it.
  await cluster.redis.command(
    'RPUSH',
    'pomelod:parked',
    readFileSync(new URL('parked-format-1.json', import.meta.url), 'utf8'),
  );
  await events.find((event) => event === 'close EXPIRED on b');
  assert.deepEqual(events.items.slice(-2), ['leave on b', 'close EXPIRED on b']);
});
