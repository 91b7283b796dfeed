import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { RpcError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import { internalError } from '../base/common-errors.js';
import type { Logger } from '../base/log.js';
import { SetupError } from '../base/setup-error.js';
import { secretsMatch } from '../base/tokens.js';
import type { DaemonState } from '../runtime/inspector.js';
import { cannotListen, isLoopback } from '../transport/addresses.js';
import { TrustedProxies } from '../transport/proxies.js';
import { onWebSocketUpgrade } from '../transport/websocket/upgrades.js';
import { adminUrlOf, parseAdminAddress } from './address.js';
import { type Endpoint, type Endpoints, send, sendJson } from './http.js';
import { type Metric, renderMetrics } from './metrics.js';
import { readConsoleScript, sendPage } from './page.js';
import { acceptProxyHeaders } from './proxied.js';

const MAX_CONNECTIONS = 256;
const REQUEST_MS = 10_000;
const MIN_TOKEN_CHARS = 16;

export interface AdminPort {
  log: Logger;
  address: string;
  token: string | undefined;
  trustedProxies: readonly string[] | undefined;
  /** The port is a worker's own, and only its parent uses it. */
  isWorker?: boolean;
}

/** What an HTTP side shows: one daemon, or the workers of a parent. */
export interface Site {
  isStarting(): boolean;
  state(): DaemonState | Promise<DaemonState>;
  /** A list for each process. */
  metrics(): Metric[][] | Promise<Metric[][]>;
  /** Finds one of the console's endpoints, by a name such as `GET /api/overview`. */
  endpoint(name: string): Endpoint | undefined;
  upgrade(request: IncomingMessage, head: Buffer): void;
}

export interface AdminServer {
  readonly url: string;
  close(): void;
}

function probes(site: Site): Endpoints {
  return {
    'GET /healthz': ({ response }) => send(response, 200, 'text/plain', 'alive\n'),
    'GET /readyz': async ({ response }) => {
      const state = await site.state();
      send(response, state === 'ready' ? 200 : 503, 'text/plain', `${state}\n`);
    },
  };
}

function guardedEndpoints(site: Site): Endpoints {
  return {
    'GET /': ({ response }) => sendPage(response, 200),
    'GET /console.js': ({ response }) => send(response, 200, 'text/javascript', readConsoleScript()),
    'GET /metrics': async ({ response }) => {
      const { type, text } = await renderMetrics(await site.metrics());
      send(response, 200, type, text);
    },
  };
}

function logAddress({ log, token: given }: AdminPort, url: string, host: string, token: string): void {
  if (given === undefined)
    log.warn(
      { url: `${url}/#token=${token}` },
      'Serving the console with a new token, shown only here; adminToken sets your own',
    );
  else log.info({ url }, 'Serving the console');
  if (!isLoopback(host))
    log.info('The HTTP side has no TLS: keep it on a private network, or behind a proxy that has');
}

function checkToken(token: string): void {
  if (token.length >= MIN_TOKEN_CHARS && /^[!-~]+$/.test(token)) return;
  throw new SetupError(
    `adminToken must be ${MIN_TOKEN_CHARS} or more ASCII characters with no spaces; "openssl rand -hex 24" makes one`,
  );
}

/** Opens an HTTP side: probes, metrics and the console. */
export async function openAdminPort(parts: AdminPort, site: Site): Promise<AdminServer> {
  const { log, token = randomBytes(24).toString('base64url') } = parts;
  const address = parseAdminAddress(parts.address);
  checkToken(token);
  const open = new Map(Object.entries(probes(site)));
  const guarded = new Map(Object.entries(guardedEndpoints(site)));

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
    const endpoint = open.get(name) ?? guarded.get(name) ?? site.endpoint(name);
    if (!endpoint) throw new RpcError('NOT_FOUND', `There is no ${quote(name)}`);
    if (path!.startsWith('/api/') && site.isStarting())
      throw new RpcError('UNAVAILABLE', 'The daemon is starting');
    const result = await endpoint({ request, response, query: new URLSearchParams(search) });
    if (!response.headersSent) sendJson(response, 200, result);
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
  onWebSocketUpgrade(server, (request, head) => site.upgrade(request, head));
  try {
    await once(server.listen({ ...address, exclusive: parts.isWorker }), 'listening');
  } catch (error) {
    throw cannotListen(parts.address, error, '--admin');
  }
  server.on('error', (err) => log.warn({ err }, 'The HTTP side cannot accept a connection'));

  const url = adminUrlOf({ ...address, port: (server.address() as AddressInfo).port });
  if (!parts.isWorker) logAddress(parts, url, address.host, token);
  return {
    url,
    close() {
      closeWaiting();
      server.close().closeAllConnections();
    },
  };
}
