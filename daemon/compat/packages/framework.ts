import type { Application } from '../server/application.js';
import { builtInFilters } from '../server/built-in-filters.js';
import type { GameServer } from '../server/game-server.js';
import { EVENTS } from './constants.js';
import { parts, withInnerParts } from './inner-parts.js';

export const COMPONENTS =
  'backendSession channel connection connector dictionary master monitor protobuf proxy pushScheduler remote server session';

export const versionOf = (isPinus: boolean) => (isPinus ? '1.7.4' : '2.2.7');

/** The object that pomelo exports, and that pinus exports as `pinus`. */
export function frameworkFor(server: GameServer, isPinus: boolean) {
  const { filters, rpcFilters } = builtInFilters(server, isPinus);
  const components = parts(COMPONENTS);
  const connectors = parts('hybridconnector sioconnector udpconnector mqttconnector');
  for (const [name, each] of Object.entries(connectors))
    withInnerParts(each, name, { methods: 'encode decode' });
  const framework = {
    version: versionOf(isPinus),
    events: { ...EVENTS },
    ...(isPinus ? {} : { ...filters, ...components }),
    ...{ filters, rpcFilters, components },
    connectors,
    pushSchedulers: parts('direct buffer'),
    createApp: (options?: { base?: string }) => server.createApp(isPinus, options?.base),
    get app(): Application | undefined {
      return server.hasApp ? server.app : undefined;
    },
  };
  return Object.defineProperty(framework, '_app', { get: () => framework.app });
}
