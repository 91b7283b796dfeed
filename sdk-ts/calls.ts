import { RpcError, errorFromBody, limitError, messageOf } from '../protocol/errors.js';
import { isObject } from '../protocol/json.js';
import {
  CANCEL,
  CREDIT,
  FLAG_ERROR,
  type MessageHead,
  NOTIFY,
  REQUEST,
  STREAM_ITEM,
  STREAM_REQUEST,
  encodeMessage,
} from '../protocol/messages.js';
import { quote } from '../protocol/text.js';
import { readValue } from '../protocol/values.js';
import { encodeCount } from '../protocol/varint.js';
import { paramsWriter } from './codec.js';
import { InFlight } from './in-flight.js';
import type { Timer } from './options.js';
import { type Keyed, Resends, finalError } from './resends.js';
import type { Session } from './session.js';

/** The limit on all waiting calls, online or not. Each call counts as its JSON plus `CALL_OVERHEAD`. */
const MAX_QUEUE_BYTES = 64 * 1024 * 1024;
const CALL_OVERHEAD = 256;

const RETRY_FULL_SOCKET_MS = 20;

/** Receives the end of a call. Exactly one of `resolve` and `reject` is called, once. */
export interface Outcome {
  resolve(value: unknown): void;
  reject(error: RpcError): void;
  /** Receives each item of a stream. */
  item?(value: unknown): void;
}

/** Keeps a call waiting while it is shut. Other calls go past it. Call `pump` when it opens. */
export interface Gate {
  readonly owner: object;
  isShut(): boolean;
  /** Runs as the call settles, before its promise does. */
  onEnd(id: number, error?: RpcError): void;
}

export class Call {
  readonly type: number;
  readonly route: string;
  /** Cleared when the call has settled. */
  outcome: Outcome | undefined;
  /** The id is 0 until the call is sent. */
  id = 0;
  /** The parameters as they were when the call was made, while it waits. */
  snapshot = '';
  madeOffline = false;
  keyed: Keyed | undefined;
  gate: Gate | undefined;

  constructor(type: number, route: string, outcome: Outcome) {
    this.type = type;
    this.route = route;
    this.outcome = outcome;
  }

  settle(): Outcome | undefined {
    const { outcome } = this;
    this.outcome = undefined;
    return outcome;
  }
}

/** Holds every call until it settles. A call either waits in order, or was sent and awaits its response. */
export class Calls {
  session: Session | undefined;
  readonly #queueSize: number;
  /** Subscriptions that are being restored, which go before the queue. */
  readonly #first = new Set<Call>();
  readonly #queue = new Set<Call>();
  /** A cancelled call stays here, settled, until its response frees its place at the daemon. */
  readonly #inFlight = new InFlight<Call>();
  readonly #resends = new Resends(() => this.pump());
  readonly #values = paramsWriter();
  #queueBytes = 0;
  #offlineCount = 0;
  #gatedCount = 0;
  #retryTimer: Timer;

  constructor(queueSize: number) {
    this.#queueSize = queueSize;
  }

  submit(call: Call, params: unknown, first = false): void {
    try {
      const isNext = this.#first.size === 0 && (first || this.#queue.size === 0);
      if (isNext && this.#hasSpaceFor(call) && !call.gate?.isShut()) return this.#send(call, params);
      this.#hold(call, params, first);
    } catch (error) {
      this.#refuse(call, error);
    }
    // The calls ahead of this one may be waiting only for their gate.
    if (this.#gatedCount > 0) this.pump();
  }

  /** Fails the calls that wait behind a gate of this owner. */
  withdraw(owner: object, errorFor: () => RpcError): void {
    for (const call of Array.from(this.#queue).filter(({ gate }) => gate?.owner === owner)) {
      this.#release(call);
      call.settle()?.reject(errorFor());
    }
  }

  /** Withdraws a call that waits, or cancels one that was sent. */
  abandon(call: Call, name: 'TIMEOUT' | 'CANCELLED', message: string, cause?: unknown): void {
    const outcome = call.settle();
    if (!outcome) return;
    const sent = call.id !== 0;
    const { doubt, refusal, stranded } = call.keyed ?? {};
    this.#resends.delete(call);
    if (!sent) this.#release(call);
    else if (this.session?.terms?.streams) this.session.send(encodeMessage({ type: CANCEL, id: call.id }));
    else if (!this.session?.terms) this.#inFlight.delete(call.id);
    if (stranded && name === 'TIMEOUT') return outcome.reject(doubt!);
    const details = { sent: sent || doubt !== undefined };
    outcome.reject(new RpcError(name, message, { details, cause: cause ?? refusal }));
  }

  credit(call: Call, count: number): void {
    if (call.outcome)
      this.session?.send(encodeMessage({ type: CREDIT, id: call.id, body: encodeCount(count) }));
  }

  /** Sends as many waiting calls as there is room for. */
  pump(): void {
    if (!this.#resends.isEmpty) this.#resend();
    if (this.#queueBytes === 0) return;
    for (const waiting of [this.#first, this.#queue]) {
      for (const call of waiting) {
        if (!this.#hasSpaceFor(call)) return this.#watchFullSocket();
        if (call.gate?.isShut()) continue;
        const { snapshot } = call;
        this.#release(call);
        try {
          this.#send(call, readValue(snapshot));
        } catch (error) {
          this.#refuse(call, error);
        }
      }
    }
  }

  onReply(head: MessageHead, bytes: Uint8Array, end: number): void {
    const call = this.#inFlight.get(head.id);
    const isItem = head.type === STREAM_ITEM;
    if (!isItem) this.#inFlight.delete(head.id);
    if (!call?.outcome) return;
    const { codec, terms } = this.session!;
    let value: unknown;
    try {
      const endsStream = call.type === STREAM_REQUEST && !isItem && !(head.flags & FLAG_ERROR);
      value = endsStream ? undefined : codec.decode(head, call.route, bytes, end);
    } catch (error) {
      if (isItem) this.session!.send(encodeMessage({ type: CANCEL, id: call.id }));
      const message = `Cannot read the reply to ${quote(call.route)}: ${messageOf(error)}`;
      const ran = head.flags & FLAG_ERROR || !terms ? 'maybe' : 'yes';
      return call.settle()?.reject(new RpcError('PROTOCOL_ERROR', message, { cause: error, ran }));
    }
    if (isItem) return call.outcome.item?.(value);
    const failure = head.flags & FLAG_ERROR ? errorFromBody(value, 'The call failed') : undefined;
    if (failure && this.#resends.keepAfter(call, failure, this.session!)) return;
    const outcome = call.settle()!;
    if (failure) outcome.reject(finalError(call, failure));
    else if (terms || !isObject(value) || value.code !== 500) outcome.resolve(value);
    // pomelo and pinus have no error flag; this body is how they say that a call failed.
    else
      outcome.reject(
        errorFromBody(
          { ...value, details: value, ran: 'maybe' },
          `The server failed to handle ${quote(call.route)}`,
        ),
      );
  }

  /** A call that is on its way may run as either user, so it is sent again only if the daemon refuses it. */
  onUser(user: string | undefined): void {
    this.session!.user = user;
    for (const { keyed } of this.#inFlight.values()) if (keyed) keyed.userChanged = true;
    this.pump();
  }

  /** The session is gone, so no response will come for the calls that were sent. */
  onSessionLost(errorFor: (route: string) => RpcError): void {
    const { session } = this;
    for (const call of this.#takeInFlight()) {
      const error = errorFor(call.route);
      if (!this.#resends.keep(call, error, session)) call.settle()?.reject(error);
    }
  }

  rejectSent(errorFor: (route: string) => RpcError): void {
    for (const call of this.#resends.takeAll().concat(this.#takeInFlight()))
      call.settle()?.reject(errorFor(call.route));
  }

  rejectWaiting(error: RpcError): void {
    for (const call of this.#resends.takeAll()) call.settle()?.reject(call.keyed!.doubt!);
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    for (const call of Array.from(this.#first).concat(Array.from(this.#queue))) {
      this.#release(call);
      call.settle()?.reject(error);
    }
  }

  #takeInFlight(): Call[] {
    const calls = this.#inFlight.values();
    this.session = undefined;
    this.#inFlight.clear();
    return calls;
  }

  #resend(): void {
    for (let call; this.#hasSpaceFor({ type: REQUEST }) && (call = this.#resends.next(this.session!));) {
      try {
        this.#send(call, undefined);
      } catch {
        call.settle()?.reject(call.keyed!.doubt!);
      }
    }
    this.#watchFullSocket();
  }

  #hasSpaceFor({ type }: Pick<Call, 'type'>): boolean {
    const { session } = this;
    if (!session?.hasSpace) return false;
    return type === NOTIFY || this.#inFlight.size < (session.terms?.maxInFlight ?? Infinity);
  }

  #send(call: Call, params: unknown): void {
    const session = this.session!;
    const { type, route, keyed } = call;
    if (keyed) {
      if (!session.terms?.keys)
        throw new RpcError(
          'INVALID_INPUT',
          'This server has no transactional method, so it takes no idempotencyKey',
        );
      // The first attempt too is made from the JSON, so that all carry the same parameters.
      params = readValue((keyed.json ??= this.#values.write(route, params) ?? '{}'));
      keyed.user = session.user;
      keyed.userChanged = false;
    }
    if (type === STREAM_REQUEST && !session.terms?.streams)
      throw new RpcError('NOT_FOUND', 'This server has no streams');
    if (type === NOTIFY) {
      session.send(session.codec.encode(type, 0, route, params), route);
      return call.settle()?.resolve(undefined);
    }
    const id = this.#inFlight.nextId();
    session.send(session.codec.encode(type, id, route, params, keyed?.key));
    call.id = id;
    this.#inFlight.add(call);
  }

  #hold(call: Call, params: unknown, first: boolean): void {
    const offline = !first && (!this.session?.link || call.gate?.isShut() === true);
    if (offline && this.#offlineCount >= this.#queueSize) {
      throw limitError('QUEUE_FULL', 'Too many calls wait for the connection', 'queueSize', this.#queueSize);
    }
    const snapshot = this.#values.write(call.route, params) ?? '{}';
    if (this.#queueBytes + snapshot.length > MAX_QUEUE_BYTES) {
      throw limitError(
        'QUEUE_FULL',
        'Calls are made faster than the link carries them',
        'the queue size in bytes',
        MAX_QUEUE_BYTES,
      );
    }
    call.snapshot = snapshot;
    call.madeOffline = offline;
    this.#queueBytes += snapshot.length + CALL_OVERHEAD;
    if (offline) this.#offlineCount++;
    if (call.gate) this.#gatedCount++;
    (first ? this.#first : this.#queue).add(call);
    this.#watchFullSocket();
  }

  #release(call: Call): void {
    if (!this.#queue.delete(call) && !this.#first.delete(call)) return;
    this.#queueBytes -= call.snapshot.length + CALL_OVERHEAD;
    if (call.madeOffline) this.#offlineCount--;
    if (call.gate) this.#gatedCount--;
    call.snapshot = '';
  }

  #refuse(call: Call, error: unknown): void {
    const message = `Cannot send ${quote(String(call.route))}: ${messageOf(error)}`;
    call
      .settle()
      ?.reject(error instanceof RpcError ? error : new RpcError('INVALID_INPUT', message, { cause: error }));
  }

  /** Polls a full socket. Without receipts nothing says when there is room again, and a browser has no event for it. */
  #watchFullSocket(): void {
    const { session } = this;
    if (!session?.link || session.resumable || session.hasSpace) return;
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.pump();
    }, RETRY_FULL_SOCKET_MS);
  }
}
