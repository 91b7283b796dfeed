// All that the package pinus exports.
import type { Bag, GameFunction } from '../callbacks.js';
import { methodNames } from '../loading/folders.js';
import { Application } from '../server/application.js';
import { Channel, ChannelService } from '../server/channels.js';
import type { GameServer } from '../server/game-server.js';
import { BackendSession, BackendSessionService } from '../sessions/backend-sessions.js';
import { FrontendSession, Session } from '../sessions/session.js';
import { SessionService } from '../sessions/session-service.js';
import { COMPONENTS, frameworkFor } from './framework.js';
import { innerObject, part, parts } from './inner-parts.js';
import { PATHS } from './paths.js';
import { UTILITIES } from './utilities.js';

const INTERNALS = [
  'Pinus Server Monitor create MultiPushScheduler FilterService HandlerService ConnectionService',
  'RestartNotifyModule AdminClient ConsoleService MasterAgent MonitorAgent createMasterConsole createMonitorConsole',
  'createDefaultMonitorAgentClient createRobustMonitorAgentClient',
  'RpcClient createClient failureProcess MailStation createMailStation createTcpMailBox createMqttMailBox',
  'createServer Gateway createGateway Dispatcher MqttAcceptor createTcpAcceptor createDefaultAcceptor',
  'rr wrr la ch rd df',
  ...COMPONENTS.split(' ').map((name) => `${name[0]!.toUpperCase()}${name.slice(1)}Component`),
].join(' ');

/** All servers of a process get the same classes. */
export const CLASSES = {
  ...{ Application, Channel, ChannelService, Session, SessionService },
  ...{ FrontendSession, BackendSession, BackendSessionService },
};

/** pinus passes on the names of two codecs that do not depend on it. Here they come from the game's own packages. */
function withCodecs(exports: Bag, server: GameServer): Bag {
  const add = (name: string, from: string, standIn: (name: string, remedy: string) => unknown) =>
    Object.defineProperty(exports, name, {
      enumerable: true,
      configurable: true,
      get() {
        const installed = server.modules.requireIfThere(from) as Bag | undefined;
        const value = installed?.[name] ?? standIn(name, `get it with: npm install ${from}`);
        Object.defineProperty(exports, name, { value, writable: true });
        return value;
      },
    });
  for (const name of ['Protocol', 'Package', 'Message']) add(name, 'pinus-protocol', innerObject);
  return add('Protobuf', 'pinus-protobuf', part);
}

/** `borrowed` has the names of pinus-logger and pinus-loader. */
export function pinusFor(server: GameServer, borrowed: Bag): Bag {
  const pinus = frameworkFor(server, true);
  const { connectors, pushSchedulers, filters, rpcFilters } = pinus;
  pushSchedulers.direct = Object.assign(part('DirectPushScheduler'), { part: 'direct' });
  pushSchedulers.buffer = Object.assign(part('BufferPushScheduler'), { part: 'buffer' });
  const bindMethod = (method: GameFunction, self: unknown) => method.bind(self);
  const exports = {
    ...{ ...parts(INTERNALS), ...server.constants, ...UTILITIES, ...PATHS, ...CLASSES, ...borrowed },
    ...{ pinus, events: pinus.events, AppEvents: pinus.events },
    ...{ HybridConnector: connectors.hybridconnector, SIOConnector: connectors.sioconnector },
    ...{ UDPConnector: connectors.udpconnector, MQTTConnector: connectors.mqttconnector },
    ...{ DirectPushScheduler: pushSchedulers.direct, BufferPushScheduler: pushSchedulers.buffer },
    ...{ SerialFilter: filters.serial, TimeFilter: filters.time, TimeoutFilter: filters.timeout },
    ...{
      ToobusyFilter: filters.toobusy,
      RpcToobusyFilter: rpcFilters.toobusy,
      RpcLogFilter: rpcFilters.rpcLog,
    },
    ...{ bindRemoterMethod: bindMethod, bindHandlerMethod: bindMethod },
    DEFAULT_ADMIN_PATH: { ADMIN_USER: '/config/adminUser.json', ADMIN_FILENAME: 'adminUser.json' },
    ModuleType: { push: 'push', pull: 'pull', Normal: '', normal: '' },
    modules: parts('monitorLog nodeInfo profiler scripts systemInfo'),
    listEs6ClassMethods: (holder: Bag) => methodNames((holder.prototype ?? holder) as Bag),
    scheduleJob: (when: unknown, run: GameFunction, data: unknown) =>
      server.scheduler.add(when, () => run(data)),
    cancelJob: (id: number) => server.scheduler.remove(id),
    // Before the start and on the master, there is nothing to reload.
    manualReloadHandlers: () => server.dispatcher?.reloadHandlers(),
    manualReloadRemoters: () => server.remotes?.reload(),
    manualReloadProxies: () => server.proxies?.reload(),
    manualReloadCrons: (_app: unknown, dropsAdded?: boolean) => server.crons?.reload(Boolean(dropsAdded)),
  };
  return Object.defineProperty(withCodecs(exports, server), '__esModule', { value: true });
}
