import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { RpcError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { Daemon } from '../api/daemon.js';
import { internalError } from '../base/common-errors.js';
import type { Logger } from '../base/log.js';
import { SetupError } from '../base/setup-error.js';
import { secretsMatch } from '../base/tokens.js';
import type { Inspector } from '../runtime/inspector.js';
import { cannotListen, isLoopback } from '../transport/addresses.js';
import { TrustedProxies } from '../transport/proxies.js';
import { onWebSocketUpgrade } from '../transport/upgrades.js';
import { adminUrlOf, parseAdminAddress } from './address.js';
import { apiEndpoints } from './api.js';
import { type Endpoints, send, sendJson } from './http.js';
import { metricsOf, renderMetrics } from './metrics.js';
import { readConsoleScript, sendPage } from './page.js';
import { Playground } from './playground.js';
import { acceptProxyHeaders } from './proxied.js';
import { watchEndpoint } from './watch.js';

const MAX_CONNECTIONS = 256;
const REQUEST_MS = 10_000;
const MIN_TOKEN_CHARS = 16;

export interface AdminParts {
  daemon: Daemon;
  inspector: Inspector;
  log: Logger;
  address: string;
  token: string | undefined;
  trustedProxies: readonly string[] | undefined;
}

export interface AdminServer {
  readonly url: string;
  close(): void;
}

function probes(inspector: Inspector): Endpoints {
  return {
    'GET /healthz': ({ response }) => send(response, 200, 'text/plain', 'alive\n'),
    'GET /readyz': ({ response }) =>
      send(response, inspector.state === 'ready' ? 200 : 503, 'text/plain', `${inspector.state}\n`),
  };
}

function guardedEndpoints(
  { daemon, inspector }: Pick<AdminParts, 'daemon' | 'inspector'>,
  playground: Playground,
): Endpoints {
  return {
    'GET /': ({ response }) => sendPage(response, 200),
    'GET /console.js': ({ response }) => send(response, 200, 'text/javascript', readConsoleScript()),
    'GET /metrics': async ({ response }) => {
      const { type, text } = await renderMetrics([metricsOf(inspector)]);
      send(response, 200, type, text);
    },
    ...apiEndpoints(daemon, inspector),
    'GET /api/watch': watchEndpoint(daemon),
    'POST /api/tickets': () => ({ ticket: playground.issueTicket() }),
  };
}

function checkToken(token: string): void {
  if (token.length >= MIN_TOKEN_CHARS && /^[!-~]+$/.test(token)) return;
  throw new SetupError(
    `adminToken must be ${MIN_TOKEN_CHARS} or more ASCII characters with no spaces; "openssl rand -hex 24" makes one`,
  );
}

/** The daemon's HTTP side: probes, metrics and the console. */
export async function startAdmin(parts: AdminParts): Promise<AdminServer> {
  const { daemon, inspector, log, token = randomBytes(24).toString('base64url') } = parts;
  const address = parseAdminAddress(parts.address);
  checkToken(token);
  const playground = new Playground(daemon);
  const open = new Map(Object.entries(probes(inspector)));
  const guarded = new Map(Object.entries(guardedEndpoints(parts, playground)));

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, path, search] = /^([^?]*)(.*)/s.exec(request.url ?? '')!;
    const name = `${request.method === 'HEAD' ? 'GET' : request.method} ${path}`;
    response.setHeader('Cache-Control', 'no-store').setHeader('X-Content-Type-Options', 'nosniff');
    const given = /^Bearer +(.*)/i.exec(request.headers.authorization ?? '')?.[1];
    if (!open.has(name) && !secretsMatch(given, token)) {
      response.setHeader('WWW-Authenticate', 'Bearer');
      if (name === 'GET /' && request.headers.accept?.includes('text/html')) return sendPage(response, 401);
      const problem = given === undefined ? 'Send the header "Authorization: Bearer" with' : 'That is not';
      throw new RpcError('UNAUTHORIZED', `${problem} this daemon's adminToken`);
    }
    const endpoint = open.get(name) ?? guarded.get(name);
    if (!endpoint) throw new RpcError('NOT_FOUND', `There is no ${quote(name)}`);
    if (path!.startsWith('/api/') && inspector.state === 'starting')
      throw new RpcError('UNAVAILABLE', 'The daemon is starting');
    const result = await endpoint({ request, response, query: new URLSearchParams(search) });
    if (response.headersSent) return;
    if (!name.startsWith('GET') && path !== '/api/tickets')
      log.info({ address: request.socket.remoteAddress, result }, 'An operator made a change');
    sendJson(response, 200, result);
  }

  function fail(response: ServerResponse, err: unknown): void {
    if (response.headersSent || response.destroyed) return void response.destroy();
    if (!(err instanceof RpcError)) log.error({ err }, 'A request to the HTTP side failed');
    const error = err instanceof RpcError ? err : internalError();
    // The rest of its body may be unread.
    sendJson(response.setHeader('Connection', 'close'), error.code, error);
  }

  const server = createServer(
    { requestTimeout: REQUEST_MS, connectionsCheckingInterval: 1000 },
    (request, response) => void answer(request, response).catch((error: unknown) => fail(response, error)),
  );
  server.maxConnections = MAX_CONNECTIONS;
  const closeWaiting = acceptProxyHeaders(server, new TrustedProxies(parts.trustedProxies), REQUEST_MS);
  onWebSocketUpgrade(server, (request, head) => playground.upgrade(request, head));
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    throw cannotListen(parts.address, error, '--admin');
  }
  inspector.countEverywhere();
  server.on('error', (err) => log.warn({ err }, 'The HTTP side cannot accept a connection'));

  const url = adminUrlOf({ ...address, port: (server.address() as AddressInfo).port });
  if (parts.token === undefined)
    log.warn(
      { url: `${url}/#token=${token}` },
      'Serving the console with a new token, shown only here; adminToken sets your own',
    );
  else log.info({ url }, 'Serving the console');
  if (!isLoopback(address.host))
    log.info('The HTTP side has no TLS: keep it on a private network, or behind a proxy that has');
  return {
    url,
    close() {
      closeWaiting();
      server.close().closeAllConnections();
    },
  };
}
