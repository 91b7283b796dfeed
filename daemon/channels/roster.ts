import { isWildcard } from '../../protocol/channel-names.js';
import type { ClientSession } from '../session/client-session.js';
import type { Push } from '../session/push.js';
import { SetMap } from '../set-map.js';
import { SubscriberTree } from './pattern-tree.js';

// The ways in which a session can belong to a channel. It is a member while it has any.
export const SUBSCRIBED = 1;
export const JOINED = 2;
export const ADDED = 4;
export const ANY_TIE = SUBSCRIBED | JOINED | ADDED;

/** Messages that wait until a new subscriber has had the history and the initial data. */
interface Hold {
  readonly pushes: Push[];
  bytes: number;
}

interface Room {
  readonly ties: Map<ClientSession, number>;
  holds: Map<ClientSession, Hold> | undefined;
}

export interface RosterListener {
  onJoin(name: string, session: ClientSession): void;
  onLeave(name: string, session: ClientSession): void;
}

/** Which of this daemon's sessions get which channel's messages. It keeps nothing for an empty channel. */
export class Roster {
  readonly #listener: RosterListener;
  readonly #maxHeldBytes: number;
  readonly #rooms = new Map<string, Room>();
  readonly #wildcards = new SubscriberTree<ClientSession>();
  readonly #channelsOf = new SetMap<ClientSession, string>();
  /** What each client asked for itself, wildcards included. */
  readonly #subscriptionsOf = new SetMap<ClientSession, string>();

  constructor(listener: RosterListener, maxHeldBytes: number) {
    this.#listener = listener;
    this.#maxHeldBytes = maxHeldBytes;
  }

  membersOf(name: string): ClientSession[] {
    return [...(this.#rooms.get(name)?.ties.keys() ?? [])];
  }

  isMember(name: string, session: ClientSession): boolean {
    return this.#channelsOf.get(session).has(name);
  }

  subscriptionsOf(session: ClientSession): ReadonlySet<string> {
    return this.#subscriptionsOf.get(session);
  }

  subscribe(subscription: string, session: ClientSession): void {
    if (!isWildcard(subscription)) return this.tie(subscription, session, SUBSCRIBED);
    if (session.farewell) return;
    this.#subscriptionsOf.add(session, subscription);
    this.#wildcards.add(subscription, session);
  }

  unsubscribe(subscription: string, session: ClientSession): void {
    if (!isWildcard(subscription)) return this.untie(subscription, session, SUBSCRIBED);
    this.#subscriptionsOf.delete(session, subscription);
    this.#wildcards.remove(subscription, session);
  }

  tie(name: string, session: ClientSession, tie: number): void {
    if (session.farewell) return;
    let room = this.#rooms.get(name);
    if (!room) this.#rooms.set(name, (room = { ties: new Map(), holds: undefined }));
    const before = room.ties.get(session) ?? 0;
    room.ties.set(session, before | tie);
    if (tie & SUBSCRIBED) this.#subscriptionsOf.add(session, name);
    if (before !== 0) return;
    this.#channelsOf.add(session, name);
    this.#listener.onJoin(name, session);
  }

  untie(name: string, session: ClientSession, ties: number): void {
    const room = this.#rooms.get(name);
    const before = room?.ties.get(session);
    if (!room || before === undefined) return;
    if (ties & SUBSCRIBED) this.#subscriptionsOf.delete(session, name);
    if ((before & ~ties) !== 0) return void room.ties.set(session, before & ~ties);
    room.ties.delete(session);
    room.holds?.delete(session);
    if (room.ties.size === 0) this.#rooms.delete(name);
    this.#channelsOf.delete(session, name);
    this.#listener.onLeave(name, session);
  }

  untieEverywhere(session: ClientSession, ties: number): void {
    for (const name of this.#channelsOf.get(session)) this.untie(name, session, ties);
  }

  forget(session: ClientSession): void {
    this.untieEverywhere(session, ANY_TIE);
    for (const wildcard of this.subscriptionsOf(session)) this.unsubscribe(wildcard, session);
  }

  /** Keeps a member's messages back until `release`. */
  hold(name: string, session: ClientSession): void {
    const room = this.#rooms.get(name);
    if (room?.ties.has(session)) (room.holds ??= new Map()).set(session, { pushes: [], bytes: 0 });
  }

  release(name: string, session: ClientSession): void {
    const room = this.#rooms.get(name);
    const hold = room?.holds?.get(session);
    if (!room?.holds || !hold) return;
    room.holds.delete(session);
    if (room.holds.size === 0) room.holds = undefined;
    for (const push of hold.pushes) session.deliver(push);
  }

  deliver(name: string, push: Push, toWildcards: boolean): void {
    const room = this.#rooms.get(name);
    if (room?.holds)
      for (const session of room.ties.keys()) this.#deliverOrHold(session, push, room.holds?.get(session));
    else if (room) for (const session of room.ties.keys()) session.deliver(push);
    if (!toWildcards || this.#wildcards.isEmpty) return;
    for (const session of this.#wildcards.reachedBy(name))
      if (!room?.ties.has(session)) session.deliver(push);
  }

  #deliverOrHold(session: ClientSession, push: Push, hold: Hold | undefined): void {
    if (!hold) return session.deliver(push);
    hold.pushes.push(push);
    hold.bytes += push.route.length + push.json.length;
    if (hold.bytes > this.#maxHeldBytes) session.onOverflow();
  }
}
