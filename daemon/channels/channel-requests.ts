import {
  PUBLICATION_PREFIX,
  channelProblem,
  isWildcard,
  subscriptionProblem,
} from '../../protocol/channel-names.js';
import { RpcError, limitError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { PublishEvent } from '../api/channel-options.js';
import type { Context } from '../api/context.js';
import type { Session } from '../api/session.js';
import type { Config } from '../config/config.js';
import { Push, gapPush } from '../encoding/push.js';
import type { RecentHistory } from '../engine/engine.js';
import { ClientSession } from '../session/client-session.js';
import { beginEffect, untilAborted } from '../session/staged-calls.js';
import type { Rule } from './channel-rules.js';
import { type Channels, checkName } from './channels.js';
import { Permissions, type RunAsCall } from './permissions.js';

/** Each segment of a wildcard costs the daemon a table. */
const MAX_WILDCARD_SEGMENTS = 16;

const forbidden = (verb: string, name: string) =>
  new RpcError('FORBIDDEN', `You may not ${verb} ${quote(name)}`);

function asClientSession(session: Session): ClientSession {
  if (session instanceof ClientSession) return session;
  throw new RpcError(
    'FORBIDDEN',
    'Only a client subscribes; from your own code, use channel(name).join(session)',
  );
}

const NO_HISTORY: RecentHistory = { entries: [], dropped: 0 };

/** What clients do with channels, under the app's rules. */
export class ChannelRequests {
  readonly permissions: Permissions;
  readonly #channels: Channels;
  readonly #maxSubscriptions: number;
  readonly #maxCatchUpBytes: number;

  constructor(channels: Channels, { maxSubscriptions, maxPendingBytes }: Config, runAsCall: RunAsCall) {
    this.permissions = new Permissions(channels, runAsCall);
    this.#maxCatchUpBytes = maxPendingBytes / 2;
    this.#channels = channels;
    this.#maxSubscriptions = maxSubscriptions;
  }

  /** Asks the rules about the session's subscriptions again. `settled` resolves when a new user has its added channels. */
  onUserChange(session: ClientSession, settled?: Promise<void>): void {
    this.permissions.onUserChange(session, settled);
    this.#channels.presence?.onUserChange(session);
  }

  async subscribe(name: string, withHistory: boolean, ctx: Context): Promise<void> {
    checkName(subscriptionProblem(name));
    const { memberIndex } = this.#channels.parts;
    const session = asClientSession(ctx.session);
    const subscriptions = memberIndex.subscriptionsOf(session);
    if (subscriptions.has(name)) return;
    if (subscriptions.size >= this.#maxSubscriptions) {
      throw limitError(
        'RATE_LIMITED',
        'The session has too many subscriptions',
        'maxSubscriptions',
        this.#maxSubscriptions,
      );
    }
    try {
      if (isWildcard(name)) await this.#subscribeToMany(name, session, ctx);
      else await this.#subscribeToOne(name, session, withHistory, ctx);
    } catch (error) {
      // A client that is told of a failure must not stay subscribed.
      this.#end(name, session);
      throw error;
    }
  }

  async unsubscribe(name: string, ctx: Context): Promise<void> {
    checkName(subscriptionProblem(name));
    const { parts } = this.#channels;
    const session = asClientSession(ctx.session);
    beginEffect(ctx);
    this.#end(name, session);
    // A client must not be able to pile up hooks faster than they run.
    await parts.hooks.settled(session);
  }

  publish(name: string, given: unknown, ctx: Context): Promise<void> | undefined {
    checkName(channelProblem(name));
    const channels = this.#channels;
    const rule = channels.rules.for(name);
    if (!rule?.options.publish) throw forbidden('publish to', name);
    const { session } = ctx;
    const emptyTables = session instanceof ClientSession && session.abilities.emptyTables;
    // Subscribers get the form that was sent. Only the rule and the hook see what a Type.Codec makes of it.
    const undecoded = rule.check?.undecoded?.(structuredClone(given), emptyTables);
    const data = rule.check ? rule.check(given, emptyTables) : given;
    const outgoing = undecoded === undefined ? data : undecoded;
    if (rule.options.publish !== true || rule.options.onPublish)
      return this.#publishByRule(rule, { ...channels.eventFor(name, rule, session), data }, outgoing, ctx);
    beginEffect(ctx);
    channels.publish(name, rule, outgoing);
    return this.#pace();
  }

  /** Redis drops a node that falls behind, so one client must not publish faster than the bus carries. */
  #pace(): Promise<void> | undefined {
    return this.#channels.parts.engine.bus?.congestion()?.then(() => undefined);
  }

  async #publishByRule(rule: Rule, event: PublishEvent, outgoing: unknown, ctx: Context): Promise<void> {
    const { data } = event;
    const permissions = this.permissions;
    const { channel, session } = event;
    let allowed = rule.options.publish === true;
    if (!allowed) {
      // An answer for the last user says nothing about the next one.
      const userChanged = permissions.watchUser(session);
      do allowed = await permissions.mayPublish(rule, event, ctx);
      while (userChanged());
    }
    if (!allowed) throw forbidden('publish to', channel.name);
    beginEffect(ctx);
    const replacement = await untilAborted(rule.options.onPublish?.(event, ctx), ctx);
    permissions.checkReplacement(rule, event.data, replacement, ctx);
    // A hook may also put a new value in `event.data`.
    const kept = event.data === data ? outgoing : event.data;
    channel.publish(replacement === undefined ? kept : replacement);
    await this.#pace();
  }

  #end(name: string, session: ClientSession): void {
    this.#channels.parts.memberIndex.unsubscribe(name, session);
    this.permissions.stopReview(name, session);
  }

  async #subscribeToOne(
    name: string,
    session: ClientSession,
    withHistory: boolean,
    ctx: Context,
  ): Promise<void> {
    const { memberIndex, engine, hooks } = this.#channels.parts;
    const permissions = this.permissions;
    // An open channel is entered at once, so that the client hears what its very next call publishes.
    let allowed = this.#channels.rules.for(name)?.options.subscribe === true;
    if (!allowed) {
      const userChanged = permissions.watchUser(session);
      do allowed = await permissions.maySubscribe(name, session, ctx);
      while (userChanged());
      ctx.signal.throwIfAborted();
    }
    if (!allowed && !memberIndex.admitGuest(name, session)) throw forbidden('subscribe to', name);
    beginEffect(ctx);
    if (allowed) memberIndex.subscribe(name, session);
    permissions.stopReview(name, session);
    const rule = this.#channels.rules.for(name);
    if (rule && ((withHistory && rule.history) || rule.options.initial))
      await this.#catchUp(name, rule, withHistory, ctx);
    await engine.watching();
    await hooks.settled(session);
    ctx.signal.throwIfAborted();
  }

  async #subscribeToMany(wildcard: string, session: ClientSession, ctx: Context): Promise<void> {
    const { rules, parts } = this.#channels;
    if (wildcard.split('/').length > MAX_WILDCARD_SEGMENTS) {
      checkName(`${quote(wildcard)} is over the limit of ${MAX_WILDCARD_SEGMENTS} segments for a wildcard`);
    }
    if (!rules.opensTo(wildcard)) throw forbidden('subscribe to', wildcard);
    beginEffect(ctx);
    parts.memberIndex.subscribe(wildcard, session);
    await parts.engine.watching();
    ctx.signal.throwIfAborted();
  }

  /** Sends the history and the initial data. What is published meanwhile waits, so nothing is missed or repeated. */
  async #catchUp(name: string, rule: Rule, withHistory: boolean, ctx: Context): Promise<void> {
    const channels = this.#channels;
    const permissions = this.permissions;
    const { memberIndex, engine } = channels.parts;
    const session = asClientSession(ctx.session);
    const release = memberIndex.hold(name, session);
    try {
      await engine.watching();
      let history: RecentHistory;
      let initial: unknown;
      // What was read for the last user must not reach the next one.
      const userChanged = permissions.watchUser(session);
      do {
        const review = permissions.reviewOf(name, session);
        if (review) await untilAborted(review, ctx);
        if (!memberIndex.listens(name, session)) return;
        [history, initial] = await Promise.all([
          // A history that overflowed the outbox would end the subscriber's session.
          withHistory && rule.history
            ? engine.storage.recentHistory(name, this.#maxCatchUpBytes)
            : NO_HISTORY,
          untilAborted(rule.options.initial?.(channels.eventFor(name, rule, session), ctx), ctx),
        ]);
      } while (userChanged());
      const held = memberIndex.heldStamps(name, session);
      const { entries, dropped } = history;
      const pushes = entries
        .filter(({ stamp }) => !held.has(stamp))
        .map(({ json }) => new Push(PUBLICATION_PREFIX + name, json));
      if (dropped > 0) pushes.unshift(gapPush({ reason: 'slow', channel: name, dropped }));
      if (initial !== undefined) pushes.push(channels.publication(name, rule, initial));
      if (memberIndex.listens(name, session))
        for (const push of pushes) session.outbox.sendOwed(push.frameFor(session.dialect));
    } catch (error) {
      // This goes before the release, so that the messages which waited are not sent.
      this.#end(name, session);
      throw error;
    } finally {
      release();
    }
  }
}
