import { SetupError } from '../../base/setup-error.js';
import type { Bag } from '../callbacks.js';
import { checkConnector, partOf } from '../sessions/connector-settings.js';
import type { GameServer } from './game-server.js';

const OWN_TRANSPORT = 'servers call each other in memory, or through Redis';
const NO_RELOAD = 'restart to load changed code';

const INNER_COMPONENT =
  /^__(connect(or|ion)|(backendS|s)ession|channel|proxy|remote|server|pushScheduler|dictionary|protobuf)__$/;

/** Settings that do nothing here, each with what takes its place. */
const IGNORED: Record<string, Record<string, string>> = {
  connectorConfig: { useCrypto: 'signatures are not checked, and TLS protects messages better' },
  proxyConfig: {
    rpcClient: OWN_TRANSPORT,
    mailboxFactory: OWN_TRANSPORT,
    failMode: 'a failed call is not repeated',
  },
  remoteConfig: {
    ...{ rpcServer: OWN_TRANSPORT, acceptorFactory: OWN_TRANSPORT, reloadRemotes: NO_RELOAD },
    whitelist: 'no RPC port is opened',
  },
  serverConfig: { reloadHandlers: NO_RELOAD },
};

/** Names all that the game asks for and does not get: it warns where that is safe, and refuses otherwise. */
export function checkSettings(server: GameServer): void {
  const { app, info } = server;
  for (const [setting, keys] of Object.entries(IGNORED)) {
    for (const [key, instead] of Object.entries(keys))
      if (server.config(setting)[key]) server.notice(`${setting}.${key} is ignored: ${instead}`);
  }
  if (app.enabled('systemMonitor'))
    server.notice('systemMonitor is ignored: --admin serves a console and metrics');
  if (app.enabled('rpcDebugLog'))
    server.notice('rpcDebugLog is ignored: the RPC filter rpcLog logs each call');
  if (server.findConfig('config/log4js'))
    server.notice('config/log4js.json is ignored: logs go to stderr, by --log-level and --log-format');
  if (info.cpu !== undefined) server.notice('"cpu" in servers.json is ignored: pin the process with taskset');
  const inner = app.loaded.find(({ name }) => INNER_COMPONENT.test(String(name)));
  if (inner)
    throw new SetupError(
      `The component ${inner.name as string} would replace a part of the framework; remove it`,
    );
  if (server.connector) checkFrontend(server);
}

function checkFrontend(server: GameServer): void {
  checkConnector(server);
  const { scheduler } = { ...server.config('pushSchedulerConfig'), ...server.config('schedulerConfig') };
  if (!scheduler) return;
  const schedulers = Array.isArray(scheduler) ? scheduler.map((each: Bag) => each.scheduler) : [scheduler];
  if (!schedulers.every(partOf))
    throw new SetupError(
      'A custom push scheduler is not supported; remove it, since writes are batched already',
    );
  if (schedulers.some((each) => partOf(each) === 'buffer'))
    server.notice('The buffer push scheduler is ignored: writes are batched in each turn of the event loop');
}
