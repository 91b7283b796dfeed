import { type Bag, type Callback, isThenable } from '../callbacks.js';
import { errorFields } from '../error-fields.js';
import { type Members, loadMembers, methodOf } from '../loading/folders.js';
import type { Message } from '../server/dispatcher.js';
import type { GameServer } from '../server/game-server.js';
import type { Connector } from '../sessions/connector.js';
import { type RpcMessage, nameOf } from './client.js';

/** The framework's own remotes, which plugins call by these names. */
export const SYSTEM_REMOTES = {
  msgRemote: ['forwardMessage'],
  channelRemote: ['pushMessage', 'broadcast'],
  sessionRemote: [
    ...['bind', 'unbind', 'push', 'pushAll', 'kickBySid', 'kickByUid'],
    ...['getBackendSessionBySid', 'getBackendSessionsByUid'],
  ],
} as const;

function frontendRemotes(connector: Connector): [string, Bag][] {
  const { sessions } = connector;
  const channelRemote = {
    pushMessage(route: string, message: unknown, uids: unknown[], _options: unknown, done: Callback) {
      const missing = uids.filter((uid) => !sessions.getByUid(uid));
      const found = uids.flatMap((uid) => sessions.getByUid(uid) ?? []);
      connector.push(found, route, message, (error: unknown) => done(error, missing));
    },
    broadcast: (route: string, message: unknown, options: Bag | null, done: Callback) =>
      connector.broadcast(route, message, options, done),
  };
  const sessionRemote = {
    ...{ bind: sessions.bind.bind(sessions), unbind: sessions.unbind.bind(sessions) },
    ...{ push: sessions.import.bind(sessions), pushAll: sessions.importAll.bind(sessions) },
    ...{ kickBySid: sessions.kickBySessionId.bind(sessions), kickByUid: sessions.kick.bind(sessions) },
    getBackendSessionBySid: (id: number, done: Callback) =>
      done(null, sessions.get(id)?.toFrontendSession().export()),
    getBackendSessionsByUid: (uid: unknown, done: Callback) =>
      done(
        null,
        sessions.getByUid(uid)?.map((session) => session.toFrontendSession().export()),
      ),
  };
  return Object.entries({ channelRemote, sessionRemote });
}

/** Runs the calls that reach a server. */
export class Remotes {
  members: Members;
  readonly #system: Members;
  readonly #server: GameServer;

  constructor(server: GameServer) {
    const { connector, backendSessions, isPinus } = server;
    const { activity } = server.host.post;
    const forwardMessage = (message: Message, session: Bag, done: Callback) => {
      let isAwaited = Boolean(message.id);
      if (isAwaited) activity.begin();
      server.dispatcher.handle(message, backendSessions.create(session), (error, response) => {
        // pinus drops an error that comes with a response.
        done(isPinus && response ? null : error, response);
        if (isAwaited) activity.end();
        isAwaited = false;
      });
    };
    this.#server = server;
    this.members = loadMembers(server, 'remote');
    this.#system = new Map(connector ? frontendRemotes(connector) : [['msgRemote', { forwardMessage }]]);
    if (connector) Object.assign(server.channels, { channelRemote: this.#system.get('channelRemote') });
  }

  reload(): void {
    this.members = loadMembers(this.#server, 'remote', { isAnew: true });
  }

  /** `done` gets all that a remote gives its callback, as it was given. */
  run(message: RpcMessage, done: Callback): void {
    const isSystem = message.namespace === 'sys';
    const returnsResult = this.#server.isPinus && !isSystem;
    const remote = (isSystem ? this.#system : this.members).get(message.service);
    const method = methodOf(remote, message.method);
    const fail = (err: unknown) => {
      this.#server.warnings.warn({ ...errorFields(err), remote: nameOf(message) }, 'A remote failed');
      done(err);
    };
    try {
      if (!method) return fail(new Error(`${this.#server.id} has no remote ${nameOf(message)}`));
      const outcome = returnsResult
        ? method.call(remote, ...message.args)
        : method.call(remote, ...message.args, done);
      if (isThenable(outcome)) outcome.then(returnsResult ? (result) => done(null, result) : undefined, fail);
      else if (returnsResult) done(null, outcome);
    } catch (error) {
      fail(error);
    }
  }
}
