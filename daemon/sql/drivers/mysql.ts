import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { MysqlAdapter, MysqlIntrospector, MysqlQueryCompiler } from 'kysely';
import {
  type Driver,
  type DriverSettings,
  type Link,
  type Row,
  exactInteger,
  loadPackage,
  withoutSecrets,
} from './driver.js';

const LONGLONG = 8;
const DUPLICATE = 1062;
/** A lock wait that timed out, a deadlock, and a row that changed since it was read. */
const CONFLICTS = [1205, 1213, 1020];
/** The server is shutting down, or has ended the connection. */
const FAREWELLS = [1053, 1927, 4031];
/** The server has room for 16,382 prepared statements over all connections. */
const PREPARED_STATEMENTS = 128;

type Outcome = [Row[], { name: string; columnType: number }[]] | [Changes, undefined];

interface Changes {
  affectedRows: number;
  insertId: number | string;
}

interface Connection extends EventEmitter {
  connection: { stream: Socket };
  execute(text: string, params: unknown[]): Promise<Outcome>;
  query(text: string): Promise<unknown>;
  end(): Promise<void>;
}

interface Package {
  createConnection(options: object): Promise<Connection>;
  TypedParameter: { BIGINT: ((value: bigint) => unknown) & { unsigned(value: bigint): unknown } };
}

export function mysqlDriver({ url, timeout, driverOptions }: DriverSettings): Driver {
  const mysql = loadPackage<Package>('mysql2', '^3.27', 'mysql2/promise');

  /** Sent as a float or as text, an integer would round the 64-bit column that it is added to. */
  function toParameter(value: unknown): unknown {
    if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) return value;
    const integer = BigInt(value as number | bigint);
    const { BIGINT } = mysql.TypedParameter;
    return integer >= 2n ** 63n ? BIGINT.unsigned(integer) : BIGINT(integer);
  }

  async function connect(onLost: (error: unknown) => void): Promise<Link> {
    const connection = await mysql.createConnection({
      uri: url.replace(/^\w+/, 'mysql'),
      connectTimeout: timeout,
      timezone: 'Z',
      maxPreparedStatements: PREPARED_STATEMENTS,
      ...driverOptions,
      supportBigNumbers: true,
      jsonStrings: true,
      // For migrations. Queries are prepared, and so are one statement each.
      multipleStatements: true,
    });
    connection.on('error', onLost);
    return {
      async query(text, params) {
        // kysely's own MySQL driver writes parameters into the text; this binds them.
        const [result, columns] = await connection.execute(text, params.map(toParameter));
        if (!columns)
          return {
            rows: [],
            numAffectedRows: BigInt(result.affectedRows),
            insertId: BigInt(result.insertId),
          };
        for (const { name } of columns.filter(({ columnType }) => columnType === LONGLONG))
          for (const row of result) if (typeof row[name] === 'string') row[name] = exactInteger(row[name]);
        return { rows: result };
      },
      script: async (text) => void (await connection.query(text)),
      close() {
        connection.end().catch(() => undefined);
        connection.connection.stream.destroySoon();
      },
    };
  }

  return {
    dialect: 'mysql',
    shown: withoutSecrets(url),
    kysely: { Adapter: MysqlAdapter, Introspector: MysqlIntrospector, Compiler: MysqlQueryCompiler },
    begin: 'begin',
    lockForMigration: "do get_lock(concat('pomelod-', md5(database())), 31536000)",
    connect,
    faultOf({ fatal, errno = 0 }) {
      if (fatal || errno < 0 || FAREWELLS.includes(errno)) return 'lost';
      if (CONFLICTS.includes(errno)) return 'conflict';
      return errno === DUPLICATE ? 'duplicate' : 'refused';
    },
  };
}
