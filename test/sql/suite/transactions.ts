import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError } from 'pomelod';
import { createCache } from 'pomelod/sql';
import { Collector, deferred, failureOf, never, range } from '../../support/waiting.js';
import { AS_A, type Rig, earn, goldOf, startOn } from './rig.js';

const TRANSACTIONAL = { transactional: true };
const refuse = () => Promise.reject(new RpcError('REFUSED'));

export function transactionSuite(rig: Rig): void {
  test('concurrent calls each commit or roll back alone, with all that is beneath them', async (t) => {
    const { connect, gold, db } = await startOn(t, rig, (app) =>
      app
        .service('items', ({ db }) => ({
          async give(id) {
            await new Promise(setImmediate);
            await db.builder.insertInto('items').values({ id, player_id: 'a' }).execute();
          },
        }))
        .method('play', TRANSACTIONAL, async ({ n }, { services }) => {
          await Promise.all([services.items.give(n), earn(services.db, 1)]);
          if (n % 2 === 1) await refuse();
        }),
    );
    const client = await connect();
    const outcomes = await Promise.allSettled(range(60).map((n) => client.rpcPromise('play', { n })));
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.error),
      range(60).map((n) => (n % 2 === 1 ? 'REFUSED' : undefined)),
    );
    const ids = await db.builder.selectFrom('items').select('id').orderBy('id').execute();
    assert.deepEqual(
      ids,
      range(30).map((n) => ({ id: n * 2 })),
    );
    assert.equal(await gold(), 130);
  });

  test('a query from outside neither sees an open transaction nor is undone with it', async (t) => {
    const { db, gold } = await startOn(t, rig);
    const [wrote, end] = [deferred(), deferred()];
    const open = failureOf(
      db.transaction(() =>
        earn(db, 5)
          .then(wrote.resolve)
          .then(() => end.promise),
      ),
    );
    await wrote.promise;
    const outside = Promise.all([gold('a'), earn(db, 1, 'b')]);
    await new Promise(setImmediate);
    end.reject(new Error('no'));
    await open;
    assert.deepEqual([(await outside)[0], await gold('a'), await gold('b')], [100, 100, 101]);
  });

  test('a transactional service call stands alone or joins, and a failure inside undoes the whole', async (t) => {
    const { daemon, db, gold } = await startOn(t, rig, (app) =>
      app.service(
        'bank',
        ({ db }) => ({
          async move(amount) {
            await earn(db, -amount, 'a');
            if ((await goldOf(db)) < 0) throw new Error('too poor');
            await earn(db, amount, 'b');
          },
        }),
        { transactional: ['move'] },
      ),
    );
    const { bank } = daemon.services;
    await bank.move(10);
    await assert.rejects(bank.move(500), /too poor/);
    await assert.rejects(
      db.transaction(() => bank.move(10).then(refuse)),
      { error: 'REFUSED' },
    );
    const swallowing = (step) =>
      db.transaction(() =>
        bank
          .move(1)
          .then(step)
          .catch(() => 'ignored'),
      );
    await assert.rejects(
      swallowing(() => bank.move(500)),
      /rolled back by an earlier failure: too poor/,
    );
    await assert.rejects(
      swallowing(() => db.run('addPlayer', { id: 'a', gold: 0, guild: null })),
      /earlier failure/,
    );
    await assert.rejects(db.builder.transaction().execute(refuse), /Use the database's transaction\(\)/);
    assert.deepEqual([await gold('a'), await gold('b')], [90, 110]);
  });

  test('pushes of every kind wait for the commit, and a rollback drops them', async (t) => {
    const [pushed, proceed] = [new Collector(), new Collector()];
    const { connect, gold } = await startOn(t, rig, (app) =>
      app
        .service('herald', (_services, ctx) => ({ cry: (data) => ctx.pushToUsers('a', 'news', data) }))
        .method('later', (_params, ctx) => ctx.session.push('news', { by: 'notify' }))
        .method('play', TRANSACTIONAL, async ({ fail }, ctx) => {
          await earn(ctx.services.db, 1);
          ctx.session.push('news', { by: 'session' });
          await ctx.channel('/room').join(ctx.session);
          ctx.channel('/room').push('news', { by: 'channel' });
          await ctx.broadcast('news', { by: 'broadcast' });
          await ctx.broadcast('news', { by: 'filter' }, { filter: () => true });
          await ctx.services.herald.cry({ by: 'service' });
          ctx.notify('later');
          if (fail) await Promise.all([ctx.session.kick(), ctx.kickUsers('a')]);
          pushed.add();
          await proceed.next();
          if (fail) await refuse();
        }),
    );
    const client = await connect(AS_A);
    const news: string[] = [];
    client.onPush('news', ({ by }) => news.push(by));
    for (const fail of [true, false]) {
      const outcome = client.rpcPromise('play', { fail }).catch(({ error }) => error);
      await pushed.next();
      await client.rpcPromise('sys.ping');
      assert.deepEqual(news, []);
      proceed.add();
      assert.equal(await outcome, fail ? 'REFUSED' : undefined);
    }
    assert.deepEqual(news, ['session', 'channel', 'broadcast', 'filter', 'service', 'notify']);
    assert.equal(await gold(), 101);
  });

  test('call() is refused inside a transaction', async (t) => {
    const { connect, logs, gold } = await startOn(t, rig, (app) =>
      app
        .method('inner', (_params, { services }) => earn(services.db, 1))
        .method('outer', TRANSACTIONAL, (_params, ctx) => ctx.call('inner')),
    );
    await assert.rejects((await connect()).rpcPromise('outer'), { error: 'INTERNAL' });
    const { err } = await logs.find(({ msg }) => msg === 'A handler failed');
    assert.match(err.message, /call\("inner"\) cannot run inside a transaction/);
    assert.equal(await gold(), 100);
  });

  test('a cancelled or overdue transaction lets go at once, and what it does later is refused', async (t) => {
    const [wrote, goOn, late] = [deferred(), deferred(), deferred()];
    const { connect, db, gold } = await startOn(t, rig, (app) =>
      app.method('stall', TRANSACTIONAL, async (_params, { services }) => {
        await earn(services.db, 5);
        wrote.resolve();
        await goOn.promise;
        late.resolve(failureOf(earn(services.db, 5)));
      }),
    );
    const cancel = new AbortController();
    const call = failureOf((await connect()).rpcPromise('stall', {}, { signal: cancel.signal }));
    await wrote.promise;
    cancel.abort();
    await call;
    await earn(db, 1);
    goOn.resolve();
    assert.equal((await late.promise).error, 'CANCELLED');
    assert.equal(await gold(), 101);

    const strict = await startOn(t, rig, undefined, { transactionTimeout: 200 });
    const stuck = deferred();
    void strict.db
      .transaction(() => earn(strict.db, 5).finally(stuck.resolve).then(never))
      .catch(() => undefined);
    await stuck.promise;
    await earn(strict.db, 1);
    assert.equal(await strict.gold(), 101);
  });

  test('the queue for a connection is bounded', async (t) => {
    const { db, gold } = await startOn(t, rig, undefined, { connections: 1, maxWaiting: 3 });
    const outcomes = await Promise.allSettled(range(5).map(() => earn(db, 1)));
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.message),
      [...Array(4).fill(undefined), 'Too many calls wait for the database (maxWaiting is 3)'],
    );
    assert.equal(await gold(), 104);
  });

  test('the cache keeps nothing uncommitted, and forgets at the commit', async (t) => {
    const { daemon, db } = await startOn(t, rig, (app) =>
      app.service('cache', (_services, ctx) => createCache(ctx, { ttl: '1h' })),
    );
    const { cache } = daemon.services;
    const cached = () => cache.get('a', () => goldOf(db));
    const change = async () => (await earn(db, 1), await cache.delete('a'), cached());
    await failureOf(db.transaction(() => change().then(refuse)));
    assert.equal(await cached(), 100);
    assert.equal(await db.transaction(change), 101);
    assert.equal(await cached(), 101);
    await earn(db, 1);
    assert.equal(await cached(), 101);
  });
}
