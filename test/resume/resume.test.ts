import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError, createApp } from 'pomelod';
import { KICK, RECEIPT, encodePackage } from '../../protocol/packages.js';
import { connectClient, createClient, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { connectRaw } from '../support/raw-client.js';
import { Collector, deferred, failureOf, never, nextEvent, range } from '../support/waiting.js';

/** A game with one player behind a proxy. `events` has the hooks as they ran. */
async function startGame(t, options = {}, clientOptions = {}, extend = (app) => app) {
  const events = new Collector<string>();
  const sessions = new Collector();
  const runs = new Collector();
  const app = createApp()
    .onConnect(async ({ user, session }) => {
      await session.bind(user.name ?? 'player');
      sessions.add(session);
    })
    .onDrop(() => events.add('drop'))
    .onResume(() => events.add('resume'))
    .onClose(({ reason }) => events.add(`close ${reason}`))
    .method('buy', ({ item }) => ({ receipt: (runs.add(item), runs.items.length) }))
    .method('wait', { timeout: 2500 }, never)
    .method('whoami', (_params, { session }) => [session.id, session.uid, session.get('level')])
    .channel('/room', { subscribe: true, history: { size: 10 }, onLeave: () => events.add('leave') });
  const server = await startDaemon(t, extend(app), options);
  const proxy = await startProxy(t, server.url);
  const client = await connectClient(t, proxy.url, clientOptions);
  const [heard, gaps] = [new Collector(), new Collector()];
  client.on('gap', gaps.add);
  await client.subscribe('/room', heard.add);
  const comeBack = async () => {
    const connected = nextEvent(client, 'connected');
    proxy.restore();
    return (await connected)[1].resumed;
  };
  return {
    ...server,
    app,
    proxy,
    client,
    events,
    runs,
    heard,
    gaps,
    comeBack,
    session: sessions.items[0],
    room: server.daemon.channel('/room'),
  };
}

const claim = (resume: unknown) => ({ ext: { resume } });

test('after 2 s without a link, the user, data and channels are as they were, and nobody left', async (t) => {
  const { proxy, client, session, events, room, heard, gaps, comeBack, daemon } = await startGame(t);
  await session.set('level', 7);
  proxy.goDown();
  await events.count(1);
  for (const n of [1, 2, 3]) room.publish(n);
  await failureOf(daemon.call('wait', {}, { timeout: 2000 }));
  assert.equal(await comeBack(), true);
  assert.deepEqual(await client.rpcPromise('whoami'), [session.id, 'player', 7]);
  assert.deepEqual([heard.items, gaps.items, events.items], [[1, 2, 3], [], ['drop', 'resume']]);
});

test('a new socket takes over at once from one that looks alive', async (t) => {
  const { proxy, client, events, room, heard } = await startGame(t, { heartbeat: '1h', singleSession: true });
  proxy.strand();
  room.publish('into the void');
  assert.deepEqual((await nextEvent(client, 'connected'))[1], { resumed: true });
  assert.deepEqual(await heard.count(1), ['into the void']);
  assert.equal((await room.members()).length, 1);
  assert.deepEqual(events.items, ['drop', 'resume']);
});

test('a link that goes silent is noticed by heartbeats, and resumed', async (t) => {
  const { proxy, client, runs } = await startGame(t, { heartbeat: 100 });
  proxy.silence();
  const reply = client.rpcPromise('buy', { item: 'sword' });
  assert.match((await nextEvent(client, 'disconnected'))[0].message, /silent for two heartbeats/);
  assert.deepEqual([await reply, runs.items], [{ receipt: 1 }, ['sword']]);
});

test('a purchase whose reply is lost is charged once, and gets its original reply', async (t) => {
  const { proxy, client, runs } = await startGame(t);
  proxy.mute('down');
  const reply = client.rpcPromise('buy', { item: 'sword' });
  await runs.count(1);
  proxy.cut();
  assert.deepEqual([await reply, runs.items], [{ receipt: 1 }, ['sword']]);
});

test('50 drops under numbered pushes leave no gap and no repeat', async (t) => {
  const { proxy, client, room, heard, gaps } = await startGame(t);
  for (const n of range(50)) {
    room.publish(n * 2);
    if (n % 2) await heard.count(n * 2 + 1);
    proxy.cut();
    room.publish(n * 2 + 1);
    await nextEvent(client, 'connected');
  }
  await client.rpcPromise('sys.ping');
  assert.deepEqual([heard.items, gaps.items], [range(100), []]);
});

test('a session that resumed does not expire when its old window would have closed', async (t) => {
  const { proxy, client, events, comeBack } = await startGame(
    t,
    { resumeWindow: 1500 },
    { reconnectMax: 20 },
  );
  proxy.goDown();
  await events.count(1);
  assert.equal(await comeBack(), true);
  assert.equal((await failureOf(client.rpcPromise('wait'))).error, 'TIMEOUT');
  assert.deepEqual(events.items, ['drop', 'resume']);
});

test('past the window, sent calls are of unknown outcome, unsent ones are played, and subscriptions return with a gap', async (t) => {
  const { proxy, client, events, runs, room, heard, gaps, comeBack } = await startGame(t, {
    resumeWindow: 50,
  });
  room.publish('before');
  await heard.count(1);
  proxy.mute('up');
  const sent = failureOf(client.rpcPromise('buy', { item: 'sent' }));
  client.notify('buy', { item: 'sent notify' });
  proxy.goDown();
  await nextEvent(client, 'disconnected');
  const unsent = client.rpcPromise('buy', { item: 'unsent' });
  assert.deepEqual(await events.count(3), ['drop', 'leave', 'close EXPIRED']);
  room.publish('missed');
  assert.equal(await comeBack(), false);
  assert.deepEqual(
    [(await sent).error, (await sent).details],
    ['OUTCOME_UNKNOWN', { route: 'buy', sent: true }],
  );
  assert.deepEqual(
    client.errors.items.map(({ error }) => error),
    ['OUTCOME_UNKNOWN'],
  );
  assert.deepEqual([await unsent, await gaps.next()], [{ receipt: 1 }, { reason: 'session' }]);
  room.publish('after');
  assert.deepEqual([await heard.count(2), runs.items], [['before', 'after'], ['unsent']]);
});

test('after a restart of the daemon, the client subscribes again and reports the gap', async (t) => {
  const { app, proxy, daemon, heard, gaps } = await startGame(t);
  const next = await startDaemon(t, app);
  proxy.target = Number(next.url.split(':').at(-1));
  await daemon.close();
  assert.deepEqual(await gaps.next(), { reason: 'session' });
  next.daemon.channel('/room').publish('hello again');
  assert.deepEqual(await heard.count(1), ['hello again']);
});

test('a waiting session whose buffer overruns ends, and its client learns of the gap', async (t) => {
  const { proxy, events, room, gaps, comeBack } = await startGame(t, { maxPendingBytes: 10_000 });
  proxy.goDown();
  await events.count(1);
  for (const n of range(1000)) room.publish(n);
  assert.equal((await events.count(3))[2], 'close SLOW_READER');
  assert.equal(await comeBack(), false);
  await gaps.next();
});

test('with resume off, a drop ends the session and sent calls at once', async (t) => {
  const { proxy, client, events } = await startGame(t, { resumeWindow: 0 });
  const call = failureOf(client.rpcPromise('wait'));
  proxy.goDown();
  assert.equal((await call).error, 'OUTCOME_UNKNOWN');
  assert.deepEqual(await events.count(2), ['leave', 'close CLOSED']);
});

test('close() ends the session at once, after what was sent before it', async (t) => {
  const { client, events, runs } = await startGame(t);
  client.notify('buy', { item: 'last' });
  await client.close();
  assert.deepEqual([await events.count(2), runs.items], [['leave', 'close CLOSED'], ['last']]);
});

test('a client that was kicked while away hears of it, and does not displace the newer login', async (t) => {
  const { proxy, client, events, connect } = await startGame(t, { singleSession: true });
  proxy.goDown();
  await events.count(1);
  const newer = await connect();
  proxy.restore();
  assert.deepEqual(await nextEvent(client, 'kicked'), ['The user signed in elsewhere']);
  assert.equal((await newer.rpcPromise('whoami'))[1], 'player');
});

test('onResume sees fresh handshake data, and may put off or refuse', async (t) => {
  const seen: number[] = [];
  let version = 0;
  const { proxy, client, events } = await startGame(
    t,
    {},
    { user: async () => ({ version: version++ }) },
    (app) =>
      app.onResume(({ user }) => {
        seen.push(user.version);
        if (seen.length === 1) throw new RpcError('UNAVAILABLE');
        if (seen.length === 3) throw new RpcError('UNAUTHORIZED', 'The token expired');
      }),
  );
  proxy.cut();
  assert.deepEqual(await nextEvent(client, 'connected'), [2, { resumed: true }]);
  proxy.cut();
  assert.equal((await client.errors.next()).message, 'The token expired');
  assert.deepEqual([seen, client.state], [[1, 2, 3], 'closed']);
  await events.find((event) => event === 'close UNAUTHORIZED');
});

test('only the whole token resumes, only with the latest attempt, and it is never logged', async (t) => {
  const { url, logs } = await startDaemon(t);
  const first = await connectRaw(t, url, claim(true));
  const { token } = first.answer.sys.ext.resume;
  assert.ok(Buffer.from(token.split('.').at(-1), 'base64url').length >= 24);
  const attempt = (shown: string, number: number, received = 0) =>
    connectRaw(t, url, claim({ token: shown, received, attempt: number }));
  for (const guess of [token.slice(0, -1), `${token}x`, token.replace(/\.[^.]*$/, '.'), '']) {
    assert.equal((await attempt(guess, 1)).answer.sys.ext.resume.resumed, false);
  }
  await first.request('sys.ping');

  const third = await attempt(token, 3, 1);
  assert.deepEqual([third.answer.sys.ext.resume.resumed, third.answer.sys.ext.resume.received], [true, 1]);
  await first.closed;
  assert.equal((await attempt(token, 2)).answer.error, 'UNAVAILABLE');
  await third.request('sys.ping');

  third.send(encodePackage(RECEIPT, Buffer.of(99)));
  assert.match((await third.first(KICK)).reason, /counts 99 packages, but only 2 were sent/);
  assert.equal((await attempt(token, 4, 2)).answer.sys.ext.resume.resumed, false);
  assert.ok(!JSON.stringify(logs.items).includes(token.split('.').at(-1)));
});

test('a waiting session keeps its seat, but gives it up to a live player who was let in', async (t) => {
  const { proxy, events, connect, comeBack, url } = await startGame(t, { maxClients: 1 }, {}, (app) =>
    app.onConnect(({ user }) =>
      user.name === 'impostor' ? Promise.reject(new RpcError('UNAUTHORIZED')) : undefined,
    ),
  );
  assert.equal((await connectRaw(t, url)).answer.error, 'MAX_CLIENTS');
  proxy.goDown();
  await events.count(1);
  await failureOf(connect({ user: { name: 'impostor' } }));
  assert.equal(await comeBack(), true);
  proxy.goDown();
  await events.count(3);
  await connect({ user: { name: 'live' } });
  await events.find((event) => event === 'close MAX_CLIENTS');
});

test('every call settles once, by its deadline, when sessions keep being lost', async (t) => {
  const ran: number[] = [];
  const server = await startDaemon(
    t,
    createApp().method('buy', ({ n }) => ran.push(n) && n),
    { resumeWindow: 0 },
  );
  const proxy = await startProxy(t, server.url, { seed: 5, maxBytes: 1500 });
  const client = createClient(t, proxy.url, { reconnectInterval: 1, reconnectMax: 5, timeout: 10_000 });
  const outcomes = new Map<number, unknown>();
  const done = deferred();
  let next = 0;
  const buy = (n = next++) =>
    client.rpc('buy', { n }, (error, result) => {
      if (outcomes.has(n)) done.reject(new Error(`${n} settled twice`));
      outcomes.set(n, error?.error ?? result);
      if (next < 2000) buy();
      else if (outcomes.size === 2000) done.resolve();
    });
  range(10).forEach(() => buy());
  await done.promise;
  assert.equal(new Set(ran).size, ran.length);
  for (const [n, outcome] of outcomes)
    assert.ok(outcome === 'OUTCOME_UNKNOWN' || (outcome === n && ran.includes(n)), `${n}: ${outcome}`);
  assert.ok([...outcomes.values()].includes('OUTCOME_UNKNOWN'));
});
