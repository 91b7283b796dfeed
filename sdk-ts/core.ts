import { PUBLICATION_PREFIX } from '../protocol/channel-names.js';
import { ProtocolError, RpcError, errorFromBody, messageOf } from '../protocol/errors.js';
import { ERROR_PUSH, GAP_PUSH, UNSUBSCRIBED_PUSH, type GapNotice, USER_PUSH } from '../protocol/handshake.js';
import {
  type MessageHead,
  NOTIFY,
  PUSH,
  REQUEST,
  RESPONSE,
  STREAM_ITEM,
  STREAM_REQUEST,
  readMessageHead,
} from '../protocol/messages.js';
import { PRESENCE_PUSH, type PresenceNotice } from '../protocol/presence.js';
import { quote, readText } from '../protocol/text.js';
import { Call, Calls, type Gate } from './calls.js';
import { Connector, type ConnectorListener } from './connector.js';
import { print } from './host.js';
import { Listeners } from './listeners.js';
import {
  type CallOptions,
  type ClientEvents,
  type RequestOptions,
  type Settings,
  startTimer,
} from './options.js';
import type { Platform } from './platform.js';
import type { Presences } from './presence.js';
import type { RoomHost } from './rooms/host.js';
import type { Stays } from './rooms/stays.js';
import type { Session } from './session.js';
import { Stream } from './stream.js';
import { type SubscriptionHost, Subscriptions } from './subscriptions.js';

const cancelMessage = (route: string) => `The call to ${quote(route)} was cancelled`;
const timeoutMessage = (route: string, timeout: number, cause: RpcError | undefined) =>
  `No answer to ${quote(route)} within ${timeout} ms${cause ? ` (${cause.message})` : ''}`;

const outcomeUnknown = (route: string, cause: RpcError) =>
  new RpcError(
    'OUTCOME_UNKNOWN',
    `The session was lost, and ${quote(route)} may or may not have run (${cause.message})`,
    {
      details: { route, sent: true },
      cause,
    },
  );

/** Joins calls, subscriptions and events to the connection. `BaseClient` adds the app's types. */
export class ClientCore implements ConnectorListener, SubscriptionHost, RoomHost {
  readonly events = new Listeners((error, name) =>
    name === 'error' ? print('error', error) : this.report(error),
  );
  readonly pushes = new Listeners((error) => this.report(error));
  readonly subscriptions = new Subscriptions(this);
  readonly connector: Connector;
  readonly timeout: number;
  readonly calls: Calls;
  /** It is made when the game first uses rooms. */
  stays: Stays | undefined;
  /** It is made when the game first reads presence. */
  presences: Presences | undefined;
  #awaitingConnection: { resolve: () => void; reject: (error: RpcError) => void }[] = [];
  #hadSession = false;
  #closing = Promise.resolve();

  constructor(platform: Platform, urls: readonly string[], settings: Settings) {
    this.timeout = settings.timeout;
    this.calls = new Calls(settings.queueSize);
    this.connector = new Connector(platform, urls, settings, this);
    if (!settings.lazy) this.connector.start();
  }

  connect(): Promise<void> {
    if (this.connector.state === 'connected') return Promise.resolve();
    this.connector.start();
    return new Promise((resolve, reject) => this.#awaitingConnection.push({ resolve, reject }));
  }

  close(): Promise<void> {
    const { state } = this.connector;
    if (state === 'closed') return this.#closing;
    const closed = (sent: boolean) => new RpcError('CLOSED', 'The client was closed', { details: { sent } });
    this.#closing = this.connector.stop();
    this.connector.cause = undefined;
    this.subscriptions.onSessionLost();
    this.subscriptions.onClosed(closed);
    this.calls.rejectSent(() => closed(true));
    this.#rejectWaiting(closed(false), closed(false));
    this.stays?.onClosed('The client was closed');
    if (state === 'connected') this.onDisconnected(closed(false));
    return this.#closing;
  }

  request(
    route: string,
    params: unknown,
    { timeout = this.timeout, signal, idempotencyKey }: RequestOptions,
    gate?: Gate,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const tidy = (error?: RpcError) => {
        gate?.onEnd(call.id, error);
        clearTimeout(timer);
        signal?.removeEventListener('abort', cancel);
      };
      const call = new Call(REQUEST, route, {
        resolve(value) {
          tidy();
          resolve(value);
        },
        reject(error) {
          tidy(error);
          reject(error);
        },
      });
      if (idempotencyKey !== undefined) call.keyed = { key: idempotencyKey };
      call.gate = gate;
      const cancel = () => this.cancel(call, signal?.reason);
      const timer = startTimer(timeout, () => this.#timeOut(call, timeout));
      this.#submit(call, params, signal, cancel);
    });
  }

  notify(route: string, params: unknown): void {
    const reject = (error: RpcError) => this.#reportNotify(route, error);
    this.#submit(new Call(NOTIFY, route, { resolve: () => undefined, reject }), params);
  }

  stream<Item>(
    route: string,
    params: unknown,
    { timeout = this.timeout, signal }: CallOptions,
  ): AsyncIterableIterator<Item> {
    const cancel = () => {
      if (call.outcome) stream.discard();
      this.cancel(call, signal?.reason);
    };
    const stream = new Stream<Item>({
      timeout,
      cancel,
      credit: (count) => this.calls.credit(call, count),
      onTimeout: () => this.#timeOut(call, timeout),
      onEnd: () => signal?.removeEventListener('abort', cancel),
    });
    const call: Call = new Call(STREAM_REQUEST, route, stream.outcome);
    this.#submit(call, params, signal, cancel);
    return stream as Stream<Item> & AsyncIterableIterator<Item>;
  }

  get isInRoom(): boolean {
    return this.stays?.hasSeat === true;
  }

  get refusal(): RpcError | undefined {
    return this.connector.state === 'closed' ? this.#closedError() : undefined;
  }

  submit(call: Call, params: object, first = false): void {
    this.#submit(call, params, undefined, undefined, first);
  }

  cancel(call: Call, cause?: unknown): void {
    this.calls.abandon(call, 'CANCELLED', cancelMessage(call.route), cause);
  }

  cancelError(route: string, cause: unknown, sent: boolean): RpcError {
    return new RpcError('CANCELLED', cancelMessage(route), { details: { sent }, cause });
  }

  timeoutError(route: string, timeout: number, sent: boolean): RpcError {
    const { cause } = this.connector;
    return new RpcError('TIMEOUT', timeoutMessage(route, timeout, cause), { details: { sent }, cause });
  }

  /** Emits the `error` event. With no listener, it prints the error instead of throwing it. */
  report(error: unknown): void {
    if (this.events.has('error'))
      this.#emit('error', error instanceof Error ? error : new Error(messageOf(error)));
    else
      print(
        'error',
        'pomelod client:',
        error instanceof RpcError ? `${error.error}: ${error.message}` : error,
      );
  }

  onConnected(session: Session, retryCount: number, resumed: boolean): void {
    this.calls.session = session;
    if (!resumed && this.#hadSession) this.subscriptions.restore();
    this.#hadSession = true;
    this.presences?.onConnected();
    this.stays?.onConnected();
    this.calls.pump();
    for (const { resolve } of this.#awaitingConnection.splice(0)) resolve();
    this.#emit('connected', retryCount, { resumed });
  }

  onRestored(): void {
    this.#emit('gap', { reason: 'session' });
  }

  onMessage(session: Session, bytes: Uint8Array, start: number, end: number): void {
    const head = readMessageHead(bytes, start, end, readText);
    if (head.type === RESPONSE || head.type === STREAM_ITEM) this.calls.onReply(head, bytes, end);
    else if (head.type === PUSH) this.#onPush(session, head, bytes, end);
    else throw new ProtocolError(`A server must not send a message of type ${head.type}`);
  }

  onRoomPackage(bytes: Uint8Array, start: number, end: number): void {
    if (!this.stays) throw new ProtocolError('A room package came before any join');
    this.stays.onPackage(bytes, start, end);
  }

  onRead(): void {
    this.calls.pump();
    this.stays?.onRead();
  }

  onSessionLost(session: Session, cause: RpcError): void {
    this.subscriptions.onSessionLost();
    this.calls.onSessionLost((route) => outcomeUnknown(route, cause));
    this.stays?.onSessionLost();
    for (const route of session.notifiesInDoubt) this.report(outcomeUnknown(route, cause));
  }

  onDisconnected(cause: RpcError): void {
    this.stays?.onDisconnected();
    this.#emit('disconnected', cause);
  }

  onReconnecting(retryCount: number, delay: number, cause: RpcError): void {
    this.#emit('reconnecting', retryCount, { delay, cause });
  }

  onGaveUp(cause: RpcError): void {
    const heard = this.#awaitingConnection.length > 0;
    this.subscriptions.onClosed((sent) => this.#closedError(sent));
    this.#rejectWaiting(this.#closedError(), cause);
    this.stays?.onClosed(this.#closedError().message);
    if (cause.error === 'KICKED') this.#emit('kicked', cause.message);
    else if (!heard || this.events.has('error')) this.report(cause);
  }

  #submit(call: Call, params: unknown = {}, signal?: AbortSignal, cancel?: () => void, first = false): void {
    if (signal?.aborted) return cancel?.();
    if (cancel) signal?.addEventListener('abort', cancel);
    const { state } = this.connector;
    if (state === 'closed') return call.settle()?.reject(this.#closedError());
    if (state === 'idle') this.connector.start();
    this.calls.submit(call, params, first);
  }

  #timeOut(call: Call, timeout: number): void {
    const { cause } = this.connector;
    this.calls.abandon(call, 'TIMEOUT', timeoutMessage(call.route, timeout, cause), cause);
  }

  #closedError(sent = false): RpcError {
    const { cause } = this.connector;
    return new RpcError('CLOSED', `The client is closed${cause ? `: ${cause.message}` : ''}`, {
      details: { sent },
      cause,
    });
  }

  #rejectWaiting(forCalls: RpcError, forConnect: RpcError): void {
    for (const { reject } of this.#awaitingConnection.splice(0)) reject(forConnect);
    this.calls.rejectWaiting(forCalls);
  }

  #onPush({ codec, terms }: Session, head: MessageHead, bytes: Uint8Array, end: number): void {
    let route: string;
    let data: unknown;
    try {
      route = codec.routeOf(head);
      data = codec.decode(head, route, bytes, end);
    } catch (error) {
      return this.report(
        new RpcError('PROTOCOL_ERROR', `Cannot read a push: ${messageOf(error)}`, { cause: error }),
      );
    }
    if (route.startsWith(PUBLICATION_PREFIX))
      this.subscriptions.dispatch(route.slice(PUBLICATION_PREFIX.length), data);
    else if (terms && route === GAP_PUSH) this.#emit('gap', data as GapNotice);
    else if (terms?.keys && route === USER_PUSH) this.calls.onUser((data as { user?: string }).user);
    else if (terms && route === UNSUBSCRIBED_PUSH)
      this.subscriptions.onEnded((data as { channel: string }).channel);
    else if (terms && route === ERROR_PUSH)
      this.#reportNotify((data as { route: string }).route, errorFromBody(data, 'It failed'));
    else if (route === PRESENCE_PUSH) this.presences?.onNotice(data as PresenceNotice);
    else this.stays?.onPush(route, data);
    this.pushes.emit(route, data);
  }

  #reportNotify(route: string, { error, code, message, details, ran }: RpcError): void {
    this.report(
      new RpcError(error, `The notify ${quote(String(route))} failed: ${message}`, { code, details, ran }),
    );
  }

  #emit<Name extends keyof ClientEvents>(name: Name, ...args: ClientEvents[Name]): void {
    this.events.emit(name, ...args);
  }
}
