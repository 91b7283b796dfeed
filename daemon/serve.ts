import { subscriptionProblem } from '../protocol/channel-names.js';
import type { ContractEntry } from '../protocol/contract.js';
import type { App } from './api/app.js';
import { createApp, definitionOf } from './api/create-app.js';
import type { Daemon } from './api/daemon.js';
import type { MembershipStore } from './api/definition.js';
import { checkStore, compileApp } from './app/compile.js';
import { shuttingDown } from './base/common-errors.js';
import { type Logger, createLogger } from './base/log.js';
import { safeLogger } from './base/safe-log.js';
import { SetupError } from './base/setup-error.js';
import { checkName } from './channels/channels.js';
import { type Config, resolveConfig } from './config/config.js';
import { openedFiles } from './config/opened-files.js';
import type { ServeOptions } from './config/options.js';
import type { Engine } from './engine/engine.js';
import { MemoryEngine } from './engine/memory-engine.js';
import { TICKER, type Ticker } from './rooms/ticker.js';
import { drain } from './runtime/drain.js';
import { Inspector } from './runtime/inspector.js';
import { openPort } from './runtime/ports.js';
import { Reloader } from './runtime/reloader.js';
import { Runtime } from './runtime/runtime.js';
import type { Siblings } from './runtime/siblings.js';
import { logUrls, start } from './runtime/start.js';
import { checkAppConfig } from './services/app-config.js';
import { formatAddress, parseListen } from './transport/addresses.js';
import { loadTlsOptions } from './transport/certificates.js';

const openBroker = () => createApp().channel('**', { subscribe: true, publish: true });

/** The engine is made before the services, so a store that is one is looked up on use. */
function storeIn(name: string, services: () => object): MembershipStore {
  const store = () => Reflect.get(services(), name) as MembershipStore;
  return {
    add: (channel, uid) => store().add(channel, uid),
    remove: (channel, uid) => store().remove(channel, uid),
    removeAll: (channel) => store().removeAll(channel),
    load: () => checkStore(store()).load(),
  };
}

async function createEngine(
  config: Config,
  store: MembershipStore | undefined,
  log: Logger,
): Promise<Engine> {
  const { redis } = config;
  if (redis === undefined) {
    if (config.role) throw new SetupError('The option role needs redis: alone, a daemon plays every role');
    if (config.redisShards?.length)
      throw new SetupError('The option redisShards needs redis, which is the first shard');
    return new MemoryEngine(config.maxHistoryBytes, store);
  }
  if (store) log.info("Redis keeps the channels' users, so the app's store is not used");
  const { RedisEngine } = await import('./engine/redis/redis-engine.js');
  return new RedisEngine({ ...config, redis }, log);
}

/**
 * Runs an app in this process, and resolves when it listens. Without an app, it is a broker on which clients may
 * use every channel.
 *
 * @example
 * const daemon = await serve(app, { listen: 'tcp://127.0.0.1:65000' });
 * process.once('SIGTERM', () => void daemon.close());
 */
export function serve<Services = unknown>(
  app?: App<ContractEntry, Services>,
  options: ServeOptions<NoInfer<Services>> = {},
): Promise<Daemon<Services>> {
  return serveBeside(undefined, app, options);
}

/** Does the work of `serve`, also for a worker that has `siblings`. */
export async function serveBeside<Services = unknown>(
  siblings: Siblings | undefined,
  app: App<ContractEntry, Services> | undefined,
  {
    logger,
    appConfig,
    isReady = () => true,
    services: replacements = {},
    ...options
  }: ServeOptions<NoInfer<Services>>,
): Promise<Daemon<Services>> {
  const config = resolveConfig(options);
  if (config.workers !== undefined)
    throw new SetupError(
      'The option workers is for the command "pomelod serve APP" alone; serve() runs one node, and "pomelod start" runs a pomelo game in many processes',
    );
  const log = logger ? safeLogger(logger) : createLogger(config.logLevel, config.logFormat);
  openedFiles.addMainProgram();
  const addresses = parseListen(config.listen);
  const publicUrls = config.publicUrl && parseListen(config.publicUrl, 'publicUrl').map(formatAddress);
  const compile = (version: App) => compileApp(definitionOf(version), config, log, () => runtime);
  const first = app ?? openBroker();
  const compiled = compile(first);
  const forServices = { config: checkAppConfig(appConfig, compiled.services.configSchemas), replacements };
  const store =
    typeof compiled.store === 'string' ? storeIn(compiled.store, () => services.all) : compiled.store;
  const engine = await createEngine(config, store, log);
  const runtime: Runtime = new Runtime(compiled, config, log, engine, forServices);
  runtime.ticker = (options as { [TICKER]?: Ticker })[TICKER];
  const { services } = runtime;
  const tls = addresses.some(({ secure }) => secure) ? await loadTlsOptions(config, log) : undefined;

  const reloader = new Reloader(runtime, first, { compile, appConfig, tls });
  const urls: string[] = [];
  let closing: Promise<void> | undefined;
  const {
    channel,
    pushToUsers,
    pushToSessions,
    kickUsers,
    broadcast,
    call,
    notify,
    nodes,
    blockList,
    rooms,
  } = runtime.messenger.contextFor(undefined);
  const daemon: Daemon<Services> = {
    urls,
    get adminUrl() {
      return admin?.url;
    },
    services: services.all as Services,
    ...{ channel, pushToUsers, pushToSessions, kickUsers, broadcast, call, notify, nodes, blockList, rooms },
    get node() {
      return runtime.self();
    },
    async listen(url, portOptions = {}) {
      const opened = await openPort(runtime, url, portOptions, (own) => reloader.tls(own));
      urls.push(opened);
      await engine.bus?.announce();
      return opened;
    },
    attach(server, { path } = {}) {
      if (closing) throw shuttingDown();
      runtime.transports.attach(server, path);
    },
    async subscribe<Data>(
      name: string,
      listener: (data: Data, channel: string) => unknown,
      options?: { onGap?: () => unknown },
    ) {
      checkName(subscriptionProblem(name));
      return runtime.listeners.add(name, (data, from) => listener(data as Data, from), options?.onGap);
    },
    reload: (next) => reloader.reload(next),
    close: () => (closing ??= drain(runtime, siblings).finally(stopWatching)),
  };

  const inspector = new Inspector(runtime, isReady);
  // Before the rest, so that the probes answer during a long start.
  const admin =
    config.admin === undefined
      ? undefined
      : await (
          await import('./admin/daemon-site.js')
        ).startAdmin({
          daemon,
          inspector,
          log,
          address: config.admin,
          token: config.adminToken,
          trustedProxies: config.trustedProxies,
          isWorker: siblings !== undefined,
        });
  function stopWatching(): void {
    admin?.close();
    inspector.stop();
  }
  await start(runtime, { addresses, publicUrls, tls, siblings }, urls).catch((error: unknown) => {
    stopWatching();
    throw error;
  });
  inspector.started = true;
  if (!siblings) logUrls(runtime, addresses, urls, app === undefined);
  return daemon;
}
