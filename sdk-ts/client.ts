import type { RpcError } from '../protocol/errors.js';
import { ClientCore } from './core.js';
import {
  type CallOptions,
  type ClientEvents,
  type ClientOptions,
  type ClientState,
  type RequestOptions,
  type SubscribeOptions,
  withDefaults,
} from './options.js';
import type { Platform } from './platform.js';
import type {
  Arguments,
  InputOf,
  Methods,
  OutputOf,
  Published,
  PushData,
  PushRoute,
  Received,
  Streams,
} from './typing.js';

type Callback<Result> = (
  ...outcome: [error: RpcError, result: undefined] | [error: null, result: Result]
) => unknown;
type EventListener<Name extends keyof ClientEvents> = (...args: ClientEvents[Name]) => unknown;

/** The client's public face, the same on every platform. */
export class BaseClient<App> {
  readonly #core: ClientCore;

  constructor(platform: Platform, url: string | readonly string[], options: ClientOptions) {
    this.#core = new ClientCore(platform, [url].flat(), withDefaults(options));
  }

  get state(): ClientState {
    return this.#core.connector.state;
  }

  /** Milliseconds that the latest heartbeat took there and back. */
  get rtt(): number | undefined {
    return this.#core.connector.rtt;
  }

  /** Resolves once connected, and rejects if the client gives up. It cuts a backoff short, and reopens a closed client. */
  connect(): Promise<void> {
    return this.#core.connect();
  }

  /** Ends the session. Calls that have not settled fail with `CLOSED`. */
  close(): Promise<void> {
    return this.#core.close();
  }

  /** Calls a method. It rejects with an `RpcError`. */
  rpcPromise<Route extends keyof Methods<App> & string>(
    route: Route,
    ...rest: Arguments<Methods<App>[Route], RequestOptions>
  ): Promise<OutputOf<Methods<App>[Route]>>;
  rpcPromise(route: string, params?: unknown, options: RequestOptions = {}): Promise<unknown> {
    return this.#core.request(route, params, options);
  }

  /** `rpcPromise` with a callback. Without one, a failure goes to the `error` event. */
  rpc<Route extends keyof Methods<App> & string>(
    route: Route,
    callback?: Callback<OutputOf<Methods<App>[Route]>>,
  ): void;
  rpc<Route extends keyof Methods<App> & string>(
    route: Route,
    params: InputOf<Methods<App>[Route]>,
    callback?: Callback<OutputOf<Methods<App>[Route]>>,
  ): void;
  rpc(route: string, ...rest: unknown[]): void {
    const [params, given] = typeof rest[0] === 'function' ? [undefined, rest[0]] : rest;
    const callback = given as Callback<unknown> | undefined;
    this.#core
      .request(route, params, {})
      .then(
        (result) => callback?.(null, result),
        callback && ((error: RpcError) => callback(error, undefined)),
      )
      .catch((error: unknown) => this.#core.report(error));
  }

  /** Calls a method without waiting for a result. A failure goes to the `error` event. */
  notify<Route extends keyof Methods<App> & string>(
    route: Route,
    ...[params]: Arguments<Methods<App>[Route], never>
  ): void {
    this.#core.notify(route, params);
  }

  /** Reads a stream with `for await`. Leaving the loop cancels it; `timeout` counts for each item. */
  stream<Route extends keyof Streams<App> & string>(
    route: Route,
    ...[params, options = {}]: Arguments<Streams<App>[Route], CallOptions>
  ): AsyncIterableIterator<OutputOf<Streams<App>[Route]>> {
    return this.#core.stream(route, params, options);
  }

  /** `*` stands for one segment and `**` for the rest. Once it resolves, nothing later is missed without a `gap`. */
  subscribe<Name extends string>(
    channel: Name,
    listener: (data: Received<App, Name>, channel: string) => unknown,
    options: SubscribeOptions = {},
  ): Promise<void> {
    return this.#core.subscriptions.add(channel, listener, options);
  }

  /** Removes one listener, or all. The subscription ends with its last listener. */
  unsubscribe(channel: string, listener?: (data: never, channel: string) => unknown): Promise<void> {
    return this.#core.subscriptions.remove(channel, listener);
  }

  async publish<Name extends string>(
    channel: Name,
    data: Published<App, Name>,
    options: CallOptions = {},
  ): Promise<void> {
    await this.#core.request('sys.publish', { channel, data }, options);
  }

  /** Returns the undo. */
  onPush<Route extends PushRoute<App>>(
    route: Route,
    listener: (data: PushData<App, Route>) => unknown,
  ): () => void {
    const own = (data: PushData<App, Route>) => listener(data);
    this.#core.pushes.add(route, own);
    return () => this.#core.pushes.remove(route, own);
  }

  on<Name extends keyof ClientEvents>(event: Name, listener: EventListener<Name>): this {
    this.#core.events.add(event, listener);
    return this;
  }

  once<Name extends keyof ClientEvents>(event: Name, listener: EventListener<Name>): this {
    this.#core.events.add(event, listener, true);
    return this;
  }

  off<Name extends keyof ClientEvents>(event: Name, listener: EventListener<Name>): this {
    this.#core.events.remove(event, listener);
    return this;
  }
}
