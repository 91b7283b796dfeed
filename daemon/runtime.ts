import { RpcError, limitError } from '../protocol/errors.js';
import { builtInMethods } from './app/built-in.js';
import type { Scope } from './app/call-context.js';
import { ClientInbox, type InboxParts } from './app/client-inbox.js';
import type { CallOptions, HookContext, Messaging } from './app/context.js';
import type { Definition } from './app/definition.js';
import { Hooks } from './app/hooks.js';
import { DaemonSession, callMethod } from './app/own-calls.js';
import { Routes } from './app/routes.js';
import { Runner } from './app/runner.js';
import { Schemas } from './app/schemas.js';
import { loadVocabulary } from './app/vocabulary.js';
import { Channels } from './channels/channels.js';
import { ClientAccess } from './channels/client-access.js';
import { Rules } from './channels/rules.js';
import { Clock } from './clock.js';
import type { Config } from './config/config.js';
import { MemoryEngine } from './engine/memory-engine.js';
import { ClientWarnings, type Logger } from './log.js';
import { Dialects } from './session/dialects.js';
import { Gate } from './session/gate.js';
import { type Session, toUid } from './session/session.js';
import { Sessions } from './session/sessions.js';
import { Lobby } from './transport/lobby.js';
import { Transports } from './transport/transports.js';

export const shuttingDown = () => new RpcError('UNAVAILABLE', 'The daemon is shutting down');

/** One daemon's parts, wired together: transport, session, app, channels. */
export class Runtime implements Scope, InboxParts {
  readonly config: Config;
  readonly log: Logger;
  readonly warnings: ClientWarnings;
  readonly clock: Clock;
  readonly routes: Routes;
  readonly runner = new Runner(this);
  readonly hooks: Hooks;
  readonly sessions: Sessions;
  readonly channels: Channels;
  readonly transports: Transports;
  draining = false;

  /** Throws a SetupError for a mistake in the app or the options. */
  constructor(definition: Definition, config: Config, log: Logger) {
    const clock = new Clock(
      [config.heartbeat, config.handshakeTimeout, config.resumeWindow],
      config.maxLoopLag,
    );
    const warnings = new ClientWarnings(log);
    const schemas = new Schemas();
    const builtIn = builtInMethods(
      definition,
      new ClientAccess(() => this.channels, config.maxSubscriptions),
    );
    const routes = new Routes({ definition, builtIn, schemas, callTimeout: config.callTimeout, log });
    const dialects = new Dialects(loadVocabulary(definition, routes, schemas), config.compress);
    const hooks = new Hooks(definition.hooks, config, (session) => this.#hookContext(session));
    const sessions = new Sessions(config, clock, dialects, warnings, {
      createInbox: (session) => new ClientInbox(session, this),
      onBind: (session, uid) => this.channels.onBind(session, uid),
      onUnbind: (session) => this.channels.onUnbind(session),
      onDrop: (session) => hooks.onDrop(session),
      onEnd: (session, farewell) => {
        this.channels.roster.forget(session);
        hooks.onClose(session, farewell);
      },
    });
    const engine = new MemoryEngine(config.maxHistoryBytes);
    clock.onTick(() => engine.sweep());
    const rules = new Rules(definition.channels, schemas);
    const lobby = new Lobby(config, clock);
    const gate = new Gate({
      ...{ config, clock, log, warnings, lobby, sessions },
      admission: {
        onConnect: (session, credentials) => hooks.onConnect(session, credentials),
        onResume: (session, credentials) => hooks.onResume(session, credentials),
        unavailable: () => this.unavailable(false),
      },
    });
    this.config = config;
    this.log = log;
    this.warnings = warnings;
    this.clock = clock;
    this.routes = routes;
    this.hooks = hooks;
    this.sessions = sessions;
    this.channels = new Channels({ rules, engine, sessions, hooks, log }, config.maxPendingBytes);
    this.transports = new Transports(config, lobby, warnings, (link) => gate.connect(link));
  }

  unavailable(isNotify: boolean): RpcError | undefined {
    if (this.draining) return shuttingDown();
    if (!this.clock.overloaded || isNotify) return undefined;
    return limitError('UNAVAILABLE', 'The daemon is overloaded', 'maxLoopLag', this.config.maxLoopLag);
  }

  readonly channel: Messaging['channel'] = (name) => this.channels.open(name);

  readonly pushToUsers: Messaging['pushToUsers'] = (uids, route, data) => {
    const push = this.sessions.dialects.createPush(route, data);
    for (const uid of new Set((typeof uids === 'object' ? [...uids] : [uids]).map(toUid))) {
      for (const session of this.sessions.ofUser(uid)) session.deliver(push);
    }
    return Promise.resolve();
  };

  readonly broadcast: Messaging['broadcast'] = (route, data, { bound = false, filter } = {}) => {
    const push = this.sessions.dialects.createPush(route, data);
    for (const session of this.sessions.all()) {
      if (session.welcomed && (!bound || session.uid !== undefined) && (!filter || filter(session)))
        session.deliver(push);
    }
    return Promise.resolve();
  };

  readonly call = this.#callerFor(undefined);

  callAs(
    session: Session | undefined,
    route: string,
    params?: unknown,
    options?: CallOptions,
  ): Promise<unknown> {
    return callMethod(
      this,
      session ?? new DaemonSession(this.config.maxSessionBytes),
      route,
      params,
      options,
    );
  }

  #callerFor(session: Session | undefined): Messaging['call'] {
    return <Result>(route: string, params?: unknown, options?: CallOptions) =>
      this.callAs(session, route, params, options) as Promise<Result>;
  }

  #hookContext(session: Session): HookContext {
    const { channel, pushToUsers, broadcast, log } = this;
    return {
      channel,
      pushToUsers,
      broadcast,
      call: this.#callerFor(session),
      get log() {
        return log.child({ session: session.id, uid: session.uid });
      },
    };
  }
}
