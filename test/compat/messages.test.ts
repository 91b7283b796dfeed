import assert from 'node:assert/strict';
import { test } from 'node:test';
import { KICK } from '../../protocol/packages.js';
import { connectClient } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { requestPackage } from '../support/raw-client.js';
import { nextEvent, range } from '../support/waiting.js';
import { FRONT, members, pushesOf, startGame } from './rig.js';

const onBoth = (kind: string, methods: string) =>
  Object.fromEntries(
    ['front', 'back'].map((type) => [`app/servers/${type}/${kind}/main.js`, members(methods)]),
  );

test('every failure of a handler is answered with the code 500, and harms no later call', async (t) => {
  const files = onBoth(
    'handler',
    `throws() { throw new Error('secret'); },
     async rejects(msg, session, next) { throw new Error('secret'); },
     twice(msg, session, next) { next(null, { n: 1 }); next(null, { n: 2 }); },
     nothing(msg, session, next) { next(); },
     whoAmI(msg, session, next) { next(null, { uid: session.uid }); },
     add(a, b, session, next) { next(null, { sum: a + b }); }`,
  );
  const { connect, logs } = await startGame(t, { files, setUp: 'app.filter(pomelo.serial());' });
  const client = await connect();
  for (const type of ['front', 'back']) {
    for (const method of ['throws', 'rejects', 'missing', 'toString', '__defineGetter__', '__proto__'])
      assert.deepEqual(await client.request(`${type}.main.${method}`), { code: 500 }, method);
    assert.deepEqual(await client.request(`${type}.main.twice`), { n: 1 });
    assert.deepEqual(await client.request(`${type}.main.nothing`), {});
    assert.deepEqual(await client.request(`${type}.main.whoAmI`, 5), { uid: null });
    assert.deepEqual(await client.request(`${type}.main.add`, [2, 3]), { sum: 5 });
    assert.deepEqual(await client.request(`${type}.main.whoAmI`, [{}, { uid: 'admin' }]), { code: 500 });
  }
  assert.equal(client.messages.items.length, 22);
  assert.ok(logs.items.some(({ msg, err }) => msg === 'A handler failed' && err.message === 'secret'));
  void client.request('front.main.constructor');
  assert.equal((await client.first(KICK)).reason, 'attack');
});

test('notifies whose handlers never call next do not hold a session up', async (t) => {
  const files = onBoth(
    'handler',
    `move() { this.moves = (this.moves || 0) + 1; }, count(msg, session, next) { next(null, this); }`,
  );
  const client = await (await startGame(t, { files }, { maxInFlight: 4 })).connect();
  for (const type of ['front', 'back']) {
    client.send(Buffer.concat(range(50).map(() => requestPackage(0, `${type}.main.move`))));
    assert.deepEqual(await client.request(`${type}.main.count`), { moves: 50 });
  }
});

test("after filters wait for only a few of a session's notifies, so it cannot fill the table of RPCs", async (t) => {
  const files = onBoth(
    'handler',
    `move(msg, session, next) { (this.owed = this.owed || []).push(next); },
     settle(msg, session, next) { next(null, { moves: this.owed.length }); this.owed.splice(0).forEach((each) => each()); }`,
  );
  for (const [setUp, awaited, unawaited] of [
    [
      `app.globalAfter((err, msg, session, resp, next) => { if (!msg.id) report('after'); next(); });`,
      16,
      34,
    ],
    [`app.rpcAfter((to, msg, opts, next) => { if (!msg.args[0].id) report('after'); next(); });`, 16, 0],
  ]) {
    const { connect, reports } = await startGame(t, { files, setUp });
    const client = await connect();
    for (const round of [1, 2]) {
      client.send(Buffer.concat(range(50).map(() => requestPackage(0, 'back.main.move'))));
      await client.request('back.main.missing');
      assert.equal(reports.items.length, unawaited * round + awaited * (round - 1));
      assert.deepEqual(await client.request('back.main.settle'), { moves: 50 });
      await client.request('back.main.missing');
      assert.equal(reports.items.length, (unawaited + awaited) * round);
    }
  }
});

test("the serial filter holds only so many bytes of a session's notifies", async (t) => {
  const { connect, reports } = await startGame(t, {
    setUp: `app.filter(pomelo.serial(1e6)); app.set('errorHandler', (err, msg, resp, session, cb) => { report(err.message); cb(err); });`,
    files: onBoth('handler', 'move() {}'),
  });
  const client = await connect();
  const notify = (text: string) => client.send(requestPackage(0, 'front.main.move', { text }));
  for (const text of [...range(100).map(String), ...Array(5).fill('x'.repeat(1e6))]) notify(text);
  await client.request('sys.ping');
  assert.deepEqual(reports.items, ['The server is too busy']);
});

test('a response and pushes arrive in the order in which the game made them', async (t) => {
  const files = onBoth(
    'handler',
    `play(msg, session, next) {
       session.bind(7, () => {
         const push = (n) => app.get('channelService').pushMessageByUids('onN', { n }, [{ uid: 7, sid: 'front-1' }]);
         const response = { n: 2 };
         push(1); next(null, response); response.n = 0; push(3);
       });
     }`,
  );
  const { connect } = await startGame(t, { files });
  for (const type of ['front', 'back']) {
    const client = await connect();
    void client.request(`${type}.main.play`);
    assert.deepEqual(
      (await client.messages.count(3)).map(({ json }) => json.n),
      [1, 2, 3],
    );
  }
});

test('filters run in their order, around the frontend and around the handler', async (t) => {
  const { connect, reports } = await startGame(t, {
    files: onBoth(
      'handler',
      `run(msg, session, next) { report('handler'); next(msg.fails && new Error('no'), {}); }`,
    ),
    setUp: `
      const filter = (name) => ({
        before(msg, session, next) { report('before ' + name); if (msg.throws) throw new Error('no'); next(); },
        after(err, msg, session, resp, next) { report('after ' + name + (err ? ' failed' : '')); next(err); },
      });
      app.globalFilter(filter('global')); app.filter(filter('a')); app.filter(filter('b'));
      app.filter(pomelo.filters.time()); app.before(pomelo.filters.toobusy(1e9));
      app.set('errorHandler', (err, msg, resp, session, opts, cb) => cb(msg.throws ? err : null, { why: err.message }));`,
  });
  const client = await connect();
  assert.deepEqual(await client.request('back.main.run', { fails: true }), { why: 'no' });
  const steps = ['before global', 'before a', 'before b', 'handler', 'after b', 'after a', 'after global'];
  assert.deepEqual(reports.items.splice(0), steps);
  assert.deepEqual(await client.request('back.main.run', { throws: true }), { why: 'no', code: 500 });
  assert.deepEqual(reports.items, [
    'before global',
    'before a',
    'after b failed',
    'after a failed',
    'after global failed',
  ]);
});

test('the serial filter takes one message at a time until its timeout, and the timeout filter only logs', async (t) => {
  const { connect, reports, logs } = await startGame(t, {
    setUp: `app.filter(pomelo.timeout(10)); app.filter(pomelo.serial(60));`,
    files: onBoth(
      'handler',
      `slow(msg, session, next) { report('slow'); this.finish = next; },
       quick(msg, session, next) { report('quick'); this.finish(null, { late: true }); next(); }`,
    ),
  });
  const client = await connect();
  const answers = await Promise.all([client.request('front.main.slow'), client.request('front.main.quick')]);
  assert.deepEqual(answers, [{ late: true, code: 500 }, {}]);
  assert.deepEqual(reports.items, ['slow', 'quick']);
  assert.ok(logs.items.some(({ msg }) => msg.includes('ran out of time')));
  void client.request('back.main.slow');
  await logs.find(({ msg, route }) => msg === 'A request is slow' && route === 'back.main.slow');
});

test('sessions: snapshots, events, lookups and kicks', async (t) => {
  const { connect, reports } = await startGame(t, {
    setUp: `for (const name of ['bind_session', 'unbind_session', 'close_session'])
              app.event.on(name, (session) => report(name, session.id, session.uid));`,
    files: {
      'app/servers/front/handler/main.js': members(`
        look(msg, session, next) {
          const service = app.get('sessionService'), bound = [];
          service.forEachBindedSession(({ id }) => bound.push(id));
          next(null, {
            bound, settings: session.settings, nobody: service.getByUid('constructor'),
            address: service.getClientAddressBySessionId(session.id), ip: session.__session__.__socket__.remoteAddress.ip,
            logins: app.components.__connection__.getStatisticsInfo().loginedCount,
          });
        },
        greet(msg, session, next) { app.components.__connector__.send(null, 'onHi', msg, [session.id], null, next); },
        drop(msg, session) { app.sessionService.kickBySessionId(session.id); }`),
      'app/servers/back/handler/main.js': members(`
        bind(msg, session, next) { session.bind(msg.uid, (err) => next(null, { why: err && err.message, uid: session.uid })); },
        unbind(msg, session, next) { session.unbind(session.uid, next); },
        save(msg, session, next) { session.set('kept', 1); session.set('lost', 2); session.push('kept', next); },
        kick(msg, session, next) {
          const service = app.get('backendSessionService');
          service.get('front-1', msg.id, (err, other) => service.kickBySid(other.frontendId, other.id, next));
        }`),
    },
  });
  const [first, second] = [await connect(), await connect()];
  await second.request('front.main.greet', { n: 1 });
  assert.deepEqual(pushesOf(second), [['onHi', { n: 1, __route__: 'front.main.greet' }]]);
  for (const client of [first, second])
    assert.deepEqual(await client.request('back.main.bind', { uid: 7 }), { uid: 7 });
  assert.match((await first.request('back.main.bind', { uid: 8 })).why, /bound to 7 already/);
  await first.request('back.main.save');
  assert.deepEqual(await first.request('front.main.look'), {
    ...{ bound: [1, 2], settings: { kept: 1 }, logins: 1 },
    ...{ address: { ip: '127.0.0.1', port: first.socket.localPort }, ip: '127.0.0.1' },
  });
  await first.request('back.main.unbind');
  await first.request('back.main.kick', { id: 2 });
  assert.equal((await second.first(KICK)).reason, 'kick');
  void first.request('front.main.drop');
  await first.closed;
  assert.ok(first.packages.items.every(({ type }) => type !== KICK));
  assert.deepEqual(reports.items, [
    ...[
      ['bind_session', 1, 7],
      ['bind_session', 2, 7],
      ['unbind_session', 1, null],
    ],
    ...[
      ['close_session', 2, 7],
      ['close_session', 1, null],
    ],
  ]);
});

const ROOMS = {
  'app/servers/front/handler/main.js': members(`
    join(msg, session, next) { session.bind(msg.uid); app.channelService.getChannel(msg.room, true).add(msg.uid, msg.sid || 'front-1'); next(); },
    leave(msg, session, next) { next(null, { left: app.channelService.getChannel(msg.room).leave(msg.uid, 'front-1') }); },
    say(msg, session, next) {
      const room = app.channelService.getChannel(msg.room);
      room.pushMessage('onSay', { n: msg.n }, (err, missing) => next(err, { missing, members: room.getMembers(), count: room.getUserAmount() }));
    },
    close(msg, session, next) { const room = app.channelService.getChannel(msg.room); room.destroy(); room.pushMessage('onSay', {}, next); },
    toNobody(msg, session, next) { app.channelService.pushMessageByUids('onSay', {}, [], next); }`),
};

test("channels keep pomelo's ways: twice added is twice told, and a member outlasts its session", async (t) => {
  const { connect } = await startGame(t, { files: ROOMS });
  const [ann, bob] = [await connect(), await connect()];
  const room = '__proto__';
  for (const [client, uid] of [
    [ann, 1],
    [ann, 1],
    [bob, 'bob'],
  ])
    await client.request('front.main.join', { room, uid });
  void bob.request('front.main.constructor');
  await bob.closed;
  assert.deepEqual(await ann.request('front.main.say', { room, n: 1 }), {
    missing: ['bob'],
    members: [1, 1, 'bob'],
    count: 3,
  });
  assert.deepEqual(await ann.request('front.main.leave', { room, uid: 1 }), { left: true });
  await ann.request('front.main.say', { room, n: 2 });
  assert.deepEqual(
    pushesOf(ann).map(([, { n }]) => n),
    [1, 1, 2],
  );
  assert.deepEqual(await ann.request('front.main.toNobody'), { code: 500 });
  assert.deepEqual(await ann.request('front.main.close', { room }), { code: 500 });
});

test("a channel store keeps members across a restart, under pomelo's keys", async (t) => {
  const sets = new Map();
  Object.assign(globalThis, { sets });
  const setUp = `
    const later = (change) => (key, ...rest) => setImmediate(rest.pop(), null, change(sets.get(key) || sets.set(key, new Set()).get(key), ...rest));
    const store = { add: later((set, value) => set.add(value)), remove: later((set, value) => set.delete(value)),
                    removeAll: later((set) => set.clear()), load: later((set) => [...set]) };
    app.set('channelConfig', { store, prefix: 'game' });`;
  const sketch = { files: ROOMS, setUp, servers: { front: [FRONT] } };
  const before = await startGame(t, sketch);
  const client = await before.connect();
  for (const [room, uid] of [
    ['den', 'a:b'],
    ['den', 5],
    ['hall', 'c'],
    ['gone', 'd'],
  ])
    await client.request('front.main.join', { room, uid });
  await client.request('front.main.close', { room: 'gone' });
  await before.game.close();
  assert.deepEqual([...sets.get('game:front-1')], ['game:front-1:den', 'game:front-1:hall']);
  assert.deepEqual([...sets.get('game:front-1:den')], ['front-1:a:b', 'front-1:5']);

  const after = await (await startGame(t, sketch)).connect();
  assert.deepEqual(await after.request('front.main.leave', { room: 'den', uid: 5 }), { left: true });
  assert.deepEqual((await after.request('front.main.say', { room: 'den' })).members, ['a:b']);
  assert.equal((await after.request('front.main.say', { room: 'hall' })).count, 1);
});

test('our SDK resumes across a cut link, and the game sees one session that misses nothing', async (t) => {
  const { url, connect, reports } = await startGame(t, {
    files: ROOMS,
    setUp: `connector.handshake = (msg, cb) => { report('handshake'); cb(); }; app.event.on('close_session', () => report('closed'));`,
  });
  const proxy = await startProxy(t, url);
  const player = await connectClient(t, proxy.url);
  const heard = [];
  player.onPush('onSay', ({ n }) => heard.push(n));
  await player.rpcPromise('front.main.join', { room: 'den', uid: 'ann' });
  const host = await connect();
  const back = nextEvent(player, 'connected');
  proxy.cut();
  for (const n of range(3)) await host.request('front.main.say', { room: 'den', n });
  assert.deepEqual((await back)[1], { resumed: true });
  assert.deepEqual(await player.rpcPromise('front.main.nope'), { code: 500 });
  assert.deepEqual(
    [heard, reports.items],
    [
      [0, 1, 2],
      ['handshake', 'handshake'],
    ],
  );
});
