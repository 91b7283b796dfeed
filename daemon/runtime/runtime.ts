import { type RpcError, limitError } from '../../protocol/errors.js';
import type { Referral } from '../../protocol/handshake.js';
import { Blocker } from '../access/blocker.js';
import type { NodeInfo } from '../api/node.js';
import type { BuiltInHost } from '../app/built-in.js';
import { CallContext, type Scope } from '../app/call-context.js';
import type { CompiledApp } from '../app/compile.js';
import { Messenger } from '../app/messaging.js';
import { runAsCall } from '../app/run-as-call.js';
import { Clock } from '../base/clock.js';
import { shuttingDown } from '../base/common-errors.js';
import { ClientWarnings, type Logger } from '../base/log.js';
import { Meter } from '../base/meter.js';
import { randomId } from '../base/tokens.js';
import { TransactionTracker } from '../base/transactions.js';
import type { Routes } from '../calls/routes.js';
import { Runner } from '../calls/runner.js';
import { ChannelRequests } from '../channels/channel-requests.js';
import { Channels } from '../channels/channels.js';
import { Presence } from '../channels/presence/presence.js';
import { Cluster } from '../cluster/cluster.js';
import type { Config } from '../config/config.js';
import { ChannelListeners } from '../delivery/channel-listeners.js';
import { MemberIndex } from '../delivery/member-index.js';
import { Relay } from '../delivery/relay.js';
import type { Dialects, StockTerms } from '../encoding/dialects.js';
import type { Engine } from '../engine/engine.js';
import { Nodes } from '../engine/nodes.js';
import { Rooms } from '../rooms/rooms.js';
import type { StaysSnapshot } from '../rooms/stays.js';
import { RealTicker, type Ticker } from '../rooms/ticker.js';
import { type ServiceHost, Services } from '../services/services.js';
import { Handshaker } from '../session/handshaker.js';
import { Hooks } from '../session/hooks.js';
import { Sessions } from '../session/sessions.js';
import { PendingSockets } from '../transport/pending-sockets.js';
import { Transports } from '../transport/transports.js';
import { admissionFor, sessionListenerFor } from './session-events.js';

/** One daemon's parts, wired together: transport, session, app, channels, and the other nodes. */
export class Runtime implements BuiltInHost {
  readonly config: Config;
  readonly log: Logger;
  readonly engine: Engine;
  readonly warnings: ClientWarnings;
  readonly clock: Clock;
  readonly meter: Meter | undefined;
  readonly routes: Routes;
  readonly dialects: Dialects;
  readonly runner: Runner;
  readonly messenger: Messenger;
  readonly hooks: Hooks;
  readonly transactions: TransactionTracker;
  readonly services: Services;
  readonly sessions: Sessions;
  readonly memberIndex: MemberIndex;
  readonly listeners: ChannelListeners;
  readonly relay: Relay;
  readonly channels: Channels;
  readonly channelRequests: ChannelRequests;
  readonly nodes: Nodes;
  readonly cluster: Cluster | undefined;
  readonly blocker: Blocker;
  readonly transports: Transports;
  readonly stockTerms = new Map<number, StockTerms>();
  /** Where clients reach this node, once it listens. */
  publicUrls: readonly string[] = [];
  draining = false;
  /** The version of the app that runs now. */
  app: CompiledApp;
  /** Not set until something asks for a room, so that an app without rooms pays nothing. */
  startedRooms: Rooms | undefined;
  /** A test's own time for rooms. */
  ticker: Ticker | undefined;
  readonly #id: string;
  #keyedRoutes: string[];

  /** Each part is made after those that it is given. It reaches a later part only through a function. */
  constructor(
    app: CompiledApp,
    config: Config,
    log: Logger,
    engine: Engine,
    forServices: Pick<ServiceHost, 'config' | 'replacements'>,
  ) {
    this.app = app;
    this.config = config;
    this.log = log;
    this.engine = engine;
    this.#keyedRoutes = app.routes.keyed;
    this.#id = config.id ?? `${config.role?.[0] ?? 'node'}-${randomId().slice(0, 6)}`;
    const { maxSessionBytes, heartbeat, handshakeTimeout, resumeWindow, maxLoopLag } = config;
    const { self } = this;
    const daemonContext = () => this.messenger.contextFor(undefined);

    const routes = (this.routes = app.routes);
    const dialects = (this.dialects = app.dialects);
    const warnings = (this.warnings = new ClientWarnings(log));
    const meter = (this.meter = config.admin === undefined && !engine.bus ? undefined : new Meter());
    const clock = (this.clock = new Clock([heartbeat, handshakeTimeout, resumeWindow], maxLoopLag));
    const transactions = (this.transactions = new TransactionTracker(log));
    const nodes = (this.nodes = new Nodes(engine));
    const services = (this.services = new Services(app.services, {
      ...forServices,
      log,
      transactions,
      sharedKeys: engine.bus?.keys,
      roles: config.role,
      context: daemonContext,
    }));

    const runner = (this.runner = new Runner({
      log,
      meter,
      transactions,
      contextFor: (call) => new CallContext(call, scope),
    }));
    const hooks = (this.hooks = new Hooks(app.hooks, config, transactions, warnings, (session) =>
      this.messenger.contextFor(session),
    ));
    const { unavailable } = this;
    const listener = sessionListenerFor(this, {
      config,
      routes,
      dialects,
      runner,
      log,
      meter,
      warnings,
      unavailable,
    });
    const sessions = (this.sessions = new Sessions(
      config,
      clock,
      dialects,
      warnings,
      transactions,
      listener,
    ));

    const memberIndex = (this.memberIndex = new MemberIndex(
      engine,
      config.maxPendingBytes,
      (hook, name, session) => this.channels.runHook(hook, name, session),
    ));
    this.listeners = new ChannelListeners(engine, warnings);
    const relay = (this.relay = new Relay({ engine, sessions, memberIndex }, this.listeners, warnings));
    const channels = (this.channels = new Channels(app.rules, {
      engine,
      relay,
      memberIndex,
      dialects,
      hooks,
      transactions,
    }));
    this.channelRequests = new ChannelRequests(channels, config, (session, work) =>
      runAsCall(runner, routes.all.get('sys.subscribe')!, session, work),
    );

    const remote = { relay, warnings, dialects, log, transactions, maxSessionBytes };
    this.cluster =
      engine.bus &&
      new Cluster({
        ...remote,
        config,
        engine,
        bus: engine.bus,
        clock,
        sessions,
        memberIndex,
        hooks,
        routes,
        runner,
        self,
        pickers: app.pickers,
        restoreRooms: (session, snapshot) => this.rooms.onArrival(session, snapshot as StaysSnapshot),
        overloaded: this.overloaded,
      });
    runner.forwarder = this.cluster?.outbound;

    const pendingSockets = new PendingSockets(config, clock);
    const blocker = (this.blocker = new Blocker({
      config,
      log,
      engine,
      sessions,
      pendingSockets,
      transactions,
      sources: () => this.app.blockSources,
      context: daemonContext,
    }));
    const handshaker = new Handshaker({
      config,
      clock,
      meter,
      warnings,
      sessions,
      admission: admissionFor(this),
      keyedRoutes: () => this.#keyedRoutes,
      stockTerms: this.stockTerms,
      onHandshakeOver: (link) => pendingSockets.release(link),
    });
    this.transports = new Transports({
      config,
      pendingSockets,
      warnings,
      meter,
      onLink: (link) => handshaker.connect(link),
      blockRuleFor: blocker.ruleFor,
    });

    this.messenger = new Messenger({
      ...remote,
      routes,
      runner,
      sessions,
      channels,
      nodes,
      services,
      blocker,
      self,
      rooms: () => this.rooms,
    });
    const scope: Scope = { log, services, messenger: this.messenger };
    this.#offerPresence();
  }

  get rooms(): Rooms {
    if (this.startedRooms) return this.startedRooms;
    const { config, clock, log, warnings, dialects, transactions, engine, cluster, relay, self } = this;
    const forSessions = {
      relay,
      warnings,
      dialects,
      log,
      transactions,
      maxSessionBytes: config.maxSessionBytes,
    };
    return (this.startedRooms = new Rooms({
      ...{ config, clock, warnings, dialects, transactions },
      cluster: cluster && {
        ...forSessions,
        engine,
        bus: engine.bus!,
        peers: cluster.peers,
        outbound: cluster.outbound,
        self,
      },
      isMoving: () => this.draining && this.movesSessions,
      ticker: this.ticker ?? new RealTicker(),
      kinds: () => this.app.roomKinds,
      contextFor: (session) => this.messenger.contextFor(session),
    }));
  }

  /** In a cluster, other nodes may place a room here before any client of this one has asked for one. */
  async offerRooms(): Promise<void> {
    if (this.cluster && this.app.roomKinds.size > 0) await this.rooms.cluster!.keeper.renew();
  }

  get movesSessions(): boolean {
    return this.cluster !== undefined && !this.config.stickySessions;
  }

  readonly self = (): NodeInfo => ({
    id: this.#id,
    roles: this.config.role ?? this.app.roles,
    urls: this.publicUrls,
    clients: this.sessions.size,
    draining: this.draining,
  });

  readonly overloaded = (): RpcError | undefined =>
    this.clock.overloaded
      ? limitError('UNAVAILABLE', 'The daemon is overloaded', 'maxLoopLag', this.config.maxLoopLag)
      : undefined;

  readonly unavailable = (isNotify: boolean, canResume: boolean): RpcError | undefined => {
    // A session that will go on elsewhere is served until its turn to move.
    if (this.draining && !(canResume && this.movesSessions && this.engine.connected)) return shuttingDown();
    return isNotify ? undefined : this.overloaded();
  };

  refer(): Referral {
    return this.nodes.refer();
  }

  /** Switches in one step, so that no call sees a mix of both versions. */
  switchTo(app: CompiledApp): void {
    this.app = app;
    this.routes.replaceWith(app.routes);
    this.#keyedRoutes = app.routes.keyed;
    this.dialects.replaceWith(app.dialects);
    this.hooks.replaceWith(app.hooks);
    this.channels.rules = app.rules;
    this.#offerPresence();
    this.channels.presence?.onReload();
    this.startedRooms?.host.reload(app.roomKinds);
    void this.offerRooms();
    this.cluster?.onReload(app.pickers);
    // A claim that is under way has told another node which dialects this one has.
    if (!this.cluster?.transfers.activity.count)
      this.dialects.keepOnly([...this.sessions.all()].map(({ dialect }) => dialect));
  }

  #offerPresence(): void {
    const { config, clock, channels, sessions, warnings, messenger } = this;
    if (!channels.rules.hasPresence) return;
    channels.presence ??= new Presence({
      ...{ config, clock, channels, sessions, warnings },
      permissions: this.channelRequests.permissions,
      contextFor: (session) => messenger.contextFor(session),
    });
  }
}
