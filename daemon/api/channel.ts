import type { Session } from './session.js';

/** One member of a channel. */
export interface Member {
  /** The member's user, or `undefined` for a session that is not bound. */
  uid: string | undefined;
  /** The member's session, or `undefined` for a user who was added and has no session now. */
  sessionId: string | undefined;
}

/** A named group of sessions. A session gets each message once, even if it is a member in several ways. */
export interface Channel {
  /** The channel's name, such as `/guild/7`. */
  readonly name: string;
  /**
   * Makes a session a member until it leaves or ends. The `subscribe` rule is not asked.
   *
   * @example
   * await ctx.channel('/match/7').join(ctx.session);
   */
  join(session: Session): Promise<void>;
  /** Ends a session's membership, whether it came from `join` or from the client's own `subscribe`. */
  leave(session: Session): Promise<void>;
  /**
   * Makes a user a member until `remove`. This covers the user's present and future sessions.
   *
   * @example
   * await ctx.channel('/guild/7').add('ann');
   */
  add(uid: string): Promise<void>;
  /** Ends the membership that `add` made. */
  remove(uid: string): Promise<void>;
  /**
   * Sends a message to the members' `onPush(route)` listeners. It is not kept in the history.
   *
   * @example
   * ctx.channel('/guild/7').push('onRaid', { boss: 'dragon' });
   */
  push(route: string, data?: unknown): void;
  /**
   * Sends data to the members' `subscribe` listeners, and adds it to the channel's history.
   *
   * @example
   * ctx.channel('/lobby').publish({ from: ctx.session.uid, text });
   */
  publish(data: unknown): void;
  /** Resolves to the members on all nodes. A client that listens through a wildcard is not a member. */
  members(): Promise<Member[]>;
  /** Resolves to the publications that the option `history` has kept, oldest first. */
  history<Data = unknown>(): Promise<Data[]>;
  /** Removes all members and the history. */
  destroy(): Promise<void>;
}
