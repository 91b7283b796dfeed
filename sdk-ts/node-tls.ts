import { readFileSync } from 'node:fs';
import { type OnReadOpts, isIP } from 'node:net';
import { type SecureContext, type TLSSocket, connect, createSecureContext } from 'node:tls';
import { messageOf } from '../protocol/errors.js';
import { toPem } from '../protocol/saved-text.js';
import type { TlsOptions } from './options.js';
import type { Endpoint } from './platform.js';

/** A gate may name many frontends. The sessions with the latest of them are kept. */
const MAX_SESSIONS = 16;
/** A resumed session may give a ticket for the next. After this long, the server must show its certificate again. */
const MAX_SESSION_MS = 24 * 60 * 60 * 1000;

export class Untrusted extends Error {}

interface Session {
  ticket: Buffer;
  /** Until when the last check of the server's certificate counts. */
  validUntil: number;
}

const bareHex = (fingerprint: string) => fingerprint.replace(/^sha-?256[:=/]|[:\s]/gi, '').toLowerCase();

function readPem(source: string | Uint8Array | undefined, option: string): string | undefined {
  if (source === undefined) return undefined;
  let saved: string | Uint8Array;
  try {
    saved = typeof source === 'string' && !source.includes('-----BEGIN') ? readFileSync(source) : source;
  } catch (error) {
    throw new TypeError(`The option ${option} is neither PEM text nor a readable file: ${messageOf(error)}`, {
      cause: error,
    });
  }
  try {
    return toPem(saved);
  } catch (error) {
    throw new TypeError(`The option ${option} ${messageOf(error)}`, { cause: error });
  }
}

/**
 * Opens one client's TLS connections, and resumes their sessions, which saves the server most of a handshake. A resumed
 * session shows no certificate. So a ticket is kept only from a server that has passed this client's own checks, and
 * is offered only to the same host and port.
 */
export class TlsDialer {
  readonly #context: SecureContext;
  /** The pinned fingerprint, in lower-case hex. */
  readonly #pin: string | undefined;
  readonly #verifiesChain: boolean;
  readonly #sessions = new Map<string, Session>();

  constructor({ ca, cert, key, fingerprint, insecure }: TlsOptions) {
    const pin = (this.#pin = fingerprint === undefined ? undefined : bareHex(fingerprint));
    if (pin !== undefined && !/^[\da-f]{64}$/.test(pin)) {
      throw new TypeError(
        'The option fingerprint must be a SHA-256 fingerprint: 64 hex digits, colons allowed',
      );
    }
    const pems = { ca: readPem(ca, 'ca'), cert: readPem(cert, 'cert'), key: readPem(key, 'key') };
    this.#context = createSecureContext({ ...pems, minVersion: 'TLSv1.2' });
    this.#verifiesChain = insecure !== true && (pin === undefined || ca !== undefined);
  }

  /** Calls `onReady` only after the server is verified, so that nothing is sent to a false one. */
  dial({ host, port }: Endpoint, onread: OnReadOpts | undefined, onReady: () => void): TLSSocket {
    const server = `${host} ${port}`;
    const known = this.#sessions.get(server);
    const offered = known && Date.now() < known.validUntil ? known : undefined;
    const socket = connect({
      ...{ host, port, onread },
      servername: isIP(host) ? undefined : host,
      secureContext: this.#context,
      rejectUnauthorized: this.#verifiesChain,
      session: offered?.ticket,
    });
    let ticket: Buffer | undefined;
    let validUntil: number | undefined;
    // With TLS 1.2 the ticket comes before our checks, and with TLS 1.3 after them.
    const keep = () => ticket && validUntil && this.#keep(server, { ticket, validUntil });
    socket.on('session', (given: Buffer) => {
      ticket = given;
      keep();
    });
    // A ticket that makes the handshake fail must not be offered again. One that reached no server is still good.
    socket.once('connect', () => this.#sessions.delete(server));
    socket.once('secureConnect', () => {
      const resumed = socket.isSessionReused() ? offered : undefined;
      ticket ??= resumed?.ticket;
      validUntil = resumed ? resumed.validUntil : this.#check(socket);
      if (validUntil === undefined) return;
      keep();
      onReady();
    });
    return socket.setNoDelay(true);
  }

  /** Node has checked the chain and the name by now. Returns until when the result counts, or destroys the socket. */
  #check(socket: TLSSocket): number | undefined {
    const { fingerprint256: shown = 'none', valid_to: lastDay } = socket.getPeerCertificate();
    if (this.#pin !== undefined && bareHex(shown) !== this.#pin)
      return void socket.destroy(new Untrusted(`its certificate has another fingerprint, ${shown}`));
    return Math.min(Date.now() + MAX_SESSION_MS, this.#verifiesChain ? Date.parse(lastDay) : Infinity);
  }

  #keep(server: string, session: Session): void {
    this.#sessions.delete(server);
    if (this.#sessions.size >= MAX_SESSIONS) this.#sessions.delete(this.#sessions.keys().next().value!);
    this.#sessions.set(server, session);
  }
}
