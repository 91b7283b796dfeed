import { type Ran, RpcError } from '../../protocol/errors.js';
import { STREAM_WINDOW } from '../../protocol/messages.js';
import { quote } from '../../protocol/text.js';
import type { Context } from '../api/context.js';
import type { Session } from '../api/session.js';
import { GuardedSignal } from '../base/guarded-signal.js';
import type { Meter, Origin } from '../base/meter.js';
import type { ParsedRate } from '../config/units.js';
import type { JsonReader, JsonWriter } from '../encoding/json/compiled-json.js';
import type { InputCheck } from '../schema/schemas.js';
import type { CallServices } from '../services/services.js';
import type { FailureLog } from './failures.js';

/** Whoever made a call and gets its outcome: a client's session, or the app itself. */
export interface Caller<Made extends Call = Call> {
  readonly session: Session;
  /** Throws if the value cannot be carried. */
  reply(call: Made, value: unknown): void;
  /** The handler used `ctx.reply`. A caller that holds replies until the handler ends must send this one now. */
  onEarlyReply?(): void;
  /** `call.ran` says whether the handler ran. The error's own `ran` may be about another call. */
  fail(call: Made, error: RpcError): void;
  /** The handler ran out of time, and may or may not ever end. */
  onOverdue(call: Made): void;
  /** The handler has ended. */
  onFinished(call: Made): void;
}

/** A caller that can take a stream. */
export interface StreamCaller<Made extends Call = Call> extends Caller<Made> {
  /** Throws if the value cannot be carried. */
  sendItem(call: Made, value: unknown): void;
  /** Returns whether the stream should wait. If so, the caller wakes it later. */
  congested(): boolean;
}

/** A client's call also names its seat, the life of the room that the client knows, and its own message id. */
export interface RoomTarget {
  id: string;
  seatId?: string;
  life?: number;
  callId?: number;
}

/** One run of a method. It is answered exactly once, which may be before its handler ends. */
export class Call {
  readonly method: Method;
  readonly caller: Caller;
  readonly params: unknown;
  timeout: number;
  answered = false;
  finished = false;
  /** What the caller would be told if the call failed now. */
  ran: Ran = 'no';
  timer: NodeJS.Timeout | undefined;
  /** How many items a stream may still send. */
  credits = STREAM_WINDOW;
  /** Set while a stream waits for its reader. That time does not count towards the timeout. */
  wake: (() => void) | undefined;
  /** The client cannot tell `{}` from `[]`. */
  emptyTables = false;
  /** The call's `idempotencyKey`, with digests of its parameters after and before the schema's defaults. */
  keyed: { key: string; digest: string; sentDigest: string } | undefined;
  /** Set once the call has used `ctx.services`, in an app that has services for each call. */
  services: CallServices | undefined;
  /** The id of the node that must run the call. */
  target: string | undefined;
  /** For a room's method: the room that is meant. */
  room: RoomTarget | undefined;
  /** The call came from another node, so it is not forwarded again. */
  routed = false;
  /** Why the call has not been sent to another node yet. */
  obstacle: string | undefined;
  /** Passes an abort on to another node, without the cost of a signal. */
  onAbort: ((error: RpcError) => void) | undefined;
  /** Counts the call when it is answered, and measures its time from `began`. */
  meter: Meter | undefined;
  began: number | undefined;
  /** A function of the app that may still be at work, although the aborted call no longer waits for it. */
  abandoned: Promise<unknown> | undefined;
  #controller: GuardedSignal | undefined;
  #abortReason: RpcError | undefined;
  #failure: RpcError | undefined;

  constructor(method: Method, caller: Caller, params: unknown) {
    this.method = method;
    this.caller = caller;
    this.params = params;
    this.timeout = method.timeout;
  }

  /** The signal is made on first use, because it costs more than all the rest of a call. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new GuardedSignal((error) =>
        this.method.failures.error(error, this.logFields, 'A listener on ctx.signal failed'),
      );
      if (this.#abortReason) this.#controller.abort(this.#abortReason);
    }
    return this.#controller.signal;
  }

  get isNotify(): boolean {
    return false;
  }

  get origin(): Origin {
    return 'app';
  }

  get aborted(): boolean {
    return this.#abortReason !== undefined;
  }

  get logFields(): object {
    const { session } = this.caller;
    return { route: this.method.route, session: session.id, uid: session.uid };
  }

  throwIfFailed(): void {
    if (this.#failure) throw this.#failure;
  }

  /** Comes right before the handler. It throws if the call has failed, because the caller may have been told `'no'`. */
  begin(): void {
    this.throwIfFailed();
    if (this.ran === 'no') this.ran = 'yes';
  }

  /** Throws if the value cannot be carried, and the call is then still unanswered. */
  reply(value: unknown): void {
    if (this.answered) return;
    this.caller.reply(this, value);
    this.answered = true;
    this.#count(undefined);
  }

  /** Answers the call while its handler goes on running. */
  replyEarly(value: unknown): void {
    if (this.answered) return;
    this.reply(value);
    this.caller.onEarlyReply?.();
  }

  addCredit(count: number): void {
    this.credits += count;
    this.wake?.();
  }

  fail(error: RpcError): void {
    if (this.answered) return;
    this.answered = true;
    this.#failure = error;
    this.#count(error.error);
    this.caller.fail(this, error);
  }

  /** Fails the call unless it has its answer, and tells its handler to stop. */
  abort(error: RpcError): void {
    if (this.finished || this.#abortReason) return;
    this.#abortReason = error;
    // The handler is still at work, and may yet succeed.
    if (this.ran === 'yes') this.ran = 'maybe';
    this.fail(error);
    this.#controller?.abort(error);
    this.onAbort?.(error);
    this.wake?.();
  }

  /** A stream lasts as long as its reader likes, so it is not timed. */
  #count(error: string | undefined): void {
    this.meter?.onCall(this.origin, this.method.route, error, this.method.isStream ? undefined : this.began);
  }
}

export type Run = (params: unknown, ctx: Context, call: Call) => unknown;

/** A session's calls that share a lane run one at a time. The channel methods have their own, beside the app's. */
export type Lane = 'app' | 'channels';

export interface Method {
  /** Set when the output schema has bytes. It turns each Buffer in a result into plain bytes. */
  readonly withBytes?: (value: unknown) => unknown;
  readonly route: string;
  /** Not set for a method that runs on the node which holds the session. */
  readonly role: string | undefined;
  readonly isStream: boolean;
  readonly transactional: boolean;
  /** Checks the input. It is not set for a schema with conversions, whose check is a part of `run`. */
  readonly check: InputCheck | undefined;
  /** Quick ways for the JSON of a client's call and of its reply. Each is set if the method has that schema. */
  readonly reader?: JsonReader;
  readonly writer?: JsonWriter;
  readonly timeout: number;
  /** The name of the option that set `timeout`. The error's message shows it. */
  readonly timeoutName: string;
  readonly rate: ParsedRate | undefined;
  readonly lane: Lane | undefined;
  readonly failures: FailureLog;
  /** Runs the middleware and the handler. */
  readonly run: Run;
}

export function wrongKind({ route, isStream }: Method): RpcError {
  const advice = isStream
    ? "is a stream; read it with a pomelod SDK's stream()"
    : 'is not a stream; call it as a request';
  return new RpcError('INVALID_INPUT', `${quote(route)} ${advice}`, { details: { stream: isStream } });
}
