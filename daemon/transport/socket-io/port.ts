import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as Ws from 'ws';
import type { RpcError } from '../../../protocol/errors.js';
import { MAX_HANDSHAKE_BYTES } from '../../../protocol/handshake.js';
import type { Activity } from '../../base/async.js';
import type { ClientWarnings } from '../../base/log.js';
import type { Config } from '../../config/config.js';
import type { Link } from '../link.js';
import { type PendingSockets, lateHandshake, tooManyHandshakes } from '../pending-sockets.js';
import { refuseUpgrade } from '../websocket/upgrades.js';
import { MAX_PONG_BACKLOG } from '../websocket/link.js';
import { SocketIoLink } from './link.js';
import { type EngineSocket, type IoServer, type IoSocket, loadSocketIo } from './package.js';

const DEFAULT_PING_MS = 25_000;
const FOLDER = '/socket.io/';

export interface SocketIoParts {
  config: Config;
  pendingSockets: PendingSockets;
  warnings: ClientWarnings;
  /** What a drain waits for. A client that polls counts, also while it has no socket open. */
  activity: Activity;
  /** Checks a request's origin, and logs a refusal. */
  allowsOrigin(request: IncomingMessage): boolean;
  clientOf(request: IncomingMessage): string;
  onLink(link: Link): void;
}

/** The heartbeat of a port's stock clients, in milliseconds. */
export interface Pulse {
  heartbeat?: number;
  heartbeatTimeout?: number;
}

/** By default, ws queues a pong for every ping, even when the client reads none. */
function loadCarefulServer() {
  const { WebSocketServer } = createRequire(import.meta.url)('ws') as typeof Ws;
  return class extends WebSocketServer {
    constructor(options: Ws.ServerOptions) {
      super({ ...options, autoPong: false });
    }

    override handleUpgrade(
      ...[request, socket, head, done]: Parameters<Ws.WebSocketServer['handleUpgrade']>
    ): void {
      super.handleUpgrade(request, socket, head, (webSocket) => {
        webSocket.on('ping', (data) => socket.writableLength < MAX_PONG_BACKLOG && webSocket.pong(data));
        done(webSocket, request);
      });
    }
  };
}

const queryOf = ({ url = '' }: IncomingMessage) => new URLSearchParams(/\?(.*)/s.exec(url)?.[1]);

/** The socket.io side of one port. The daemon accepts and screens the sockets, and socket.io reads their requests. */
export class SocketIoPort {
  readonly #parts: SocketIoParts;
  readonly #io: IoServer;
  /** It never listens. socket.io serves its browser client through it. */
  readonly #files = createServer((_request, response) => response.writeHead(404).end());
  readonly #links = new Map<string, SocketIoLink>();
  /** The links that have not asked to connect or were refused, oldest first, each with the timer of its deadline. */
  readonly #pending = new Map<SocketIoLink, NodeJS.Timeout>();
  readonly #polling = new Set<SocketIoLink>();
  #afterPolling: (() => void) | undefined;

  constructor({ heartbeat, heartbeatTimeout }: Pulse, parts: SocketIoParts) {
    const Server = loadSocketIo();
    const { maxMessageBytes, handshakeTimeout } = parts.config;
    const pingInterval = (heartbeat ?? parts.config.heartbeat) || DEFAULT_PING_MS;
    this.#parts = parts;
    this.#io = new Server(this.#files, {
      allowEIO3: true,
      pingInterval,
      pingTimeout: Math.max((heartbeatTimeout ?? 0) - pingInterval, pingInterval),
      // Our own deadlines come first, because they name the limit: one for the client, and one for `onConnect`.
      connectTimeout: Math.min(handshakeTimeout * 3, 2 ** 31 - 1),
      upgradeTimeout: handshakeTimeout,
      // Escapes, or a second layer of UTF-8, can double a message. Its own size is checked after they are gone.
      maxHttpBufferSize: maxMessageBytes * 2 + MAX_HANDSHAKE_BYTES,
      wsEngine: loadCarefulServer(),
    });
    // socket.io greets an old client in its own listener, and the link must exist by then.
    this.#io.engine.prependListener('connection', (engine) => this.#connect(engine));
    this.#io.use((client, decide) => this.#greet(client, decide));
    this.#io.on('connection', (client) => this.#links.get(client.conn.id)?.open(client));
  }

  /** A game may have given its connector another path, so the query counts too. */
  takes(request: IncomingMessage): boolean {
    return request.url?.startsWith(FOLDER) === true || queryOf(request).has('EIO');
  }

  answer(request: IncomingMessage, response: ServerResponse): void {
    const refuse = (status: number, text: string) =>
      void response.writeHead(status, { 'Content-Type': 'text/plain' }).end(text);
    const query = queryOf(request);
    const problem = this.#problemWith(request, query);
    if (problem !== undefined) return refuse(400, problem);
    if (!query.has('transport')) return void this.#files.emit('request', request, response);
    if (!this.#parts.allowsOrigin(request))
      return refuse(403, 'This origin is not allowed by the option origins');
    allowPage(request, response);
    if (request.method === 'OPTIONS') return void response.writeHead(204).end();

    const handle = () => this.#io.engine.handleRequest(request, response);
    const link = this.#links.get(query.get('sid') ?? '');
    if (!link) return handle();
    if (!this.#adopt(link, request.socket)) return;
    // A poll is silent until there is something to send.
    request.socket.setTimeout(0);
    if (request.method === 'POST') link.takePost(request, handle);
    else handle();
  }

  /** The caller has checked the origin. */
  upgrade(request: IncomingMessage, head: Buffer): void {
    const { socket } = request;
    const query = queryOf(request);
    const link = this.#links.get(query.get('sid') ?? '');
    const problem = this.#problemWith(request, query);
    if (problem !== undefined) refuseUpgrade(socket, '400 Bad Request', problem);
    else if (!link || this.#adopt(link, socket)) this.#io.engine.handleUpgrade(request, socket, head);
  }

  /** Calls `closePort` once no client polls. Those that do need the port for every message, also during a drain. */
  afterPolling(closePort: () => void): void {
    if (this.#polling.size === 0) closePort();
    else this.#afterPolling = closePort;
  }

  expelPending(why: RpcError): void {
    for (const link of this.#pending.keys()) link.expel(why);
  }

  destroyAll(): void {
    for (const link of this.#links.values()) link.destroy();
  }

  #problemWith(request: IncomingMessage, query: URLSearchParams): string | undefined {
    let why: string;
    if (request.url?.startsWith(`${FOLDER}1/`))
      why = 'It has socket.io 0.9, from pomelo 1 or before; give it socket.io-client 1.0 or later';
    // A script tag sends no origin, so any page could connect in this way.
    else if (query.has('j'))
      why = 'It polls with JSONP, which passes by the check of origins; let it use XHR';
    else if (!URL.canParse(request.url ?? '', 'http://host')) why = 'Its URL cannot be read';
    else return undefined;
    this.#parts.warnings.warn({ address: this.#parts.clientOf(request), why }, 'Refused a socket.io client');
    return why;
  }

  #connect(engine: EngineSocket): void {
    const { config, activity } = this.#parts;
    const link = new SocketIoLink(engine, this.#parts.clientOf(engine.request), config.maxMessageBytes);
    this.#addPending(link);
    this.#links.set(engine.id, link);
    link.adopt(engine.request.socket);
    if (link.polls) {
      this.#polling.add(link);
      activity.begin();
    }
    engine.on('upgrade', () => this.#endPolling(link));
    engine.on('close', () => {
      this.#endPolling(link);
      this.#removePending(link);
      this.#links.delete(engine.id);
    });
    this.#parts.onLink(link);
  }

  #greet(client: IoSocket, decide: (refusal?: Error) => void): void {
    const link = this.#links.get(client.conn.id);
    if (!link) return decide(new Error('The connection closed'));
    if (link.receiver) {
      this.#removePending(link);
      for (const socket of link.sockets) this.#parts.pendingSockets.leave(socket);
    }
    link.greet(client, (refusal) => {
      if (refusal && !link.isOver && !this.#pending.has(link)) this.#addPending(link);
      decide(refusal);
    });
  }

  #adopt(link: SocketIoLink, socket: Socket): boolean {
    const isAdopted = link.adopt(socket);
    if (!isAdopted) socket.destroy();
    else if (!this.#pending.has(link)) this.#parts.pendingSockets.leave(socket);
    return isAdopted;
  }

  #addPending(link: SocketIoLink): void {
    const { config } = this.#parts;
    for (const oldest of this.#pending.keys()) {
      if (this.#pending.size < config.maxHandshakes) break;
      oldest.expel(tooManyHandshakes(config));
    }
    const deadline = setTimeout(() => link.expel(lateHandshake(config)), config.handshakeTimeout);
    this.#pending.set(link, deadline.unref());
  }

  #removePending(link: SocketIoLink): void {
    clearTimeout(this.#pending.get(link));
    this.#pending.delete(link);
  }

  #endPolling(link: SocketIoLink): void {
    if (!this.#polling.delete(link)) return;
    this.#parts.activity.end();
    if (this.#polling.size > 0) return;
    this.#afterPolling?.();
    this.#afterPolling = undefined;
  }
}

/** Browsers demand these headers for polling from another origin. Old clients always send their cookies. */
function allowPage({ headers }: IncomingMessage, response: ServerResponse): void {
  const { origin, 'access-control-request-headers': wanted } = headers;
  if (origin === undefined) return;
  response.setHeader('Access-Control-Allow-Origin', origin);
  response.setHeader('Access-Control-Allow-Credentials', 'true');
  response.setHeader('Vary', 'Origin');
  if (wanted !== undefined) response.setHeader('Access-Control-Allow-Headers', wanted);
}
