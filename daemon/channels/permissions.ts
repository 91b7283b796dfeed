import { isWildcard } from '../../protocol/channel-names.js';
import { RpcError } from '../../protocol/errors.js';
import { quote } from '../../protocol/text.js';
import type { PublishEvent } from '../api/channel-options.js';
import type { Context } from '../api/context.js';
import type { Session } from '../api/session.js';
import { SUBSCRIBED } from '../delivery/member-index.js';
import type { ClientSession } from '../session/client-session.js';
import { untilAborted } from '../session/staged-calls.js';
import type { Rule } from './channel-rules.js';
import type { Channels } from './channels.js';

/** Runs `work` with the `ctx` and the timeout of a `sys.subscribe` call by this session. */
export type RunAsCall = (session: Session, work: (ctx: Context) => unknown) => Promise<unknown>;

/** A subscription whose rule is being asked again. Its messages wait until `release`. */
interface Review {
  readonly release: () => void;
  done?: Promise<void>;
}

/** How often a rule is asked if the user keeps changing while it is at work. */
const MAX_ASKS = 8;

const nextTurn = () => new Promise(setImmediate);

/** Asks the app's rules what a session may do, and asks again about its subscriptions when its user changes. */
export class Permissions {
  readonly #channels: Channels;
  readonly #runAsCall: RunAsCall;
  readonly #userChanges = new WeakMap<Session, { count: number; settled: Promise<void> | undefined }>();
  readonly #reviews = new WeakMap<ClientSession, Map<string, Review>>();
  /** For each rule, the options that have had their warning. */
  readonly #warned = new WeakMap<Rule, Set<string>>();

  constructor(channels: Channels, runAsCall: RunAsCall) {
    this.#channels = channels;
    this.#runAsCall = runAsCall;
  }

  async maySubscribe(name: string, session: Session, ctx: Context): Promise<boolean> {
    const rule = this.#channels.rules.for(name);
    const decide = rule?.options.subscribe;
    if (!rule || typeof decide !== 'function') return decide === true;
    const answer = await untilAborted(decide(this.#channels.eventFor(name, rule, session), ctx), ctx);
    return this.#verdict(rule, 'subscribe', answer, ctx);
  }

  async mayPublish(rule: Rule, event: PublishEvent, ctx: Context): Promise<boolean> {
    const decide = rule.options.publish;
    if (typeof decide !== 'function') return decide === true;
    return this.#verdict(rule, 'publish', await untilAborted(decide(event, ctx), ctx), ctx);
  }

  /** Names an `onPublish` that seems to return a decision, where it should return the data. */
  checkReplacement(rule: Rule, data: unknown, replacement: unknown, ctx: Context): void {
    if (replacement instanceof Error) this.#refuseWith(replacement, rule, 'onPublish', ctx);
    if (typeof replacement !== 'boolean' || typeof data === 'boolean') return;
    const advice = 'throw an RpcError to refuse a publication, and return nothing to let it pass';
    this.#warnOnce(
      rule,
      'onPublish',
      `returned ${replacement}, which is published as the data; ${advice}`,
      ctx,
    );
  }

  /**
   * Returns a function that says whether the user has changed since its last call, so that the app must be asked
   * again. A rule that logs the user in anew would be asked forever, so its last answer holds if the user is the same.
   */
  watchUser(session: Session): () => boolean {
    let { uid } = session;
    let changes = this.#userChangesOf(session);
    let asks = 0;
    return () => {
      if (changes === this.#userChangesOf(session)) return false;
      if (++asks >= MAX_ASKS) {
        if (uid === session.uid) return false;
        throw new RpcError('FORBIDDEN', `The session's user changed each time that the channel was asked`);
      }
      [uid, changes] = [session.uid, this.#userChangesOf(session)];
      return true;
    };
  }

  onUserChange(session: ClientSession, settled: Promise<void> | undefined): void {
    const { memberIndex } = this.#channels.parts;
    const count = this.#userChangesOf(session) + 1;
    this.#userChanges.set(session, { count, settled: settled?.catch(() => undefined) });
    const guarded = [...memberIndex.subscriptionsOf(session)].filter(
      (name) => !isWildcard(name) && this.#channels.rules.for(name)?.options.subscribe !== true,
    );
    for (const name of new Set([...guarded, ...memberIndex.guestChannelsOf(session)])) {
      const reviews = this.#reviews.get(session) ?? new Map<string, Review>();
      if (reviews.has(name)) continue;
      const review: Review = { release: memberIndex.hold(name, session) };
      this.#reviews.set(session, reviews.set(name, review));
      review.done = this.#review(name, session, review);
    }
  }

  /** Resolves when the rule has decided about this subscription, if it is being asked again. */
  reviewOf(name: string, session: ClientSession): Promise<void> | undefined {
    return this.#reviews.get(session)?.get(name)?.done;
  }

  /** Ignores the answer that is still due, because the subscription has ended or a new one has replaced it. */
  stopReview(name: string, session: ClientSession): void {
    const reviews = this.#reviews.get(session);
    const review = reviews?.get(name);
    reviews?.delete(name);
    review?.release();
  }

  /** Asks a channel's rule about the session's new user, and gives the answer to `conclude`. A guest is not asked about. */
  async askAgain(
    name: string,
    session: ClientSession,
    matters: () => boolean,
    conclude: (allowed: boolean) => void,
    isGuest = () => false,
  ): Promise<void> {
    let allowed = false;
    // The session must not move to another node with a subscription that nobody has decided on.
    session.settling++;
    for (let asks = 0; asks < MAX_ASKS; asks++) {
      // The wait lets a login finish its unbind, bind and set, so that the rule sees only the result.
      await nextTurn();
      if (!matters()) break;
      const changes = this.#userChangesOf(session);
      // A rule that fails or times out counts as a refusal. The runner logs why.
      const answer =
        !isGuest() &&
        (await this.#runAsCall(session, (ctx) => this.maySubscribe(name, session, ctx)).catch(() => false));
      if (answer !== true) await this.#userChanges.get(session)?.settled;
      if (changes !== this.#userChangesOf(session)) continue;
      allowed = answer === true;
      break;
    }
    session.settling--;
    conclude(allowed);
  }

  /** Counts the session's binds and unbinds. An answer holds only while this number stays the same. */
  #userChangesOf(session: Session): number {
    return this.#userChanges.get(session)?.count ?? 0;
  }

  #review(name: string, session: ClientSession, review: Review): Promise<void> {
    const { memberIndex } = this.#channels.parts;
    const isCurrent = () => this.#reviews.get(session)?.get(name) === review;
    const matters = () => isCurrent() && memberIndex.listens(name, session);
    const conclude = (allowed: boolean) => {
      // A client that is refused stays as a guest if the app keeps it a member.
      if (!allowed && matters() && !memberIndex.admitGuest(name, session))
        memberIndex.expel(name, session, SUBSCRIBED);
      if (isCurrent()) this.stopReview(name, session);
    };
    return this.askAgain(
      name,
      session,
      matters,
      conclude,
      () => !memberIndex.subscriptionsOf(session).has(name),
    );
  }

  #verdict(rule: Rule, option: string, answer: unknown, ctx: Context): boolean {
    if (typeof answer === 'boolean') return answer;
    if (answer instanceof Error) this.#refuseWith(answer, rule, option, ctx);
    const what =
      answer === undefined || answer === null ? String(answer) : `a value of type ${typeof answer}`;
    const effect = answer ? 'lets the client in' : 'refuses the client';
    this.#warnOnce(rule, option, `returned ${what}, which ${effect}; return true or false`, ctx);
    return Boolean(answer);
  }

  /** An error that is returned was meant to be thrown. It must not count as a yes, or go out as data. */
  #refuseWith(error: Error, rule: Rule, option: string, ctx: Context): never {
    this.#warnOnce(rule, option, 'returned an error, which refuses the client; throw it instead', ctx);
    throw error;
  }

  #warnOnce(rule: Rule, option: string, problem: string, ctx: Context): void {
    const warned = this.#warned.get(rule) ?? new Set();
    if (warned.has(option)) return;
    this.#warned.set(rule, warned.add(option));
    ctx.log.warn(`The channel ${quote(rule.pattern)}: ${option} ${problem}`);
  }
}
