import { readdirSync, watch } from 'node:fs';
import { join } from 'node:path';
import { getOwn, setOwn } from '../../../protocol/json.js';
import { type Bag, type GameFunction, isFunction, promised } from '../callbacks.js';
import { methodNames } from '../loading/folders.js';
import { EVENTS, KEYWORDS } from '../packages/constants.js';
import { withInnerParts } from '../packages/inner-parts.js';
import { forEnvironment } from '../project.js';
import type { GameServer } from './game-server.js';
import { ServerLists } from './server-lists.js';
import { type Steps, runTransaction } from './transaction.js';

type Class = new (...args: unknown[]) => Bag;

/** The `app` of game code. Its names and their meaning are pomelo's and pinus's. */
export class Application extends ServerLists {
  readonly settings: Bag = { [KEYWORDS.MODULE]: {} };
  /** The game's own components, in order. */
  readonly loaded: Bag[] = [];
  readonly components: Record<string, object> = {};
  /** pomelo's lifecycle file. */
  lifecycleCbs: Bag = {};
  /** pinus's lifecycle file and plugins. */
  readonly usedPlugins: Bag[] = [];
  readonly #server: GameServer;

  constructor(server: GameServer, base: string) {
    super();
    const { id, type, info, project } = server;
    this.#server = server;
    const identity = { serverId: id, serverType: type, curServer: info, mode: 'clusters', type: 'all' };
    for (const [name, value] of Object.entries({ ...identity, base, env: project.env, main: project.entry }))
      this.set(name, value, true);
  }

  set(name: string, ...[value, attach]: unknown[]): unknown {
    if (arguments.length === 1 && !this.#server.isPinus) return this.get(name);
    setOwn(this.settings, name, value);
    if (attach) this[name] = value;
    return this;
  }

  get(name: string): unknown {
    return getOwn(this.settings, name);
  }

  enable(name: string): unknown {
    return this.set(name, true);
  }

  disable(name: string): unknown {
    return this.set(name, false);
  }

  enabled(name: string): boolean {
    return Boolean(this.get(name));
  }

  disabled(name: string): boolean {
    return !this.get(name);
  }

  configure(...args: unknown[]): this {
    const run = args.pop() as GameFunction;
    const [envs = 'all', types = 'all'] = args as string[];
    const names = (list: string, name: unknown) =>
      list === 'all' ||
      String(list)
        .split('|')
        .includes(name as string);
    if (!names(envs, this.get('env'))) return this;
    if (types !== 'all' && names(types, 'master')) this.#server.host.wantMaster();
    if (names(types, this.get('serverType'))) run.call(this);
    return this;
  }

  aconfigure(...args: unknown[]): Promise<unknown> {
    return promised((done) => this.configure(...args, done));
  }

  require(path: string): unknown {
    return this.#server.modules.require(join(this.getBase(), path));
  }

  loadConfig(name: string, path: string): void {
    this.set(name, forEnvironment(this.#server.modules.require(path), this.#server.project.env));
  }

  loadConfigBaseApp(name: string, path: string, follows = false): void {
    const { log, modules } = this.#server;
    const config = this.#server.findConfig(path);
    if (!config) return log.error({ path }, 'There is no such config file');
    this.set(name, config.read());
    if (!follows) return;
    watch(config.file, { persistent: false }, () => {
      try {
        modules.loadAnew(config.file);
        this.set(name, config.read());
      } catch (err) {
        log.warn({ err, path }, 'A config file changed, and cannot be read; its old content stays');
      }
    });
  }

  clearRequireCache(file: string): void {
    delete this.#server.modules.cache[file];
  }

  _checkCanRequire(path: string): string | null {
    return this.#server.modules.find(path) ?? null;
  }

  /** This does nothing, because the daemon's options decide how it logs. */
  configureLogger(): void {}

  registerAdmin(): void {
    this.#server.notice('Admin modules do not run; --admin serves a console and metrics');
  }

  route(serverType: string, pick: unknown): this {
    return this.set(KEYWORDS.ROUTE, { ...(this.get(KEYWORDS.ROUTE) as Bag), [serverType]: pick }) as this;
  }

  before(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.BEFORE_FILTER);
  }

  after(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.AFTER_FILTER);
  }

  filter(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.BEFORE_FILTER, KEYWORDS.AFTER_FILTER);
  }

  globalBefore(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.GLOBAL_BEFORE_FILTER);
  }

  globalAfter(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.GLOBAL_AFTER_FILTER);
  }

  globalFilter(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.GLOBAL_BEFORE_FILTER, KEYWORDS.GLOBAL_AFTER_FILTER);
  }

  rpcBefore(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.RPC_BEFORE_FILTER);
  }

  rpcAfter(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.RPC_AFTER_FILTER);
  }

  rpcFilter(filter: unknown): void {
    this.#addFilter(filter, KEYWORDS.RPC_BEFORE_FILTER, KEYWORDS.RPC_AFTER_FILTER);
  }

  load(...args: unknown[]): unknown {
    const { isPinus, log } = this.#server;
    const [given, made, options] = typeof args[0] === 'string' ? args : [undefined, ...args];
    let component = made as Bag;
    if (isFunction(made))
      component = isPinus ? new (made as unknown as Class)(this, options) : (made(this, options) as Bag);
    const name = given ?? ((!isPinus && (made as Bag).name) || component.name);
    if (typeof name === 'string' && name !== '') {
      if (Object.hasOwn(this.components, name))
        return log.warn({ name }, 'A second component of this name is left out');
      setOwn(this.components, name, component);
    }
    this.loaded.push(component);
    return isPinus ? component : this;
  }

  /** pomelo's plugins name folders, and pinus's list classes. */
  use(plugin: Bag, options: Bag = {}): void {
    if (this.#server.isPinus) {
      for (const component of (plugin.components ?? []) as Class[]) this.load(component, options);
      for (const Listener of (plugin.events ?? []) as Class[]) this.loadEvent(Listener, options);
      this.usedPlugins.push(plugin);
      return;
    }
    const modulesIn = (folder: unknown) =>
      (typeof folder === 'string' ? readdirSync(folder) : [])
        .filter((name) => name.endsWith('.js'))
        .map(
          (name) => [name.slice(0, -3), this.#server.modules.require(join(folder as string, name))] as const,
        );
    for (const [name, component] of modulesIn(plugin.components)) this.load(component, options[name] ?? {});
    for (const [, Listener] of modulesIn(plugin.events)) this.loadEvent(Listener as Class, this);
  }

  /** Each method of the class listens to the event of its name. */
  loadEvent(Listener: Class, options: unknown): void {
    const listener = new Listener(options);
    for (const name of methodNames(listener))
      this.event.on(name, (listener[name] as GameFunction).bind(listener));
  }

  beforeStopHook(hook: unknown): void {
    this.set(KEYWORDS.BEFORE_STOP_HOOK, hook);
  }

  start(done?: unknown): void {
    this.#server.requestStart(done);
  }

  astart(): Promise<unknown> {
    return promised((done) => this.start(done));
  }

  stop(): void {
    this.#server.host.requestStop();
  }

  transaction(name: string, conditions: Steps, handlers: Steps, tries?: number): void {
    void runTransaction(conditions, handlers, tries || 1, this.#server.log.child({ transaction: name }));
  }

  addCrons(crons: unknown[] = []): void {
    this.event.emit(EVENTS.ADD_CRONS, crons);
  }

  removeCrons(crons: unknown[] = []): void {
    this.event.emit(EVENTS.REMOVE_CRONS, crons);
  }

  getBase(): string {
    return this.get('base') as string;
  }

  isMaster(): boolean {
    this.#server.host.wantMaster();
    return this.#server.isMaster;
  }

  #addFilter(filter: unknown, ...lists: string[]): void {
    for (const list of lists) this.set(list, [...((this.get(list) ?? []) as unknown[]), filter]);
  }
}

withInnerParts(Application.prototype, 'app', { methods: 'init afterStart', objects: 'clusterSeq' });
