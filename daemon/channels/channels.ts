import { PUBLICATION_PREFIX, channelProblem, subscriptionProblem } from '../../protocol/channel-names.js';
import { RpcError } from '../../protocol/errors.js';
import { getOwn, isObject } from '../../protocol/json.js';
import type { Hooks } from '../app/hooks.js';
import { noClient } from '../app/own-calls.js';
import type { Engine } from '../engine/engine.js';
import type { Logger } from '../log.js';
import { ClientSession } from '../session/client-session.js';
import type { Push, Shedding } from '../session/push.js';
import { type Session, toUid } from '../session/session.js';
import type { Sessions } from '../session/sessions.js';
import type { Channel, Member } from './channel.js';
import type { ChannelEvent } from './channel-options.js';
import { SubscriberTree } from './pattern-tree.js';
import { ADDED, ANY_TIE, JOINED, Roster, SUBSCRIBED } from './roster.js';
import { type Rule, type Rules, paramsOf } from './rules.js';

export type ChannelListener = (data: unknown, channel: string) => unknown;

export interface ChannelParts {
  readonly rules: Rules;
  readonly engine: Engine;
  readonly sessions: Sessions;
  readonly hooks: Hooks;
  readonly log: Logger;
}

/** Names often come from clients, so a bad one is the caller's fault. */
export function checkName(problem: string | undefined): void {
  if (problem === undefined) return;
  throw new RpcError('INVALID_INPUT', `The channel ${problem}`, {
    details: [{ field: 'channel', message: problem }],
  });
}

export function asClientSession(session: Session): ClientSession {
  if (session instanceof ClientSession) return session;
  throw isObject(session) && 'bind' in session
    ? noClient()
    : new TypeError('That is not a session; pass ctx.session');
}

/** The daemon's channels: who is in them, and the way of each message. */
export class Channels {
  readonly parts: ChannelParts;
  readonly roster: Roster;
  readonly #listeners = new SubscriberTree<ChannelListener>();

  constructor(parts: ChannelParts, maxHeldBytes: number) {
    this.parts = parts;
    this.roster = new Roster(
      {
        onJoin: (name, session) => this.#runHook('onJoin', name, session),
        onLeave: (name, session) => this.#runHook('onLeave', name, session),
      },
      maxHeldBytes,
    );
  }

  open(name: string): Channel {
    checkName(channelProblem(name));
    return new ChannelHandle(name, this.parts.rules.for(name), this);
  }

  eventFor(name: string, rule: Rule, session: Session): ChannelEvent {
    return { channel: new ChannelHandle(name, rule, this), params: paramsOf(rule, name), session };
  }

  publication(name: string, data: unknown): Push {
    return this.parts.sessions.dialects.createAnyPush(PUBLICATION_PREFIX + name, data);
  }

  publish(name: string, rule: Rule | undefined, data: unknown): void {
    const push = this.publication(name, data);
    if (rule?.history) this.parts.engine.remember(name, push.json, rule.history);
    this.send(name, rule, push, data);
    if (this.#listeners.isEmpty) return;
    // Deferred, so that a listener which publishes in turn cannot reorder the channel.
    for (const listener of this.#listeners.reachedBy(name)) {
      Promise.resolve()
        .then(() => listener(JSON.parse(push.json), name))
        .catch((err: unknown) => this.parts.log.error({ err, channel: name }, 'A channel listener failed'));
    }
  }

  send(name: string, rule: Rule | undefined, push: Push, data: unknown): void {
    push.shedding = rule && sheddingFor(name, rule, push.route, data);
    this.roster.deliver(name, push, rule?.options.subscribe === true);
  }

  /** For the app's own code, which may hear any channel. Returns the undo. */
  listen(subscription: string, listener: ChannelListener): () => void {
    checkName(subscriptionProblem(subscription));
    const own: ChannelListener = (data, channel) => listener(data, channel);
    this.#listeners.add(subscription, own);
    return () => this.#listeners.remove(subscription, own);
  }

  async onBind(session: ClientSession, uid: string): Promise<void> {
    const names = await this.parts.engine.channelsOf(uid);
    if (session.uid === uid) for (const name of names) this.roster.tie(name, session, ADDED);
  }

  onUnbind(session: ClientSession): void {
    this.roster.untieEverywhere(session, ADDED);
  }

  #runHook(hook: 'onJoin' | 'onLeave', name: string, session: Session): void {
    const rule = this.parts.rules.for(name);
    const run = rule?.options[hook];
    if (rule && run) this.parts.hooks.run(hook, [run], this.eventFor(name, rule, session));
  }
}

function sheddingFor(
  channel: string,
  { options: { slow = 'close' } }: Rule,
  route: string,
  data: unknown,
): Shedding | undefined {
  if (slow === 'close') return undefined;
  if (slow === 'drop') return { channel, key: undefined };
  const value = slow === 'latest' ? '' : isObject(data) ? getOwn(data, slow.latest) : undefined;
  // A message without the field is no update of anything, so nothing may replace it.
  return value === undefined ? undefined : { channel, key: `${channel}\n${route}\n${JSON.stringify(value)}` };
}

class ChannelHandle implements Channel {
  readonly name: string;
  readonly #rule: Rule | undefined;
  readonly #channels: Channels;

  constructor(name: string, rule: Rule | undefined, channels: Channels) {
    this.name = name;
    this.#rule = rule;
    this.#channels = channels;
  }

  join(session: Session): Promise<void> {
    this.#channels.roster.tie(this.name, asClientSession(session), JOINED);
    return Promise.resolve();
  }

  leave(session: Session): Promise<void> {
    this.#channels.roster.untie(this.name, asClientSession(session), JOINED | SUBSCRIBED);
    return Promise.resolve();
  }

  async add(uid: string): Promise<void> {
    const { roster, parts } = this.#channels;
    const stored = parts.engine.addUser(this.name, toUid(uid));
    for (const session of parts.sessions.ofUser(toUid(uid))) roster.tie(this.name, session, ADDED);
    await stored;
  }

  async remove(uid: string): Promise<void> {
    const { roster, parts } = this.#channels;
    await parts.engine.removeUser(this.name, toUid(uid));
    for (const session of parts.sessions.ofUser(toUid(uid))) roster.untie(this.name, session, ADDED);
  }

  push(route: string, data?: unknown): void {
    this.#channels.send(
      this.name,
      this.#rule,
      this.#channels.parts.sessions.dialects.createPush(route, data),
      data,
    );
  }

  publish(data: unknown): void {
    this.#channels.publish(this.name, this.#rule, data);
  }

  async members(): Promise<Member[]> {
    const added = await this.#channels.parts.engine.usersOf(this.name);
    const present = this.#channels.roster.membersOf(this.name).map(({ uid, id }) => ({ uid, sessionId: id }));
    const online = new Set(present.map(({ uid }) => uid));
    return [
      ...present,
      ...added.filter((uid) => !online.has(uid)).map((uid) => ({ uid, sessionId: undefined })),
    ];
  }

  async history<Data>(): Promise<Data[]> {
    return (await this.#channels.parts.engine.history(this.name)).map((json) => JSON.parse(json) as Data);
  }

  async destroy(): Promise<void> {
    const { roster, parts } = this.#channels;
    const forgotten = parts.engine.destroy(this.name);
    for (const session of roster.membersOf(this.name)) roster.untie(this.name, session, ANY_TIE);
    await forgotten;
  }
}
