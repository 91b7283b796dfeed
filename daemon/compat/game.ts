import { finishesWithin } from '../base/async.js';
import { SetupError } from '../base/setup-error.js';
import { resolveConfig } from '../config/config.js';
import { type Daemon, type Logger, type NodeInfo, type ServeOptions, type Session, serve } from '../index.js';
import { Bridge, POST_ROUTE } from './bridge.js';
import { explainFailure } from './loading/failures.js';
import { SharedBuiltIns } from './loading/built-ins.js';
import type { MasterNews } from './master/master.js';
import { readMaster } from './master/master-entry.js';
import type { MovedApp } from './moved.js';
import { CLASSES } from './packages/pinus.js';
import { planPorts } from './ports.js';
import { type Project, type ServerInfo, asRunning, readProject } from './project.js';
import { Post } from './rpc/post.js';
import { GameServer, type ServerHost } from './server/game-server.js';
import { readWireTables } from './wire-tables.js';

export interface GameOptions extends ServeOptions {
  logger: Logger;
  moved?: MovedApp;
  master?: MasterLink;
  /** The game has called `app.stop()`. */
  onStopRequest?: () => void;
}

/** The game's master, which runs in another process. None of these fails, whatever becomes of the master. */
export interface MasterLink {
  /** Resolves once the master has done its set-up, if the game's files show that it has code for one. */
  start(): Promise<void>;
  /** Starts the master, if it does not run yet. */
  want(): void;
  /** Lets the master open its ports, now that the servers have theirs. */
  release(): Promise<void>;
  tell(news: MasterNews): void;
  stop(): Promise<void>;
}

/** Handlers and remotes that never call back are common, so a stop does not wait long for them. */
const SETTLE_MS = 3000;
/** Servers in other processes get this long to open their ports before the master opens its own. */
const OTHERS_START_MS = 10_000;

/** The servers of a pomelo or pinus project that run in this process, behind one daemon. */
export class Game implements ServerHost {
  readonly project: Project;
  readonly log: Logger;
  readonly post = new Post(async (to, letters) => (await this.#serving!).call(POST_ROUTE, letters, { to }));
  readonly handshakeTimeout: number;
  readonly requestStop: () => void;
  readonly builtIns: SharedBuiltIns | undefined;
  daemon!: Daemon;
  readonly #master: MasterLink | undefined;
  readonly #moved: MovedApp | undefined;
  readonly #options: ServeOptions;
  readonly #drainTimeout: number;
  readonly #servers: GameServer[];
  readonly #bridge: Bridge;
  readonly #notices = new Set<string>();
  #serving: Promise<Daemon> | undefined;
  #stage: 'starting' | 'up' | 'allUp' = 'starting';
  #hasAskedForMaster = false;
  #closing: Promise<void> | undefined;

  /** With `redis`, it runs the one server that `id` names. */
  constructor(project: Project, { moved, master, onStopRequest, ...options }: GameOptions) {
    const { handshakeTimeout, drainTimeout } = options;
    const config = resolveConfig({ handshakeTimeout, drainTimeout });
    this.project = project;
    this.log = options.logger;
    this.handshakeTimeout = config.handshakeTimeout;
    this.requestStop = onStopRequest ?? (() => void this.close());
    this.#options = options;
    this.#drainTimeout = config.drainTimeout;
    this.#master = master;
    this.#moved = moved;
    const entries = chooseServers(project, options);
    this.builtIns = entries.length > 1 ? new SharedBuiltIns(Object.values(CLASSES)) : undefined;
    this.#servers = entries.map((entry) => new GameServer(entry, this));
    this.#bridge = new Bridge(this.#servers, this.post, moved);
  }

  notice(text: string): void {
    if (!this.#notices.has(text)) this.log.warn(text);
    this.#notices.add(text);
  }

  wantMaster(): void {
    this.#master?.want();
    if (this.#master || this.#hasAskedForMaster) return;
    this.#hasAskedForMaster = true;
    if (!readMaster(this.project))
      this.notice('There is no master without config/master.json, so code for it does not run');
  }

  pushToSessions(sessions: Session[], route: string, data: unknown): void {
    this.daemon.pushToSessions(sessions, route, data);
  }

  async start(): Promise<void> {
    const frontends = () => this.#servers.filter(({ connector }) => connector);
    if (this.#options.redis === undefined) this.#checkOneProcess();
    await this.#master?.start();
    await this.#each((server) => server.load());
    await this.#each((server) => server.start());
    await this.#each((server) => server.proxies!.loadAll());
    const ports = planPorts(frontends(), this.#options);
    const movedRoutes =
      this.#moved?.routes.filter((route) => !this.#moved!.internalRoutes?.includes(route)) ?? [];
    const wireTables = await this.#blaming(frontends()[0], () => readWireTables(frontends(), movedRoutes));
    const app = this.#bridge.createApp(
      wireTables,
      resolveConfig({ callTimeout: this.#options.callTimeout }).callTimeout,
    );
    if (this.#options.redis !== undefined) app.onNodes(({ joined, left }) => this.#onNodes(joined, left));
    this.daemon = await (this.#serving = serve(app, this.#daemonOptions(frontends().length)));
    try {
      if (this.#options.redis === undefined) this.#addServers(this.project.servers);
      await this.#each((server) => server.afterStart());
      for (const { frontend, url, options } of ports) {
        await this.#blaming(frontend, async () =>
          this.#bridge.open(await this.daemon.listen(url, options), frontend),
        );
      }
      await this.#each((server) => server.lifecycle.afterStartup());
      if (this.#options.redis === undefined) await this.#master?.release();
      else setTimeout(() => void this.#master?.release(), OTHERS_START_MS).unref();
      this.#stage = 'up';
      for (const { id, type } of this.#servers)
        this.log.info({ server: id, type, urls: this.#bridge.urlsOf(id) }, 'Started');
      await this.#checkAllUp();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  urlsOf(id: string): string[] {
    return this.#bridge.urlsOf(id);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#stop());
  }

  /** The daemon stops last, since a session's end and a component's stop still call other servers. */
  async #stop(): Promise<void> {
    const end = performance.now() + this.#drainTimeout;
    const timeLeft = () => end - performance.now();
    const settled = () => finishesWithin(Math.min(SETTLE_MS, timeLeft() / 3), this.post.activity.idle());
    this.#bridge.takes = 'messages';
    await Promise.all(this.#servers.map((server) => server.lifecycle.beforeShutdown(timeLeft)));
    this.#bridge.takes = 'nothing';
    await settled();
    this.#bridge.closeSessions();
    await settled();
    await Promise.all(this.#servers.map((server) => server.lifecycle.stop(timeLeft)));
    await Promise.all([this.daemon.close(), this.#master?.stop()]);
  }

  #checkOneProcess(): void {
    const { servers } = this.project;
    if (servers.some(({ args }) => args))
      this.notice(
        '"args" in servers.json is ignored in one process; give Node its flags through NODE_OPTIONS',
      );
    if (new Set(servers.flatMap(({ host }) => host ?? [])).size > 1)
      this.notice(
        'servers.json names several hosts, and all of its servers run here; "pomelod start" with --redis keeps them apart',
      );
  }

  #daemonOptions(frontends: number): ServeOptions {
    const options = this.#options;
    return {
      // pomelo lets a page from anywhere connect, and has no limit but a frontend's own.
      origins: '*',
      maxClients: resolveConfig({}).maxClients * Math.max(frontends, 1),
      ...options,
      listen: 'none',
      isReady: () => this.#stage !== 'starting' && !this.#closing,
      ...(options.redis !== undefined && { role: this.#servers[0]!.type, stickySessions: true }),
    };
  }

  async #onNodes(joined: NodeInfo[], left: NodeInfo[]): Promise<void> {
    const gone = left.map(({ id }) => id);
    for (const { app, rpc } of this.#servers) {
      rpc.abandon(gone);
      app.removeServers(gone.filter((id) => app.getServerById(id)));
    }
    this.#master?.tell({ left: gone });
    const { base, env, servers } = this.project;
    const isListed = (node: NodeInfo) => servers.some(({ id }) => id === node.id);
    // A server may have been added to the file since this one started.
    const listed = joined.every(isListed) ? servers : readProject(base, env).servers;
    this.#addServers(listed.filter(({ id }) => joined.some((node) => node.id === id)));
    await this.#checkAllUp();
  }

  #addServers(entries: readonly ServerInfo[]): void {
    const running = () => entries.map((entry) => asRunning(entry, this.project));
    this.#master?.tell({ joined: running() });
    for (const { app } of this.#servers) app.addServers(running());
  }

  async #checkAllUp(): Promise<void> {
    const { app } = this.#servers[0]!;
    if (this.#stage !== 'up' || !this.project.servers.every(({ id }) => app.getServerById(id))) return;
    this.#stage = 'allUp';
    void this.#master?.release();
    this.#master?.tell({ allStarted: true });
    await this.#each((server) => server.lifecycle.afterStartAll());
  }

  async #each(step: (server: GameServer) => unknown): Promise<void> {
    await Promise.all(this.#servers.map((server) => this.#blaming(server, () => step(server))));
  }

  async #blaming<Result>(server: GameServer | undefined, work: () => Result): Promise<Awaited<Result>> {
    try {
      return await work();
    } catch (cause) {
      throw new SetupError(`${server?.id} cannot start: ${explainFailure(cause, this.project)}`, { cause });
    }
  }
}

function chooseServers({ servers }: Project, { redis, id, role }: ServeOptions): readonly ServerInfo[] {
  if (role !== undefined)
    throw new SetupError("--role is not for a game-server: each server's type is its role");
  if (redis === undefined && id === undefined) return servers;
  if (redis === undefined)
    throw new SetupError('--id needs --redis, through which that server finds the others');
  const chosen = servers.filter((server) => server.id === id);
  if (chosen.length > 0) return chosen;
  const ids = servers.map((server) => server.id).join(', ');
  throw new SetupError(
    `With --redis, a process runs one server: "pomelod start" runs them all, or --id names one of ${ids}`,
  );
}
