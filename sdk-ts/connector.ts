import { ProtocolError, RpcError, messageOf } from '../protocol/errors.js';
import { GOODBYE_AT_CLOSE, type ServerSys } from '../protocol/handshake.js';
import {
  DATA,
  GOODBYE,
  HANDSHAKE,
  HANDSHAKE_ACK,
  KICK,
  RECEIPT,
  ROOM,
  encodePackage,
} from '../protocol/packages.js';
import { readCount } from '../protocol/varint.js';
import { Backoff } from './backoff.js';
import { Codec, type Tables, mergeTables } from './codec.js';
import { type Dismissal, helloPackage, readAnswer, readKick } from './handshake.js';
import { Link, type LinkOwner } from './link.js';
import { type ClientState, type Settings, type Timer, startTimer } from './options.js';
import {
  type Endpoint,
  type Opener,
  type Platform,
  type Surroundings,
  followReferral,
  parseEndpoint,
} from './platform.js';
import { Session } from './session.js';
import { prepareTransport } from './transport.js';

/** When a page wakes, an attempt that is older than this is started again. */
const STALE_ATTEMPT_MS = 2000;

/** Each of these methods may run the game's code, which may call `stop` or `start`. */
export interface ConnectorListener {
  /** A player in a room sees every moment of an outage. */
  readonly isInRoom: boolean;
  onConnected(session: Session, retryCount: number, resumed: boolean): void;
  onMessage(session: Session, bytes: Uint8Array, start: number, end: number): void;
  onRoomPackage(bytes: Uint8Array, start: number, end: number): void;
  /** All packages of one read were handled, so there may be room for more calls. */
  onRead(): void;
  onSessionLost(session: Session, cause: RpcError): void;
  onDisconnected(cause: RpcError): void;
  onReconnecting(retryCount: number, delay: number, cause: RpcError): void;
  onGaveUp(cause: RpcError): void;
  close(): Promise<void>;
}

/** Keeps the client connected. It opens links, resumes the session if it can, and waits between failed attempts. */
export class Connector implements LinkOwner, Surroundings {
  state: ClientState = 'idle';
  /** Why the client is not connected, if it has tried. */
  cause: RpcError | undefined;
  readonly #platform: Platform;
  readonly #settings: Settings;
  readonly #listener: ConnectorListener;
  readonly #endpoints: Endpoint[];
  readonly #open: Opener;
  #link: Link | undefined;
  #session: Session | undefined;
  #tables: Tables = {};
  #user: unknown;
  #endpointIndex = 0;
  /** The frontend that a gate named. It is kept until an attempt to reach it fails. */
  #referred: Endpoint | undefined;
  readonly #backoff: Backoff;
  #stopWatching: (() => void) | undefined;
  /** The page is kept for the back button, so no attempt may start. */
  #frozen = false;
  /** The daemon asked the client to stay away until this time. */
  #notBefore = 0;
  /** The latest server offered no resume, so it would not understand a goodbye. */
  #withoutResume = false;
  #hasConnected = false;
  /** Times the running attempt, or the wait before the next one. */
  #timer: Timer;
  #backingOff = false;
  /** Changes when an attempt ends, so that a late callback can see that it is out of date. */
  #epoch = 0;

  constructor(platform: Platform, urls: readonly string[], settings: Settings, listener: ConnectorListener) {
    if (urls.length === 0) throw new TypeError('A client needs at least one URL');
    this.#platform = platform;
    this.#settings = settings;
    this.#listener = listener;
    this.#backoff = new Backoff(settings);
    this.#endpoints = urls.map(parseEndpoint);
    this.#open = settings.transport
      ? prepareTransport(settings.transport, settings)
      : platform.prepare(this.#endpoints, settings);
  }

  get rtt(): number | undefined {
    return this.#link?.rtt;
  }

  /** Starts to connect. If the client is waiting between attempts, it tries at once. */
  start(): void {
    if (this.state === 'idle' || this.state === 'closed') {
      this.state = 'connecting';
      this.cause = undefined;
      this.#backoff.reset();
      this.#stopWatching ??= this.#platform.watch?.(this);
    } else if (!this.#backingOff) return;
    void this.#attempt();
  }

  /** Ends the session on purpose. The listener is not told. */
  stop(): Promise<void> {
    const link = this.#link;
    const shookHands = this.state === 'connected';
    // The daemon may have made a session already, although its answer has not arrived.
    const saysGoodbye = link?.opened === true && !this.#withoutResume;
    if (saysGoodbye) link.send(encodePackage(GOODBYE));
    const closed = shookHands || saysGoodbye ? link?.close() : link?.destroy();
    this.#endAttempt();
    this.#session = undefined;
    this.#becomeClosed();
    return (shookHands && closed) || Promise.resolve();
  }

  onOnline(): void {
    this.#tryAtOnce(0);
  }

  onWake(): void {
    this.#tryAtOnce(STALE_ATTEMPT_MS);
  }

  onPageGone(): void {
    if (this.state !== 'connected' || !this.#session?.resumable) return void this.#listener.close();
    // The page's own handlers may still make calls, so the session ends only when the browser closes the link.
    this.#link!.send(encodePackage(GOODBYE, Uint8Array.of(GOODBYE_AT_CLOSE)));
    setTimeout(() => void this.#listener.close(), 0);
  }

  onPageKept(): void {
    this.#frozen = true;
    // An open link stays for now, because the page's own listeners may still make calls or close the client.
    if (this.state !== 'connected') void this.#attempt();
  }

  onFreeze(): void {
    if (!this.#frozen || this.state !== 'connected' || !this.#session?.resumable || !this.#backoff.mayRetry)
      return;
    // A browser may refuse to keep a page that has an open WebSocket.
    this.#link!.flush();
    this.onLost(new RpcError('UNAVAILABLE', 'The browser has put the page aside'));
  }

  onPageBack(): void {
    this.#frozen = false;
    this.#tryAtOnce(0);
  }

  onOpen(): void {
    try {
      this.#link!.send(
        helloPackage(this.#user, this.#tables, {
          resume: this.#session?.nextClaim() ?? true,
          gate: this.#asksGate || undefined,
          google: this.#settings.googleProtobuf && true,
        }),
      );
    } catch (error) {
      const message = `The option user cannot be sent as JSON: ${messageOf(error)}`;
      this.#fail({ error: new RpcError('INVALID_INPUT', message), reconnect: false }, true);
    }
  }

  onPackage(type: number, bytes: Uint8Array, start: number, end: number): void {
    if (type === KICK) return this.#fail(readKick(bytes, start, end), true);
    const session = this.#session;
    if (!session?.link) {
      if (type !== HANDSHAKE) throw new ProtocolError(`A package of type ${type} came before the handshake`);
      const answer = readAnswer(bytes, start, end);
      if (!('sys' in answer)) return this.#fail(answer, false);
      return answer.sys.gate && this.#asksGate
        ? this.#follow(answer.sys.gate.urls)
        : this.#establish(answer.sys);
    }
    if (type === DATA) {
      session.take(end - start);
      this.#listener.onMessage(session, bytes, start, end);
    } else if (type === RECEIPT) session.onReceipt(readCount(bytes, start, end));
    else if (type === ROOM) this.#listener.onRoomPackage(bytes, start, end);
    else throw new ProtocolError(`A server must not send a package of type ${type} now`);
  }

  onRead(): void {
    this.#listener.onRead();
  }

  takeReceipt(): Uint8Array | undefined {
    return this.#session?.takeReceipt();
  }

  onLost(error: RpcError): void {
    // Before the first connection, these errors mean a wrong setting. Later they usually mean a Wi-Fi login page.
    const suspect = error.error === 'UNTRUSTED' || error.error === 'PROTOCOL_ERROR';
    const misconfigured =
      suspect && !this.#hasConnected && this.#backoff.retryCount >= this.#endpoints.length - 1;
    // Resuming would only fetch the same unreadable package again.
    this.#fail(
      { error, reconnect: !misconfigured },
      error.error === 'PROTOCOL_ERROR' && this.state === 'connected',
    );
  }

  get #asksGate(): boolean {
    return this.#settings.gate === true && !this.#referred;
  }

  #follow(urls: string[]): void {
    this.#referred = followReferral(this.#endpoints[this.#endpointIndex]!, urls);
    void this.#attempt();
  }

  /** Tests an open link, cuts a wait short, or replaces an attempt that is at least `staleAfter` milliseconds old. */
  #tryAtOnce(staleAfter: number): void {
    if (this.state === 'idle' || this.state === 'closed') return;
    if (this.state === 'connected') return this.#session?.resumable ? this.#link!.probe() : undefined;
    if (this.#backingOff ? Date.now() < this.#notBefore : this.#backoff.attemptAge < staleAfter) return;
    if (this.#backingOff) this.#backoff.onWoken();
    // A first handshake that is under way may have made a session, which a second one would leave behind.
    else if (!this.#session && this.#link?.opened) return;
    void this.#attempt();
  }

  async #attempt(): Promise<void> {
    this.#link?.destroy();
    this.#endAttempt();
    this.#backingOff = this.#frozen;
    if (this.#frozen) return;
    const epoch = this.#epoch;
    const { user } = this.#settings;
    const connectTimeout = this.#backoff.beginAttempt();
    const endpoint = this.#referred ?? this.#endpoints[this.#endpointIndex]!;
    this.#timer = startTimer(connectTimeout, () =>
      this.onLost(
        new RpcError('TIMEOUT', `Cannot connect to ${endpoint.url}: no answer within ${connectTimeout} ms`),
      ),
    );
    try {
      const fresh: unknown = await (typeof user === 'function' ? (user as () => unknown)() : user);
      if (epoch !== this.#epoch) return;
      this.#user = fresh;
      this.#link = new Link(endpoint.url, (events) => this.#open(endpoint, events), this);
    } catch (error) {
      const message = `Cannot connect to ${endpoint.url}: ${messageOf(error)}`;
      if (epoch === this.#epoch) this.onLost(new RpcError('UNAVAILABLE', message, { cause: error }));
    }
  }

  #establish(sys: ServerSys): void {
    const link = this.#link!;
    const epoch = this.#epoch;
    const resume = sys.ext?.resume;
    const resumed = resume?.resumed === true && this.#session !== undefined;
    if (!resumed) {
      this.#loseSession(new RpcError('UNAVAILABLE', 'The daemon no longer has the session'));
      if (epoch !== this.#epoch) return;
      const tables = mergeTables(this.#tables, sys);
      this.#session = new Session(
        new Codec(this.#platform, tables, sys, this.#settings.googleProtobuf),
        sys.ext,
      );
      this.#tables = tables;
    }
    if (sys.ext) link.joinUpTo(sys.ext.maxMessageBytes);
    link.send(encodePackage(HANDSHAKE_ACK));
    this.#session!.attach(link, resume?.received ?? 0);
    link.startHeartbeat(sys.ext ? sys.ext.heartbeat : (sys.heartbeat ?? 0) * 1000);
    clearTimeout(this.#timer);
    const { retryCount } = this.#backoff;
    this.#backoff.onConnected();
    this.#withoutResume = !resume;
    this.#hasConnected = true;
    this.state = 'connected';
    this.cause = undefined;
    this.#listener.onConnected(this.#session!, retryCount, resumed);
  }

  #fail({ error, reconnect, retryAfter }: Dismissal, endsSession: boolean): void {
    const wasConnected = this.state === 'connected';
    const retries = reconnect && this.#backoff.mayRetry;
    if (wasConnected) this.#backoff.openWindow(this.#session!.window, this.#link!.silentFor);
    if (wasConnected && this.#listener.isInRoom)
      this.#backoff.hurry(this.#endpoints.length + (this.#referred ? 1 : 0));
    this.#link?.destroy();
    this.#endAttempt();
    const epoch = this.#epoch;
    const undisturbed = () => epoch === this.#epoch;
    if (retries) this.state = 'reconnecting';
    else this.#becomeClosed();
    this.cause = error;
    if (!wasConnected) this.#referred = undefined;
    if (!wasConnected) this.#endpointIndex = (this.#endpointIndex + 1) % this.#endpoints.length;
    if (endsSession || !retries || !this.#session?.resumable) this.#loseSession(error);
    if (!retries) this.#listener.onGaveUp(error);
    if (wasConnected) this.#listener.onDisconnected(error);
    if (!retries || !undisturbed()) return;
    const delay = this.#backoff.nextDelay() + (retryAfter ?? 0);
    this.#notBefore = retryAfter ? Date.now() + retryAfter : 0;
    this.#backingOff = true;
    this.#timer = startTimer(delay, () => void this.#attempt());
    this.#listener.onReconnecting(this.#backoff.retryCount, delay, error);
  }

  #becomeClosed(): void {
    this.state = 'closed';
    this.#frozen = false;
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }

  #endAttempt(): void {
    this.#epoch++;
    clearTimeout(this.#timer);
    this.#backingOff = false;
    this.#link = undefined;
    this.#session?.detach();
  }

  #loseSession(cause: RpcError): void {
    const session = this.#session;
    this.#session = undefined;
    this.#backoff.forgetWindow();
    if (session) this.#listener.onSessionLost(session, cause);
  }
}
