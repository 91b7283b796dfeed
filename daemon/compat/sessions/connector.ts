import { isObject } from '../../../protocol/json.js';
import { NOTIFY, REQUEST } from '../../../protocol/messages.js';
import type { CloseEvent, ConnectEvent } from '../../api/definition.js';
import { finishesWithin } from '../../base/async.js';
import { type Context, type Session as DaemonSession, RpcError } from '../../index.js';
import { type Bag, invokeSoon, isFunction, promised } from '../callbacks.js';
import type { GameServer } from '../server/game-server.js';
import { connectorSettings, usesSocketIo } from './connector-settings.js';
import type { Session } from './session.js';
import { Connections } from './connections.js';
import { SessionService } from './session-service.js';
import { Socket } from './socket.js';
import { SocketIoSocket } from './socket-io-socket.js';

export interface ConnectorHost {
  readonly handshakeTimeout: number;
  pushToSessions(sessions: DaemonSession[], route: string, data: unknown): void;
}

const OLD_CLIENT = 501;
/** The message of `onClose` when a client has left on purpose. */
const CLIENT_LEFT = 'The client closed the session';
const ignore = () => undefined;

/** A frontend's side towards its clients: handshakes, messages in, and responses and pushes out. */
export class Connector {
  readonly name = '__connector__';
  readonly sessions: SessionService;
  readonly connections: Connections;
  /** Regular expressions for addresses. Games add to it. */
  readonly blacklist: unknown[] = [];
  /** Its port is open on every interface, for IPv4 and IPv6 alike. */
  isDualStack = false;
  readonly #server: GameServer;
  readonly #config: Bag;
  #lastSessionId = 0;
  #lastRequestId = 0;

  constructor(server: GameServer) {
    this.#server = server;
    this.#config = connectorSettings(server);
    this.sessions = new SessionService(server);
    this.connections = new Connections(server, this.sessions);
  }

  /** Throws to refuse. The session exists during the game's own check, as in pomelo. */
  async admit({ session: client, handshake, remotePort, welcome }: ConnectEvent): Promise<Session> {
    const { checkClient, handshake: greet } = this.#config;
    const socket = new (usesSocketIo(this.#server) ? SocketIoSocket : Socket)(++this.#lastSessionId, client);
    await this.screen(socket, remotePort);
    if (this.sessions.getSessionsCount() >= (Number(this.#server.info['max-connections']) || Infinity))
      throw new RpcError('MAX_CLIENTS', 'The server is full (max-connections)');
    if (isFunction(checkClient) && !checkClient(handshake.sys.type, handshake.sys.version))
      throw new RpcError('OLD_CLIENT', 'This client is not accepted', { code: OLD_CLIENT });
    const session = this.sessions.create(socket);
    if (!isFunction(greet)) return session;
    try {
      const answer = promised((done) => greet(handshake, done, socket));
      if (!(await finishesWithin(this.#server.host.handshakeTimeout, answer)))
        throw new RpcError('TIMEOUT', 'The handshake function did not call back');
      welcome((await answer) || undefined);
      return session;
    } catch (error) {
      this.sessions.remove(session.id);
      throw error;
    }
  }

  /** Notes where a client is now, and throws if that address is barred. */
  async screen(socket: Socket, remotePort: number): Promise<void> {
    const { useHostFilter, blacklistFun } = this.#config;
    socket.locate(remotePort, this.isDualStack);
    if (!useHostFilter) return;
    const report = (err: unknown) =>
      this.#server.warnings.warn({ err }, 'blacklistFun failed, so it bars nobody');
    const listed = isFunction(blacklistFun) ? await promised(blacklistFun).catch(report) : undefined;
    const patterns = [...this.blacklist, ...(Array.isArray(listed) ? (listed as unknown[]) : [])];
    if (patterns.some((pattern) => new RegExp(pattern as string).test(socket.remoteAddress.ip)))
      throw new RpcError('FORBIDDEN', 'This address is blocked');
  }

  closeAtStop(session: Session): void {
    if (session.__socket__ instanceof SocketIoSocket) session.__socket__.gameIsStopping = true;
    session.closed();
  }

  /** The reason that a session's `closed` listeners get. With socket.io, it is one of that package's own. */
  reasonFor({ reason, message }: CloseEvent): string | undefined {
    if (reason === 'KICKED') return message;
    if (!usesSocketIo(this.#server)) return undefined;
    if (reason === 'TIMEOUT') return 'ping timeout';
    return message === CLIENT_LEFT ? 'client namespace disconnect' : 'transport close';
  }

  /** Returns a promise only for a request that is not answered at once. */
  receive(session: Session, route: string, body: unknown, ctx: Context): Promise<void> | undefined {
    const { dispatcher, type } = this.#server;
    const { useCrypto, forwardMsg } = this.#config;
    if (route.endsWith('.constructor')) return void session.closed('attack');
    if (forwardMsg === false && !route.startsWith(`${type}.`)) return void session.closed();
    if (useCrypto && isObject(body)) delete body.__crypto__;
    // Handlers of notifies often never call `next`, so nothing may wait for one.
    if (ctx.isNotify)
      return void dispatcher.globalHandle(
        { id: 0, type: NOTIFY, route, body },
        session.toFrontendSession(),
        ignore,
      );

    let answered = false;
    let failure: Error | undefined;
    let onAnswer: (() => void) | undefined;
    const message = { id: ++this.#lastRequestId, type: REQUEST, route, body };
    dispatcher.globalHandle(message, session.toFrontendSession(), (error, response) => {
      if (answered) return;
      answered = true;
      failure = respond(ctx, error, response);
      onAnswer?.();
    });
    if (failure) throw failure;
    if (answered) return undefined;
    const { activity } = this.#server.host.post;
    activity.begin();
    return new Promise((resolve, reject) => {
      onAnswer = () => {
        activity.end();
        if (failure) reject(failure);
        else resolve();
      };
    });
  }

  push(sessions: Session[], route: string, message: unknown, done: unknown): void {
    try {
      if (!message) throw new Error('A push needs a message');
      this.#server.host.pushToSessions(
        sessions.map(({ __socket__ }) => __socket__.client),
        route,
        message,
      );
      invokeSoon(done);
    } catch (err) {
      this.#server.warnings.warn({ err, route }, 'A push cannot be sent');
      invokeSoon(done, err);
    }
  }

  broadcast(route: string, message: unknown, options: Bag | null, done: unknown): void {
    const { binded, filterParam } = (options?.userOptions ?? options ?? {}) as Bag;
    const { broadcastFilter } = this.#server.channels;
    const isChosen = (session: Session) =>
      (!binded || session.uid !== null) &&
      (!isFunction(broadcastFilter) || broadcastFilter(session, message, filterParam));
    this.push(Object.values(this.sessions.sessions).filter(isChosen), route, message, done);
  }

  /** How games push to sessions that have no user. */
  send(
    requestId: unknown,
    route: string,
    message: unknown,
    ids: number[] | null,
    options: Bag | null,
    done?: unknown,
  ): void {
    if (requestId) throw new Error('The connector cannot send a response on pomelod; call next');
    if (!ids || options?.type === 'broadcast') this.broadcast(route, message, options, done);
    else
      this.push(
        ids.flatMap((id) => this.sessions.get(id) ?? []),
        route,
        message,
        done,
      );
  }
}

/** Sends a failure as an ordinary response with the code 500. Returns the reason if it cannot be sent. */
function respond(ctx: Context, error: unknown, response: unknown): Error | undefined {
  const body = (response || {}) as Bag;
  try {
    ctx.reply(error && !body.code && typeof body === 'object' ? { ...body, code: 500 } : body);
    return undefined;
  } catch (cause) {
    // The route's proto wants fields that a failure does not have, and the daemon sends those that fit.
    return error
      ? new RpcError('INTERNAL', 'Internal error', { code: Number(body.code) || 500 })
      : (cause as Error);
  }
}
