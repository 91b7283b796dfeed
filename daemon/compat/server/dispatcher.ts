import { getOwn } from '../../../protocol/json.js';
import { quote } from '../../../protocol/text.js';
import { type Bag, type Callback, type GameFunction, isFunction, isThenable } from '../callbacks.js';
import { errorFields } from '../error-fields.js';
import { loadMembers, methodOf } from '../loading/folders.js';
import { KEYWORDS } from '../packages/constants.js';
import { NO_ANSWER, type RpcMessage } from '../rpc/client.js';
import type { FrontendSession, Session } from '../sessions/session.js';
import { FilterChain, type RouteRecord } from './filters.js';
import type { GameServer } from './game-server.js';

/** A client's message as global filters and route functions see it. A notify's id is 0. */
export interface Message {
  id: number;
  type: number;
  route: string;
  body: unknown;
}

const ROUTES_KEPT = 4096;
/**
 * The limit is for each session. Each waiting notify holds its message, and one of the RPC slots that all sessions
 * share.
 */
const MAX_AWAITED_NOTIFIES = 16;

const ignore = () => undefined;

export function parseRoute(route: string): RouteRecord | undefined {
  const [serverType = '', handler = '', method, ...rest] = route.split('.');
  return method === undefined || rest.length > 0 ? undefined : { route, serverType, handler, method };
}

/** The call that carries a message to a backend. Route functions look into it. */
export function forwarded(
  serverType: string,
  message: Partial<Message>,
  session: FrontendSession,
): RpcMessage {
  const args = [message, session.export()];
  return { namespace: 'sys', serverType, service: 'msgRemote', method: 'forwardMessage', args };
}

/** Takes a client's message through the filters to its handler, here or on another server. */
export class Dispatcher {
  readonly #server: GameServer;
  readonly #filters: FilterChain;
  readonly #globalFilters: FilterChain;
  readonly #logsEach: boolean;
  readonly #routes = new Map<string, RouteRecord | undefined>();
  readonly #awaitedNotifies = new WeakMap<Session, number>();

  constructor(server: GameServer) {
    const { app, isPinus } = server;
    const chain = (befores: string, afters: string) =>
      new FilterChain(app.get(befores), app.get(afters), isPinus, (err) =>
        this.#report(err, 'A filter failed'),
      );
    this.#server = server;
    this.#filters = chain(KEYWORDS.BEFORE_FILTER, KEYWORDS.AFTER_FILTER);
    this.#globalFilters = chain(KEYWORDS.GLOBAL_BEFORE_FILTER, KEYWORDS.GLOBAL_AFTER_FILTER);
    this.#logsEach = Boolean(server.config('serverConfig').enableForwardLog);
  }

  reloadHandlers(): void {
    this.#loadHandlers(true);
  }

  /** Handles a message on the frontend that received it. */
  globalHandle(message: Message, session: FrontendSession, done: Callback): void {
    const route = this.#parse(message.route);
    if (!route) return done(new Error(`The route ${quote(message.route)} does not have three parts`));
    const filters = this.#globalFilters;
    if (filters.isEmpty) return this.#deliver(route, message, session, done);
    const respond: Callback = (error, response) => {
      done(error, response);
      filters.after(error, route, message, session, response, ignore);
    };
    filters.before(route, message, session, (error, response, options) => {
      if (error) this.#explain('globalErrorHandler', [error, message, response, session], options, respond);
      else this.#deliver(route, message, session, respond);
    });
  }

  /** Handles a message on the server that has its handler. */
  handle(message: Message, session: object, done: Callback, route = this.#parse(message.route)!): void {
    const body = (message.body || {}) as Bag;
    if (!this.#server.isPinus && typeof body === 'object') body.__route__ = message.route;
    const filters = this.#filters;
    const respond: Callback = filters.isEmpty
      ? done
      : (error, response) => filters.after(error, route, body, session, response, done);
    const onOutcome: Callback = (error, response, options) => {
      if (error) this.#explain('errorHandler', [error, body, response, session], options, respond);
      else respond(error, response);
    };
    if (filters.isEmpty) return this.#run(route, body, session, onOutcome);
    filters.before(route, body, session, (error, response, options) => {
      if (error) onOutcome(error, response, options);
      else this.#run(route, body, session, onOutcome);
    });
  }

  /** Both frameworks wait for the first message, and games count on what their start has set up by then. */
  #loadHandlers(isAnew?: boolean): Record<string, Bag> {
    const { handlerMap, type } = this.#server;
    return (handlerMap[type] = Object.fromEntries(loadMembers(this.#server, 'handler', { isAnew })));
  }

  #parse(text: string): RouteRecord | undefined {
    if (!this.#routes.has(text)) {
      // Clients can name any number of routes.
      if (this.#routes.size >= ROUTES_KEPT) this.#routes.clear();
      this.#routes.set(text, parseRoute(text));
    }
    const route = this.#routes.get(text);
    // pinus's filters get it, and some redirect a message by changing it.
    return route && this.#server.isPinus ? { ...route } : route;
  }

  #deliver(route: RouteRecord, message: Message, session: FrontendSession, done: Callback): void {
    const { type, rpc } = this.#server;
    const { serverType } = route;
    if (serverType === type) return this.handle(message, session, done, route);
    const call = forwarded(serverType, message, session);
    if (message.id === 0) this.#forwardNotify(call, session, done);
    else rpc.route(session, call, done);
  }

  /** Handlers of notifies often never call `next`, so an answer is awaited only where a filter wants it. */
  #forwardNotify(call: RpcMessage, session: FrontendSession, done: Callback): void {
    const { rpc } = this.#server;
    const [counts, key] = [this.#awaitedNotifies, session.__session__];
    const isWanted = this.#globalFilters.hasAfters || rpc.hasAfters;
    if (!isWanted || (counts.get(key) ?? 0) >= MAX_AWAITED_NOTIFIES) {
      rpc.route(session, call, NO_ANSWER);
      return done();
    }
    counts.set(key, (counts.get(key) ?? 0) + 1);
    rpc.route(session, call, (...outcome: Parameters<Callback>) => {
      counts.set(key, counts.get(key)! - 1);
      done(...outcome);
    });
  }

  #run(route: RouteRecord, body: unknown, session: object, done: Callback): void {
    const { isPinus, log, handlerMap, type } = this.#server;
    const began = this.#logsEach ? Date.now() : 0;
    let answered = false;
    const next: Callback = (error, response, options) => {
      if (answered) return this.#server.warnings.warn({ route: route.route }, 'A handler answered twice');
      answered = true;
      if (began)
        log.info({ route: route.route, args: body, timeUsed: Date.now() - began }, 'Handled a message');
      done(error, response, options);
    };
    const fail = (thrown: unknown) => {
      this.#report(thrown, 'A handler failed', route.route);
      if (!answered) next(thrown || new Error('The handler failed'));
    };
    try {
      const handler = getOwn(handlerMap[type] ?? this.#loadHandlers(), route.handler);
      const method = methodOf(handler, route.method);
      if (!method) return next(new Error(`There is no handler for ${quote(route.route)}`));
      let outcome: unknown;
      if (Array.isArray(body)) outcome = spread(method, handler, body, isPinus ? [session] : [session, next]);
      else
        outcome = isPinus ? method.call(handler, body, session) : method.call(handler, body, session, next);
      if (!isThenable(outcome)) return isPinus ? next(null, outcome) : undefined;
      if (isPinus) outcome.then((response) => next(null, response), next);
      else outcome.then(undefined, fail);
    } catch (thrown) {
      fail(thrown);
    }
  }

  /** Lets the game turn an error into a response. */
  #explain(
    setting: string,
    args: [unknown, unknown, unknown, object],
    options: unknown,
    done: Callback,
  ): void {
    const { app, isPinus, warnings } = this.#server;
    const [error, , response] = args;
    const explain = app.get(setting);
    if (!isFunction(explain)) {
      warnings.warn(errorFields(error), 'A message failed');
      return done(error, response);
    }
    try {
      if (isPinus || explain.length !== 6) explain(...args, done);
      else explain(...args, options, done);
    } catch (thrown) {
      this.#report(thrown, `The ${setting} failed`);
      done(error, response);
    }
  }

  #report(error: unknown, what: string, route?: string): void {
    this.#server.warnings.error({ ...errorFields(error), route }, what);
  }
}

/** pomelo spreads a list over the parameters. One of another length would put the client's data in the session's place. */
function spread(method: GameFunction, handler: unknown, list: unknown[], ours: unknown[]): unknown {
  if (list.length > Math.max(method.length - ours.length, 1) || list.length === 0)
    throw new Error(`The handler does not take a list of ${list.length} values`);
  return method.call(handler, ...list, ...ours);
}
