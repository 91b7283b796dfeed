import type { Context } from '../api/context.js';
import type { Logger } from '../base/log.js';
import type { Call } from '../calls/call.js';
import type { Services } from '../services/services.js';
import type { Messenger } from './messaging.js';

/** The parts of the daemon that all contexts share. */
export interface Scope {
  readonly log: Logger;
  readonly messenger: Messenger;
  readonly services: Services;
}

function cannotReply(): never {
  throw new Error('A stream or a transactional method cannot use ctx.reply');
}

/** The `ctx` of a call. Every member is a getter, so a handler pays only for what it uses, and may destructure it. */
export class CallContext implements Context {
  readonly #call: Call;
  readonly #scope: Scope;
  #log: Logger | undefined;

  constructor(call: Call, scope: Scope) {
    this.#call = call;
    this.#scope = scope;
  }

  get session() {
    return this.#call.caller.session;
  }

  get signal() {
    return this.#call.signal;
  }

  get route() {
    return this.#call.method.route;
  }

  get isNotify() {
    return this.#call.isNotify;
  }

  get reply() {
    const call = this.#call;
    if (call.method.isStream || call.method.transactional) return cannotReply;
    return (value?: unknown) => call.replyEarly(call.method.withBytes?.(value) ?? value);
  }

  get services(): unknown {
    const [call, { services }] = [this.#call, this.#scope];
    if (services.hasPerCall && !call.finished) call.services ??= services.forCall(this);
    return (call.services ?? services).all;
  }

  get log() {
    return (this.#log ??= this.#scope.log.child({
      route: this.route,
      session: this.session.id,
      uid: this.session.uid,
    }));
  }

  get channel() {
    return this.#scope.messenger.channel;
  }

  get pushToUsers() {
    return this.#scope.messenger.pushToUsers;
  }

  get pushToSessions() {
    return this.#scope.messenger.pushToSessions;
  }

  get kickUsers() {
    return this.#scope.messenger.kickUsers;
  }

  get broadcast() {
    return this.#scope.messenger.broadcast;
  }

  get blockList() {
    return this.#scope.messenger.blockList;
  }

  get node() {
    return this.#scope.messenger.node;
  }

  get nodes() {
    return this.#scope.messenger.nodes;
  }

  get call() {
    return this.#scope.messenger.callFor(this.session);
  }

  get rooms() {
    return this.#scope.messenger.roomsFor(this.session);
  }

  /** A middleware that was written before there were rooms may keep a value of its own under this name. */
  set rooms(value) {
    Object.defineProperty(this, 'rooms', { value, writable: true, enumerable: true, configurable: true });
  }

  get notify() {
    return this.#scope.messenger.notifyFor(this.session);
  }
}
