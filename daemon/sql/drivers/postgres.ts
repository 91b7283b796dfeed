import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from 'kysely';
import {
  type Driver,
  type DriverSettings,
  type Link,
  type Row,
  exactInteger,
  loadPackage,
  withoutSecrets,
} from './driver.js';

const [INT8, JSON_TYPE, JSONB] = [20, 114, 3802];
/** Any number that nothing else locks. */
const MIGRATION_LOCK = 7_065_620_015;

interface Client extends EventEmitter {
  connection: { stream: Socket };
  connect(): Promise<void>;
  query(query: string | object): Promise<{ command: string; rowCount: number | null; rows: Row[] }>;
  setTypeParser(type: number, parse: (text: string) => unknown): void;
  end(): Promise<void>;
}

export function postgresDriver({ url, timeout, driverOptions }: DriverSettings): Driver {
  const pg = loadPackage<{ Client: new (options: object) => Client }>('pg', '8');

  async function connect(onLost: (error: unknown) => void): Promise<Link> {
    const options = { connectionString: url, connectionTimeoutMillis: timeout, keepAlive: true };
    const client = new pg.Client({ ...options, ...driverOptions }).on('error', onLost);
    client.setTypeParser(INT8, exactInteger);
    // As text, like the other databases, and since parsing would round a 64-bit integer.
    for (const type of [JSON_TYPE, JSONB]) client.setTypeParser(type, String);
    await client.connect();
    return {
      async query(text, values) {
        // Without `extended`, a text with no parameters could hold several statements.
        const { command, rowCount, rows } = await client.query({ text, values, queryMode: 'extended' });
        return { rows, numAffectedRows: command === 'SELECT' ? undefined : BigInt(rowCount ?? 0) };
      },
      script: async (text) => void (await client.query(text)),
      close() {
        client.end().catch(() => undefined);
        client.connection.stream.destroySoon();
      },
    };
  }

  return {
    dialect: 'postgres',
    shown: withoutSecrets(url),
    kysely: { Adapter: PostgresAdapter, Introspector: PostgresIntrospector, Compiler: PostgresQueryCompiler },
    begin: 'begin',
    lockForMigration: `select pg_advisory_lock(${MIGRATION_LOCK})`,
    connect,
    faultOf({ code = '', severity }) {
      // Only the server's own errors have a severity. The classes 08 and 57P are about the connection.
      if (severity === undefined || /^(08(?!P01)|57P|25P03)/.test(code)) return 'lost';
      if (code === '40001' || code === '40P01' || code === '55P03') return 'conflict';
      return code === '23505' ? 'duplicate' : 'refused';
    },
  };
}
