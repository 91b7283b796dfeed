import { once } from 'node:events';
import { type Server as HttpServer, type IncomingMessage, createServer as createHttpServer } from 'node:http';
import { type AddressInfo, type Server, type Socket, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import { type TlsOptions, type Server as TlsServer, createServer as createTlsServer } from 'node:tls';
import { ProtocolError, type RpcError, messageOf } from '../../protocol/errors.js';
import { Activity } from '../base/async.js';
import type { ClientWarnings } from '../base/log.js';
import type { Meter } from '../base/meter.js';
import type { Config } from '../config/config.js';
import { type ListenAddress, cannotListen, formatAddress } from './addresses.js';
import type { Link } from './link.js';
import { type OriginCheck, createOriginCheck } from './origins.js';
import { createPages } from './pages.js';
import { Blocked, type PendingSockets } from './pending-sockets.js';
import { TrustedProxies } from './proxies.js';
import { awaitProxyHeader, startsWithProxyHeader } from './proxy-header.js';
import { type Pulse, SocketIoPort } from './socket-io/port.js';
import { SocketLink, addressOf } from './socket-link.js';
import { ticketKeysFor } from './ticket-keys.js';
import { WebSocketLink, type WebSocketSettings } from './websocket/link.js';
import { answerUpgrade, onWebSocketUpgrade, refuseUpgrade } from './websocket/upgrades.js';
import { type UpgradeRequest, readUsualUpgrade } from './websocket/usual-upgrade.js';

const TLS_HELLO = 0x16;
const BACKLOG = 4096;
const NO_BYTES = Buffer.alloc(0);

type Route = (socket: Socket, first: Buffer) => void;

export interface TransportParts {
  config: Config;
  pendingSockets: PendingSockets;
  warnings: ClientWarnings;
  meter: Meter | undefined;
  onLink: (link: Link) => void;
  blockRuleFor: (address: string) => string | undefined;
}

const isLetter = (byte: number) => byte >= 0x41 && byte <= 0x5a;
const ignore = () => undefined;
const endpoints = (socket: Socket) => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

/** Accepts sockets, tells TLS, HTTP and raw packages apart by the first byte, and hands on a link for each client. */
export class Transports {
  /** Counts the open sockets. */
  readonly activity = new Activity();
  /** Other processes listen on the same ports, and the system spreads the connections. */
  reusePort = false;
  #ticketSecret: string | undefined;
  readonly #config: Config;
  readonly #pendingSockets: PendingSockets;
  readonly #warnings: ClientWarnings;
  readonly #meter: Meter | undefined;
  readonly #onLink: TransportParts['onLink'];
  readonly #blockRuleFor: TransportParts['blockRuleFor'];
  readonly #proxies: TrustedProxies;
  readonly #allowsOrigin: OriginCheck;
  readonly #webSockets: WebSocketSettings;
  readonly #http: HttpServer;
  readonly #sockets = new Set<Socket>();
  readonly #tlsServers = new Map<TlsServer, TlsOptions>();
  /** The ports that take socket.io clients, by their numbers. */
  readonly #socketIo = new Map<number | undefined, SocketIoPort>();
  readonly #stoppers: (() => void)[] = [];
  readonly #forget: (this: Socket) => void;

  constructor({ config, pendingSockets, warnings, meter, onLink, blockRuleFor }: TransportParts) {
    this.#meter = meter;
    this.#config = config;
    this.#pendingSockets = pendingSockets;
    this.#warnings = warnings;
    this.#onLink = onLink;
    this.#blockRuleFor = blockRuleFor;
    this.#proxies = new TrustedProxies(config.trustedProxies);
    this.#allowsOrigin = createOriginCheck(config.origins);
    this.#webSockets = { maxMessageBytes: config.maxMessageBytes, meter };
    const pages = createPages(config.static, warnings);
    this.#http = createHttpServer((request, response) => {
      pendingSockets.liftDeadline(request.socket);
      response.setHeader('Connection', 'close');
      const socketIo = this.#socketIoFor(request);
      if (this.#blocks(this.#clientOf(request))) response.writeHead(403).end(new Blocked().message);
      else if (socketIo) socketIo.answer(request, response);
      else pages(request, response);
    });
    this.#http.timeout = config.handshakeTimeout;
    onWebSocketUpgrade(this.#http, (request, head) => this.#upgrade(request, head));
    // One listener for all sockets, where a closure each would cost memory.
    const forget = (socket: Socket) => {
      pendingSockets.leave(socket);
      if (this.#sockets.delete(socket)) this.activity.end();
    };
    this.#forget = function () {
      forget(this);
    };
  }

  /** Resolves to the address with the port that it got. With `socketIoPulse`, it takes socket.io clients too. */
  async listen(address: ListenAddress, tls: TlsOptions | undefined, socketIoPulse?: Pulse): Promise<string> {
    const socketIo = socketIoPulse && this.#createSocketIo(socketIoPulse);
    const route = address.secure ? this.#secureRoute(tls!) : this.#route;
    const server = createServer({ noDelay: true }, (socket) => this.#accept(socket, route));
    try {
      const shared = this.reusePort && { reusePort: true };
      await once(
        server.listen({ host: address.host, port: address.port, backlog: BACKLOG, ...shared }),
        'listening',
      );
    } catch (error) {
      throw cannotListen(formatAddress(address), error, '--listen');
    }
    server.on('error', (err) => this.#warnings.warn({ err }, 'Cannot accept a connection'));
    const { port } = server.address() as AddressInfo;
    const close = () => void server.close();
    if (socketIo) this.#socketIo.set(port, socketIo);
    this.#stoppers.push(socketIo ? () => socketIo.afterPolling(close) : close);
    return formatAddress({ ...address, port });
  }

  /** Takes WebSocket upgrades from someone else's server. Without `path` it takes them all. */
  attach(server: Server, path: string | undefined): void {
    const onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer) => {
      if (path === undefined || request.url?.split('?')[0] === path) {
        this.#pendingSockets.enter(request.socket);
        this.#track(request.socket);
        this.#upgrade(request, head);
      } else if (server.listenerCount('upgrade') === 1) {
        refuseUpgrade(stream.on('error', ignore), '404 Not Found', 'There is no WebSocket at this path');
      }
    };
    server.on('upgrade', onUpgrade);
    this.#stoppers.push(() => server.off('upgrade', onUpgrade));
  }

  /** Gives new connections the renewed certificate, on the ports that use `current`. */
  renewTls(current: TlsOptions, renewed: TlsOptions): void {
    for (const [server, options] of this.#tlsServers) {
      if (options !== current) continue;
      server.setSecureContext(renewed);
      this.#tlsServers.set(server, renewed);
    }
    this.#setTicketKeys();
  }

  /** Lets a TLS session resume in every process that has the same secret. */
  useTicketSecret(secret: string): void {
    this.#ticketSecret = secret;
    this.#setTicketKeys();
  }

  stopAccepting(why: RpcError): void {
    for (const stop of this.#stoppers.splice(0)) stop();
    this.#pendingSockets.expelAll(why);
    for (const socketIo of this.#socketIo.values()) socketIo.expelPending(why);
  }

  destroyAll(): void {
    for (const socketIo of this.#socketIo.values()) socketIo.destroyAll();
    for (const socket of this.#sockets) socket.destroy();
  }

  #setTicketKeys(): void {
    const secret = this.#ticketSecret;
    if (secret === undefined) return;
    for (const [server, options] of this.#tlsServers) server.setTicketKeys(ticketKeysFor(secret, options));
  }

  #accept(socket: Socket, route: Route): void {
    const peer = addressOf(socket);
    // The socket was reset already, as a health check's is. It has no address, so no block rule could match it.
    if (peer === '') return void socket.destroy();
    const isProxy = this.#proxies.includes(peer);
    // This comes first, so that a flood from a blocked address cannot push other pending sockets out.
    if (!isProxy && this.#blocks(peer)) return void socket.destroy();
    this.#pendingSockets.enter(socket);
    this.#track(socket);
    if (isProxy) return this.#acceptProxied(socket, route);
    socket.once('data', (first: Buffer) => {
      if (!startsWithProxyHeader(first)) return route(socket, first);
      this.#warnings.warn({ address: peer }, 'Refused a PROXY header; the option trustedProxies allows it');
      socket.destroy();
    });
  }

  #acceptProxied(socket: Socket, route: Route): void {
    awaitProxyHeader(socket, {
      onHeader: (address, rest) => {
        if (address !== undefined) {
          // If this address is a trusted proxy too, the client's own address comes later.
          if (!this.#proxies.includes(address) && this.#blocks(address)) return void socket.destroy();
          this.#pendingSockets.setAddress(socket, address);
        }
        if (rest.length > 0) route(socket, rest);
        else socket.once('data', (first: Buffer) => route(socket, first));
      },
      onFault: (error) => {
        this.#warnings.warn({ address: addressOf(socket), why: messageOf(error) }, 'Closed a connection');
        socket.destroy();
      },
    });
  }

  #blocks(address: string): boolean {
    const rule = this.#blockRuleFor(address);
    if (rule === undefined) return false;
    this.#meter?.onRefusal('BLOCKED');
    this.#warnings.warn({ address, rule }, 'Refused a blocked address');
    return true;
  }

  #clientOf({ socket, headers }: UpgradeRequest): string {
    return this.#proxies.clientBehind(this.#pendingSockets.addressOf(socket), headers['x-forwarded-for']);
  }

  #track(socket: Socket): void {
    this.#sockets.add(socket);
    this.activity.begin();
    socket.on('error', ignore).on('close', this.#forget);
  }

  readonly #route = (socket: Socket, first: Buffer): void => {
    if (isLetter(first[0]!)) {
      const upgrade = this.#socketIo.size === 0 && readUsualUpgrade(socket, first);
      if (upgrade) return void (this.#mayUpgrade(upgrade) && this.#openWebSocket(upgrade, NO_BYTES));
      socket.pause().unshift(first);
      this.#http.emit('connection', socket);
      socket.resume();
    } else if (first[0] === TLS_HELLO) {
      this.#warnings.warn(
        { address: this.#pendingSockets.addressOf(socket) },
        'A client spoke TLS to a tcp:// port',
      );
      socket.destroy();
    } else {
      this.#open(new SocketLink(socket, this.#pendingSockets.addressOf(socket))).readFrom(first);
    }
  };

  #secureRoute(options: TlsOptions): Route {
    // Node does not say which socket a TLS socket wraps, so they are matched by their endpoints.
    const shaking = new Map<string, Socket>();
    const server = createTlsServer(options, (secure) => {
      this.#track(secure);
      const plain = shaking.get(endpoints(secure));
      if (!plain) return void secure.destroy();
      this.#pendingSockets.replace(plain, secure);
      secure.once('data', (first: Buffer) => this.#route(secure, first));
    });
    this.#tlsServers.set(server, options);
    this.#setTicketKeys();
    server.on('tlsClientError', (error: Error & { reason?: string }, secure) => {
      const plain = shaking.get(endpoints(secure));
      const address = plain && this.#pendingSockets.addressOf(plain);
      this.#warnings.warn({ address, why: error.reason ?? error.message }, 'A TLS handshake failed');
      secure.destroy();
    });
    return (socket, first) => {
      if (first[0] === TLS_HELLO) {
        const key = endpoints(socket);
        shaking.set(key, socket);
        socket.once('close', () => shaking.get(key) === socket && shaking.delete(key));
        socket.pause().unshift(first);
        server.emit('connection', socket);
      } else if (isLetter(first[0]!)) {
        refuseUpgrade(socket, '400 Bad Request', 'This port speaks TLS: use wss:// or https://');
      } else {
        const link = this.#open(new SocketLink(socket, this.#pendingSockets.addressOf(socket)));
        link.receiver?.onFault(new ProtocolError('This port speaks TLS: use tls://'));
      }
    };
  }

  #upgrade(request: IncomingMessage, head: Buffer): void {
    if (!this.#mayUpgrade(request)) return;
    const socketIo = this.#socketIoFor(request);
    if (!socketIo) this.#openWebSocket(request, head);
    else if (this.#blocks(this.#clientOf(request)))
      refuseUpgrade(request.socket, '403 Forbidden', new Blocked().message);
    else socketIo.upgrade(request, head);
  }

  #mayUpgrade(request: UpgradeRequest): boolean {
    if (this.#passesOrigins(request, 'a WebSocket')) return true;
    refuseUpgrade(request.socket, '403 Forbidden', 'This origin is not allowed by the option origins');
    return false;
  }

  #openWebSocket(request: UpgradeRequest, head: Buffer): void {
    const address = this.#clientOf(request);
    if (answerUpgrade(request))
      this.#open(new WebSocketLink(request.socket, address, this.#webSockets)).readFrom(head);
  }

  #passesOrigins(request: UpgradeRequest, what: string): boolean {
    const { origin, host } = request.headers;
    if (this.#allowsOrigin(origin, host)) return true;
    this.#warnings.warn(
      { address: this.#clientOf(request), origin, origins: this.#config.origins },
      `Refused ${what} from a page of another origin; the option origins allows it`,
    );
    return false;
  }

  #createSocketIo(pulse: Pulse): SocketIoPort {
    return new SocketIoPort(pulse, {
      config: this.#config,
      pendingSockets: this.#pendingSockets,
      warnings: this.#warnings,
      activity: this.activity,
      allowsOrigin: (request) => this.#passesOrigins(request, 'a socket.io request'),
      clientOf: (request) => this.#clientOf(request),
      onLink: (link) => this.#open(link),
    });
  }

  #socketIoFor(request: IncomingMessage): SocketIoPort | undefined {
    const socketIo = this.#socketIo.get(request.socket.localPort);
    return socketIo?.takes(request) ? socketIo : undefined;
  }

  #open<Opened extends Link>(link: Opened): Opened {
    if (link instanceof SocketLink) this.#pendingSockets.introduce(link);
    this.#onLink(link);
    if (this.#blockRuleFor(link.address) !== undefined) link.receiver?.onFault(new Blocked());
    return link;
  }
}
