import { text as readAll } from 'node:stream/consumers';
import type { Argv, InferredOptionTypes } from 'yargs';
import { RpcError, messageOf } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';
import { BaseClient } from '../../sdk-ts/client.js';
import type { Client } from '../../sdk-ts/node.js';
import { nodePlatform } from '../../sdk-ts/node-platform.js';
import { SetupError } from '../base/setup-error.js';
import { parseAs } from '../config/config.js';
import { readPem } from '../config/user-files.js';
import { textFlag } from './flags.js';

export const CONNECTION_FLAGS = {
  ca: textFlag('A certificate to trust, such as certs/cert.pem'),
  fingerprint: textFlag("Trust the certificate with this SHA-256 fingerprint, from the daemon's log"),
  insecure: { type: 'boolean', describe: 'Trust any certificate' },
  cert: textFlag('A client certificate'),
  key: textFlag("The client certificate's key"),
  token: textFlag('Sent as user.token; also read from POMELOD_TOKEN'),
  user: textFlag("The handshake's user data, as JSON"),
  timeout: { ...textFlag('How long to wait for an answer [default: 30s]'), default: '30s' },
} as const;

export type ConnectionFlags = InferredOptionTypes<typeof CONNECTION_FLAGS> & { url: string };

export function withConnection<Flags>(command: Argv<Flags>) {
  const describe = 'Such as tcp://127.0.0.1:65000; also tls://, ws:// and wss://';
  return command
    .positional('url', { type: 'string', demandOption: true, describe })
    .options(CONNECTION_FLAGS);
}

const QUOTING =
  process.platform === 'win32'
    ? String.raw`such as "{\"room\":\"a\"}" in cmd.exe, or - to read it from standard input`
    : `in single quotes for the shell, such as '{"room":"a"}'`;

export async function parseArgument(json: string, what: string): Promise<unknown> {
  try {
    // yargs turns a lone - into an empty string.
    return JSON.parse(json === '-' || json === '' ? (await readAll(process.stdin)).trim() : json);
  } catch (error) {
    throw new SetupError(`${what} must be JSON, ${QUOTING}: ${messageOf(error)}`);
  }
}

/** The first attempt must succeed; after that the client reconnects as in a game. */
export async function connect(
  { url, ca, fingerprint, insecure, cert, key, ...flags }: ConnectionFlags,
  platform = nodePlatform,
): Promise<Client> {
  const given = flags.user === undefined ? {} : await parseArgument(flags.user, '--user');
  if (!isObject(given)) throw new SetupError('--user must be a JSON object');
  const user = {
    token: process.env.POMELOD_TOKEN || undefined,
    ...given,
    ...(flags.token !== undefined && { token: flags.token }),
  };
  const timeout = parseAs('timeout', flags.timeout, '--timeout') as number;
  if ((cert === undefined) !== (key === undefined)) throw new SetupError('Give --cert and --key together');
  const pem = (path: string | undefined, flag: string) => path && readPem(path, `the file of ${flag}`);
  let client: Client;
  try {
    client = new BaseClient(platform, url, {
      ca: pem(ca, '--ca'),
      fingerprint,
      insecure,
      cert: pem(cert, '--cert'),
      key: pem(key, '--key'),
      user,
      timeout,
      connectTimeout: timeout,
    });
  } catch (error) {
    throw new SetupError(messageOf(error).replace(/^The option /, '--'));
  }
  await new Promise<void>((resolve, reject) => {
    client.once('reconnecting', (_count, { cause }) => reject(cause));
    client.connect().then(resolve, reject);
  }).catch(async (error: RpcError) => {
    await client.close();
    throw new RpcError(
      error.error,
      error.message.replace(/set (ca|cert) (or|and) (\w+)$/, 'give --$1 $2 --$3'),
    );
  });
  return client;
}

export async function using<Result>(
  flags: ConnectionFlags,
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const client = await connect(flags);
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
