import type { ConnectEvent } from '../api/definition.js';
import { type App, type Context, type Session as DaemonSession, RpcError, createApp } from '../index.js';
import { type MovedApp, type SessionFinder, SharedData, hostMoved } from './moved.js';
import type { Post } from './rpc/post.js';
import type { GameServer } from './server/game-server.js';
import type { Session } from './sessions/session.js';
import type { WireTables } from './wire-tables.js';

/** The method that carries letters (RPCs, answers and pushes) to a server in another process. */
export const POST_ROUTE = 'pomeloPost';

/** Lets an RPC's own timeout come first, so that the client gets pomelo's answer to it. */
const AFTER_RPC_MS = 1000;

const stopping = () => new RpcError('UNAVAILABLE', 'The server is shutting down');

/** The app that the daemon runs: it hands each client to the frontend on whose port it came. */
export class Bridge {
  takes: 'clients' | 'messages' | 'nothing' = 'clients';
  readonly #servers: GameServer[];
  readonly #post: Post;
  readonly #moved: MovedApp | undefined;
  readonly #shared = new SharedData();
  readonly #ports = new Map<number, { frontend: GameServer; url: string }>();
  readonly #sessions = new Map<DaemonSession, { frontend: GameServer; session: Session }>();

  constructor(servers: GameServer[], post: Post, moved: MovedApp | undefined) {
    this.#servers = servers;
    this.#post = post;
    this.#moved = moved;
  }

  createApp({ routes, dictionary, protos }: WireTables, callTimeout: number): App {
    const moved = this.#moved;
    const ours = new Set(routes.filter((route) => !moved?.routes.includes(route)));
    const app = createApp({
      dictionary,
      protos: { ...protos, stock: { responses: true, pinusTypes: true } },
    });
    // The moved app comes first, so that its hooks can refuse a client before the game hears of it.
    if (moved) app.use(hostMoved(moved, this.#servers, this.#find));
    const timeout = Math.max(callTimeout, ...this.#servers.map(({ rpc }) => rpc.timeout + AFTER_RPC_MS));
    for (const route of ours)
      app.method(route, { local: true, timeout }, (params, ctx) => this.#receive(route, params, ctx));
    return app
      .fallback({ timeout }, ({ route, params }, ctx) => this.#receive(route, params, ctx))
      .method(POST_ROUTE, { internal: true }, (letters, { node }) =>
        this.#post.deliver(node.id, letters as unknown[]),
      )
      .onConnect((event) => this.#admit(event))
      .onResume(async ({ session: client, remotePort }) => {
        const found = this.#sessions.get(client);
        await found?.frontend.connector!.screen(found.session.__socket__, remotePort);
      })
      .onClose((event) => {
        const found = this.#find(event.session);
        this.#sessions.delete(event.session);
        found?.session.closed(found.frontend.connector!.reasonFor(event));
        found?.session.__socket__.emit('disconnect');
      });
  }

  open(url: string, frontend: GameServer): void {
    const connector = frontend.connector!;
    connector.isDualStack ||= url.includes('[::]');
    if (this.#moved) connector.sessions.onSet = this.#shared.write;
    this.#ports.set(Number(url.split(':').at(-1)), { frontend, url });
  }

  urlsOf(id: string): string[] {
    return [...this.#ports.values()].filter(({ frontend }) => frontend.id === id).map(({ url }) => url);
  }

  closeSessions(): void {
    for (const { frontend, session } of this.#sessions.values()) {
      try {
        frontend.connector!.closeAtStop(session);
      } catch (err) {
        frontend.log.error({ err }, "A listener to a session's end failed");
      }
    }
  }

  /** Takes in what was done to the daemon's session meanwhile: by a login hook, or by a moved method. */
  readonly #find: SessionFinder = (client) => {
    const found = this.#sessions.get(client);
    if (!found) return undefined;
    const { session } = found;
    if (client.uid !== session.__socket__.sharedUid) session.__sessionService__.follow(session, client.uid);
    if (this.#moved) this.#shared.read(session);
    return found;
  };

  async #admit(event: ConnectEvent): Promise<void> {
    if (this.takes !== 'clients') throw stopping();
    const frontend = this.#ports.get(event.localPort)?.frontend ?? this.#consolesFrontend();
    const session = await frontend.connector!.admit(event);
    this.#sessions.set(event.session, { frontend, session });
    // A login's claims.
    if (event.session.keys().length > 0) this.#shared.read(session);
    this.#find(event.session);
  }

  /** The console's playground comes by no frontend's port, and wants the one that players stay on. */
  #consolesFrontend(): GameServer {
    const frontends = [...this.#ports.values()].map(({ frontend }) => frontend);
    const frontend = frontends.find(({ type }) => type !== 'gate') ?? frontends[0];
    if (!frontend) throw new RpcError('UNAVAILABLE', 'No frontend of the game listens in this process');
    return frontend;
  }

  #receive(route: string, params: unknown, ctx: Context): Promise<void> | undefined {
    if (this.takes === 'nothing') throw stopping();
    const found = this.#find(ctx.session);
    if (!found) throw new RpcError('FORBIDDEN', "Only a client can call a game-server's handler");
    return found.frontend.connector!.receive(found.session, route, params, ctx);
  }
}
