import { RpcError } from '../../protocol/errors.js';
import type { ClientSession } from '../session/client-session.js';
import type { RoomTraffic } from '../session/outbox.js';
import type { Link } from '../transport/link.js';
import type { Parting } from './holder.js';
import { type InputParts, Inputs } from './inputs.js';
import type { Ticket, TicketSnapshot } from './matching/ticket.js';
import { readClientPackage } from './packages.js';
import { Stay, type StayParts, type StaySnapshot } from './stay.js';

/** A client that joins and leaves without reading must not make us keep a last state for each room. */
const MAX_ENDED = 4;

export interface StaysParts extends InputParts, StayParts {
  /** Whether a session that loses its connection now is being sent to another node. */
  readonly isMoving: () => boolean;
  readonly onSeated: (stays: Stays) => void;
  readonly onGone: (stays: Stays) => void;
}

/** What moves with a session. It may rest in Redis, so its layout is stored data. */
export interface StaysSnapshot {
  stays: StaySnapshot[];
  watched: string[];
  tickets?: TicketSnapshot[];
}

/** All that one session has to do with rooms. It joins the stays to the session's connection. */
export class Stays implements RoomTraffic {
  readonly session: ClientSession;
  /** The kinds whose lists the client watches. */
  readonly watched = new Set<string>();
  /** The session's places in queues, by kind. */
  readonly tickets = new Map<string, Ticket>();
  readonly #parts: StaysParts;
  readonly #inputs: Inputs;
  #stays: Stay[] = [];
  #link: Link | undefined;

  constructor(session: ClientSession, parts: StaysParts) {
    this.session = session;
    this.#parts = parts;
    this.#inputs = new Inputs(session, parts);
    this.#link = session.outbox.link;
  }

  get isConnected(): boolean {
    return this.#link !== undefined;
  }

  /** Those that have not ended. */
  get seated(): Stay[] {
    return this.#stays.filter(({ hasEnded }) => !hasEnded);
  }

  inKind(kind: string): Stay | undefined {
    return this.#stays.findLast((stay) => stay.kind === kind && !stay.hasEnded);
  }

  withHandle(handle: number): Stay | undefined {
    for (const stay of this.#stays) if (stay.handle === handle && !stay.hasEnded) return stay;
    return undefined;
  }

  /** The stay counts only when a room has given it a seat. */
  prepare(kind: string, handle: number, isWanted: () => boolean): Stay {
    const stay: Stay = new Stay(this.session, this.#parts, {
      kind,
      handle,
      isWanted,
      onFirstSeated: () => this.#add(stay, false),
    });
    return stay;
  }

  snapshot(): StaysSnapshot {
    return {
      stays: this.seated.map((stay) => stay.snapshot()),
      watched: [...this.watched],
      tickets: [...this.tickets.values()].map((ticket) => ticket.snapshot()),
    };
  }

  restore(stays: readonly StaySnapshot[]): void {
    for (const past of stays) {
      const stay = this.prepare(past.kind, past.seating.handle, () => true);
      this.#add(stay, true);
      stay.restore(past);
    }
  }

  /** The session has ended, or has gone to another node. */
  letGo(why: Parting): void {
    for (const stay of this.seated) stay.letGo(why);
    for (const ticket of this.tickets.values()) ticket.end();
    this.session.rooms = undefined;
    this.#parts.onGone(this);
  }

  onLink(link: Link | undefined): void {
    this.#link = link;
    this.#inputs.forgetLate();
    for (const ticket of this.tickets.values()) ticket.onChange();
    for (const stay of this.#stays) {
      stay.forgetInput();
      if (link) stay.feed.onConnected();
      else stay.feed.onDisconnected(this.#parts.isMoving());
    }
  }

  writeTo(link: Link): boolean {
    let hasState = true;
    for (const { feed } of this.#stays) hasState = feed.writeTo(link) && hasState;
    return hasState;
  }

  receive(bytes: Buffer, start: number, end: number): void {
    const { isInput, handle, number, bodyStart } = readClientPackage(bytes, start, end);
    // The stay may have ended while this was on its way.
    const stay = this.withHandle(handle);
    if (!stay) return;
    if (!isInput) return stay.feed.onAnswer();
    stay.feed.onHeard();
    this.#inputs.receive(stay, number, bytes, bodyStart, end);
  }

  /** Runs on each tick of the daemon's clock. Returns whether there is still a stay to look after. */
  checkPulse(): boolean {
    this.#inputs.refill();
    for (const { feed } of this.#stays) feed.checkPulse(this.#link);
    if (this.session.outbox.pendingBytes === 0 && this.#stays.some(({ hasEnded }) => hasEnded))
      this.#stays = this.seated;
    return this.#stays.length > 0;
  }

  #add(stay: Stay, isMoving: boolean): void {
    const ended = this.#stays.filter(({ hasEnded, handle }) => hasEnded && handle !== stay.handle);
    this.#stays = [...ended.slice(-MAX_ENDED), ...this.seated, stay];
    this.#parts.onSeated(this);
    const ticket = this.tickets.get(stay.kind);
    if (ticket && ticket.stay !== stay)
      ticket.fail(new RpcError('CANCELLED', 'The player has joined a room in another way'));
    if (this.#link) stay.feed.onConnected();
    else stay.feed.onDisconnected(isMoving);
  }
}
