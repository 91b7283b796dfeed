import { PUBLICATION_PREFIX } from '../../protocol/channel-names.js';
import { ProtocolError, type Ran, RpcError, limitError } from '../../protocol/errors.js';
import { ERROR_PUSH } from '../../protocol/handshake.js';
import {
  CANCEL,
  CREDIT,
  FLAG_ERROR,
  FLAG_JSON,
  FLAG_ZLIB,
  type MessageHead,
  NOTIFY,
  REQUEST,
  RESPONSE,
  STREAM_ITEM,
  STREAM_REQUEST,
  readMessageHead,
} from '../../protocol/messages.js';
import { quote } from '../../protocol/text.js';
import { readCount } from '../../protocol/varint.js';
import { FALLBACK_ROUTE } from '../api/definition.js';
import { internalError } from '../base/common-errors.js';
import type { ClientWarnings, Logger } from '../base/log.js';
import type { Meter } from '../base/meter.js';
import type { Config } from '../config/config.js';
import { inflate } from '../encoding/body-reading.js';
import type { Dialects } from '../encoding/dialects.js';
import type { Frame } from '../encoding/frames.js';
import { Push } from '../encoding/push.js';
import type { ClientSession } from '../session/client-session.js';
import type { Inbox, RateBucket } from '../session/inbox.js';
import { type Method, type StreamCaller, wrongKind } from './call.js';
import { CallQueue, ClientCall } from './call-queue.js';
import { asRpcError, forWire } from './failures.js';
import { digestOf, setIdempotencyKey } from './keys.js';
import { RateLimiter } from './rate-limit.js';
import type { Routes } from './routes.js';
import type { Runner } from './runner.js';

export interface InboxParts {
  readonly config: Config;
  readonly routes: Routes;
  readonly dialects: Dialects;
  readonly runner: Runner;
  readonly log: Logger;
  readonly meter: Meter | undefined;
  readonly warnings: ClientWarnings;
  /** Returns an error while the daemon takes no new calls. Only a drain refuses a notify, because nobody repeats one. */
  unavailable(isNotify: boolean, canResume: boolean): RpcError | undefined;
}

/** Turns one session's messages into calls, and their outcomes into messages. A bad call fails alone. */
export class ClientInbox implements Inbox, StreamCaller<ClientCall> {
  readonly session: ClientSession;
  readonly #parts: InboxParts;
  readonly #queue: CallQueue;
  #unanswered = 0;
  #sessionLimiter: RateLimiter | undefined;
  /** The key is the route, so that a reload does not reset the limits. */
  #methodLimiters: Map<string, RateLimiter> | undefined;

  constructor(session: ClientSession, parts: InboxParts) {
    this.session = session;
    this.#parts = parts;
    this.#queue = new CallQueue(session, parts.config, parts.runner);
  }

  get countBeforeWaiting(): number | undefined {
    return this.#queue.countBeforeWaiting;
  }

  get full(): boolean {
    return this.#queue.full;
  }

  get isSettled(): boolean {
    return this.#queue.isSettled;
  }

  get hasRunningCalls(): boolean {
    return this.#queue.hasRunningCalls;
  }

  receive(bytes: Buffer, start: number, end: number): void {
    const head = readMessageHead(bytes, start, end, this.#parts.routes.names.read);
    const { type, flags } = head;
    const { abilities, dialect } = this.session;
    const { zlibFrom, exact } = dialect.traits;
    if (
      flags & FLAG_ERROR ||
      (head.key !== undefined && !abilities.keys) ||
      (flags & FLAG_ZLIB && zlibFrom === undefined) ||
      (flags & FLAG_JSON && !exact)
    ) {
      throw new ProtocolError('A message sets a flag that the handshake did not agree on');
    }
    if (type === REQUEST || type === NOTIFY || (type === STREAM_REQUEST && abilities.streams))
      this.#takeCall(head, bytes, end);
    else if (type === CANCEL && abilities.streams) this.#queue.cancel(head.id);
    else if (type === CREDIT && abilities.streams)
      this.#queue.credit(head.id, readCount(bytes, head.bodyStart, end));
    else throw new ProtocolError(`A client must not send a message of type ${type}`);
  }

  rateBuckets(): RateBucket[] {
    const ofMethods = [...(this.#methodLimiters ?? [])].map(([route, limiter]) => limiter.snapshot(route));
    return this.#sessionLimiter ? [this.#sessionLimiter.snapshot(''), ...ofMethods] : ofMethods;
  }

  onSpace(): void {
    this.#queue.onSpace();
  }

  abortAll(error: RpcError): void {
    this.#queue.abortAll(error);
  }

  abortStreams(error: RpcError): void {
    this.#queue.abortStreams(error);
  }

  reply(call: ClientCall, value: unknown): void {
    if (call.isNotify) return;
    const { dialect, outbox } = this.session;
    const { head, method } = call;
    const frame = method.isStream
      ? dialect.endFrame(head)
      : dialect.replyFrame(
          RESPONSE,
          head,
          this.#answerRoute(head, method),
          value,
          call.protos,
          method.writer,
        );
    this.#unanswered--;
    outbox.sendOwed(frame);
  }

  fail(call: ClientCall, error: RpcError): void {
    if (!call.isNotify) this.#unanswered--;
    this.#sendError(call.head, this.#answerRoute(call.head, call.method), error, call.ran);
  }

  sendItem({ head, method, protos }: ClientCall, value: unknown): void {
    const { dialect, outbox } = this.session;
    outbox.sendOwed(dialect.replyFrame(STREAM_ITEM, head, method.route, value, protos, method.writer));
  }

  congested(): boolean {
    return this.session.outbox.congested();
  }

  onOverdue(call: ClientCall): void {
    this.#queue.onOverdue(call);
  }

  onFinished(call: ClientCall): void {
    this.#queue.onFinished(call);
  }

  #routeIn({ route }: MessageHead): string | undefined {
    return typeof route === 'string' ? route : this.session.dialect.dictionary?.routeOf(route);
  }

  /** A client reads an answer by the proto of the route that it called, and a fallback has no route of its own. */
  #answerRoute(head: MessageHead, { route }: Method): string {
    return route === FALLBACK_ROUTE ? this.#routeIn(head)! : route;
  }

  #takeCall(head: MessageHead, bytes: Buffer, end: number): void {
    const { dialect, abilities } = this.session;
    const route = this.#routeIn(head);
    // A request on a channel's own route is a publication, whose data can then have that channel's proto.
    const publishes = dialect.traits.exact && route?.startsWith(PUBLICATION_PREFIX);
    const { routes, meter, dialects } = this.#parts;
    const declared =
      route === undefined ? undefined : routes.forClients.get(publishes ? 'sys.publish' : route);
    const method = declared ?? (route === undefined ? undefined : routes.fallback);
    let call: ClientCall;
    try {
      this.#admit(head, route, method);
      let start = head.bodyStart;
      if (head.flags & FLAG_ZLIB) {
        bytes = inflate(bytes.subarray(start, end), this.#parts.config.maxMessageBytes);
        start = 0;
        end = bytes.length;
      }
      const data = dialect.readBody(
        route!,
        head.flags,
        bytes,
        start,
        end,
        publishes ? undefined : method.reader,
      );
      const body = publishes ? { channel: route!.slice(PUBLICATION_PREFIX.length), data } : data;
      // The check fills in defaults, so this digest comes first.
      const sentDigest = head.key === undefined ? '' : digestOf(body);
      const params = method.check ? method.check(body, abilities.emptyTables) : body;
      call = new ClientCall(
        method,
        this,
        declared ? params : { route, params },
        head,
        end - start,
        dialects.written,
      );
      call.emptyTables = abilities.emptyTables;
      if (head.key !== undefined) setIdempotencyKey(call, head.key, sentDigest);
    } catch (error) {
      const known = this.#refusalFor(error, route);
      meter?.onCall('client', method?.route, known.error);
      return this.#sendError(head, declared?.route ?? route ?? '', known, 'no');
    }
    call.meter = meter;
    call.began = meter?.readAt;
    if (!call.isNotify) this.#unanswered++;
    this.#queue.add(call);
  }

  #refusalFor(thrown: unknown, route: string | undefined): RpcError {
    const known = asRpcError(thrown);
    if (known) return known;
    if (thrown instanceof ProtocolError) return new RpcError('INVALID_INPUT', thrown.message);
    // A schema can run the app's own code, which may throw.
    this.#parts.runner.failures.error(thrown, { route, session: this.session.id }, 'An input check failed');
    return internalError();
  }

  #admit(head: MessageHead, route: string | undefined, method: Method | undefined): asserts method is Method {
    const { config } = this.#parts;
    const isNotify = head.id === 0;
    const unavailable = this.#parts.unavailable(isNotify, this.session.ledger !== undefined);
    if (unavailable) throw unavailable;
    if (config.rateLimit)
      (this.#sessionLimiter ??= new RateLimiter(config.rateLimit, this.session.takeRateBucket(''))).take(
        'a session',
      );
    if (!method) {
      const name = route === undefined ? `with the code ${head.route}` : quote(route);
      throw new RpcError('NOT_FOUND', `There is no method ${name}`);
    }
    if (method.isStream !== (head.type === STREAM_REQUEST && !isNotify)) throw wrongKind(method);
    if (!isNotify && this.#unanswered >= config.maxInFlight) {
      throw limitError('RATE_LIMITED', 'Too many calls are unanswered', 'maxInFlight', config.maxInFlight);
    }
    if (method.rate) {
      const limiters = (this.#methodLimiters ??= new Map<string, RateLimiter>());
      let limiter = limiters.get(method.route);
      if (!limiter)
        limiters.set(
          method.route,
          (limiter = new RateLimiter(method.rate, this.session.takeRateBucket(method.route))),
        );
      limiter.rate = method.rate;
      limiter.take(method.route);
    }
  }

  #sendError(head: MessageHead, route: string, error: RpcError, ran: Ran): void {
    const { session } = this;
    if (session.closeReason) return;
    let frame: Frame | undefined;
    try {
      frame = this.#errorFrame(head, route, error, ran);
    } catch (err) {
      this.#parts.runner.failures.error(err, { route }, 'An RpcError cannot be sent');
      frame = this.#errorFrame(head, route, internalError(), ran);
    }
    if (frame !== undefined) session.outbox.send(frame);
    else
      this.#parts.warnings.warn(
        { route, session: session.id, error: error.error, why: error.message },
        'A notify failed',
      );
  }

  /** Returns `undefined` for a stock client's notify, because such a client cannot be told that it failed. */
  #errorFrame(head: MessageHead, route: string, error: RpcError, ran: Ran): Frame | undefined {
    const { dialect } = this.session;
    if (head.id !== 0)
      return dialect.errorFrame(head, route, dialect.traits.errorFlag ? forWire(error, ran) : error);
    if (!dialect.traits.extended) return undefined;
    const json = this.#parts.dialects.values.write(route, { route, ...error.toJSON(), ran })!;
    return new Push(ERROR_PUSH, json).frameFor(dialect);
  }
}
