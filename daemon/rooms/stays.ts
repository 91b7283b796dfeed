import type { Clock } from '../base/clock.js';
import type { ClientSession } from '../session/client-session.js';
import type { RoomTraffic } from '../session/outbox.js';
import type { Link } from '../transport/link.js';
import { type InputParts, Inputs } from './inputs.js';
import { readClientPackage } from './packages.js';
import { Stay, type StayHost } from './stay.js';

/** A client that joins and leaves without reading must not make us keep a last state for each room. */
const MAX_ENDED = 4;

export interface StayParts extends InputParts {
  readonly sendsEveryTick: boolean;
  readonly onSeated: (stays: Stays) => void;
}

/** All stays of one session. It joins them to the session's connection. */
export class Stays implements RoomTraffic, StayHost {
  readonly session: ClientSession;
  readonly clock: Clock;
  readonly sendsEveryTick: boolean;
  readonly #inputs: Inputs;
  readonly #onSeated: StayParts['onSeated'];
  #stays: Stay[] = [];
  #link: Link | undefined;

  constructor(session: ClientSession, parts: StayParts) {
    this.session = session;
    this.clock = parts.clock;
    this.sendsEveryTick = parts.sendsEveryTick;
    this.#inputs = new Inputs(session, parts);
    this.#onSeated = parts.onSeated;
    this.#link = session.outbox.link;
  }

  /** Those that have a seat. */
  get seated(): Stay[] {
    return this.#stays.filter(({ seat }) => seat);
  }

  inKind(kind: string): Stay | undefined {
    return this.#stays.findLast((stay) => stay.kind === kind && stay.seat);
  }

  withHandle(handle: number): Stay | undefined {
    for (const stay of this.#stays) if (stay.handle === handle && stay.seat) return stay;
    return undefined;
  }

  /** The stay counts only when a room has given it a seat. */
  prepare(kind: string, handle: number): Stay {
    return new Stay(this, kind, handle);
  }

  onSeated(stay: Stay): void {
    // The session may have ended, or moved, while onJoin ran.
    if (!this.session.isHere) return stay.seat!.vacate(true);
    const ended = this.#stays.filter(({ hasEnded, handle }) => hasEnded && handle !== stay.handle);
    this.#stays = [...ended.slice(-MAX_ENDED), ...this.seated, stay];
    this.#onSeated(this);
    if (this.#link) stay.onConnected();
    else stay.onDisconnected();
  }

  onLink(link: Link | undefined): void {
    this.#link = link;
    this.#inputs.forgetLate();
    for (const stay of this.#stays) {
      if (link) stay.onConnected();
      else stay.onDisconnected();
    }
  }

  writeTo(link: Link): boolean {
    let hasState = true;
    for (const stay of this.#stays) hasState = stay.writeTo(link) && hasState;
    return hasState;
  }

  receive(bytes: Buffer, start: number, end: number): void {
    const { isInput, handle, number, bodyStart } = readClientPackage(bytes, start, end);
    // The stay may have ended while this was on its way.
    const stay = this.withHandle(handle);
    if (!stay) return;
    if (!isInput) return stay.onAnswer();
    stay.onHeard();
    this.#inputs.receive(stay, number, bytes, bodyStart, end);
  }

  /** Runs on each tick of the daemon's clock. Returns whether there is still a stay to look after. */
  checkPulse(): boolean {
    this.#inputs.refill();
    if (this.#link) for (const stay of this.#stays) stay.checkPulse(this.#link);
    if (this.session.outbox.pendingBytes === 0 && this.#stays.some(({ hasEnded }) => hasEnded))
      this.#stays = this.seated;
    return this.#stays.length > 0;
  }
}
