import { isWildcard, matchesWildcard } from '../../protocol/channel-names.js';
import { UNSUBSCRIBED_PUSH } from '../../protocol/handshake.js';
import { SetMap } from '../base/set-map.js';
import { Push } from '../encoding/push.js';
import type { Engine, Topic } from '../engine/engine.js';
import type { ClientSession } from '../session/client-session.js';
import { SubscriberTree } from './pattern-tree.js';

// The ways in which a session can belong to a channel. It is a member while it has any.
export const SUBSCRIBED = 1;
export const JOINED = 2;
export const ADDED = 4;
export const ANY_MEMBERSHIP = SUBSCRIBED | JOINED | ADDED;

/** Messages that wait until a subscriber has had the history, or until the channel's rule has answered. */
interface Hold {
  readonly pushes: Push[];
  bytes: number;
  holders: number;
}

interface ChannelMembers {
  /** Each member with its kinds of membership, as bits. */
  readonly members: Map<ClientSession, number>;
  holds: Map<ClientSession, Hold> | undefined;
}

/** A session's kinds of membership in each channel, and its wildcards. */
export interface Memberships {
  channels: [name: string, kinds: number][];
  wildcards: string[];
  /** The channels that it listens to as a guest. Older nodes leave this out. */
  guestIn?: string[];
  /** Set only for a session that has been present in a channel. */
  presence?: unknown;
}

/** Presence follows a session's memberships when they are taken away, end or move. */
export interface MemberObserver {
  onExpel(name: string, session: ClientSession, kinds: number): void;
  forget(session: ClientSession): void;
  take(session: ClientSession): unknown;
  restore(session: ClientSession, saved: unknown): void;
}

type MemberListener = (hook: 'onJoin' | 'onLeave', name: string, session: ClientSession) => void;

/** For a wildcard, the node watches the text before the first star, and checks the rest of the pattern itself. */
export function topicOfSubscription(subscription: string): Topic {
  const star = subscription.indexOf('*');
  return star < 0
    ? { audience: 'channel', name: subscription }
    : { audience: 'prefix', name: subscription.slice(0, star) };
}

/** Which of this daemon's sessions get which channel's messages. It keeps nothing for an empty channel. */
export class MemberIndex {
  observer: MemberObserver | undefined;
  readonly #engine: Engine;
  readonly #listener: MemberListener;
  readonly #maxHeldBytes: number;
  readonly #channels = new Map<string, ChannelMembers>();
  readonly #wildcards = new SubscriberTree<ClientSession>();
  readonly #channelsOf = new SetMap<ClientSession, string>();
  /** What each client asked for itself, wildcards included. */
  readonly #subscriptionsOf = new SetMap<ClientSession, string>();
  /** A guest is a client that subscribed against the rule, which it may do while the app keeps it a member. */
  readonly #guestIn = new SetMap<ClientSession, string>();
  readonly #addedChanges = new WeakMap<ClientSession, number>();

  constructor(engine: Engine, maxHeldBytes: number, listener: MemberListener) {
    this.#engine = engine;
    this.#listener = listener;
    this.#maxHeldBytes = maxHeldBytes;
  }

  /** The channels that have a member here. */
  get size(): number {
    return this.#channels.size;
  }

  *sizes(): Iterable<[name: string, members: number]> {
    for (const [name, { members }] of this.#channels) yield [name, members.size];
  }

  membersOf(name: string): ClientSession[] {
    return [...(this.#channels.get(name)?.members.keys() ?? [])];
  }

  isMember(name: string, session: ClientSession): boolean {
    return this.#channelsOf.get(session).has(name);
  }

  subscriptionsOf(session: ClientSession): ReadonlySet<string> {
    return this.#subscriptionsOf.get(session);
  }

  guestChannelsOf(session: ClientSession): ReadonlySet<string> {
    return this.#guestIn.get(session);
  }

  /** Whether the client was told that it is subscribed, by the rule or as a guest. */
  listens(name: string, session: ClientSession): boolean {
    return this.subscriptionsOf(session).has(name) || this.#guestIn.get(session).has(name);
  }

  channelsOf(session: ClientSession, kinds: number): string[] {
    return [...this.#channelsOf.get(session)].filter((name) => this.#membershipOf(name, session) & kinds);
  }

  topicsOf(session: ClientSession): Topic[] {
    return [...this.#channelsOf.get(session), ...this.#wildcardsOf(session)].map(topicOfSubscription);
  }

  /** Changes whenever the session's user is added to a channel or removed from one. */
  addedChangesOf(session: ClientSession): number {
    return this.#addedChanges.get(session) ?? 0;
  }

  reaches(name: string, session: ClientSession, toWildcards: boolean): boolean {
    const matches = (wildcard: string) => matchesWildcard(wildcard.split('/'), name.split('/'));
    return this.isMember(name, session) || (toWildcards && this.#wildcardsOf(session).some(matches));
  }

  subscribe(subscription: string, session: ClientSession): void {
    if (!isWildcard(subscription)) return this.addMember(subscription, session, SUBSCRIBED);
    if (!session.isHere || this.subscriptionsOf(session).has(subscription)) return;
    this.#subscriptionsOf.add(session, subscription);
    this.#wildcards.add(subscription, session);
    this.#engine.watch(topicOfSubscription(subscription));
  }

  /** Replaces the client's own membership with a guest's. Returns false, and does nothing, unless the app made it a member. */
  admitGuest(name: string, session: ClientSession): boolean {
    if (!(this.#membershipOf(name, session) & ~SUBSCRIBED)) return false;
    this.removeMember(name, session, SUBSCRIBED);
    this.#guestIn.add(session, name);
    return true;
  }

  unsubscribe(subscription: string, session: ClientSession): void {
    if (!isWildcard(subscription)) return this.removeMember(subscription, session, SUBSCRIBED);
    if (!this.subscriptionsOf(session).has(subscription)) return;
    this.#subscriptionsOf.delete(session, subscription);
    this.#wildcards.remove(subscription, session);
    this.#engine.unwatch(topicOfSubscription(subscription));
  }

  addMember(name: string, session: ClientSession, kind: number): void {
    if (kind & ADDED) this.#addedChanges.set(session, this.addedChangesOf(session) + 1);
    const before = this.#membershipOf(name, session);
    if (!session.isHere) return;
    this.#setMembership(name, session, before | kind);
    if (before === 0) this.#listener('onJoin', name, session);
  }

  removeMember(name: string, session: ClientSession, kinds: number): void {
    if (kinds & ADDED) this.#addedChanges.set(session, this.addedChangesOf(session) + 1);
    const before = this.#membershipOf(name, session);
    if (kinds & SUBSCRIBED) this.#guestIn.delete(session, name);
    if (before === 0) return;
    this.#setMembership(name, session, before & ~kinds);
    if ((before & ~kinds) === 0) this.#listener('onLeave', name, session);
  }

  /** A removal that the client did not ask for. If it ends a subscription, the SDK is told, so that it drops its listeners. */
  expel(name: string, session: ClientSession, kinds: number): void {
    const listened = this.listens(name, session);
    this.removeMember(name, session, kinds);
    if (!this.isMember(name, session)) this.#guestIn.delete(session, name);
    if (listened && !this.listens(name, session) && session.isHere && session.dialect.traits.extended)
      session.deliver(new Push(UNSUBSCRIBED_PUSH, JSON.stringify({ channel: name })));
    this.observer?.onExpel(name, session, kinds);
  }

  /** Removes a session that moves to another node. No `onLeave` runs. */
  take(session: ClientSession): Memberships {
    const channels = this.channelsOf(session, ANY_MEMBERSHIP).map((name): [string, number] => [
      name,
      this.#membershipOf(name, session),
    ]);
    const wildcards = this.#wildcardsOf(session);
    const guestIn = [...this.guestChannelsOf(session)];
    for (const name of guestIn) this.#guestIn.delete(session, name);
    for (const [name] of channels) this.#setMembership(name, session, 0);
    for (const wildcard of wildcards) this.unsubscribe(wildcard, session);
    return { channels, wildcards, guestIn, presence: this.observer?.take(session) };
  }

  restore(session: ClientSession, { channels, wildcards, guestIn = [], presence }: Memberships): void {
    for (const [name, kinds] of channels) this.#setMembership(name, session, kinds);
    for (const wildcard of wildcards) this.subscribe(wildcard, session);
    for (const name of guestIn) this.#guestIn.add(session, name);
    this.observer?.restore(session, presence);
  }

  removeEverywhere(session: ClientSession, kinds: number): void {
    for (const name of this.#channelsOf.get(session)) this.removeMember(name, session, kinds);
  }

  forget(session: ClientSession): void {
    this.observer?.forget(session);
    this.removeEverywhere(session, ANY_MEMBERSHIP);
    for (const name of this.guestChannelsOf(session)) this.#guestIn.delete(session, name);
    for (const wildcard of this.subscriptionsOf(session)) this.unsubscribe(wildcard, session);
  }

  /**
   * Keeps a member's messages back, and returns the function that ends this hold. They go out when the last hold
   * ends, unless the session has left the channel by then.
   */
  hold(name: string, session: ClientSession): () => void {
    const channel = this.#channels.get(name);
    if (!channel?.members.has(session)) return () => undefined;
    const hold = channel.holds?.get(session) ?? { pushes: [], bytes: 0, holders: 0 };
    (channel.holds ??= new Map()).set(session, hold);
    hold.holders++;
    return () => {
      if (--hold.holders > 0 || channel.holds?.get(session) !== hold) return;
      channel.holds.delete(session);
      if (channel.holds.size === 0) channel.holds = undefined;
      for (const push of hold.pushes) session.deliver(push);
    };
  }

  /** The stamps of the publications that are being held. */
  heldStamps(name: string, session: ClientSession): Set<string | undefined> {
    return new Set(
      this.#channels
        .get(name)
        ?.holds?.get(session)
        ?.pushes.map(({ stamp }) => stamp),
    );
  }

  /** Delivers a channel's message to one session, or keeps it back if that session is on hold. */
  deliverTo(name: string, session: ClientSession, push: Push): void {
    this.#deliverOrHold(session, push, this.#channels.get(name)?.holds?.get(session));
  }

  deliver(name: string, push: Push, toWildcards: boolean): void {
    const channel = this.#channels.get(name);
    if (channel?.holds)
      for (const session of channel.members.keys())
        this.#deliverOrHold(session, push, channel.holds?.get(session));
    else if (channel) for (const session of channel.members.keys()) session.deliver(push);
    if (!toWildcards || this.#wildcards.isEmpty) return;
    for (const session of this.#wildcards.reachedBy(name))
      if (!channel?.members.has(session)) session.deliver(push);
  }

  #membershipOf(name: string, session: ClientSession): number {
    return this.#channels.get(name)?.members.get(session) ?? 0;
  }

  #wildcardsOf(session: ClientSession): string[] {
    return [...this.subscriptionsOf(session)].filter(isWildcard);
  }

  #setMembership(name: string, session: ClientSession, kinds: number): void {
    let channel = this.#channels.get(name);
    if (!channel) {
      this.#channels.set(name, (channel = { members: new Map(), holds: undefined }));
      this.#engine.watch({ audience: 'channel', name });
    }
    if (kinds & SUBSCRIBED) this.#subscriptionsOf.add(session, name);
    else this.#subscriptionsOf.delete(session, name);
    if (kinds !== 0) {
      channel.members.set(session, kinds);
      return this.#channelsOf.add(session, name);
    }
    channel.members.delete(session);
    channel.holds?.delete(session);
    this.#channelsOf.delete(session, name);
    if (channel.members.size > 0) return;
    this.#channels.delete(name);
    this.#engine.unwatch({ audience: 'channel', name });
  }

  #deliverOrHold(session: ClientSession, push: Push, hold: Hold | undefined): void {
    if (!hold) return session.deliver(push);
    hold.pushes.push(push);
    hold.bytes += push.route.length + push.json.length;
    if (hold.bytes > this.#maxHeldBytes) session.onOverflow();
  }
}
