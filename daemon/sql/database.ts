import type { Kysely } from 'kysely';
import { RpcError } from '../../protocol/errors.js';
import type { ServiceContext, Transactor } from '../api/service.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { parseAs } from '../config/config.js';
import type { Duration } from '../config/units.js';
import { createBuilder } from './builder.js';
import { chooseDriver } from './drivers/choose.js';
import { exactInteger } from './drivers/driver.js';
import { mayNotWrite } from './errors.js';
import { Executor } from './executor.js';
import type { Migrations } from './migrations/folder.js';
import type { Model } from './model.js';
import { NamedQueries } from './named-queries.js';
import { Pool } from './pool.js';
import { readSqlFiles } from './sql-files.js';
import { startDatabase } from './start.js';
import { StoredReplies } from './stored-replies.js';

const LONGEST_SWEEP_PAUSE = 60_000;

/** The options of `openDatabase`. */
export interface DatabaseOptions {
  /** Where the database is: `sqlite:FILE`, `sqlite::memory:`, `postgres://…`, `mysql://…` or `mariadb://…`. Default: `sqlite:pomelod.db`. */
  url?: string;
  /** A folder of .sql files with named queries. */
  queries?: string | URL;
  /** A folder of .sql files, or kysely's migrations by name. New ones run at the start, in the order of their numbers. */
  migrations?: Migrations;
  /**
   * Keeps every time in UTC, so that `current_timestamp` and a bound `Date` agree in any time zone. Turn it on for a new
   * database. For one that already holds times, read "Times" in docs/guides/sql.md first. Default: off, with a warning where
   * times would be wrong; `false` turns that warning off.
   */
  utc?: boolean;
  /** The most connections that are open at once. SQLite always has one. Default: 10. */
  connections?: number;
  /** How many queries and transactions may wait for a connection. Default: 10,000. */
  maxWaiting?: number;
  /** The time limit for connecting, for the wait for a free connection, and for each statement. Default: 10 s. */
  timeout?: Duration;
  /** A transaction that is open for longer is rolled back. Default: 1 min. */
  transactionTimeout?: Duration;
  /** How long the reply to a call with an `idempotencyKey` is kept. Default: 24 h. */
  keepKeysFor?: Duration;
  /** More options for the driver's package, such as `ssl`. */
  driverOptions?: object;
}

/** An open database. A query that runs inside a transaction joins it, through any service and any `await`. */
export interface Database<Tables = Record<string, Record<string, unknown>>> extends Transactor {
  /** The kind of database: `sqlite`, `postgres` or `mysql`. MariaDB counts as `mysql`. */
  readonly dialect: 'sqlite' | 'postgres' | 'mysql';
  /**
   * kysely's query builder, for queries that are not in a file.
   * @example
   * const rich = await db.builder.selectFrom('players').select('id').where('gold', '>', 1000).execute();
   */
  readonly builder: Kysely<Tables>;
  /**
   * Runs a named query and returns its rows. With a model, it returns the model's objects.
   * @example
   * const players = await db.all('players', { ids: ['ann', 'bob'] }, Player);
   */
  all<Value = Record<string, unknown>>(name: string, params?: object, model?: Model<Value>): Promise<Value[]>;
  /**
   * Runs a named query and returns its first row or object, or `undefined` if there is none.
   * @example
   * const player = await db.get('player', { id: session.uid }, Player);
   */
  get<Value = Record<string, unknown>>(
    name: string,
    params?: object,
    model?: Model<Value>,
  ): Promise<Value | undefined>;
  /**
   * Runs a named query that writes. `changes` counts the rows that it matched. PostgreSQL returns no `insertId`.
   * @example
   * const { changes } = await db.run('charge', { player: session.uid, price: 5 });
   */
  run(name: string, params?: object): Promise<{ changes: number; insertId: number | bigint | undefined }>;
}

const DEFAULTS = {
  url: 'sqlite:pomelod.db',
  connections: 10,
  maxWaiting: 10_000,
  timeout: '10s',
  transactionTimeout: '1m',
  keepKeysFor: '24h',
  driverOptions: {},
};

function settingsOf(options: DatabaseOptions) {
  checkKeys(options, [...Object.keys(DEFAULTS), 'queries', 'migrations', 'utc'], 'openDatabase()');
  if (options.utc !== undefined && typeof options.utc !== 'boolean')
    throw new SetupError('openDatabase(): utc must be true or false');
  // A variable that is not set must not send a production daemon to a fresh SQLite file.
  if ('url' in options && typeof options.url !== 'string')
    throw new SetupError(`openDatabase(): url must be text, not ${typeof options.url}`);
  const time = (name: 'timeout' | 'transactionTimeout' | 'keepKeysFor') =>
    parseAs('timeout', options[name] ?? DEFAULTS[name], `openDatabase(): ${name}`) as number;
  const count = (name: 'connections' | 'maxWaiting') => {
    const value = options[name] ?? DEFAULTS[name];
    if (Number.isInteger(value) && value > 0) return value;
    throw new SetupError(`openDatabase(): ${name} must be a whole number from 1 up`);
  };
  return {
    url: (options.url ?? DEFAULTS.url).trim(),
    utc: options.utc,
    driverOptions: { ...options.driverOptions },
    connections: count('connections'),
    maxWaiting: count('maxWaiting'),
    timeout: time('timeout'),
    transactionTimeout: time('transactionTimeout'),
    keepKeysFor: time('keepKeysFor'),
  };
}

/**
 * Connects to a database and runs its new migrations. Call it in a service's factory, with that factory's `ctx`. The
 * database closes when the service stops.
 * @example
 * createApp().service('db', (_services, ctx) =>
 *   openDatabase(ctx, { url: 'sqlite:game.db', migrations: 'migrations', queries: 'queries', utc: true }));
 */
export async function openDatabase<Tables = Record<string, Record<string, unknown>>>(
  ctx: ServiceContext,
  options: DatabaseOptions = {},
): Promise<Database<Tables>> {
  if (typeof ctx?.onStop !== 'function')
    throw new SetupError("openDatabase(ctx, options) needs the ctx of a service's factory first");
  const settings = settingsOf(options);
  const driver = chooseDriver({ ...settings, log: ctx.log });
  const { dialect } = driver;
  const files = options.queries === undefined ? [] : readSqlFiles(options.queries, dialect, 'queries');
  const queries = new NamedQueries(files, dialect);
  const pool = new Pool(driver, dialect === 'sqlite' ? { ...settings, connections: 1 } : settings, ctx.log);
  const hasOwnTables = await startDatabase(pool, driver, options, ctx.log);
  ctx.onStop(() => pool.close());

  const executor = new Executor(driver, pool, ctx, settings.transactionTimeout);
  const replies = new StoredReplies(createBuilder(driver, executor), executor, dialect, settings.keepKeysFor);
  const sweep = (signal: AbortSignal) =>
    replies.sweep(signal).catch((error: unknown) => {
      // The pool reports an outage, and the next sweep makes up for this one. A replica leaves it to its primary.
      if (!(error instanceof RpcError) && !mayNotWrite(error)) throw error;
    });
  if (hasOwnTables) ctx.every(Math.min(settings.keepKeysFor, LONGEST_SWEEP_PAUSE), sweep);

  async function all<Value>(name: string, params: object = {}, model?: Model<Value>): Promise<Value[]> {
    const { rows } = await executor.query(...queries.bind(name, params));
    return model ? model.from(rows) : (rows as Value[]);
  }
  return {
    dialect,
    builder: createBuilder(driver, executor),
    all,
    get: async (name, params, model) => (await all(name, params, model))[0],
    async run(name, params = {}) {
      const { numAffectedRows, insertId, rows } = await executor.query(...queries.bind(name, params));
      return {
        changes: Number(numAffectedRows ?? rows.length),
        insertId: insertId ? exactInteger(insertId) : undefined,
      };
    },
    transaction: (work, { signal } = {}) => executor.transaction(work, signal),
    once: (claim, work, { signal } = {}) => replies.once(claim, work, signal),
  };
}
