import { RpcError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { BlockList } from '../api/block-list.js';
import type { BroadcastOptions, CallOptions, HookContext, Messaging, NodeOutcome } from '../api/context.js';
import type { NodeInfo } from '../api/node.js';
import { type Session, toUid } from '../api/session.js';
import { isThenable } from '../base/async.js';
import { callMethod, copy } from '../calls/own-calls.js';
import type { Routes } from '../calls/routes.js';
import type { Runner } from '../calls/runner.js';
import type { Channels } from '../channels/channels.js';
import { EVERYONE, type Relay } from '../delivery/relay.js';
import { RemoteSession, type RemoteSessionParts } from '../delivery/remote-session.js';
import type { Push } from '../encoding/push.js';
import type { Topic } from '../engine/engine.js';
import type { Nodes } from '../engine/nodes.js';
import type { Rooms } from '../rooms/rooms.js';
import type { Services } from '../services/services.js';
import { ClientSession } from '../session/client-session.js';
import { DaemonSession } from '../session/daemon-session.js';
import type { SessionState } from '../session/session-data.js';
import type { Sessions } from '../session/sessions.js';

export interface MessagingParts extends RemoteSessionParts {
  readonly relay: Relay;
  readonly routes: Routes;
  readonly runner: Runner;
  readonly sessions: Sessions;
  readonly channels: Channels;
  readonly nodes: Nodes;
  readonly services: Services;
  readonly blocker: { readonly list: BlockList };
  self(): NodeInfo;
  rooms(): Rooms;
}

const usersIn = (uids: Iterable<string> | string): Topic[] =>
  [...new Set((typeof uids === 'object' ? [...uids] : [uids]).map(toUid))].map((name) => ({
    audience: 'user',
    name,
  }));

/** The app's ways to reach clients and methods. Its functions need no `this`, so contexts hand them out as they are. */
export class Messenger {
  readonly #parts: MessagingParts;
  readonly #warnedOf = new Set<'option' | 'session'>();

  constructor(parts: MessagingParts) {
    this.#parts = parts;
  }

  readonly channel: Messaging['channel'] = (name) => this.#parts.channels.open(name);

  readonly nodes: Messaging['nodes'] = (role) => this.#parts.nodes.list(role);

  get node(): NodeInfo {
    return this.#parts.self();
  }

  get blockList(): BlockList {
    return this.#parts.blocker.list;
  }

  readonly pushToUsers: Messaging['pushToUsers'] = (uids, route, data) => {
    const push = this.#parts.dialects.createPush(route, data);
    const { relay, transactions } = this.#parts;
    const users = usersIn(uids);
    transactions.hold(() => users.forEach((user) => relay.tell(user, { do: 'push', push })));
    return Promise.resolve();
  };

  readonly pushToSessions: Messaging['pushToSessions'] = (sessions, route, data) => {
    const { relay, dialects, transactions } = this.#parts;
    const push = dialects.createPush(route, data);
    const receivers = [...sessions];
    if (receivers.some((session) => typeof session?.id !== 'string'))
      this.#warnOnce(
        'session',
        route,
        'pushToSessions got something that is no session, so that one gets no push. Pass ctx.session, not its id',
      );
    transactions.hold(() => {
      for (const session of receivers) {
        if (session instanceof ClientSession) session.deliver(push);
        else relay.tell({ audience: 'session', name: session.id }, { do: 'push', push });
      }
    });
  };

  readonly kickUsers: Messaging['kickUsers'] = async (uids, reason = 'kick') => {
    const { relay, transactions } = this.#parts;
    const users = usersIn(uids);
    await transactions.whenCommitted(() =>
      Promise.all(users.map((user) => relay.ask(user, { do: 'kick', reason }))),
    );
  };

  readonly broadcast: Messaging['broadcast'] = (
    route,
    data,
    { bound = false, filter, ...others }: BroadcastOptions = {},
  ) => {
    for (const option of Object.keys(others))
      this.#warnOnce(
        'option',
        route,
        `broadcast() has no option ${quote(option)}, so it is ignored; its options are bound and filter`,
      );
    const { relay, dialects, transactions } = this.#parts;
    const push = dialects.createPush(route, data);
    if (filter) return transactions.whenCommitted(() => this.#pushFiltered(push, bound, filter));
    return Promise.resolve(transactions.hold(() => relay.tell(EVERYONE, { do: 'push', push, bound })));
  };

  #warnOnce(slip: 'option' | 'session', route: string, message: string): void {
    if (!this.#warnedOf.has(slip)) this.#parts.log.warn({ route }, message);
    this.#warnedOf.add(slip);
  }

  /** The filter cannot be sent to other nodes, so their sessions' data is fetched and filtered here. */
  #pushFiltered(push: Push, bound: boolean, filter: (session: Session) => unknown): Promise<void> {
    const { relay, sessions, warnings } = this.#parts;
    const undecided: Promise<unknown>[] = [];
    const send = ({ id }: Session) => relay.tell({ audience: 'session', name: id }, { do: 'push', push });
    const offer = (session: Session) => {
      const verdict = (!bound || session.uid !== undefined) && filter(session);
      // A promise would count as true, and the push would reach everyone.
      if (isThenable(verdict)) {
        const report = (err: unknown) => warnings.error({ err }, 'The filter of a broadcast failed');
        undecided.push(
          Promise.resolve(verdict)
            .then((passes) => passes && send(session))
            .catch(report),
        );
      } else if (verdict) send(session);
    };
    for (const session of sessions.all()) if (session.welcomed) offer(session);
    return relay.askOthers(EVERYONE, { do: 'describe' }).then(
      async (states) => {
        for (const state of states) offer(new RemoteSession(state as SessionState, this.#parts));
        await Promise.all(undecided);
      },
      (cause: unknown) => {
        const message = "The other nodes did not answer, so the push reached only this node's sessions";
        throw new RpcError('UNAVAILABLE', message, { ran: 'maybe', cause });
      },
    );
  }

  callFor(session: Session | undefined): Messaging['call'] {
    return ((route: string, params?: unknown, options?: CallOptions) =>
      this.#call(session, route, params, options)) as Messaging['call'];
  }

  roomsFor(session: Session | undefined): Messaging['rooms'] {
    return (kind) => this.#parts.rooms().handleFor(kind, this.callFor(session));
  }

  notifyFor(session: Session | undefined): Messaging['notify'] {
    const report = (err: unknown, route: string) =>
      this.#parts.warnings.warn({ err, route }, 'A notify by the app failed');
    const notify: Messaging['notify'] = (route, params, options) => {
      const { transactions } = this.#parts;
      if (transactions.current) {
        const asNow = copy(params);
        return transactions.afterCommit(() => notify(route, asNow, options));
      }
      this.#call(session, route, params, options).then(
        (outcomes) =>
          options?.to === '*' &&
          (outcomes as NodeOutcome[]).forEach(({ error }) => error && report(error, route)),
        (error: unknown) => report(error, route),
      );
    };
    return notify;
  }

  /** Makes the context of a hook. Without a session, it is the daemon's own context. */
  contextFor(session: Session | undefined): HookContext {
    const { channel, nodes, pushToUsers, pushToSessions, kickUsers, broadcast, blockList } = this;
    const parts = this.#parts;
    return {
      ...{ channel, nodes, pushToUsers, pushToSessions, kickUsers, broadcast, blockList },
      call: this.callFor(session),
      notify: this.notifyFor(session),
      rooms: this.roomsFor(session),
      get node() {
        return parts.self();
      },
      get services() {
        return parts.services.all;
      },
      get log() {
        return session ? parts.log.child({ session: session.id, uid: session.uid }) : parts.log;
      },
    };
  }

  #call(
    given: Session | undefined,
    route: string,
    params: unknown,
    options: CallOptions = {},
  ): Promise<unknown> {
    const parts = this.#parts;
    if (parts.transactions.current) {
      const advice = 'which a method on another node could not join; call a service instead';
      return Promise.reject(new Error(`call(${quote(route)}) cannot run inside a transaction, ${advice}`));
    }
    const session = given ?? new DaemonSession(parts.maxSessionBytes);
    const method = parts.routes.all.get(route);
    if (options.to !== '*' || !method) return callMethod(parts, session, route, params, options);
    const callOne = ({ id }: NodeInfo): Promise<NodeOutcome> =>
      callMethod(parts, session, route, params, { ...options, to: id }).then(
        (result) => ({ node: id, result }),
        (error: RpcError) => ({ node: id, error }),
      );
    return Promise.all(
      this.nodes(method.role)
        .filter(({ draining }) => !draining)
        .map(callOne),
    );
  }
}
