import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createApp } from 'pomelod';
import { startTestServer } from 'pomelod/testing';
import { startCluster } from '../support/cluster.js';
import { folderWith } from '../support/command.js';
import { connectClient, startDaemon } from '../support/daemon.js';
import { startDaemonProcess } from '../support/processes.js';
import { Collector, deferred, failureOf, never } from '../support/waiting.js';

/** Adds a service that writes each step of its life into `events`. */
function traced(app, events: string[], name: string, overrides = {}) {
  const step = (what: string) => async () => {
    await new Promise(setImmediate);
    events.push(`${what} ${name}`);
    return { name };
  };
  return app.service(name, step('make'), {
    start: step('start'),
    ready: step('ready'),
    stop: step('stop'),
    ...overrides,
  });
}

const boom = () => {
  throw new Error('boom');
};

test('services start in order, are ready once clients can come, and stop in reverse after the drain', async (t) => {
  const events: string[] = [];
  const [running, finish] = [deferred(), deferred()];
  const app = traced(traced(createApp(), events, 'a'), events, 'b')
    .service('both', ({ a, b }) => a.name + b.name, {
      async ready(_both, { node }) {
        const probe = await connectClient(t, node.urls[0]);
        events.push(`served ${await probe.rpcPromise('both')}`);
      },
    })
    .method('both', (_params, { services }) => services.both)
    .method('slow', () => (running.resolve(), finish.promise.then(() => events.push('call ended'))))
    .onClose((_event, { services }) => events.push(`closed with ${services.a.name}`));
  const { daemon } = await startDaemon(t, app, { drainTimeout: 5000 });
  assert.deepEqual(events.splice(0), [
    'make a',
    'start a',
    'make b',
    'start b',
    'ready a',
    'ready b',
    'served ab',
  ]);
  void daemon.call('slow');
  await running.promise;
  const closing = daemon.close();
  setImmediate(finish.resolve);
  await closing;
  assert.deepEqual(events, ['call ended', 'closed with a', 'stop b', 'stop a']);
});

test('a failed start stops what had started, and names the service', async (t) => {
  const events: string[] = [];
  const half = traced(traced(createApp(), events, 'a'), events, 'b').service(
    'bad',
    (_services, { onStop }) => onStop(() => events.push('clean up bad')),
    { start: boom, stop: () => events.push('stop bad') },
  );
  await assert.rejects(startDaemon(t, traced(half, events, 'c')), {
    message: 'The service "bad" failed to start: boom',
  });
  assert.deepEqual(events.splice(0).slice(4), ['clean up bad', 'stop b', 'stop a']);

  await assert.rejects(
    startDaemon(t, traced(createApp(), events, 'a', { ready: boom })),
    /"a" failed to get ready: boom/,
  );
  assert.deepEqual(events.splice(0), ['make a', 'start a', 'stop a']);
  const { url } = await startDaemon(t);
  await assert.rejects(startDaemon(t, traced(createApp(), events, 'a'), { listen: url }), /in use/);
  assert.deepEqual(events.splice(0), ['make a', 'start a', 'stop a']);
  const noStore = traced(createApp({ store: 'a' }), events, 'a');
  await assert.rejects(startDaemon(t, noStore), /the store needs a function add/);
  assert.deepEqual(events, ['make a', 'start a', 'stop a']);
});

test('a stop that fails or hangs is logged, and the others still stop', async (t) => {
  let stopped = false;
  const app = createApp()
    .service('first', () => 1, { stop: () => (stopped = true) })
    .service('hangs', () => 2, { stop: never })
    .service('fails', () => 3, { stop: boom });
  const { daemon, logs } = await startDaemon(t, app, { drainTimeout: 100 });
  await daemon.close();
  assert.ok(stopped);
  assert.deepEqual(
    logs.items.filter(({ service }) => service).map(({ service, msg }) => `${service}: ${msg}`),
    ['fails: A service failed to stop', 'hangs: A service did not stop in time'],
  );
});

test('a mistake in the wiring stops the start', async (t) => {
  const one = () => createApp().service('a', () => ({}));
  const mistakes = [
    [one().use(one()), /The service "a" is declared twice/],
    [createApp().service('a', ({ b }) => b), /"a" failed to start: There is no service "b"/],
    [
      createApp()
        .service('a', ({ b }) => b)
        .service('b', () => 1),
      /"b" must be declared before "a"/,
    ],
    [one().use(createApp().needs('mail')), /The app needs the service "mail", which is not declared/],
    [
      one().method('buy', { transactional: true }, boom),
      /"buy" is transactional, so it needs the service "db"/,
    ],
    [one().method('buy', { transactional: 'db' }, boom), /transactional must be true, or a function/],
    [one().stream('all', { transactional: true }, boom), /unknown option "transactional"/],
    [createApp({ store: 'members' }), /store needs the service "members"/],
    [one().service('db', () => ({ pay: boom }), { transactional: ['py'] }), /lists "py", which is no method/],
    [one().service('b', boom, { stp: boom }), /did you mean "stop"/],
    [one().service('b', boom, { lifetime: 'forever' }), /lifetime must be/],
    [one().service('b', boom, { lifetime: 'lazy', start: boom }), /made on demand, so it has no start/],
    [
      one()
        .service('b', boom, { lifetime: 'call' })
        .service('c', ({ b }) => b),
      /"b" is made for each call/,
    ],
  ];
  for (const [app, message] of mistakes) await assert.rejects(startDaemon(t, app), message);
  await assert.rejects(startDaemon(t, one(), { services: { b: 1 } }), /replaces "b", which is not declared/);
  assert.throws(() => createApp().service('a.b', boom), /A service's name must be one word/);
});

test('a lazy service is made on first use, again after a failure, and stopped only if it was made', async (t) => {
  const events: string[] = [];
  const lazy = (name) => ({ lifetime: 'lazy', stop: () => events.push(`stop ${name}`) });
  const app = createApp()
    .service('unused', boom, lazy('unused'))
    .service('map', async () => (events.push('make') === 1 ? boom() : { size: 9 }), lazy('map'))
    .method('size', async (_params, { services }) => (await services.map).size);
  const { daemon } = await startDaemon(t, app);
  assert.deepEqual(events, []);
  assert.equal((await failureOf(daemon.call('size'))).error, 'INTERNAL');
  assert.deepEqual(await Promise.all([daemon.call('size'), daemon.call('size')]), [9, 9]);
  await daemon.close();
  assert.deepEqual(events, ['make', 'make', 'stop map']);
});

test("a service for each call is shared within it, sees its session, and stops at the call's end", async (t) => {
  const stopped = new Collector();
  const app = createApp()
    .service('trail', (_services, { session, route }) => [session.uid, route], {
      lifetime: 'call',
      stop: stopped.add,
    })
    .service('pen', ({ trail }) => ({ write: (word) => trail.push(word) }), { lifetime: 'call' })
    .onConnect(({ user, session }) => session.bind(user.name))
    .use('walk', (_params, { services }, next) => (services.pen.write('middleware'), next()))
    .method('walk', async ({ fail }, { services }) => {
      await new Promise(setImmediate);
      services.pen.write('handler');
      return fail ? boom() : services.trail;
    });
  const { connect } = await startDaemon(t, app);
  const [ann, bob] = await Promise.all(['a', 'b'].map((name) => connect({ user: { name } })));
  const trailOf = (name) => [name, 'walk', 'middleware', 'handler'];
  const [trail] = await Promise.all([
    ann.rpcPromise('walk'),
    failureOf(bob.rpcPromise('walk', { fail: true })),
  ]);
  assert.deepEqual(trail, trailOf('a'));
  assert.deepEqual((await stopped.count(2)).sort(), [trailOf('a'), trailOf('b')]);
});

test('a mounted app brings its services, once, and a test can replace one', async (t) => {
  const mail = createApp().service('mail', boom, { stop: boom });
  const invites = createApp()
    .use(mail)
    .service('invites', ({ mail }) => ({ send: () => mail.send('hi') }));
  const app = createApp()
    .use(mail)
    .use(invites)
    .method('invite', (_params, { services }) => services.invites.send());
  const server = await startTestServer(app, { services: { mail: { send: (text) => `fake ${text}` } } });
  t.after(() => server.close());
  assert.equal(await (await server.connect()).rpcPromise('invite'), 'fake hi');
});

test('a service with roles exists only on their nodes', async (t) => {
  const made: string[] = [];
  const app = createApp()
    .service('world', (_services, { node }) => made.push(node.id), { roles: 'area' })
    .method('area.look', (_params, { services }) => services.world);
  const cluster = await startCluster(t, app);
  const { daemon } = await cluster.frontend('front');
  await cluster.backend('back', 'area');
  assert.deepEqual([await daemon.call('area.look'), made], [1, ['back']]);
  assert.throws(() => daemon.services.world, /exists only on nodes with the role area/);
});

test('interceptors wrap matching methods in order, and leave the rest of an instance as it is', async (t) => {
  class Wallet {
    #gold = 10;
    get gold() {
      return this.#gold;
    }
    add(amount) {
      return (this.#gold += amount);
    }
    async peek() {
      return this.#gold;
    }
    reset() {
      this.#gold = 0;
    }
  }
  const seen: string[] = [];
  const app = createApp()
    .service('wallet', () => new Wallet())
    .service('dice', () => Object.freeze({ add: () => 4, roll: () => 6 }))
    .intercept(
      '*.add',
      (args, { service, method }, next) => (seen.push(`${service}.${method}(${args})`), next()),
    )
    .intercept('wallet.add', ([amount], _ctx, next) => next([amount * 2]))
    .intercept('wallet.p*', async (_args, { services }, next) => (await next()) + services.dice.roll())
    .intercept('walet.*', boom);
  const { daemon, logs } = await startDaemon(t, app);
  const { wallet, dice } = daemon.services;
  assert.deepEqual([wallet.add(1), await wallet.peek(), dice.add(), wallet.gold], [12, 18, 4, 12]);
  wallet.reset();
  assert.deepEqual([wallet.gold, wallet instanceof Wallet, seen], [0, true, ['wallet.add(1)', 'dice.add()']]);
  assert.deepEqual(
    logs.items.flatMap(({ pattern }) => pattern ?? []),
    ['walet.*'],
  );
});

test('what a transaction sets going for others does not run inside it', async (t) => {
  const [seen, end] = [new Collector(), deferred()];
  const app = createApp()
    .service('tools', (_services, ctx) => ctx)
    .service('lazy', ({ tools }) => seen.add(tools.transactions.current), { lifetime: 'lazy' })
    .channel('/room', { onLeave: (_event, { services }) => seen.add(services.tools.transactions.current) })
    .onConnect(async ({ session }, { channel }) => session.bind('a').then(() => channel('/room').add('a')))
    .method('hold', (_params, { services, session }) =>
      services.tools.transactions.run(async (transaction) => {
        assert.equal(services.tools.transactions.current, transaction);
        services.tools.after(0, () => seen.add(services.tools.transactions.current));
        void services.lazy;
        await session.unbind();
        await end.promise;
      }),
    );
  const held = (await (await startDaemon(t, app)).connect()).rpcPromise('hold');
  assert.deepEqual(await seen.count(3), [undefined, undefined, undefined]);
  end.resolve();
  await held;
});

test('an app without transactions has no promise followed, and loads neither kysely nor croner', async (t) => {
  const app = `import { executionAsyncId } from 'node:async_hooks';
    import { Session } from 'node:inspector';
    import { createApp } from 'pomelod';
    export default createApp().service('one', () => 1).method('look', async (_params, { services }) => {
      const scripts = [];
      const inspector = new Session().on('Debugger.scriptParsed', ({ params }) => scripts.push(params.url));
      inspector.connect();
      inspector.post('Debugger.enable');
      inspector.disconnect();
      await services.one;
      const loaded = ['pino', 'kysely', 'croner'].filter((name) => scripts.some((url) => url.includes('/' + name + '/')));
      return { followed: executionAsyncId() !== 0, loaded };
    });`;
  const { url } = await startDaemonProcess(t, ['app.mjs'], { cwd: folderWith(t, { 'app.mjs': app }) });
  assert.deepEqual(await (await connectClient(t, url)).rpcPromise('look'), {
    followed: false,
    loaded: ['pino'],
  });
});
