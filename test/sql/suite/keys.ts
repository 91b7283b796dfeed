import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RpcError } from 'pomelod';
import { startDaemon } from '../../support/daemon.js';
import { deferred, range } from '../../support/waiting.js';
import { AS_A, type Rig, earn, goldOf, startOn } from './rig.js';

/** Counts in `runs` how often a handler began. */
function withEarning(runs: unknown[], during = async (_run: number): Promise<unknown> => undefined) {
  const handler = async ({ amount = 1 }, { services: { db }, session }) => {
    const run = runs.push(session.uid);
    await earn(db, amount);
    await during(run);
    return { gold: await goldOf(db), note: 'nul\0 🍊' };
  };
  return (app) =>
    app
      .method('earn', { transactional: true, aliases: ['gain'] }, handler)
      .method('win', { transactional: true }, handler)
      .method('quiet', { transactional: true }, async (params, ctx) => void (await handler(params, ctx)));
}

const keyed = (client, route: string, idempotencyKey: string, params = {}) =>
  client.rpcPromise(route, params, { idempotencyKey });

export function keySuite(rig: Rig): void {
  test('a key runs once for its user and route, on any daemon, and only with the same parameters', async (t) => {
    const runs = [];
    const { connect, app, gold } = await startOn(t, rig, withEarning(runs));
    const [here, there] = [await connect(AS_A), await (await startDaemon(t, app)).connect(AS_A)];
    const reply = await keyed(here, 'earn', 'k', { amount: 5, more: { x: 1, y: 2 } });
    assert.deepEqual(reply, { gold: 105, note: 'nul\0 🍊' });
    assert.deepEqual(await keyed(there, 'gain', 'k', { more: { y: 2, x: 1 }, amount: 5 }), reply);
    await assert.rejects(keyed(here, 'earn', 'k', { amount: 6 }), { error: 'KEY_REUSED', code: 422 });
    assert.deepEqual(
      [await keyed(here, 'quiet', 'k'), await keyed(there, 'quiet', 'k')],
      [undefined, undefined],
    );
    assert.equal(runs.length, 2);

    await keyed(here, 'win', 'k');
    await keyed(here, 'earn', 'K');
    await keyed(await connect({ user: { name: 'A' } }), 'earn', 'k');
    await assert.rejects(keyed(await connect(), 'earn', 'k'), {
      error: 'UNAUTHORIZED',
      message: /bound to a user/,
    });
    assert.equal(await gold(), 109);
  });

  test('many at once on two daemons run once; if that run fails, one other takes over', async (t) => {
    const [runs, arrived] = [[], deferred()];
    let count = 0;
    const { connect, app, gold } = await startOn(t, rig, (base) =>
      withEarning(runs, async (run) => {
        await arrived.promise;
        if (run === 1) throw new RpcError('UNLUCKY');
      })(base).use('earn', (_params, _ctx, next) => (++count === 12 && arrived.resolve(), next())),
    );
    const clients = [await connect(AS_A), await (await startDaemon(t, app)).connect(AS_A)];
    const outcomes = await Promise.all(
      range(12).map((n) =>
        keyed(clients[n % 2], 'earn', 'k').then(
          ({ gold }) => gold,
          ({ error }) => error,
        ),
      ),
    );
    assert.deepEqual(outcomes.sort(), [...Array(11).fill(101), 'UNLUCKY']);
    assert.deepEqual([runs.length, await gold()], [2, 101]);
  });

  test('a reply that cannot be stored undoes its call', async (t) => {
    const { connect, gold } = await startOn(t, rig, (app) =>
      app.method('earn', { transactional: true }, async (_params, { services }) => {
        await earn(services.db, 1);
        const circle = {};
        return Object.assign(circle, { circle });
      }),
    );
    await assert.rejects(keyed(await connect(AS_A), 'earn', 'k'), { error: 'INTERNAL' });
    assert.equal(await gold(), 100);
  });

  test('an expired key runs again, and its row is swept away', async (t) => {
    const { connect, db } = await startOn(t, rig, withEarning([]));
    const client = await connect(AS_A);
    const before = Date.now();
    await keyed(client, 'earn', 'k');
    const [{ expires }] = await db.builder.selectFrom('pomelod_keys').select('expires').execute();
    assert.ok(expires >= before + 86_400_000 && expires <= Date.now() + 86_400_000);
    await db.builder.updateTable('pomelod_keys').set({ expires: before }).execute();
    for (let twice = 0; twice < 2; twice++)
      assert.equal((await keyed(client, 'earn', 'k', { amount: 2 })).gold, 103);

    const brief = await startOn(t, rig, withEarning([]), { keepKeysFor: 20 });
    const rows = () => brief.db.builder.selectFrom('pomelod_keys').select('expires').execute();
    await brief.db.builder
      .insertInto('pomelod_keys')
      .values({ id: 'kept', digest: '', expires: 2 ** 50 })
      .execute();
    await keyed(await brief.connect(AS_A), 'earn', 'k');
    while ((await rows()).length > 1) await new Promise(setImmediate);
    assert.deepEqual(await rows(), [{ expires: 2 ** 50 }]);
  });
}
