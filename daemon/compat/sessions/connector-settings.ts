import { isObject } from '../../../protocol/json.js';
import type { PortOptions } from '../../api/daemon.js';
import { SetupError, checkKeys } from '../../base/setup-error.js';
import { STOCK_OPTIONS, checkStockOptions } from '../../config/stock-options.js';
import type { Bag } from '../callbacks.js';
import type { Part } from '../packages/packages.js';
import type { GameServer } from '../server/game-server.js';

const USE_OURS = 'set connectorConfig.connector to hybridconnector or sioconnector';
const HYBRID_ONLY = ['useDict', 'useProtobuf', 'ssl', 'handshake', 'checkClient', 'heartbeat', 'timeout'];

/** A class that extends a part is the game's own. */
export const partOf = (value: unknown) =>
  value && Object.hasOwn(value, 'part') ? (value as Part).part : undefined;

/** The frameworks' own defaults are 25 and 60, which they mean as seconds and pass on as milliseconds. */
const pingMs = (given: unknown, seconds: number) => {
  const number = Number(given) || seconds;
  return Math.round(number < 1000 ? number * 1000 : number);
};

/** socket.io is the connector of a game that names none. */
export function usesSocketIo(server: GameServer): boolean {
  const { connector } = server.config('connectorConfig');
  return !connector || partOf(connector) === 'sioconnector';
}

/** A frontend's `connectorConfig`. That of socket.io is given in the hybrid connector's terms. */
export function connectorSettings(server: GameServer): Bag {
  const config = server.config('connectorConfig');
  if (!usesSocketIo(server)) return config;
  const { pingInterval, pingTimeout, heartbeatInterval, heartbeatTimeout, sshKey, sshCert } = config;
  const interval = pingMs(pingInterval ?? heartbeatInterval, 25);
  return {
    ...Object.fromEntries(Object.entries(config).filter(([key]) => !HYBRID_ONLY.includes(key))),
    heartbeat: interval / 1000,
    timeout: (interval + pingMs(pingTimeout ?? heartbeatTimeout, 60)) / 1000,
    ssl: server.isPinus && sshKey ? { key: sshKey, cert: sshCert } : undefined,
  };
}

/** What a frontend's port does for stock clients, apart from heartbeats, the dictionary and protos. */
export function stockOptionsOf(server: GameServer): PortOptions['stock'] {
  const { stock = {} } = server.config('connectorConfig');
  if (!isObject(stock)) throw new SetupError('connectorConfig.stock must be like { utf8: true }');
  checkKeys(stock, STOCK_OPTIONS, 'connectorConfig.stock');
  checkStockOptions(stock, 'connectorConfig.stock');
  return { ...stock, socketIo: usesSocketIo(server) };
}

export function checkConnector(server: GameServer): void {
  const config = server.config('connectorConfig');
  const { connector, encode, decode, blacklistFun, useHostFilter } = config;
  if (usesSocketIo(server)) checkSocketIo(server, config);
  else if (partOf(connector) !== 'hybridconnector')
    throw new SetupError(`pomelod does not have ${partOf(connector) ?? 'custom connectors'}; ${USE_OURS}`);
  if (encode || decode)
    throw new SetupError(
      'connectorConfig.encode and decode are not supported; use JSON or protos, and TLS for secrecy',
    );
  if (blacklistFun && !useHostFilter)
    server.notice('blacklistFun is ignored, as in pomelo, until useHostFilter is set');
}

function checkSocketIo(server: GameServer, { allowRequest, parser, origins, cors, key, ssl }: Bag): void {
  if (allowRequest)
    throw new SetupError(
      'connectorConfig.allowRequest is not supported; check clients with --origins, --token, or onConnect in pomelod.app.js',
    );
  if (parser) throw new SetupError("connectorConfig.parser is not supported; use socket.io's own format");
  const allowed = origins ?? (cors as Bag | undefined)?.origin ?? true;
  if (allowed !== true && allowed !== '*' && allowed !== '*:*')
    server.notice(
      'connectorConfig.origins and cors are ignored: any page may connect until you set --origins',
    );
  if (key || ssl)
    server.notice('The socket.io connector ignores key, cert and ssl, as in pomelo: give --cert and --key');
}
