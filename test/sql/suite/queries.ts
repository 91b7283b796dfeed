import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SqlError, channelStore, many, model, one, openDatabase, shards, sql } from 'pomelod/sql';
import { folderWith, writeFiles } from '../../support/command.js';
import { startDaemon } from '../../support/daemon.js';
import { Collector, failureOf, range } from '../../support/waiting.js';
import { AS_A, FOLDERS, type Rig, appOn, earn, goldOf, startOn } from './rig.js';

const Item = model({ id: 'bigint', label: 'string?' });
const Guild = model({ id: 'number', longName: 'string' });
const Player = model({
  id: 'string',
  gold: 'string',
  guild: one(Guild, 'guild_'),
  items: many(Item, 'item_'),
});

export function querySuite(rig: Rig): void {
  test('a join becomes models, through includes, prefixes and a list of parameters', async (t) => {
    const { db } = await startOn(t, rig);
    await db.builder.insertInto('guilds').values({ id: 7, long_name: 'Night watch' }).execute();
    await db.run('addPlayer', { id: 'c', gold: 1, guild: 7 });
    // As floats these three ids would be one, and the rows of c are not next to each other.
    const id = 2n ** 62n;
    await db.run('addItem', { id, player: 'c', label: 'lamp' });
    await db.run('addItem', { id: id + 1n, player: 'a', label: 'rope' });
    await db.run('addItem', { id: id + 2n, player: 'c', label: null });
    assert.deepEqual(await db.all('players', { ids: ['a', 'b', 'c', 'nobody'] }, Player), [
      {
        id: 'c',
        gold: '1',
        guild: { id: 7, longName: 'Night watch' },
        items: [
          { id, label: 'lamp' },
          { id: id + 2n, label: null },
        ],
      },
      { id: 'a', gold: '100', guild: null, items: [{ id: id + 1n, label: 'rope' }] },
      { id: 'b', gold: '100', guild: null, items: [] },
    ]);
    assert.equal(await db.get('players', { ids: ['nobody'] }, Player), undefined);
    assert.deepEqual(
      await db.get('total', {}, model({ total: 'number', players: 'number', note: 'string' })),
      {
        total: 201,
        players: 3,
        note: ":id -- it's; text?",
      },
    );
  });

  test('64-bit integers stay exact in parameters, sums and results', async (t) => {
    const { db, gold } = await startOn(t, rig);
    await earn(db, 2n ** 63n - 102n);
    await earn(db, 1);
    await earn(db, -(2n ** 53n) - 101n, 'b');
    assert.deepEqual([await gold('a'), await gold('b')], [2n ** 63n - 1n, -(2n ** 53n) - 1n]);
    assert.deepEqual(await db.get('total', {}, model({ total: 'bigint' })), {
      total: 2n ** 63n - 2n ** 53n - 2n,
    });
    const byGold = (value) =>
      db.builder.selectFrom('players').select('id').where('gold', '=', value).execute();
    assert.deepEqual([await byGold(2n ** 63n - 1n), await byGold(2n ** 63n - 2n)], [[{ id: 'a' }], []]);
    await assert.rejects(
      db.get('gold', { id: 'a' }, model({ gold: 'number' })),
      /"gold" holds a value that 'number'/,
    );
  });

  test('booleans, dates, JSON and bytes come back as they went in', async (t) => {
    const { db } = await startOn(t, rig);
    const thing = { flag: true, at: new Date('2024-03-31T01:30:00.123Z'), raw: Buffer.from([0, 39, 255]) };
    assert.deepEqual(await db.run('addThing', { ...thing, doc: '{"a":[1]}' }), {
      changes: 1,
      insertId: rig.dialect === 'postgres' ? undefined : 1,
    });
    const Thing = model({ flag: 'boolean', at: 'date', doc: 'json', raw: 'bytes' });
    const rows = await db.builder.selectFrom('things').selectAll().execute();
    assert.deepEqual(Thing.from(rows), [{ ...thing, doc: { a: [1] } }]);
    assert.equal((await earn(db, 0)).changes, 1, 'a row that matches counts, changed or not');
  });

  test("a player's text stays text, and a wrong parameter is named", async (t) => {
    const { db } = await startOn(t, rig);
    const labels = [`'); drop table items; --`, String.raw`\' or 1=1 #`, ':id ? $1', 'naïve 🍊 "x"\r\n'];
    for (const [id, label] of labels.entries()) await db.run('addItem', { id, player: 'a', label });
    const { items } = await db.get('players', { ids: 'a' }, Player);
    assert.deepEqual(
      items.map(({ label }) => label),
      labels,
    );
    assert.equal(await db.get('gold', { id: "x' or 'a'='a" }), undefined);
    for (const id of [{ id: 1 }, [], [['a']], NaN])
      await assert.rejects(db.get('gold', { id }), /The parameter :id of the query "gold" must be text/);
    await assert.rejects(db.get('gold', { ID: 'a' }), /The parameter :id of the query "gold" is missing/);
    await assert.rejects(db.get('glod'), /no query "glod"; did you mean "gold"\?/);
    await assert.rejects(sql`select 1; drop table items`.execute(db.builder), SqlError);
    const duplicate = await failureOf(db.run('addPlayer', { id: 'a', gold: 31337, guild: null }));
    assert.ok(duplicate instanceof SqlError && duplicate.isDuplicate);
    assert.doesNotMatch(JSON.stringify(duplicate), /31337/);
  });

  test('migrations run once, also when nodes start together, and a bad one is named', async (t) => {
    const url = await rig.server.create();
    const migrations = folderWith(t, {
      '1-log.sql': 'create table log (n integer);\ninsert into log values (1); -- the first\n',
    });
    const start = () => startDaemon(t, appOn(url, { migrations }));
    const [first] = await Promise.all(range(3).map(start));
    const logged = async () =>
      (await sql`select n from log order by n`.execute(first.daemon.services.db.builder)).rows.map(
        ({ n }) => n,
      );
    assert.deepEqual(await logged(), [1]);

    writeFiles(migrations, { '2-more.sql': 'insert into log values (2);\ninsert into nowhere values (3);' });
    await assert.rejects(
      start(),
      /The service "db" failed to start: .* The migration "2-more" failed: .*nowhere/,
    );
    assert.deepEqual(await logged(), [1]);
    writeFiles(migrations, { '2-more.sql': 'insert into log values (2);' });
    await start();
    const up = (db) => db.insertInto('log').values({ n: 3 }).execute();
    await startDaemon(t, appOn(url, { migrations: { '1-log': { up }, '2-more': { up }, '3-code': { up } } }));
    assert.deepEqual(await logged(), [1, 2, 3]);
  });

  test('tables in a later format stop the start', async (t) => {
    const { db, database } = await startOn(t, rig);
    assert.deepEqual(await db.builder.selectFrom('pomelod_format').selectAll().execute(), [{ version: 1 }]);
    await db.builder.updateTable('pomelod_format').set({ version: 2 }).execute();
    await assert.rejects(startDaemon(t, appOn(database)), /have the format 2, and this pomelod reads 1/);
  });

  test('a shard key picks the database, and its transaction writes to no other', async (t) => {
    const other = await rig.server.create();
    const { connect, daemon } = await startOn(t, rig, (app) =>
      app
        .service('shards', async ({ db }, ctx) =>
          shards({ east: db, west: await openDatabase(ctx, { url: other, ...FOLDERS }) }),
        )
        .method(
          'earn',
          { transactional: (_params, { services, session }) => services.shards.for(session.uid) },
          async ({ everywhere }, { services: { shards }, session }) => {
            for (const db of everywhere ? shards.all : [shards.for(session.uid)]) await earn(db, 1);
            return Promise.all(shards.all.map((db) => goldOf(db)));
          },
        ),
    );
    const { all, for: shardFor } = daemon.services.shards;
    const names = all.map((db) =>
      range(20)
        .map(String)
        .find((name) => shardFor(name) === db),
    );
    const [east, west] = await Promise.all(names.map((name) => connect({ user: { name } })));
    assert.deepEqual(await east.rpcPromise('earn', {}, { idempotencyKey: 'k' }), [101, 100]);
    assert.deepEqual(await west.rpcPromise('earn', {}, { idempotencyKey: 'k' }), [101, 101]);
    await assert.rejects(east.rpcPromise('earn', { everywhere: true }), { error: 'INTERNAL' });
    assert.deepEqual(await Promise.all(all.map((db) => goldOf(db))), [101, 101]);
  });

  test('memberships outlast the daemon in the channel store', async (t) => {
    const app = appOn(await rig.server.create(), {}, { store: 'members' }).service('members', ({ db }) =>
      channelStore(db),
    );
    const { daemon } = await startDaemon(t, app);
    const uids = ['a', 'A', 'a ', 'nul\0🍊', 'x'.repeat(3000)];
    for (const uid of [...uids, 'a', 'gone']) await daemon.channel('/guild').add(uid);
    await daemon.channel('/guild').remove('gone');
    await daemon.channel('/old').add('a');
    await daemon.channel('/old').destroy();
    const { db } = daemon.services;
    await db.transaction(() => daemon.channel('/guild').add('committed'));
    await failureOf(
      db.transaction(() =>
        daemon
          .channel('/guild')
          .add('undone')
          .then(() => assert.fail()),
      ),
    );
    await daemon.close();

    const next = await startDaemon(t, app);
    const membersOf = async (name) =>
      (await next.daemon.channel(name).members()).map(({ uid }) => uid).sort();
    assert.deepEqual(await membersOf('/guild'), [...uids, 'committed'].sort());
    assert.deepEqual(await membersOf('/old'), []);
    const news = new Collector();
    (await next.connect(AS_A)).onPush('news', news.add);
    next.daemon.channel('/guild').push('news', { n: 1 });
    assert.deepEqual(await news.next(), { n: 1 });
  });
}
