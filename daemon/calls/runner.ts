import { RpcError, limitError } from '../../protocol/errors.js';
import type { Context } from '../api/context.js';
import { Activity, isThenable } from '../base/async.js';
import type { Logger } from '../base/log.js';
import type { Meter } from '../base/meter.js';
import type { TransactionTracker } from '../base/transactions.js';
import type { CallServices } from '../services/services.js';
import type { Call, Method } from './call.js';
import { FailureLog, asRpcError, hiddenError, isAbortError } from './failures.js';

export interface RunnerParts {
  readonly log: Logger;
  readonly meter: Meter | undefined;
  readonly transactions: TransactionTracker;
  /** Makes the `ctx` that the call's middleware and handler get. */
  contextFor(call: Call): Context;
}

/** Runs handlers within their time, and turns whatever they do into one answer. */
export class Runner {
  /** Counts the calls that did not end at once. */
  readonly activity = new Activity();
  /** Set in a cluster. It sends a call to another node, or returns `undefined` if the call runs here. */
  forwarder: { forward(call: Call): Promise<unknown> | undefined } | undefined;
  readonly failures: FailureLog;
  readonly #parts: RunnerParts;
  /** The methods that the log has named for returning an error. */
  readonly #returnedErrors = new WeakSet<Method>();
  #unarmed: Call[] = [];

  constructor(parts: RunnerParts) {
    this.#parts = parts;
    this.failures = new FailureLog(parts.log);
  }

  run(call: Call): void {
    // Code inside a transaction can let a waiting call start, and that call must not join the transaction.
    if (this.#parts.transactions.current) return this.#runOutside(call);
    const { meter } = this.#parts;
    if (meter?.isOn && !call.meter) [call.meter, call.began] = [meter, performance.now()];
    let result: unknown;
    try {
      result = call.routed ? undefined : this.forwarder?.forward(call);
      result ??= call.method.run(call.params, this.#parts.contextFor(call), call);
      if (isThenable(result)) {
        this.startClock(call);
        Promise.resolve(result).then(
          (value) => this.#succeed(call, value),
          (error: unknown) => this.#fail(call, error),
        );
        return;
      }
    } catch (error) {
      return this.#fail(call, error);
    }
    this.#succeed(call, result);
  }

  /** Most async handlers end within their turn of the loop, so only those that outlast it get a timer. */
  startClock(call: Call): void {
    if (this.#unarmed.push(call) === 1) setImmediate(this.#armAll);
  }

  /** Frees what the call holds. It is also used for a call that will never start. */
  finish(call: Call): void {
    call.finished = true;
    if (call.timer) clearTimeout(call.timer);
    if (call.services) void this.#stopServices(call.services, call.timeout);
    call.caller.onFinished(call);
  }

  #runOutside(call: Call): void {
    this.#parts.transactions.outside(() => this.run(call));
  }

  async #stopServices(services: CallServices, timeout: number): Promise<void> {
    this.activity.begin();
    await services.end(timeout);
    this.activity.end();
  }

  readonly #armAll = (): void => {
    const calls = this.#unarmed;
    this.#unarmed = [];
    for (const call of calls)
      if (!call.finished) call.timer ??= setTimeout(this.#expire, call.timeout, call).unref();
  };

  readonly #expire = (call: Call): void => {
    if (call.wake) return void call.timer?.refresh();
    const { timeoutName } = call.method;
    if (!call.answered) this.failures.warn(call.logFields, 'A call timed out');
    const { message, details } = limitError(
      'TIMEOUT',
      call.obstacle ?? 'The handler took too long',
      timeoutName,
      call.timeout,
    );
    call.abort(
      new RpcError('TIMEOUT', message, { details: { ...(details as object), sent: !call.obstacle } }),
    );
    call.caller.onOverdue(call);
  };

  #succeed(call: Call, value: unknown): void {
    // A promise with a `then` of its own can call back twice.
    if (call.finished) return;
    try {
      if (value instanceof Error) this.#nameReturnedError(call);
      call.reply(value);
    } catch (error) {
      return this.#fail(call, error);
    }
    this.finish(call);
  }

  #fail(call: Call, thrown: unknown): void {
    if (call.finished) return;
    const known = asRpcError(thrown);
    if (known) {
      if (call.answered && !call.aborted)
        this.failures.warn({ ...call.logFields, error: known.error }, 'A call failed after its ctx.reply');
      call.fail(known);
    } else if (!call.answered || !isAbortError(thrown)) {
      this.failures.error(thrown, call.logFields, 'A handler failed');
      call.fail(hiddenError(thrown));
    }
    this.finish(call);
  }

  #nameReturnedError({ method, answered }: Call): void {
    if (answered || this.#returnedErrors.has(method)) return;
    this.#returnedErrors.add(method);
    this.#parts.log.warn(
      { route: method.route },
      'A handler or a middleware returned an error, so the caller got it as a success. Throw the error instead',
    );
  }
}
