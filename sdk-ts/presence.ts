import { RpcError } from '../protocol/errors.js';
import { REQUEST } from '../protocol/messages.js';
import { PRESENCE, type PresenceMember, type PresenceNotice } from '../protocol/presence.js';
import { quote } from '../protocol/text.js';
import { writeValue } from '../protocol/values.js';
import { Call } from './calls.js';
import type { Connector } from './connector.js';
import { type Listener, Listeners } from './listeners.js';
import { type CallOptions, type Timer, startTimer } from './options.js';
import type { SubscriptionHost } from './subscriptions.js';
import { mayPassLater } from './unsubscribes.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 2000;
const LONGEST_PATIENCE_MS = 30_000;

/** What a presence listener gets beside the members. */
export interface PresenceStatus {
  /** The number of members who do not fit in the list. */
  more: number;
  /** The client may no longer read the list. This is the listener's last call, and the list is empty. */
  ended: boolean;
}

type Host = SubscriptionHost & { readonly connector: Connector };

/** One channel's list. It has at most one request under way, so the daemon ends up with the game's last wish. */
interface Watch {
  readonly channel: string;
  /** Each ends one call of `presence` that has no outcome yet. */
  waiters: ((error?: RpcError) => void)[];
  members?: Map<string, PresenceMember>;
  more: number;
  /** Some session has had it. */
  established?: boolean;
  isAsking?: boolean;
  mustAskAgain?: boolean;
  /** The milliseconds that were spent on repeats of a refused request. */
  waited: number;
  retry?: Timer;
}

const listOf = ({ members }: Watch) => Array.from(members!.values()).sort((a, b) => (a.id < b.id ? -1 : 1));

/** A daemon says only that it lacks the route, which means nothing to a game. */
function inPlainWords(error: RpcError): RpcError {
  if (error.error !== 'NOT_FOUND' || !error.message.includes(quote(PRESENCE))) return error;
  return new RpcError('NOT_FOUND', 'No channel of this app has the option presence', { cause: error });
}

/** The presence lists that the game reads. After a lost session, they are asked for again. */
export class Presences {
  readonly #host: Host;
  readonly #listeners: Listeners;
  readonly #watches = new Map<string, Watch>();

  constructor(host: Host) {
    this.#host = host;
    this.#listeners = new Listeners((error) => host.report(error), { skipsRemoved: true });
  }

  add(channel: string, listener: Listener, options: CallOptions): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const host = this.#host;
      const { timeout = host.timeout, signal } = options;
      if (typeof channel !== 'string') throw new RpcError('INVALID_INPUT', 'The channel must be a string');
      if (signal?.aborted) throw host.cancelError(PRESENCE, signal.reason, false);
      if (host.refusal) throw host.refusal;
      const remove = this.#listeners.addOwn(channel, listener);
      const watch = this.#watches.get(channel) ?? { channel, waiters: [], more: 0, waited: 0 };
      this.#watches.set(channel, watch);
      const stop = () => {
        remove();
        if (this.#watches.get(channel) === watch && !this.#listeners.has(channel)) this.#ask(watch);
      };
      if (watch.members)
        this.#listeners.run(channel, listener, [listOf(watch), { more: watch.more, ended: false }]);
      if (watch.established) return resolve(stop);

      const finish = (error?: RpcError) => {
        watch.waiters = watch.waiters.filter((other) => other !== finish);
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
        if (!error) return resolve(stop);
        reject(error);
        stop();
      };
      const wasSent = () => host.connector.state === 'connected';
      const onAbort = () => finish(host.cancelError(PRESENCE, signal?.reason, wasSent()));
      const timer = startTimer(timeout, () => finish(host.timeoutError(PRESENCE, timeout, wasSent())));
      signal?.addEventListener('abort', onAbort);
      watch.waiters.push(finish);
      this.#ask(watch);
    });
  }

  /** A session that has resumed is asked too, because it may have passed through a node that has no presence. */
  onConnected(): void {
    this.#watches.forEach((watch) => {
      watch.waited = 0;
      if (watch.established || !watch.isAsking) this.#ask(watch);
    });
  }

  onNotice({ channel, whole, members = [], left = [], more = 0, ended }: PresenceNotice): void {
    const watch = this.#watches.get(channel);
    if (ended && watch?.established) this.#end(watch);
    if (!watch || ended || !(whole || watch.members)) return;
    const before = watch.members ?? new Map<string, PresenceMember>();
    const { size } = before;
    const now = whole ? new Map<string, PresenceMember>() : before;
    let hasChanged = !watch.members || more !== watch.more;
    for (const id of left) hasChanged = now.delete(id) || hasChanged;
    for (const member of members) {
      const known = before.get(member.id);
      // A message that changes nothing wakes no listener, and a member that is the same stays the same object.
      const isSame = known !== undefined && writeValue(known) === writeValue(member);
      now.set(member.id, isSame ? known : member);
      hasChanged ||= !isSame;
    }
    watch.members = now;
    watch.more = more;
    if (hasChanged || now.size !== size) this.#listeners.emit(channel, listOf(watch), { more, ended: false });
  }

  #ask(watch: Watch): void {
    clearTimeout(watch.retry);
    watch.mustAskAgain = watch.isAsking;
    if (watch.isAsking) return;
    const { channel } = watch;
    const on = this.#listeners.has(channel);
    if (!on) Object.assign(watch, { members: undefined, established: false });
    // A caller who comes later gets a request of its own if this one is refused, since a login may lie between.
    const askers = watch.waiters.slice();
    const onAnswer = (error?: RpcError) => {
      if (error) this.#onRefused(watch, on, askers, inPlainWords(error));
      else this.#onConfirmed(watch, on);
    };
    watch.isAsking = true;
    const call = new Call(REQUEST, PRESENCE, { resolve: () => onAnswer(), reject: onAnswer });
    this.#host.submit(call, { channel, on, hasList: watch.established === true }, watch.established);
  }

  #onConfirmed(watch: Watch, on: boolean): void {
    watch.isAsking = false;
    watch.waited = 0;
    watch.established = on;
    if (on) for (const finish of watch.waiters) finish();
    else watch.members = undefined;
    if (on !== this.#listeners.has(watch.channel) || (on && watch.mustAskAgain)) this.#ask(watch);
    else if (!on) this.#watches.delete(watch.channel);
  }

  #onRefused(watch: Watch, on: boolean, askers: Watch['waiters'], error: RpcError): void {
    const { connector, timeout } = this.#host;
    const { channel, established } = watch;
    const isClosed = connector.state === 'closed';
    const isLost = !isClosed && error.error === 'OUTCOME_UNKNOWN';
    if (!isLost) for (const finish of isClosed ? watch.waiters : askers) finish(error);
    watch.isAsking = false;
    const isWanted = this.#listeners.has(channel);
    if (isClosed) return void (isWanted || this.#watches.delete(channel));
    if (isLost || isWanted !== Boolean(established) || (established && watch.mustAskAgain))
      return this.#ask(watch);
    // A game may log in with a call after each connect, and the SDK's own request gets there first.
    const awaitsLogin =
      [401, 403].includes(error.code) && watch.waited < Math.min(timeout, LONGEST_PATIENCE_MS);
    if (established ? mayPassLater(error) || awaitsLogin : !on && mayPassLater(error)) {
      const pause = Math.min(FIRST_PAUSE_MS + watch.waited / 2, LONGEST_PAUSE_MS);
      watch.waited += pause;
      watch.retry = setTimeout(() => this.#ask(watch), pause);
      return;
    }
    this.#watches.delete(channel);
    if (!established) return;
    this.#end(watch);
    const options = { code: error.code, details: { channel }, ran: error.ran };
    this.#host.report(
      new RpcError(error.error, `A presence list could not be restored: ${error.message}`, options),
    );
  }

  #end(watch: Watch): void {
    const { channel } = watch;
    Object.assign(watch, { members: undefined, established: false });
    clearTimeout(watch.retry);
    if (!watch.isAsking) this.#watches.delete(channel);
    this.#listeners.emitLast(channel, [], { more: 0, ended: true });
  }
}
