import type { RpcError } from '../../protocol/errors.js';
import type { Logger } from '../base/log.js';
import type { Duration } from '../config/units.js';
import type { BlockList } from './block-list.js';
import type { Channel } from './channel.js';
import type { NodeInfo } from './node.js';
import type { RoomsOfKind } from './room.js';
import type { Session } from './session.js';

export interface BroadcastOptions {
  /** Sends only to sessions that are bound to a user. */
  bound?: boolean;
  /** Sends only to sessions for which this function returns true. It may be async. */
  filter?: (session: Session) => boolean | Promise<boolean>;
}

export interface CallOptions {
  /** How long the call may take. Default: the method's own timeout. */
  timeout?: Duration;
  /** Cancels the call when it aborts. */
  signal?: AbortSignal;
  /** The id of the node that must run the call, or `'*'` for every node of the route's role. */
  to?: string;
}

/** How one node answered a call to `'*'`. */
export interface NodeOutcome<Result = unknown> {
  /** The node's id. */
  node: string;
  /** The method's result, if the call succeeded there. */
  result?: Result;
  /** The error, if the call failed there. */
  error?: RpcError;
}

/** The ways to reach clients and methods. A handler's `ctx` and the daemon both have them. */
export interface Messaging {
  /**
   * Returns a handle on a channel. The channel need not be declared, and costs nothing until it is used.
   *
   * @example
   * ctx.channel('/lobby').publish({ text: 'Hello' });
   */
  readonly channel: (name: string) => Channel;
  /**
   * Pushes once to every session of these users, on any node.
   *
   * @example
   * await ctx.pushToUsers(['ann', 'bo'], 'onGift', { gold: 5 });
   */
  readonly pushToUsers: (uids: Iterable<string> | string, route: string, data?: unknown) => Promise<void>;
  /** Pushes to each of these sessions. The data is encoded only once. */
  readonly pushToSessions: (sessions: Iterable<Session>, route: string, data?: unknown) => void;
  /**
   * Pushes to every session, on all nodes. The options can pick fewer.
   *
   * @example
   * await ctx.broadcast('onNotice', { text: 'The shop is open' }, { bound: true });
   */
  readonly broadcast: (route: string, data?: unknown, options?: BroadcastOptions) => Promise<void>;
  /**
   * Calls one of the app's methods, through its schema and middleware. It reaches `internal` methods too. The
   * parameters and the result are copies, also on the same node.
   *
   * @example
   * const rank = await ctx.call<number>('rank.board.find', { uid });
   */
  readonly call: {
    <Result = unknown>(
      route: string,
      params: unknown,
      options: CallOptions & { to: '*' },
    ): Promise<NodeOutcome<Result>[]>;
    <Result = unknown>(route: string, params?: unknown, options?: CallOptions): Promise<Result>;
  };
  /** Calls a method like `call`, but does not wait for it. A failure is logged. */
  readonly notify: (route: string, params?: unknown, options?: CallOptions) => void;
  /**
   * Returns a handle on the rooms of a kind.
   *
   * @example
   * await ctx.rooms('arena').call(code, 'addBot');
   */
  readonly rooms: (kind: string) => RoomsOfKind;
  /**
   * Ends every session of these users, and tells their clients the reason.
   *
   * @example
   * await ctx.kickUsers(['ann'], 'This account is closed');
   */
  readonly kickUsers: (uids: Iterable<string> | string, reason?: string) => Promise<void>;
  /** The addresses that may not connect, on every node. */
  readonly blockList: BlockList;
  /** The node that this code runs on. */
  readonly node: NodeInfo;
  /** Returns the cluster's nodes, or those of one role, sorted by id. */
  readonly nodes: (role?: string) => NodeInfo[];
}

/** The last argument of a hook. */
export interface HookContext<Services = unknown> extends Messaging {
  /** The app's services, by name. */
  readonly services: Services;
  /** A logger. Where there is a session, each line names it and its user. */
  readonly log: Logger;
}

/** The second argument of a handler or a middleware, usually named `ctx`. */
export interface Context<Services = unknown> extends HookContext<Services> {
  /** The caller's session. `ctx.call` passes it on. In `daemon.call`, it is a session that has no client. */
  readonly session: Session;
  /** Aborts when the caller cancels, the call times out, or the session ends. */
  readonly signal: AbortSignal;
  /** The method's own route, even when it was called by an alias. */
  readonly route: string;
  /** True when a client sent the call to this node as a notify, so that no result goes back. */
  readonly isNotify: boolean;
  /**
   * Sends the reply now, while the handler goes on. The handler's own result is then dropped. Middleware and the
   * `output` schema do not see this value.
   *
   * @example
   * ctx.reply({ started: true });
   * ctx.session.push('onRound', { round: 1 });
   */
  readonly reply: (value?: unknown) => void;
}
