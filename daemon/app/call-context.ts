import type { Logger } from '../log.js';
import type { Session } from '../session/session.js';
import type { Call } from './call.js';
import type { CallOptions, Context, HookContext, Messaging } from './context.js';

/** What every context reaches. */
export interface Scope extends HookContext {
  callAs(
    session: Session | undefined,
    route: string,
    params?: unknown,
    options?: CallOptions,
  ): Promise<unknown>;
}

/** All getters, so that a handler pays only for what it uses and may destructure any of it. */
export class CallContext implements Context {
  readonly #call: Call;
  readonly #scope: Scope;
  #log: Logger | undefined;

  constructor(call: Call, scope: Scope) {
    this.#call = call;
    this.#scope = scope;
  }

  get session(): Session {
    return this.#call.caller.session;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get route(): string {
    return this.#call.method.route;
  }

  get log(): Logger {
    return (this.#log ??= this.#scope.log.child({
      route: this.route,
      session: this.session.id,
      uid: this.session.uid,
    }));
  }

  get channel(): Messaging['channel'] {
    return this.#scope.channel;
  }

  get pushToUsers(): Messaging['pushToUsers'] {
    return this.#scope.pushToUsers;
  }

  get broadcast(): Messaging['broadcast'] {
    return this.#scope.broadcast;
  }

  get call(): Messaging['call'] {
    return <Result>(route: string, params?: unknown, options?: CallOptions) =>
      this.#scope.callAs(this.session, route, params, options) as Promise<Result>;
  }
}
