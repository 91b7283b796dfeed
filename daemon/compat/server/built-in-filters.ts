import type { Bag, Callback } from '../callbacks.js';
import { Deadlines, type Waiter } from '../deadlines.js';
import { formatDate } from '../packages/utilities.js';
import type { RouteRecord } from './filters.js';
import type { GameServer } from './game-server.js';
import type { Turn } from './task-queues.js';

/** What the built-in filters leave on a message's session, for their second step. */
interface Marked {
  id: number;
  __serialTask__?: Turn;
  __startTime__?: number;
  /** Each timeout filter has a key of its own. */
  [filter: symbol]: Waiter<string> | undefined;
}

interface Steps {
  before(route: string, message: unknown, session: Marked, next: Callback): void;
  /** Returns the error to pass on. */
  after?(error: unknown, session: Marked, route: string, message: unknown): unknown;
}

type LagWatch = (() => boolean) & { maxLag(ms: number): unknown };

/** As in pomelo, only the optional package toobusy can say that a server is busy. */
function watchLag({ modules }: GameServer, maxLag?: number): () => boolean {
  const toobusy = modules.requireIfThere('toobusy') as LagWatch | undefined;
  toobusy?.maxLag(maxLag || 70);
  return toobusy ?? (() => false);
}

const tooBusy = () => Object.assign(new Error('The server is too busy'), { code: 500 });

function handlerSteps(server: GameServer) {
  const { log, warnings, tasks } = server;
  return {
    serial: (timeout?: number, timeoutResponse?: unknown): Steps => ({
      before(route, message, session, next) {
        const onTimeout = () => {
          warnings.error({ route }, 'A message ran out of time in the serial filter');
          if (timeoutResponse) next(new Error(`${route} ran out of time`), timeoutResponse);
        };
        const onTurn = (turn: Turn) => {
          session.__serialTask__ = turn;
          next();
        };
        if (!tasks.addTask(session.id, onTurn, onTimeout, timeout, message)) next(tooBusy());
      },
      after: (error, { __serialTask__: turn }, route) =>
        (turn?.done() ?? true) || error ? error : new Error(`${route} ran out of time`),
    }),
    time: (): Steps => ({
      before(_route, _message, session, next) {
        session.__startTime__ = Date.now();
        next();
      },
      after(error, { __startTime__: start }, route, args) {
        if (start === undefined) return error;
        const fields = { route, args, began: formatDate(new Date(start)), timeUsed: Date.now() - start };
        log.info({ category: 'con-log', ...fields }, 'Handled a message');
        return error;
      },
    }),
    timeout(timeout?: number, maxSize?: number): Steps {
      const running = new Deadlines<string>(timeout || 3000, (route) =>
        warnings.error({ route }, 'A request is slow'),
      );
      const key = Symbol('timeout');
      return {
        before(route, _message, session, next) {
          if (running.size < (maxSize || 500)) session[key] = running.add(route);
          next();
        },
        after(error, { [key]: waiter }) {
          if (waiter) running.remove(waiter);
          return error;
        },
      };
    },
    toobusy(maxLag?: number): Steps {
      const isBusy = watchLag(server, maxLag);
      return { before: (_route, _message, _session, next) => next(isBusy() ? tooBusy() : undefined) };
    },
  };
}

function asPomeloFilter(steps: Steps): object {
  const routeOf = (message: Bag) => (message.__route__ ?? message.route) as string;
  return {
    before: (message: Bag, session: Marked, next: Callback) =>
      steps.before(routeOf(message), message, session, next),
    after: (error: unknown, message: Bag, session: Marked, _response: unknown, next: Callback) =>
      next(steps.after ? steps.after(error, session, routeOf(message), message) : error),
  };
}

function asPinusFilter(steps: Steps): object {
  return {
    before: ({ route }: RouteRecord, message: Bag, session: Marked, next: Callback) =>
      steps.before(route, message, session, next),
    after: (
      error: unknown,
      { route }: RouteRecord,
      message: Bag,
      session: Marked,
      _response: unknown,
      next: Callback,
    ) => next(steps.after ? steps.after(error, session, route, message) : error),
  };
}

/** pomelo calls a filter's factory, and pinus uses `new` on it. A plain function allows both. */
export function builtInFilters(server: GameServer, isPinus: boolean) {
  const shape = isPinus ? asPinusFilter : asPomeloFilter;
  const factory = (make: (...args: never[]) => Steps) =>
    function (...args: never[]) {
      return shape(make(...args));
    };
  const steps = handlerSteps(server);
  type RpcStep = (serverId: string, message: Bag, options: Bag, next: Callback) => void;
  return {
    filters: Object.fromEntries(Object.entries(steps).map(([name, make]) => [name, factory(make)])),
    rpcFilters: {
      rpcLog: function (this: void): Record<string, RpcStep> {
        const began = new WeakMap<Bag, number>();
        return {
          before(_serverId, message, _options, next) {
            began.set(message, Date.now());
            next();
          },
          after(to, message, _options, next) {
            const { service, method, args } = message;
            const timeUsed = Date.now() - (began.get(message) ?? Date.now());
            server.log.info(
              { category: 'rpc-log', to, service, method, args, timeUsed },
              'An RPC was answered',
            );
            next();
          },
        };
      },
      toobusy: function (this: void, maxLag?: number): Record<string, RpcStep> {
        const isBusy = watchLag(server, maxLag);
        return { before: (_serverId, _message, _options, next) => next(isBusy() ? tooBusy() : undefined) };
      },
    },
  };
}
