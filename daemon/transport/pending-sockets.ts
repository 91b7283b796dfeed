import type { Socket } from 'node:net';
import { RpcError, limitError } from '../../protocol/errors.js';
import { MAX_HANDSHAKE_BYTES } from '../../protocol/handshake.js';
import type { Clock } from '../base/clock.js';
import type { Config } from '../config/config.js';
import type { Link } from './link.js';
import { SocketLink, addressOf } from './socket-link.js';

/** This leaves space for HTTP headers and WebSocket framing too. */
const MAX_BYTES_BEFORE_HANDSHAKE = MAX_HANDSHAKE_BYTES * 3;

export class Blocked extends RpcError {
  constructor() {
    super('FORBIDDEN', 'This address is blocked');
  }
}

export const tooManyHandshakes = ({ maxHandshakes }: Config) =>
  limitError('UNAVAILABLE', 'Too many handshakes are unfinished', 'maxHandshakes', maxHandshakes);

export const lateHandshake = ({ handshakeTimeout }: Config) =>
  limitError('TIMEOUT', 'No handshake came in time', 'handshakeTimeout', handshakeTimeout);

interface PendingSocket {
  deadline: number;
  /** The client's address, if a PROXY header gave one. */
  address?: string;
  link?: Link;
}

/** Sockets that have not sent a handshake yet. They have a budget of their own, so they cannot take a player's seat. */
export class PendingSockets {
  readonly #sockets = new Map<Socket, PendingSocket>();
  readonly #config: Config;
  readonly #clock: Clock;

  constructor(config: Config, clock: Clock) {
    this.#config = config;
    this.#clock = clock;
    clock.onTick(() => this.#expelLate());
  }

  enter(socket: Socket): void {
    const { maxHandshakes, handshakeTimeout } = this.#config;
    // The oldest socket is closed. Refusing the new one would let idle sockets lock everyone out.
    for (const oldest of this.#sockets.keys()) {
      if (this.#sockets.size < maxHandshakes) break;
      this.#expel(oldest, tooManyHandshakes(this.#config));
    }
    this.#sockets.set(socket, { deadline: this.#clock.after(handshakeTimeout) });
  }

  /** The TLS socket takes the place of the one beneath it. */
  replace(plain: Socket, secure: Socket): void {
    const pending = this.#sockets.get(plain);
    this.#sockets.delete(plain);
    if (pending) this.#sockets.set(secure, pending);
    else secure.destroy();
  }

  setAddress(socket: Socket, address: string): void {
    const pending = this.#sockets.get(socket);
    if (pending) pending.address = address;
  }

  addressOf(socket: Socket): string {
    return this.#sockets.get(socket)?.address ?? addressOf(socket);
  }

  /** Notes the socket's link. From now on, a client that is closed can be told why. */
  introduce(link: SocketLink): void {
    const pending = this.#sockets.get(link.socket);
    if (pending) pending.link = link;
  }

  /** A download has no deadline, but it is still closed when too many sockets are pending. */
  liftDeadline(socket: Socket): void {
    const pending = this.#sockets.get(socket);
    if (pending) pending.deadline = Infinity;
  }

  leave(socket: Socket): void {
    this.#sockets.delete(socket);
  }

  /** The link has a session now, or has closed. */
  release(link: Link): void {
    if (link instanceof SocketLink) this.leave(link.socket);
  }

  expelAll(why: RpcError): void {
    for (const socket of this.#sockets.keys()) this.#expel(socket, why);
  }

  /** Closes the sockets of blocked addresses. A socket that has no link yet is checked when it gets one. */
  expelBlocked(isBlocked: (address: string) => boolean): void {
    for (const [socket, { link }] of this.#sockets)
      if (link && isBlocked(link.address)) this.#expel(socket, new Blocked());
  }

  #expelLate(): void {
    for (const [socket, { deadline }] of this.#sockets) {
      if (deadline <= this.#clock.now) {
        this.#expel(socket, lateHandshake(this.#config));
      } else if (socket.bytesRead > MAX_BYTES_BEFORE_HANDSHAKE) {
        this.#expel(
          socket,
          limitError('TOO_LARGE', 'The handshake is too large', 'handshake size', MAX_HANDSHAKE_BYTES),
        );
      }
    }
  }

  #expel(socket: Socket, why: RpcError): void {
    this.#sockets.get(socket)?.link?.receiver?.onFault(why);
    this.#sockets.delete(socket);
    socket.destroy();
  }
}
