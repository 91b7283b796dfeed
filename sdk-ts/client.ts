import type { RpcError } from '../protocol/errors.js';
import type { PresenceMember } from '../protocol/presence.js';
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
import { type PresenceStatus, Presences } from './presence.js';
import { type Rooms, RoomsObject } from './rooms/rooms.js';
import { Stays } from './rooms/stays.js';
import type { RoomKind } from './rooms/typing.js';
import { CALL_OPTIONS, CLIENT_OPTIONS, REQUEST_OPTIONS, SUBSCRIBE_OPTIONS, Slips } from './slips.js';
import type {
  Arguments,
  InputOf,
  Methods,
  OutputOf,
  PresenceInfo,
  Published,
  PushData,
  PushRoute,
  Received,
  Streams,
} from './typing.js';

/** The checker compares two clients with `any` as the kind. Without the first branch, a `Client` would fit no typed one. */
type RoomsOf<App, Kind extends RoomKind<App>> = unknown extends Kind ? Rooms : Rooms<App, Kind>;

type Callback<Result> = (
  ...outcome: [error: RpcError, result: undefined] | [error: null, result: Result]
) => unknown;

/**
 * A listener for one of the client's events, as `on` takes it.
 *
 * @example
 * const onGap: ClientListener<'gap'> = ({ reason }) => reloadState(reason);
 */
export type ClientListener<Name extends keyof ClientEvents> = (...args: ClientEvents[Name]) => unknown;

/**
 * A listener for a channel's publications, as `subscribe` takes it. `channel` is the full name, also with a wildcard.
 *
 * @example
 * const onLine: ChannelListener<typeof app, '/room/a'> = (line) => show(line.text);
 */
export type ChannelListener<App = unknown, Name extends string = string> = (
  data: Received<App, Name>,
  channel: string,
) => unknown;

/**
 * A listener for the pushes on one route, as `onPush` takes it.
 *
 * @example
 * const onMail: PushListener<typeof app, 'onMail'> = (mail) => show(mail.subject);
 */
export type PushListener<App = unknown, Route extends string = string> = (
  data: PushData<App, Route>,
) => unknown;

/**
 * A listener for a channel's presence list, as `presence` takes it. The members are sorted by `id`.
 *
 * @example
 * const onMembers: PresenceListener<typeof app, '/guild/7'> = (members) => show(members);
 */
export type PresenceListener<App = unknown, Name extends string = string> = (
  members: readonly PresenceMember<PresenceInfo<App, Name>>[],
  status: PresenceStatus,
) => unknown;

/** The calls of a client. They are the same in Node and in a browser. */
export class BaseClient<App> {
  readonly #core: ClientCore;
  readonly #slips = new Slips();

  constructor(platform: Platform, url: string | readonly string[], options: ClientOptions) {
    this.#slips.checkOptions(options, CLIENT_OPTIONS, 'new Client()');
    this.#core = new ClientCore(platform, ([] as string[]).concat(url), withDefaults(options));
  }

  /** The state of the connection: `idle`, `connecting`, `connected`, `reconnecting` or `closed`. */
  get state(): ClientState {
    return this.#core.connector.state;
  }

  /** The round-trip time of the latest heartbeat, in milliseconds. It is `undefined` until one was measured. */
  get rtt(): number | undefined {
    return this.#core.connector.rtt;
  }

  /**
   * Resolves when the client is connected, and rejects if the client gives up.
   *
   * The client connects by itself, so most games never call this. A client that is waiting to reconnect tries at once,
   * and a closed client opens again.
   */
  connect(): Promise<void> {
    return this.#core.connect();
  }

  /**
   * Tells the client that the network is back or has changed. A client that is reconnecting tries at once, and a
   * connected one tests its connection. A closed client stays closed. In a browser, the client does this by itself.
   *
   * @example
   * wx.onShow(() => client.wake());
   */
  wake(): void {
    this.#core.connector.onOnline();
  }

  /** Ends the session and closes the connection. Calls that have no result yet fail with `CLOSED`. */
  close(): Promise<void> {
    return this.#core.close();
  }

  /**
   * Calls a method and resolves to its result. It rejects with an `RpcError`.
   * While the client is not connected, the call waits. Calls go out in the order in which they were made.
   *
   * @example
   * const { gold } = await client.rpcPromise('shop.buy', { item: 'sword' }, { timeout: 5000 });
   */
  rpcPromise<Route extends keyof Methods<App> & string>(
    route: Route,
    ...rest: Arguments<Methods<App>[Route], RequestOptions>
  ): Promise<OutputOf<Methods<App>[Route]>>;
  rpcPromise(route: string, params?: unknown, options?: RequestOptions): Promise<unknown> {
    this.#slips.checkOptions(options, REQUEST_OPTIONS, 'rpcPromise()');
    return this.#core.request(route, params, options ?? {});
  }

  /** Calls a method that has no parameters. Without a callback, a failure goes to the `error` event. */
  rpc<Route extends keyof Methods<App> & string>(
    route: Route,
    callback?: Callback<OutputOf<Methods<App>[Route]>>,
  ): void;
  /**
   * Calls a method and gives the outcome to `callback`. Without a callback, a failure goes to the `error` event.
   *
   * @example
   * client.rpc('shop.buy', { item: 'sword' }, (error, result) => show(error ?? result));
   */
  rpc<Route extends keyof Methods<App> & string>(
    route: Route,
    params: InputOf<Methods<App>[Route]>,
    callback?: Callback<OutputOf<Methods<App>[Route]>>,
  ): void;
  rpc(route: string, ...rest: unknown[]): void {
    const [params, given] = typeof rest[0] === 'function' ? [undefined, rest[0]] : rest;
    if (given && typeof given !== 'function')
      this.#slips.warn('rpc() takes a callback and no options; use rpcPromise() for options');
    const callback = given as Callback<unknown> | undefined;
    this.#core
      .request(route, params, {})
      .then(
        (result) => callback?.(null, result),
        callback && ((error: RpcError) => callback(error, undefined)),
      )
      .catch((error: unknown) => this.#core.report(error));
  }

  /**
   * Calls a method and does not wait for a result. A failure goes to the `error` event.
   *
   * @example
   * client.notify('player.move', { x: 3, y: 4 });
   */
  notify<Route extends keyof Methods<App> & string>(
    route: Route,
    ...[params, extra]: Arguments<Methods<App>[Route], never>
  ): void {
    if (extra !== undefined || typeof params === 'function')
      this.#slips.warn('notify() takes no options and no callback; use rpcPromise() or rpc() for those');
    this.#core.notify(route, params);
  }

  /**
   * Calls a stream method and returns its items. Leaving the loop cancels the handler.
   * `timeout` is the longest wait for each item.
   *
   * @example
   * for await (const hit of client.stream('chat.search', { text: 'hi' })) show(hit);
   */
  stream<Route extends keyof Streams<App> & string>(
    route: Route,
    ...[params, options = {}]: Arguments<Streams<App>[Route], CallOptions>
  ): AsyncIterableIterator<OutputOf<Streams<App>[Route]>> {
    this.#slips.checkOptions(options, CALL_OPTIONS, 'stream()');
    return this.#core.stream(route, params, options);
  }

  /**
   * Calls `listener` for each publication on a channel. In the name, `*` matches one segment and `**` matches the rest.
   *
   * The channel's history and initial data arrive before the promise resolves. After that, the `gap` event reports
   * anything that was missed. Listeners of one name share a subscription, so a later listener gets no history.
   *
   * @example
   * await client.subscribe('/room/a', (line) => show(line));
   */
  subscribe<Name extends string>(
    channel: Name,
    listener: ChannelListener<App, Name>,
    options: SubscribeOptions = {},
  ): Promise<void> {
    this.#slips.checkOptions(options, SUBSCRIBE_OPTIONS, 'subscribe()');
    return this.#core.subscriptions.add(channel, listener, options);
  }

  /**
   * Removes `listener` from a channel, or all listeners if none is given. They are not called again, even before the
   * promise resolves. The subscription ends with its last listener.
   *
   * @example
   * await client.unsubscribe('/room/a', onLine);
   */
  unsubscribe(channel: string, listener?: (data: never, channel: string) => unknown): Promise<void> {
    if (listener && typeof listener !== 'function')
      this.#slips.warn('unsubscribe() takes the listener to remove, and no options');
    return this.#core.subscriptions.remove(channel, listener);
  }

  /**
   * Sends `data` to a channel's subscribers, if the channel's rule allows it. Resolves when the daemon has accepted it.
   *
   * @example
   * await client.publish('/room/a', { text: 'hi' });
   */
  async publish<Name extends string>(
    channel: Name,
    data: Published<App, Name>,
    options: CallOptions = {},
  ): Promise<void> {
    this.#slips.checkOptions(options, CALL_OPTIONS, 'publish()');
    await this.#core.request('sys.publish', { channel, data }, options);
  }

  /**
   * Calls `listener` with the list of who is present in a channel, now and after each change. This client is in the
   * list too. Resolves, after the first list, to a function that removes the listener.
   *
   * @example
   * const stop = await client.presence('/guild/7', (members) => show(members.map(({ info }) => info.name)));
   */
  presence<Name extends string>(
    channel: Name,
    listener: PresenceListener<App, Name>,
    options: CallOptions = {},
  ): Promise<() => void> {
    this.#slips.checkOptions(options, CALL_OPTIONS, 'presence()');
    return (this.#core.presences ??= new Presences(this.#core)).add(channel, listener, options);
  }

  /**
   * Returns a handle with which you join or list the rooms of one kind.
   *
   * @example
   * const room = await client.rooms('arena').join({ mode: 'duel' });
   * room.onChange(() => draw(room.state, room.players));
   */
  rooms<Kind extends RoomKind<App>>(kind: Kind): RoomsOf<App, Kind> {
    return new RoomsObject(kind, (this.#core.stays ??= new Stays(this.#core)), this.#slips) as never;
  }

  /**
   * Calls `listener` for each push on a route. Returns a function that removes the listener.
   *
   * @example
   * const stop = client.onPush('onMail', (mail) => show(mail));
   */
  onPush<Route extends PushRoute<App>>(route: Route, listener: PushListener<App, Route>): () => void {
    if (typeof listener !== 'function') this.#slips.warn('onPush() takes a route and a function');
    const own = (data: PushData<App, Route>) => listener(data);
    this.#core.pushes.add(route, own);
    return () => this.#core.pushes.remove(route, own);
  }

  /**
   * Calls `listener` each time that an event happens. For a push from the app, use `onPush`.
   *
   * @example
   * client.on('gap', () => reloadState()).on('kicked', (reason) => show(reason));
   */
  on<Name extends keyof ClientEvents>(event: Name, listener: ClientListener<Name>): this {
    this.#slips.checkEvent(event);
    this.#core.events.add(event, listener);
    return this;
  }

  /** Calls `listener` the next time that an event happens, and then removes it. */
  once<Name extends keyof ClientEvents>(event: Name, listener: ClientListener<Name>): this {
    this.#slips.checkEvent(event);
    this.#core.events.add(event, listener, true);
    return this;
  }

  /** Removes a listener that `on` or `once` added. */
  off<Name extends keyof ClientEvents>(event: Name, listener: ClientListener<Name>): this {
    this.#slips.checkEvent(event);
    this.#core.events.remove(event, listener);
    return this;
  }
}
