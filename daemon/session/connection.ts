import { ProtocolError, RpcError, limitError } from '../../protocol/errors.js';
import {
  type CloseReason,
  GOODBYE_AT_CLOSE,
  HANDSHAKE_OK,
  HANDSHAKE_OLD_CLIENT,
  HANDSHAKE_REFUSED,
  MAX_HANDSHAKE_BYTES,
  type Referral,
  type ServerSys,
} from '../../protocol/handshake.js';
import {
  DATA,
  GOODBYE,
  HANDSHAKE,
  HANDSHAKE_ACK,
  HEARTBEAT,
  KICK,
  PackageReader,
  type PackageSink,
  RECEIPT,
  ROOM,
} from '../../protocol/packages.js';
import { readCount } from '../../protocol/varint.js';
import type { Clock } from '../base/clock.js';
import { internalError } from '../base/common-errors.js';
import type { ClientWarnings } from '../base/log.js';
import type { Meter } from '../base/meter.js';
import type { Config } from '../config/config.js';
import { jsonFrame, packageFrame } from '../encoding/frames.js';
import { type Hello, readHello } from '../encoding/hello.js';
import type { Link, LinkReceiver } from '../transport/link.js';
import { Blocked } from '../transport/pending-sockets.js';
import { type ClientSession, closeReasonFor } from './client-session.js';

const HEARTBEAT_FRAME = packageFrame(HEARTBEAT);
const allocate = (size: number) => Buffer.allocUnsafeSlow(size);

/** What all connections share. */
export interface ConnectionHost {
  readonly config: Config;
  readonly clock: Clock;
  readonly meter: Meter | undefined;
  readonly warnings: ClientWarnings;
  /** The host must answer with `accept` or `refuse`. */
  onHello(connection: Connection, hello: Hello): void;
  onGone(connection: Connection): void;
  /** The session's connection is gone, for a reason that the client may recover from. */
  drop(session: ClientSession, closeReason: CloseReason): void;
  end(session: ClientSession, closeReason: CloseReason): void;
}

type Stage = 'hello' | 'deciding' | 'ack' | 'open' | 'closed';

const LINK_CLOSED: CloseReason = { reason: 'The connection closed', error: 'CLOSED', reconnect: true };
export const CLIENT_LEFT: CloseReason = {
  reason: 'The client closed the session',
  error: 'CLOSED',
  reconnect: false,
};

/** Stock clients get the interval in whole seconds, so their silence is measured with that rounded value. */
export function heartbeatFor(session: ClientSession, { heartbeat }: Config): number {
  const { extended, heartbeat: ofPort = heartbeat } = session.dialect.traits;
  return extended ? heartbeat : Math.ceil(ofPort / 1000) * 1000;
}

const silenceAllowed = ({ dialect }: ClientSession, interval: number) =>
  dialect.traits.heartbeatTimeout ?? interval * 2;

/** The protocol on one link: the order of packages, and whether the peer is alive. */
export class Connection implements LinkReceiver, PackageSink<Buffer> {
  readonly link: Link;
  session: ClientSession | undefined;
  maxBodyBytes = MAX_HANDSHAKE_BYTES;
  limitName = 'the handshake size';
  /** The client will not come back, so its session ends with this connection. */
  saidGoodbye = false;
  readonly #host: ConnectionHost;
  readonly #reader = new PackageReader<Buffer>(this, allocate);
  #stage: Stage = 'hello';
  #paused = false;
  #bytesSeen = 0;
  /** These two are times on the daemon's clock: when to give up on the client, and when to send it a heartbeat. */
  #deadline = Infinity;
  #nextHeartbeat = 0;

  constructor(link: Link, host: ConnectionHost) {
    this.link = link;
    this.#host = host;
    link.receiver = this;
  }

  get closed(): boolean {
    return this.#stage === 'closed';
  }

  onBytes(bytes: Buffer, start: number, end: number, endsMessage: boolean): void {
    const { meter } = this.#host;
    if (meter) meter.receivedBytes += end - start;
    meter?.beginRead();
    try {
      this.#reader.push(bytes, start, end);
      if (endsMessage && this.#reader.buffered > 0)
        throw new ProtocolError('A WebSocket message ends inside a package');
    } catch (error) {
      this.onFault(error);
    }
    meter?.endRead();
  }

  onPackage(type: number, bytes: Buffer, start: number, end: number): boolean {
    if (this.#stage !== 'open') this.#onEarlyPackage(type, bytes, start, end);
    else if (type === DATA) this.session!.receive(bytes, start, end);
    else this.#onControlPackage(type, bytes, start, end);
    return this.#stage !== 'closed';
  }

  onDrain(): void {
    if (this.#stage === 'open') this.session!.outbox.onDrain();
  }

  onFault(fault: unknown): void {
    if (this.closed) return;
    const error = this.#explain(fault);
    const { session } = this;
    this.#host.warnings.warn(
      { address: this.link.address, session: session?.id, why: error.message },
      'Closed a connection',
    );
    const reconnect = error.code >= 500 || error.error === 'TIMEOUT';
    if (session) this.#host.end(session, closeReasonFor(error, reconnect));
    else this.refuse(error, reconnect);
  }

  onClosed(): void {
    this.#lose(LINK_CLOSED);
  }

  accept(sys: ServerSys, user?: unknown): void {
    this.#stage = 'ack';
    this.#deadline = this.#host.clock.after(this.#host.config.handshakeTimeout);
    this.maxBodyBytes = this.#host.config.maxMessageBytes;
    this.limitName = 'maxMessageBytes';
    this.link.sendNow(jsonFrame(HANDSHAKE, { code: HANDSHAKE_OK, sys, user }));
  }

  refuse(error: RpcError, reconnect: boolean): void {
    if (this.closed) return;
    this.#host.meter?.onRefusal(error instanceof Blocked ? 'BLOCKED' : error.error);
    const code = error.code === HANDSHAKE_OLD_CLIENT ? error.code : HANDSHAKE_REFUSED;
    const body = { ...error.toJSON(), code, reconnect };
    this.link.sendNow(jsonFrame(HANDSHAKE, body));
    this.link.close(error.error);
    this.#forget();
  }

  /** Sends the client on to another frontend. */
  refer(gate: Referral): void {
    this.link.sendNow(jsonFrame(HANDSHAKE, { code: HANDSHAKE_OK, sys: { gate } }));
    this.link.close('REFERRED');
    this.#forget();
  }

  /** A session can end before the client's acknowledgement arrives. What was pushed to it must still go out. */
  attachEarly(): void {
    if (this.#stage === 'ack') this.session!.outbox.attach(this.link);
  }

  /** Tells the client that its session is over. */
  dismiss(closeReason: CloseReason): void {
    const { error, reason, reconnect } = closeReason;
    if (this.#stage === 'deciding') return this.refuse(new RpcError(error, reason), reconnect);
    // libpomelo2 never comes back from a kick.
    const kicks = this.session!.dialect.traits.extended || !reconnect;
    if (kicks && closeReason !== CLIENT_LEFT) this.link.sendNow(jsonFrame(KICK, closeReason));
    this.link.close(error);
    this.#forget();
  }

  /** Cuts the link, so that nothing more is taken from it. */
  cut(): void {
    this.link.destroy();
    this.#forget();
  }

  setPaused(paused: boolean): void {
    if (paused === this.#paused || this.#stage !== 'open') return;
    this.#paused = paused;
    if (paused) this.link.pause();
    else this.link.resume();
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(): void {
    const { clock, config } = this.#host;
    if (this.#stage === 'open') this.#beat(this.session!);
    if (clock.now < this.#deadline) return;
    const error =
      this.#stage === 'open'
        ? limitError('TIMEOUT', 'The client was silent for two heartbeats', 'heartbeat', config.heartbeat)
        : limitError(
            'TIMEOUT',
            'The client did not acknowledge the handshake',
            'handshakeTimeout',
            config.handshakeTimeout,
          );
    this.#lose(closeReasonFor(error, true));
  }

  #beat(session: ClientSession): void {
    const { clock, config } = this.#host;
    const { outbox } = session;
    if (session.owedCount !== undefined) outbox.schedule();
    const interval = heartbeatFor(session, config);
    if (interval === 0) return;
    const { bytesRead } = this.link;
    // While reading is paused, silence does not count against the client, unless the client has stopped reading too.
    if (bytesRead !== this.#bytesSeen || (this.#paused && !outbox.congested()))
      this.#deadline = clock.after(silenceAllowed(session, interval));
    this.#bytesSeen = bytesRead;
    if (outbox.wrote) this.#nextHeartbeat = clock.now + interval;
    outbox.wrote = false;
    // The client's own heartbeat may be stuck behind a long upload, or in a throttled browser tab.
    if (session.dialect.traits.extended && clock.now >= this.#nextHeartbeat)
      outbox.sendHeartbeat(HEARTBEAT_FRAME);
  }

  #onEarlyPackage(type: number, bytes: Buffer, start: number, end: number): void {
    if (this.#stage === 'hello') {
      if (type !== HANDSHAKE)
        throw new ProtocolError(`The first package must be a handshake, not of type ${type}`);
      const hello = readHello(bytes, start, end);
      this.#stage = 'deciding';
      this.#host.onHello(this, hello);
    } else if (type === HANDSHAKE_ACK) {
      if (this.#stage === 'ack') this.#open(this.session!);
    } else if (type === GOODBYE) {
      this.#onGoodbye(false);
    } else if (type !== HEARTBEAT) {
      throw new ProtocolError(`A package of type ${type} came before the handshake was acknowledged`);
    }
  }

  #open(session: ClientSession): void {
    const { clock, config } = this.#host;
    const interval = heartbeatFor(session, config);
    this.#stage = 'open';
    this.#deadline = interval > 0 ? clock.after(silenceAllowed(session, interval)) : Infinity;
    this.#nextHeartbeat = clock.now + interval;
    // pomelo's JavaScript clients start their heartbeats only on hearing one.
    if (interval > 0) session.outbox.sendHeartbeat(HEARTBEAT_FRAME);
    session.outbox.attach(this.link);
    this.setPaused(session.inboxIsFull);
  }

  #onControlPackage(type: number, bytes: Buffer, start: number, end: number): void {
    const session = this.session!;
    if (type === HEARTBEAT) session.outbox.sendHeartbeat(HEARTBEAT_FRAME);
    else if (type === RECEIPT && session.ledger) session.acknowledge(readCount(bytes, start, end));
    else if (type === ROOM && session.dialect.traits.extended) session.rooms?.receive(bytes, start, end);
    else if (type === GOODBYE) this.#onGoodbye(end > start && bytes[start] === GOODBYE_AT_CLOSE);
    else if (type !== HANDSHAKE_ACK)
      throw new ProtocolError(`A client must not send a package of type ${type} now`);
  }

  #onGoodbye(atClose: boolean): void {
    this.saidGoodbye = true;
    if (atClose) return;
    // There is no session yet while it is being fetched from another node.
    if (this.session) this.#host.end(this.session, CLIENT_LEFT);
    else this.#lose(CLIENT_LEFT);
  }

  #explain(fault: unknown): RpcError {
    if (fault instanceof RpcError) return fault;
    if (fault instanceof ProtocolError) return new RpcError('PROTOCOL_ERROR', fault.message);
    this.#host.warnings.error({ err: fault }, 'Failed to handle a package');
    return internalError();
  }

  #lose(closeReason: CloseReason): void {
    const { session } = this;
    this.link.close(closeReason.error);
    this.#forget();
    if (session && this.saidGoodbye) this.#host.end(session, CLIENT_LEFT);
    else if (session) this.#host.drop(session, closeReason);
  }

  #forget(): void {
    if (this.closed) return;
    this.#stage = 'closed';
    if (this.session) {
      this.session.connection = undefined;
      this.session.outbox.detach();
      this.session = undefined;
    }
    this.#host.onGone(this);
  }
}
