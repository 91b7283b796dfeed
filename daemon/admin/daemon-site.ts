import type { Daemon } from '../api/daemon.js';
import type { Logger } from '../base/log.js';
import type { Inspector } from '../runtime/inspector.js';
import { apiEndpoints } from './api.js';
import type { Endpoint, Endpoints } from './http.js';
import { metricsOf } from './metrics.js';
import { Playground } from './playground.js';
import { type AdminPort, type AdminServer, type Site, openAdminPort } from './server.js';
import { watchEndpoint } from './watch.js';

export interface AdminParts extends AdminPort {
  daemon: Daemon;
  inspector: Inspector;
}

function siteOf(daemon: Daemon, inspector: Inspector, log: Logger, isWorker: boolean): Site {
  const playground = new Playground(daemon);
  const logged =
    (endpoint: Endpoint): Endpoint =>
    async (exchange) => {
      const { socket, headers } = exchange.request;
      const address = isWorker ? headers['x-forwarded-for'] : socket.remoteAddress;
      const result = await endpoint(exchange);
      log.info({ address, result }, 'An operator made a change');
      return result;
    };
  const api = Object.entries(apiEndpoints(daemon, inspector)).map(([name, endpoint]): [string, Endpoint] => [
    name,
    name.startsWith('GET') ? endpoint : logged(endpoint),
  ]);
  const others: Endpoints = {
    'GET /api/watch': watchEndpoint(daemon),
    'POST /api/tickets': () => ({ ticket: playground.issueTicket() }),
    ...(isWorker && { 'GET /api/metrics': () => metricsOf(inspector) }),
  };
  const endpoints = new Map([...api, ...Object.entries(others)]);
  return {
    isStarting: () => inspector.state === 'starting',
    state: () => inspector.state,
    metrics: () => [metricsOf(inspector)],
    endpoint: (name) => endpoints.get(name),
    upgrade: (request, head) => playground.upgrade(request, head),
  };
}

/** The HTTP side of one daemon. */
export async function startAdmin({ daemon, inspector, ...port }: AdminParts): Promise<AdminServer> {
  const server = await openAdminPort(port, siteOf(daemon, inspector, port.log, port.isWorker ?? false));
  inspector.countEverywhere();
  return server;
}
