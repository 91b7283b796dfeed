import { EventEmitter } from 'node:events';
import { isIPv4 } from 'node:net';
import { messageOf } from '../../../protocol/errors.js';
import type { Logger } from '../../base/log.js';
import type { Session as DaemonSession } from '../../index.js';
import { PUSH_INSTEAD, withInnerParts } from '../packages/inner-parts.js';

/** pomelo's numbers for the states of a socket. */
const WORKING = 2;
const CLOSED = 3;

/** What games know as a session's socket. Beneath it is the daemon's session, which outlasts dropped links. */
export class Socket extends EventEmitter {
  readonly id: number;
  state = WORKING;
  remoteAddress = { ip: '', port: 0 };
  /** The daemon's user from the last time that both sessions had the same one. */
  sharedUid: string | undefined;
  readonly #client: DaemonSession;

  constructor(id: number, client: DaemonSession) {
    super();
    this.id = id;
    this.#client = client;
    this.once('disconnect', () => (this.state = CLOSED));
  }

  get client(): DaemonSession {
    return this.#client;
  }

  /** It stands for the WebSocket or TCP socket beneath, from which games read the address. */
  get socket(): object {
    const { ip: remoteAddress, port: remotePort } = this.remoteAddress;
    const address = { remoteAddress, remotePort };
    const close = () => this.disconnect();
    const link = {
      ...{ ...address, _socket: address, close, terminate: close, destroy: close },
      // Games look here for a proxy's header and else take the address, which `trustedProxies` has made right.
      upgradeReq: { headers: {}, socket: address, connection: address },
    };
    return withInnerParts(link, 'socket.socket', { methods: 'send write on once', remedy: PUSH_INSTEAD });
  }

  /** On a port that is open on every interface, Node writes an IPv4 address in IPv6's way, and games cut that apart. */
  locate(port: number, isDualStack: boolean): void {
    const { address } = this.#client;
    this.remoteAddress = { ip: isDualStack && isIPv4(address) ? `::ffff:${address}` : address, port };
  }

  /** Only a reason that is text makes it a kick. */
  disconnect(reason?: unknown): void {
    if (typeof reason === 'string') void this.#client.kick(reason);
    else void this.#client.kick('The server closed the connection', { reconnect: true });
  }

  /** Lets the daemon know the user too, for its console and for handlers that were moved to `createApp()`. */
  share(uid: unknown, log: Logger): void {
    const client = this.#client;
    const shared = uid === null ? client.unbind() : client.bind(`${uid as string}`);
    this.sharedUid = client.uid;
    shared.catch((error: unknown) =>
      log.debug({ why: messageOf(error) }, "The daemon's session keeps its user"),
    );
  }
}

withInnerParts(Socket.prototype, 'socket', {
  methods: 'send sendRaw sendBatch sendForce handshakeResponse',
  remedy: PUSH_INSTEAD,
});
