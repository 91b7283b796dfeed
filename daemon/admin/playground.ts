import { randomBytes } from 'node:crypto';
import { type IncomingMessage, createServer } from 'node:http';
import type { Daemon } from '../api/daemon.js';
import { shuttingDown } from '../base/common-errors.js';
import { refuseUpgrade } from '../transport/websocket/upgrades.js';

const TICKET_MS = 30_000;
const MAX_TICKETS = 64;

/**
 * Lets the console connect as a client, so that its calls have a real session. A browser cannot put the token in a
 * WebSocket's headers, and a URL ends up in logs, so the token buys a ticket that works once.
 */
export class Playground {
  /** This server never listens. It only carries the upgrades that have a ticket. */
  readonly #door = createServer();
  readonly #expiries = new Map<string, number>();

  constructor(daemon: Daemon) {
    daemon.attach(this.#door);
  }

  issueTicket(): string {
    const [oldest] = this.#expiries.keys();
    if (this.#expiries.size >= MAX_TICKETS) this.#expiries.delete(oldest!);
    const ticket = randomBytes(24).toString('base64url');
    this.#expiries.set(ticket, performance.now() + TICKET_MS);
    return ticket;
  }

  upgrade(request: IncomingMessage, head: Buffer): void {
    const { socket } = request;
    const ticket = /^\/api\/socket\/([\w-]+)$/.exec(request.url ?? '')?.[1] ?? '';
    const valid = (this.#expiries.get(ticket) ?? 0) > performance.now();
    this.#expiries.delete(ticket);
    // The option `origins` lists only the game's pages. The ticket shows that this page is allowed.
    delete request.headers.origin;
    if (valid && this.#door.emit('upgrade', request, socket, head)) return;
    socket.on('error', () => undefined);
    if (valid) refuseUpgrade(socket, '503 Service Unavailable', shuttingDown().message);
    else refuseUpgrade(socket, '401 Unauthorized', 'This needs a fresh ticket');
  }
}
