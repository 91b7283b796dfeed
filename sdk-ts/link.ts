import { ProtocolError, RpcError, messageOf } from '../protocol/errors.js';
import {
  HEARTBEAT,
  MAX_BODY_BYTES,
  PackageReader,
  type PackageSink,
  allocateBytes,
  encodePackage,
} from '../protocol/packages.js';
import { now } from './host.js';
import type { Timer } from './options.js';
import type { Socket, SocketEvents } from './platform.js';

const HEARTBEAT_PACKAGE = encodePackage(HEARTBEAT);
const CLOSE_LINGER_MS = 2000;
const PROBE_MS = 3000;

/** Joining packages into a message larger than this saves no time. */
const MAX_JOIN_BYTES = 32 * 1024;

// Silence is counted in timer ticks. A suspend then counts as one tick, and the bytes that arrived are read first.
const TICKS_PER_HEARTBEAT = 4;
const SILENT_TICKS_UNTIL_DEAD = 2 * TICKS_PER_HEARTBEAT + 1;

export interface LinkOwner {
  onOpen(): void;
  /** Receives every package except heartbeats. The body is `bytes[start, end)`. */
  onPackage(type: number, bytes: Uint8Array, start: number, end: number): void;
  /** Runs after all packages of one read were handled. */
  onRead(): void;
  /** Returns the receipt to put in front of the next write, if one is due. */
  takeReceipt(): Uint8Array | undefined;
  onLost(cause: RpcError): void;
}

/** One connection. It splits bytes into packages, writes once in each turn, and notices a silent server. */
export class Link implements SocketEvents, PackageSink<Uint8Array> {
  readonly maxBodyBytes = MAX_BODY_BYTES;
  readonly limitName = "the protocol's limit";
  /** The round-trip time of the latest heartbeat, in milliseconds. */
  rtt: number | undefined;
  /** Rooms count their checks for silence here. Any bytes that arrive set it to 0. */
  quietChecks = 0;
  readonly #url: string;
  readonly #socket: Socket;
  readonly #reader = new PackageReader<Uint8Array>(this, allocateBytes);
  #owner: LinkOwner | undefined;
  #opened = false;
  #batch: Uint8Array[] | undefined;
  #batchBytes = 0;
  #joinBytes = 0;
  #heartbeat = Infinity;
  #ticker: ReturnType<typeof setInterval> | undefined;
  #silentTicks = 0;
  /** By `Date.now()`, which also counts the time that the device sleeps. */
  #heardAt = 0;
  #probeTimer: Timer;
  #beatAt = 0;
  #echoDue = false;
  #onSocketClosed: (() => void) | undefined;

  constructor(url: string, open: (events: SocketEvents) => Socket, owner: LinkOwner) {
    this.#url = url;
    this.#owner = owner;
    this.#socket = open(this);
  }

  get buffered(): number {
    return this.#socket.buffered + this.#batchBytes;
  }

  get opened(): boolean {
    return this.#opened;
  }

  /** Milliseconds since the latest bytes arrived. */
  get silentFor(): number {
    return Math.max(Date.now() - this.#heardAt, 0);
  }

  send(bytes: Uint8Array): void {
    this.flushSoon();
    this.#batch!.push(bytes);
    this.#batchBytes += bytes.length;
  }

  flushSoon(): void {
    if (this.#batch) return;
    this.#batch = [];
    void Promise.resolve().then(() => this.flush());
  }

  /** Only pomelod promises to read several packages from one WebSocket message. */
  joinUpTo(maxMessageBytes: number): void {
    this.#joinBytes = Math.min(maxMessageBytes, MAX_JOIN_BYTES);
  }

  /** Call it right after the handshake's ack, which the daemon answers like a heartbeat. */
  startHeartbeat(interval: number): void {
    if (!(interval > 0)) return;
    this.#heartbeat = interval;
    this.#beatAt = now();
    this.#echoDue = true;
    this.#ticker = setInterval(() => this.#tick(), interval / TICKS_PER_HEARTBEAT);
  }

  /** Sends a heartbeat now, and gives the link up if it stays silent. A change of network leaves dead links that look open. */
  probe(): void {
    if (this.#probeTimer !== undefined) return;
    this.#probeTimer = setTimeout(
      () => this.lose(new RpcError('TIMEOUT', `${this.#url} did not answer a heartbeat`)),
      Math.max(PROBE_MS, (this.rtt ?? 0) * 3),
    );
    this.#beat(now());
  }

  /** Delivers what was sent, and resolves when the socket is gone. The owner hears nothing more. */
  close(): Promise<void> {
    this.flush();
    this.#detach();
    this.#socket.close();
    return new Promise((resolve) => {
      const linger = setTimeout(() => {
        this.#socket.destroy();
        resolve();
      }, CLOSE_LINGER_MS);
      this.#onSocketClosed = () => {
        clearTimeout(linger);
        resolve();
      };
    });
  }

  /** Closes at once. The owner gets no more packages, so its count of them is safe to resume from. */
  destroy(): void {
    this.#detach();
    this.#socket.destroy();
  }

  onOpen(): void {
    this.#opened = true;
    this.#owner?.onOpen();
  }

  onData(bytes: Uint8Array): void {
    if (!this.#owner) return;
    this.onProgress();
    try {
      this.#reader.push(bytes);
      this.#owner?.onRead();
    } catch (error) {
      const what =
        error instanceof ProtocolError ? 'does not speak the protocol' : 'sent what cannot be handled';
      this.lose(
        new RpcError('PROTOCOL_ERROR', `${this.#url} ${what}: ${messageOf(error)}`, { cause: error }),
      );
    }
  }

  onProgress(): void {
    this.#silentTicks = this.quietChecks = 0;
    this.#heardAt = Date.now();
    if (this.#probeTimer !== undefined) this.#endProbe();
    // A background tab's timers may run once a minute, but its sockets still deliver.
    this.#beatIfDue();
  }

  onPackage(type: number, bytes: Uint8Array, start: number, end: number): boolean {
    if (type !== HEARTBEAT) this.#owner?.onPackage(type, bytes, start, end);
    else if (this.#echoDue) {
      this.rtt = Math.max(now() - this.#beatAt, 0);
      this.#echoDue = false;
    }
    return this.#owner !== undefined;
  }

  onClose(failure?: { message: string; untrusted?: boolean }): void {
    this.#onSocketClosed?.();
    const what = this.#opened ? `The connection to ${this.#url} closed` : `Cannot connect to ${this.#url}`;
    this.lose(
      new RpcError(
        failure?.untrusted ? 'UNTRUSTED' : 'UNAVAILABLE',
        failure ? `${what}: ${failure.message}` : what,
      ),
    );
  }

  flush(): void {
    const batch = this.#batch;
    this.#batch = undefined;
    this.#batchBytes = 0;
    if (!batch || !this.#owner) return;
    const receipt = this.#owner.takeReceipt();
    if (receipt) batch.unshift(receipt);
    if (batch.length > 0) this.#socket.send(batch, this.#joinBytes);
  }

  /** Gives the link up, and tells the owner why. */
  lose(cause: RpcError): void {
    const owner = this.#owner;
    if (!owner) return;
    this.destroy();
    owner.onLost(cause);
  }

  #tick(): void {
    if (++this.#silentTicks < SILENT_TICKS_UNTIL_DEAD) return this.#beatIfDue();
    this.lose(new RpcError('TIMEOUT', `${this.#url} was silent for two heartbeats`));
  }

  #beatIfDue(): void {
    if (this.#heartbeat === Infinity) return;
    const time = now();
    const since = time - this.#beatAt;
    // The heartbeat may go a little early. Otherwise a tick that comes just too soon would delay it by a whole tick.
    if (since >= 0 && since < this.#heartbeat * 0.9) return;
    this.#beat(time);
  }

  #beat(time: number): void {
    this.#beatAt = time;
    this.#echoDue = true;
    this.send(HEARTBEAT_PACKAGE);
  }

  #endProbe(): void {
    clearTimeout(this.#probeTimer);
    this.#probeTimer = undefined;
  }

  #detach(): void {
    this.#owner = undefined;
    clearInterval(this.#ticker);
    this.#endProbe();
  }
}
