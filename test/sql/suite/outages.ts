import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { sql } from 'pomelod/sql';
import { portOf, startDaemon } from '../../support/daemon.js';
import { PASSWORD, PEERS } from '../../support/databases.js';
import { startProxy } from '../../support/proxy.js';
import { Collector, deferred, failureOf, range } from '../../support/waiting.js';
import { AS_A, type Rig, appOn, earn, goldOf, startOn } from './rig.js';

const earning = (app) =>
  app
    .method('gold', (_params, { services }) => goldOf(services.db))
    .method(
      'earn',
      { transactional: true },
      async (_params, { services }) => void (await earn(services.db, 1)),
    );

export function outageSuite(rig: Rig): void {
  if (rig.dialect === 'sqlite') return lockedFile(rig);

  test('with the server down, calls fail clearly, and they work again once it is back', async (t) => {
    const [wrote, goOn] = [deferred(), deferred()];
    const { connect, logs, database } = await startOn(t, rig, (app) =>
      earning(app).method('slow', { transactional: true }, async (_params, { services }) => {
        await earn(services.db, 50);
        wrote.resolve();
        await goOn.promise;
      }),
    );
    const client = await connect(AS_A);
    await Promise.all(range(5).map(() => client.rpcPromise('gold')));
    const interrupted = failureOf(client.rpcPromise('slow'));
    await wrote.promise;
    await rig.server.crash();
    try {
      const calls = range(30).map((n) => failureOf(client.rpcPromise(n % 2 ? 'gold' : 'earn')));
      await Promise.all(calls);
      goOn.resolve();
      for (const { error, code, message } of await Promise.all([...calls, interrupted]))
        assert.deepEqual([error, code, message], ['UNAVAILABLE', 503, 'The database cannot be reached']);
      await client.rpcPromise('sys.ping');
      await assert.rejects(
        startDaemon(t, appOn(database)),
        /Cannot use the database \w+:\/\/127.0.0.1:\d+\/game\d+: .*ECONNREFUSED/,
      );
    } finally {
      await rig.server.restart();
    }
    await Promise.all(range(30).map(() => client.rpcPromise('earn')));
    assert.equal(await client.rpcPromise('gold'), 130);
    assert.deepEqual(
      logs.items.map(({ msg }) => msg).filter((msg) => msg.includes('database')),
      ['The database cannot be reached', 'The database is back'],
    );
    assert.ok(!JSON.stringify(logs.items).includes(PASSWORD));
  });

  test('a wrong password stops the start, and is not shown', async (t) => {
    const url = (await rig.server.create()).replace(PASSWORD, 'hunter2');
    const { message, stack } = await failureOf(startDaemon(t, appOn(url)));
    assert.match(message, /^The service "db" failed to start: Cannot use the database .*(password|denied)/);
    assert.doesNotMatch(stack, /hunter2/);
  });

  test('a silent server times out, and a keyed call whose commit went unanswered still runs once', async (t) => {
    const url = await rig.server.create();
    const proxy = await startProxy(t, `tcp://127.0.0.1:${portOf(url)}`);
    let [runs, silenceCommit] = [0, true];
    const app = appOn(url.replace(`:${portOf(url)}`, `:${proxy.port}`), { timeout: 1000 }).method(
      'earn',
      { transactional: true },
      async (_params, { services }) => (runs++, await earn(services.db, 1), 'done'),
    );
    const { connect, daemon } = await startDaemon(t, app);
    const { db } = daemon.services;
    await goldOf(db);
    proxy.mute('down');
    await assert.rejects(goldOf(db), {
      error: 'UNAVAILABLE',
      message: 'The database did not answer within 1000 ms',
    });

    proxy.onBytes = (direction, bytes) => {
      if (direction !== 'up' || !silenceCommit || !bytes.includes('commit')) return;
      silenceCommit = false;
      proxy.mute('down');
    };
    const client = await connect(AS_A);
    assert.equal(await client.rpcPromise('earn', {}, { idempotencyKey: 'k' }), 'done');
    assert.deepEqual([silenceCommit, runs, await goldOf(db)], [false, 1, 101]);
    silenceCommit = true;
    await assert.rejects(client.rpcPromise('earn'), { error: 'OUTCOME_UNKNOWN' });
  });

  test('of two transactions in a deadlock, one commits and the other is told to try again', async (t) => {
    const { db, gold } = await startOn(t, rig);
    const locked = new Collector();
    const cross = (first, second) =>
      db.transaction(async () => {
        await earn(db, 1, first);
        locked.add();
        await locked.count(2);
        await earn(db, 1, second).catch(() => sql`update players set gold = 0`.execute(db.builder));
      });
    const outcomes = await Promise.allSettled([cross('a', 'b'), cross('b', 'a')]);
    assert.deepEqual(outcomes.map(({ reason }) => reason?.details.database).sort(), ['conflict', undefined]);
    assert.deepEqual([await gold('a'), await gold('b')], [101, 101]);
  });
}

function lockedFile(rig: Rig): void {
  test('while another program holds the file, writes fail clearly and the rest goes on', async (t) => {
    const { connect, database } = await startOn(t, rig, earning, { timeout: 300 });
    const client = await connect();
    const other = new (createRequire(`${PEERS}/`)('better-sqlite3'))(database.slice('sqlite:'.length));
    t.after(() => other.close());
    other.exec('begin immediate');
    const blocked = failureOf(client.rpcPromise('earn'));
    assert.equal(await Promise.race([blocked, client.rpcPromise('sys.echo', 'served')]), 'served');
    assert.equal((await blocked).error, 'UNAVAILABLE');
    assert.equal(await client.rpcPromise('gold'), 100);
    other.exec('rollback');
    await client.rpcPromise('earn');
    assert.equal(await client.rpcPromise('gold'), 101);
  });
}
