import { createPrivateKey } from 'node:crypto';
import { networkInterfaces } from 'node:os';
import { isObject } from '../../protocol/json.js';
import type { PortOptions } from '../api/daemon.js';
import { SetupError } from '../base/setup-error.js';
import type { ServeOptions } from '../index.js';
import type { Bag } from './callbacks.js';
import type { GameServer } from './server/game-server.js';
import { connectorSettings, stockOptionsOf } from './sessions/connector-settings.js';
import { usesDictionary, usesProtos } from './wire-tables.js';

export interface PortPlan {
  frontend: GameServer;
  url: string;
  options: PortOptions;
}

const hasIPv6 = () =>
  Object.values(networkInterfaces())
    .flat()
    .some((each) => each?.family === 'IPv6');

/** A frontend listens where servers.json says, unless `listen` gives each of them another place, in their order. */
export function planPorts(frontends: GameServer[], options: ServeOptions): PortPlan[] {
  if (frontends.length === 0) return [];
  const urls =
    options.listen === undefined ? frontends.map((each) => urlOf(each, options)) : [options.listen].flat();
  const ids = frontends.map(({ id }) => id);
  if (urls.length % frontends.length !== 0)
    throw new SetupError(
      `Give --listen once for each frontend, or as often for each, in this order: ${ids.join(', ')}`,
    );
  const ports = urls.map((url) => /\d*(?=\/?$)/.exec(url)![0]);
  const twice = ports.find((port, index) => Number(port) > 0 && ports.indexOf(port) < index);
  if (twice)
    throw new SetupError(
      `Two frontends have the port ${twice}; change one, or run each with "pomelod start"`,
    );
  return urls.map((url, index) => {
    const frontend = frontends[index % frontends.length]!;
    const { ssl, heartbeat, timeout } = connectorSettings(frontend);
    const inMs = (seconds: unknown) => Math.round(Number(seconds) * 1000) || undefined;
    const stock = {
      heartbeat: options.heartbeat ?? inMs(heartbeat) ?? 0,
      heartbeatTimeout: options.heartbeat === undefined ? inMs(timeout) : undefined,
      dictionary: usesDictionary(frontend),
      protos: usesProtos(frontend),
      ...stockOptionsOf(frontend),
    };
    const hasOwn = isObject(ssl) && /^(tls|wss):/i.test(url);
    return { frontend, url, options: { stock, ...(hasOwn && tlsIn(ssl, options)) } };
  });
}

/** As in pomelo, a port is open on every interface unless `distinctHost` is set. */
function urlOf(frontend: GameServer, { cert }: ServeOptions): string {
  const { ssl, distinctHost } = connectorSettings(frontend);
  const { host, clientPort } = frontend.info;
  if (typeof clientPort !== 'number')
    throw new SetupError(`The frontend ${frontend.id} needs a clientPort in servers.json`);
  const name = distinctHost && typeof host === 'string' ? host : hasIPv6() ? '::' : '0.0.0.0';
  return `${ssl || cert !== undefined ? 'tls' : 'tcp'}://${name.includes(':') ? `[${name}]` : name}:${clientPort}`;
}

/** The option `cert` replaces the game's certificate. The game's check of client certificates stays. */
function tlsIn(ssl: Bag, options: ServeOptions): PortOptions {
  const { cert, key, ca, passphrase, requestCert, rejectUnauthorized } = ssl;
  const pem = (given: unknown) => [given].flat().map(String).join('\n');
  const checksClients = Boolean(requestCert) && rejectUnauthorized !== false;
  if (checksClients && !ca)
    throw new SetupError('connectorConfig.ssl.requestCert needs ca, the authority of the clients');
  const clientCa = checksClients ? pem(ca) : undefined;
  if (options.cert !== undefined) return { clientCa };
  if (!cert || !key)
    throw new SetupError('connectorConfig.ssl needs cert and key as PEM; or give --cert and --key');
  const opened = passphrase
    ? createPrivateKey({ key: pem(key), passphrase: passphrase as string })
    : undefined;
  return {
    // Without requestCert, `ca` serves to complete the server's own chain.
    cert: pem(checksClients ? cert : [cert, ca ?? []].flat()),
    key: pem(opened?.export({ type: 'pkcs8', format: 'pem' }) ?? key),
    clientCa,
  };
}
