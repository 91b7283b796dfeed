import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SignJWT } from 'jose';
import { RpcError, Type, createApp } from 'pomelod';
import {
  LOOPBACK_NAMES,
  generateCertificate,
  pathsIn,
  saveCertificate,
} from '../../daemon/transport/certificates.js';
import { startCluster } from '../support/cluster.js';
import { certificate, connectClient, startDaemon, tempFolder } from '../support/daemon.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, deferred, failureOf, range } from '../support/waiting.js';

const saying = (word: string) => createApp().method('word', () => word);
const logged = (logs, text: RegExp) => logs.items.filter(({ msg }) => text.test(msg));

test('calls and streams that have begun end on the old code, and the session stays', async (t) => {
  const [began, release] = [deferred(), deferred()];
  const version = (word: string) =>
    saying(word)
      .use('word', async (_params, _ctx, next) => `${word}(${await next()})`)
      .method(`only.${word}`, (_params, { session }) => session.id)
      .method('slow', async () => (began.resolve(), await release.promise, word))
      .stream('twice', async function* () {
        yield word;
        await release.promise;
        yield word;
      });
  const { daemon, connect } = await startDaemon(t, version('old'));
  const client = await connect();
  const id = await client.rpcPromise('only.old');
  const stream = client.stream('twice')[Symbol.asyncIterator]();
  await stream.next();
  const slow = client.rpcPromise('slow');
  await began.promise;
  await daemon.reload(version('new'));
  assert.equal(await client.rpcPromise('word'), 'new(new)');
  assert.equal(await daemon.call('word'), 'new(new)');
  assert.equal(await client.rpcPromise('only.new'), id);
  assert.equal((await failureOf(client.rpcPromise('only.old'))).error, 'NOT_FOUND');
  assert.match(JSON.stringify(await client.rpcPromise('sys.describe')), /only\.new/);
  release.resolve();
  assert.deepEqual([await slow, (await stream.next()).value], ['old', 'old']);
});

test('a mistaken app is refused, and the old one runs on', async (t) => {
  const { daemon, connect } = await startDaemon(t, saying('old'));
  const client = await connect();
  for (const [app, why] of [
    [saying('new').method('word', () => 1), /"word" is declared twice/],
    [{}, /not an app/],
    [createApp({ config: Type.Object({ key: Type.String() }) }), /appConfig\.key is required/],
  ] as const) {
    const { message } = await failureOf(daemon.reload(app));
    assert.match(message, /^The old code stays: /);
    assert.match(message, why);
    assert.equal(await client.rpcPromise('word'), 'old');
  }
  await daemon.close();
  assert.equal((await failureOf(daemon.reload(saying('late')))).error, 'UNAVAILABLE');
});

test('hooks and schemas are the new ones, and a rate limit is not refilled', async (t) => {
  const closed = new Collector<string>();
  const limited = (input, rateLimit = '2/h') => createApp().method('buy', { input, rateLimit }, () => 'ok');
  const { daemon, connect } = await startDaemon(
    t,
    limited(Type.Object({})).onClose(() => closed.add('old')),
  );
  const client = await connect();
  await client.rpcPromise('buy');
  await daemon.reload(
    limited(Type.Object({ item: Type.String() }))
      .onConnect(() => Promise.reject(new RpcError('BANNED', 'No', { code: 403 })))
      .onClose(() => closed.add('new')),
  );
  assert.equal((await failureOf(client.rpcPromise('buy'))).error, 'INVALID_INPUT');
  assert.equal((await failureOf(client.rpcPromise('buy', { item: 'a' }))).error, 'RATE_LIMITED');
  assert.equal((await failureOf(connect())).error, 'BANNED');
  await client.close();
  assert.deepEqual(await closed.count(1), ['new']);
});

test('subscriptions and history stay, under the new rules', async (t) => {
  const { daemon, connect, logs } = await startDaemon(
    t,
    createApp()
      .channel('/news', { subscribe: true, history: { size: 3 } })
      .channel('/secret', { subscribe: true }),
  );
  const [client, heard, news] = [await connect(), new Collector(), daemon.channel('/news')];
  for (const name of ['/news', '/secret']) await client.subscribe(name, heard.add);
  news.publish(1);
  await daemon.reload(createApp().channel('/news', { subscribe: true, publish: true, history: { size: 2 } }));
  await client.publish('/news', 2);
  news.publish(3);
  assert.deepEqual(await heard.count(3), [1, 2, 3]);
  assert.deepEqual(await news.history(), [2, 3]);
  assert.equal((await failureOf((await connect()).subscribe('/secret', heard.add))).error, 'FORBIDDEN');
  assert.deepEqual(logged(logs, /fewer clients in now/)[0].channels, ['/secret']);
});

test('a session keeps the protos and the dictionary that it began with', async (t) => {
  const version = (fields, extra: string) =>
    createApp({ protobuf: true })
      .method(extra, () => extra)
      .method('hero', { output: Type.Object(fields) }, () =>
        'mana' in fields ? { mana: 2, hp: 1 } : { hp: 1 },
      )
      .push('onHero', { schema: Type.Object(fields) });
  const { daemon, connect, logs } = await startDaemon(t, version({ hp: Type.Integer() }, 'z'));
  const before = await connect();
  await daemon.reload(version({ hp: Type.Integer() }, 'b'));
  assert.deepEqual(logged(logs, /protos have changed/), []);
  await daemon.reload(version({ mana: Type.Integer(), hp: Type.Integer() }, 'a'));
  assert.equal(logged(logs, /protos have changed/).length, 1);
  const clients = [before, await connect()];
  const pushes = clients.map((client) => new Promise((resolve) => client.onPush('onHero', resolve)));
  await daemon.broadcast('onHero', { mana: 2, hp: 1 });
  const expected = [{ hp: 1 }, { mana: 2, hp: 1 }];
  assert.deepEqual(await Promise.all(pushes), expected);
  assert.deepEqual(await Promise.all(clients.map((client) => client.rpcPromise('hero'))), expected);
  assert.equal(await before.rpcPromise('a'), 'a');
});

test("a running call's reply is checked against the protos of its own version", async (t) => {
  const [started, finish] = [deferred(), deferred()];
  const version = (field: string) =>
    createApp({ protos: { server: { hero: { [`required uInt32 ${field}`]: 1 } } } }).method(
      'hero',
      async () => {
        started.resolve();
        await finish.promise;
        return { [field]: 1 };
      },
    );
  const { daemon, url } = await startDaemon(t, version('hp'));
  const stock = await connectRaw(t, url);
  const running = stock.request('hero');
  await started.promise;
  await daemon.reload(version('mana'));
  finish.resolve();
  assert.deepEqual([await running, await stock.request('hero')], [{ hp: 1 }, { mana: 1 }]);
});

test('a method that becomes transactional takes keys from new sessions', async (t) => {
  const db = { transaction: (work) => work(), once: async ({ key }) => JSON.stringify(key) };
  const version = (transactional: boolean) =>
    createApp()
      .service('db', () => db)
      .onConnect(({ session }) => session.bind('ann'))
      .method('buy', { transactional }, () => 'fresh');
  const { daemon, connect, logs } = await startDaemon(t, version(false));
  await connect();
  await daemon.reload(version(true));
  assert.equal(await (await connect()).rpcPromise('buy', {}, { idempotencyKey: 'k' }), 'k');
  assert.deepEqual(logged(logs, /transactional now/)[0].routes, ['buy']);
});

test('running services stay and are named; added ones start, and those of a call are new', async (t) => {
  const events: string[] = [];
  const traced = (name: string) =>
    Object.fromEntries(
      ['start', 'ready', 'stop'].map((hook) => [hook, () => events.push(`${hook} ${name}`)]),
    );
  const version = (word: string) =>
    createApp()
      .service('kept', () => ({ word }), traced('kept'))
      .service(word, ({ kept }) => ({ say: () => `${word} on ${kept.word}` }), traced(word))
      .service('each', () => ({ word }), { lifetime: 'call' })
      .intercept('*.say', (_args, _ctx, next) => `${next()}, ${word}`)
      .method('ask', (_params, { services }) => [
        services.kept.word,
        services[word].say(),
        services.each.word,
      ]);
  const { daemon, logs } = await startDaemon(t, version('old'));
  events.length = 0;
  await daemon.reload(version('new'));
  assert.deepEqual(await daemon.call('ask'), ['old', 'new on old, new', 'new']);
  assert.deepEqual(logged(logs, /keep their code/)[0].services, ['kept']);
  assert.deepEqual(logged(logs, /no longer declared/)[0].services, ['old']);
  await daemon.close();
  assert.deepEqual(events, ['start new', 'ready new', 'stop new', 'stop old', 'stop kept']);
});

test('a service that fails to start undoes its reload, timers included', async (t) => {
  const events: string[] = [];
  const ticks = new Collector();
  const version = (word: string, fails: boolean) =>
    saying(word)
      .service('first', (_services, { every }) => every(1, () => ticks.add(word)), {
        ready: () => events.push(`ready ${word}`),
        stop: () => events.push(`stop ${word}`),
      })
      .service('second', () => (fails ? Promise.reject(new Error('no route to host')) : {}));
  const { daemon } = await startDaemon(t, saying('old'));
  const { message } = await failureOf(daemon.reload(version('bad', true)));
  assert.equal(message, 'The old code stays: The service "second" failed to start: no route to host');
  assert.equal(await daemon.call('word'), 'old');
  await daemon.reload(version('good', false));
  assert.deepEqual(events, ['stop bad', 'ready good']);
  assert.deepEqual(new Set(await ticks.count(5)), new Set(['good']));
});

test('a service that never starts does not hold up later reloads, and is stopped if it does', async (t) => {
  const [late, stopped] = [deferred<string>(), deferred()];
  const { daemon } = await startDaemon(t, saying('old'), { callTimeout: 300 });
  const stuck = saying('stuck').service('db', () => late.promise, { stop: stopped.resolve });
  assert.match(
    (await failureOf(daemon.reload(stuck))).message,
    /^The old code stays: .*too long.*callTimeout/,
  );
  await daemon.reload(saying('new').service('db', () => 'prompt'));
  late.resolve('late');
  assert.equal(await stopped.promise, 'late');
  assert.equal(daemon.services.db, 'prompt');
});

test('jobs are replaced, and a new version waits for the run of the old', async (t) => {
  const [runs, ticks, release] = [new Collector<string>(), new Collector<string>(), deferred()];
  const version = (word: string, every: number) =>
    createApp()
      .job('slow', { every }, () => (runs.add(word), release.promise))
      .job(word, { every: 5 }, () => ticks.add(word));
  const { daemon } = await startDaemon(t, version('old', 5));
  await runs.count(1);
  await daemon.reload(version('new', 4));
  ticks.items.length = 0;
  assert.deepEqual(new Set(await ticks.count(5)), new Set(['new']));
  assert.deepEqual(runs.items, ['old']);
  release.resolve();
  assert.equal((await runs.count(2))[1], 'new');
  await daemon.reload(version('last', 4));
  await runs.find((word) => word === 'last');
});

test('a store that changes is named', async (t) => {
  const { daemon, logs } = await startDaemon(t, createApp());
  await daemon.reload(createApp({ store: { add() {}, remove() {}, removeAll() {}, load: async () => [] } }));
  assert.equal(logged(logs, /store needs a restart/).length, 1);
});

test('in a cluster, new roles and new choices of a node take effect', async (t) => {
  const version = (chosen: string) =>
    createApp()
      .method('chat.where', (_params, { node }) => node.id)
      .route('chat', (_params, _session, nodes) => nodes.find(({ id }) => id === chosen));
  const cluster = await startCluster(t, version('a'));
  const [a, b] = [await cluster.node('a'), await cluster.node('b')];
  const client = await a.connect();
  assert.equal(await client.rpcPromise('chat.where'), 'a');
  const front = await cluster.frontend('front');
  for (const { daemon } of [a, b, front]) await daemon.reload(version('b').method('shop.open', () => true));
  assert.equal(await client.rpcPromise('chat.where'), 'b');
  assert.equal(await (await front.connect()).rpcPromise('shop.open'), true);
  assert.deepEqual(a.daemon.node.roles, ['chat', 'shop']);
});

test('certificates are reread, even beside a broken app, and a bad pair is refused', async (t) => {
  const folder = tempFolder(t);
  const [paths, renewed] = [pathsIn(folder), await generateCertificate(LOOPBACK_NAMES)];
  saveCertificate(certificate, folder);
  const { daemon, connect } = await startDaemon(t, saying('old'), paths);
  const before = await connect({}, 'tls');
  writeFileSync(paths.cert, renewed.cert);
  assert.match((await failureOf(daemon.reload(saying('new')))).message, /^The old certificate stays: .*key/);
  assert.equal(await (await connect({}, 'tls')).rpcPromise('word'), 'new');
  saveCertificate(renewed, folder);
  assert.match((await failureOf(daemon.reload({}))).message, /^The old code stays/);
  rmSync(paths.key);
  assert.match((await failureOf(daemon.reload({}))).message, /no such file\. The old code stays/);
  for (const transport of ['tls', 'wss'] as const) await connect({ ca: renewed.cert }, transport);
  assert.equal(await before.rpcPromise('word'), 'new');
});

test("a port's own certificate is reread, and stays its own", async (t) => {
  const folder = tempFolder(t);
  const [first, second] = await Promise.all(range(2).map(() => generateCertificate(LOOPBACK_NAMES)));
  saveCertificate(first, folder);
  const { daemon, connect } = await startDaemon(t, saying('hi'));
  const url = await daemon.listen('tls://127.0.0.1:0', pathsIn(folder));
  saveCertificate(second, folder);
  await daemon.reload();
  assert.equal(await (await connectClient(t, url, { ca: second.cert })).rpcPromise('word'), 'hi');
  assert.equal(await (await connect({}, 'tls')).rpcPromise('word'), 'hi');
});

test('a new clientCa decides who gets in, and one is still demanded', async (t) => {
  const [ann, bob] = await Promise.all(range(2).map(() => generateCertificate(['player'])));
  const clientCa = pathsIn(tempFolder(t)).cert;
  writeFileSync(clientCa, ann.cert);
  const { daemon, connect } = await startDaemon(t, saying('hi'), { clientCa });
  await connect(ann, 'tls');
  writeFileSync(clientCa, bob.cert);
  await daemon.reload();
  await connect(bob, 'tls');
  for (const refused of [ann, {}]) await failureOf(connect({ ...refused, maxRetries: 0 }, 'tls'));
});

test("the block file and the new app's own list are read", async (t) => {
  const blockFile = join(tempFolder(t), 'blocked.txt');
  writeFileSync(blockFile, '192.0.2.1');
  const { daemon } = await startDaemon(
    t,
    createApp().blockList(() => ['192.0.2.2']),
    { blockFile },
  );
  const rules = async () => (await daemon.blockList.list()).map(({ rule }) => rule);
  writeFileSync(blockFile, '192.0.2.3');
  await daemon.reload(createApp().blockList(() => ['192.0.2.4']));
  assert.deepEqual(await rules(), ['192.0.2.3', '192.0.2.4']);
  writeFileSync(blockFile, 'nonsense');
  assert.match((await failureOf(daemon.reload())).message, /block list stays.*blocked\.txt:1/);
  assert.deepEqual(await rules(), ['192.0.2.3', '192.0.2.4']);
});

test('the file of jwtKeys is reread, and a new app is behind the login too', async (t) => {
  const jwtKeys = join(tempFolder(t), 'keys.pem');
  const rotate = async () => {
    const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    writeFileSync(jwtKeys, publicKey.export({ type: 'spki', format: 'pem' }));
    const jwt = new SignJWT({ sub: 'ann' }).setProtectedHeader({ alg: 'ES256' }).setExpirationTime('1h');
    return { user: { token: await jwt.sign(privateKey) } };
  };
  const old = await rotate();
  const { daemon, connect } = await startDaemon(t, undefined, { jwtKeys });
  const current = await rotate();
  for (const app of [undefined, saying('new')]) {
    await daemon.reload(app);
    await connect(current);
    assert.equal((await failureOf(connect(old))).error, 'UNAUTHORIZED');
  }
});
