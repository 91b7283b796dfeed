import { join } from 'node:path';
import { isObject } from '../../../protocol/json.js';
import { ClientWarnings, type Logger } from '../../base/log.js';
import { type Bag, invokeCallback, isFunction, waitFor } from '../callbacks.js';
import type { SharedBuiltIns } from '../loading/built-ins.js';
import { Container } from '../loading/container.js';
import { Modules } from '../loading/modules.js';
import { CONSTANTS, KEYWORDS } from '../packages/constants.js';
import { createStandIns } from '../packages/packages.js';
import { type Project, type ServerInfo, asRunning, findConfig, isFrontend, listServers } from '../project.js';
import { RpcClient } from '../rpc/client.js';
import type { Post } from '../rpc/post.js';
import { Proxies } from '../rpc/proxies.js';
import { Remotes } from '../rpc/remotes.js';
import { BackendSessionService } from '../sessions/backend-sessions.js';
import { Connector, type ConnectorHost } from '../sessions/connector.js';
import { Application } from './application.js';
import { ChannelService } from './channels.js';
import { createComponents } from './components.js';
import { Crons } from './crons.js';
import { Dispatcher } from './dispatcher.js';
import { Lifecycle } from './lifecycle.js';
import { Scheduler } from './scheduler.js';
import { checkSettings } from './settings.js';
import { TaskQueues } from './task-queues.js';

/** What the servers of one process share. */
export interface ServerHost extends ConnectorHost {
  readonly project: Project;
  readonly log: Logger;
  readonly post: Post;
  readonly builtIns?: SharedBuiltIns;
  /** Warns once, however many servers say the same. */
  notice(text: string): void;
  /** The game has shown that it has code for the master. */
  wantMaster(): void;
  requestStop(): void;
}

/** One server of servers.json, or the master: its modules, its app and its services. */
export class GameServer {
  readonly host: ServerHost;
  readonly project: Project;
  readonly info: ServerInfo;
  readonly id: string;
  readonly type: string;
  /** As in pomelo, the master has no services and takes no calls. */
  readonly isMaster: boolean;
  readonly log: Logger;
  readonly warnings: ClientWarnings;
  readonly modules: Modules;
  readonly container = new Container();
  /** pinus games change these, to move their config files. */
  readonly constants = structuredClone(CONSTANTS);
  readonly lifecycle = new Lifecycle(this);
  readonly scheduler: Scheduler;
  readonly tasks: TaskQueues;
  /** The handlers by their type and name. Games that reload their own code replace entries. */
  readonly handlerMap: Record<string, Record<string, Bag> | undefined> = {};
  /** The code of each route, and the route of each code. */
  readonly dictionary = { dict: {}, abbrs: {} };
  /** Whether its app came from pinus, whose handlers, remotes and filters have other forms than pomelo's. */
  isPinus = false;
  // These exist from `createApp()`, `app.start()` and `start()` on.
  app!: Application;
  rpc!: RpcClient;
  proxies: Proxies | undefined;
  channels!: ChannelService;
  backendSessions!: BackendSessionService;
  connector: Connector | undefined;
  remotes!: Remotes;
  dispatcher!: Dispatcher;
  crons: Crons | undefined;
  #onStartRequest: (() => void) | undefined;

  constructor(entry: ServerInfo, host: ServerHost, isMaster = false) {
    const { project, builtIns } = host;
    this.host = host;
    this.project = project;
    this.info = isMaster ? entry : asRunning(entry, project);
    this.id = this.info.id;
    this.type = entry.serverType;
    this.isMaster = isMaster;
    this.log = host.log.child({ server: this.id });
    this.warnings = new ClientWarnings(this.log);
    this.scheduler = new Scheduler(this.log);
    this.tasks = new TaskQueues(this.log);
    const args = Object.entries({ env: project.env, ...(isMaster ? { type: 'all' } : entry) });
    this.modules = new Modules(project.sources, {
      standIns: createStandIns(this),
      argv: [process.execPath, project.entry, ...args.map((pair) => pair.join('='))],
      builtIns,
      notice: (text) => host.notice(text),
    });
  }

  get hasApp(): boolean {
    return this.app !== undefined;
  }

  /** Whether app.js has called `app.start()`. */
  get isStarting(): boolean {
    return this.app?.startTime !== undefined;
  }

  /** A setting such as `connectorConfig`. */
  config(name: string): Bag {
    const value = this.app.get(name);
    return isObject(value) ? value : {};
  }

  findConfig(path: string) {
    return findConfig(this.modules, this.app.getBase(), this.project.env, path);
  }

  notice(text: string): void {
    this.host.notice(text);
  }

  createApp(isPinus: boolean, base = this.project.base): Application {
    const { modules, project } = this;
    const { FILEPATH } = this.constants;
    const app = new Application(this, base);
    this.app = app;
    this.isPinus = isPinus;
    const config = findConfig(modules, project.base, project.env, 'config/servers')!;
    const named = this.findConfig(FILEPATH.SERVER)?.file ?? config.file;
    if (named !== config.file && FILEPATH.SERVER !== CONSTANTS.FILEPATH.SERVER)
      this.notice('FILEPATH.SERVER is ignored: the servers are read from config/servers, before app.js runs');
    const servers = config.read();
    const listed = listServers(servers, 'servers.json', project.env);
    app.set('servers', servers);
    app.set(KEYWORDS.SERVER_MAP, Object.fromEntries(listed.map((server) => [server.id, server])));
    app.set('master', this.findConfig(FILEPATH.MASTER)?.read(), true);
    const file = modules.find(join(base, FILEPATH.SERVER_DIR, this.type, FILEPATH.LIFECYCLE));
    const exported = file === undefined ? undefined : (modules.load(file) as Bag);
    const lifecycle = isFunction(exported?.default) ? (exported.default(app) as Bag) : exported;
    if (lifecycle && isPinus) app.usedPlugins.push(lifecycle);
    else if (lifecycle) app.lifecycleCbs = lifecycle;
    this.lifecycle.enter('made');
    return app;
  }

  /** Runs app.js, and resolves once that has called `app.start()`, which it may do later. */
  async load(): Promise<void> {
    const requested = new Promise<void>((resolve) => (this.#onStartRequest = resolve));
    this.modules.load(this.project.entry);
    await waitFor('app.start()', requested, this.log);
  }

  /** The lines of app.js after `app.start()` already find the services. */
  requestStart(done: unknown): void {
    const { app } = this;
    if (!this.#onStartRequest) return invokeCallback(done, new Error('The app has started already'));
    this.lifecycle.onStarted = done;
    app.startTime = Date.now();
    if (!this.isMaster) this.#addServices();
    for (const [name, component] of Object.entries(createComponents(this)))
      app.components[name] ??= component;
    this.#onStartRequest();
    this.#onStartRequest = undefined;
  }

  /** Does all that must happen before other servers can reach this one. */
  async start(): Promise<void> {
    checkSettings(this);
    await this.lifecycle.start();
    await waitFor('the channel store', this.channels.restore(), this.log);
    this.rpc.start();
    this.remotes = new Remotes(this);
    this.dispatcher = new Dispatcher(this);
    this.crons = new Crons(this);
  }

  async afterStart(): Promise<void> {
    await this.lifecycle.afterStart();
    this.crons!.start();
  }

  #addServices(): void {
    const { app } = this;
    this.rpc = new RpcClient(this);
    this.channels = new ChannelService(this);
    this.backendSessions = new BackendSessionService(this);
    this.connector = isFrontend(this.info) ? new Connector(this) : undefined;
    const rpcInvoke = this.rpc.invoke.bind(this.rpc);
    const services = {
      ...{ channelService: this.channels, sessionService: this.connector?.sessions, rpcInvoke },
      ...{ backendSessionService: this.backendSessions, localSessionService: this.backendSessions },
    };
    for (const [name, service] of Object.entries(services)) if (service) app.set(name, service, true);
    const { rpc, sysrpc } = (this.proxies = new Proxies(this));
    Object.assign(app, { rpc, sysrpc });
  }
}
