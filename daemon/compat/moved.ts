import { SetupError } from '../base/setup-error.js';
import { type App, type Session as DaemonSession, createApp } from '../index.js';
import { forwarded } from './server/dispatcher.js';
import type { GameServer } from './server/game-server.js';
import type { Session } from './sessions/session.js';

/** An app that is served beside the game, and whose methods take the place of handlers with the same routes. */
export interface MovedApp {
  app: App;
  routes: readonly string[];
  /** Those of the routes that no client can call. */
  internalRoutes?: readonly string[];
  /** The roles for which it has a `route` of its own. */
  routedRoles: readonly string[];
}

/** Finds the game's session for one of the daemon's. */
export type SessionFinder = (client: DaemonSession) => { frontend: GameServer; session: Session } | undefined;

/** Keeps a session's data the same for old handlers and for new ones, as far as JSON can carry it. */
export class SharedData {
  /** Each key's JSON from the last time that both sessions had the same value. */
  readonly #agreed = new WeakMap<Session, Map<string, string>>();

  readonly write = (session: Session, key: string): void => {
    const agreed = this.#agreedFor(session);
    const { client } = session.__socket__;
    try {
      void client.set(key, session.get(key));
    } catch {
      // A frontend may store any object here. New handlers do not see those that JSON cannot carry.
      void client.set(key, undefined);
    }
    const json = JSON.stringify(client.get(key)) as string | undefined;
    if (json === undefined) agreed.delete(key);
    else agreed.set(key, json);
  };

  read(session: Session): void {
    const agreed = this.#agreedFor(session);
    const { client } = session.__socket__;
    for (const key of new Set([...client.keys(), ...agreed.keys()])) {
      const value = client.get(key);
      if (value === undefined) session.remove(key);
      else if (JSON.stringify(value) !== agreed.get(key)) session.set(key, value);
    }
  }

  #agreedFor(session: Session): Map<string, string> {
    if (!this.#agreed.has(session)) this.#agreed.set(session, new Map());
    return this.#agreed.get(session)!;
  }
}

/** Runs a moved method where its old handler ran: on the server that the game routes to, with that server's app. */
export function hostMoved(moved: MovedApp, servers: GameServer[], find: SessionFinder): App {
  const types = new Set(servers[0]!.project.servers.map(({ serverType }) => serverType));
  const typeOf = (route: string) => route.split('.')[0]!;

  function serverIdFor(route: string, body: unknown, client: DaemonSession): string | undefined {
    const { frontend, session } = find(client) ?? {};
    const serverType = typeOf(route);
    if (!frontend || !session || frontend.type === serverType || !types.has(serverType)) return frontend?.id;
    const snapshot = session.toFrontendSession();
    let outcome: [error: unknown, id?: unknown] = [
      new SetupError(
        `The route function for ${serverType} must call back at once, since a method of that type has moved`,
      ),
    ];
    frontend.rpc.pick(snapshot, forwarded(serverType, { route, body }, snapshot), (...given) => {
      outcome = [given[0], given[1]];
    });
    if (outcome[0]) throw outcome[0] as Error;
    return outcome[1] as string;
  }

  const paramsOf = new WeakMap<object, unknown>();
  const app = createApp().service(
    'pomelo',
    (_services, { route, session, signal }) => {
      const id = servers.length > 1 ? serverIdFor(route, paramsOf.get(signal), session) : undefined;
      return (
        servers.find((each) => each.id === id) ??
        servers.find(({ type }) => type === typeOf(route)) ??
        servers[0]!
      ).app;
    },
    { lifetime: 'call' },
  );
  for (const route of moved.routes) {
    app.use(route, async (params, ctx, next) => {
      paramsOf.set(ctx.signal, params);
      // Finding a session brings it up to date, so that a push finds the user whom this method binds.
      return next().finally(() => find(ctx.session));
    });
  }
  const roles = new Set(moved.routes.filter((route) => route.includes('.')).map(typeOf));
  for (const role of roles) {
    if (!types.has(role) || moved.routedRoles.includes(role)) continue;
    app.route(role, (params, client, nodes) => {
      const id = serverIdFor(`${role}.*.*`, params, client);
      return nodes.find((node) => node.id === id);
    });
  }
  return app.use(moved.app);
}
