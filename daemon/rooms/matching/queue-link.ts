import { RpcError, errorFromBody } from '../../../protocol/errors.js';
import { quote } from '../../../protocol/text.js';
import { SEARCH_MS } from '../access.js';
import type { Ask, Noted, Notice } from './messages.js';
import type { Ticket, TicketParts } from './ticket.js';

const POLL_MS = 1000;
const MAX_BATCH = 500;
/** A new ticket waits this long for a queue's node. One that has been in a queue waits as long as a seated player would. */
const FIRST_WAIT_MS = 10_000;

export interface LinkParts extends Pick<TicketParts, 'clock' | 'tellAbsent'> {
  readonly kind: string;
  readonly ask: Ask;
  /** The address of the node that has this kind's queues now. */
  readonly findNode: () => string | undefined;
}

/** This node's tickets of one kind. It keeps their copies on the queue's node right, whichever node that is. */
export class QueueLink {
  readonly tickets = new Map<string, Ticket>();
  readonly #parts: LinkParts;
  readonly #changed = new Set<Ticket>();
  readonly #held = new Set<Ticket>();
  /** Since when each ticket that no queue has had yet is here. */
  readonly #unqueued = new Map<Ticket, number>();
  /** The queue's node, with the tickets that it has. Whenever that is in doubt, this is made anew. */
  #far: { address: string; ids: Set<string>; isFresh: boolean; isBusy: boolean } | undefined;
  #isPlanned = false;
  #polledAt = 0;
  #heardAt: number;

  constructor(parts: LinkParts) {
    this.#parts = parts;
    this.#heardAt = parts.clock.now;
    this.#startAgain(parts.findNode());
  }

  onChange(ticket: Ticket): void {
    const { id } = ticket.data;
    if (!ticket.hasEnded) this.tickets.set(id, ticket);
    else if (this.tickets.get(id) === ticket) this.tickets.delete(id);
    if (ticket.hasEnded) this.#unqueued.delete(ticket);
    else if (!ticket.wasQueued && !this.#unqueued.has(ticket))
      this.#unqueued.set(ticket, this.#parts.clock.now);
    // An ended ticket must not pile up here while no queue's node can be reached.
    if (!ticket.hasEnded || this.#far?.ids.has(id)) this.#changed.add(ticket);
    else this.#changed.delete(ticket);
    if (this.#isPlanned) return;
    this.#isPlanned = true;
    queueMicrotask(() => {
      this.#isPlanned = false;
      void this.#sync();
    });
  }

  onNotice(notice: Notice, from: string): Noted {
    const tickets = notice.ids.map((id) => this.tickets.get(id));
    if (notice.do === 'hold' || notice.do === 'refuse') {
      // A node that had the queues before may still have copies.
      if (from !== this.#far?.address) return {};
      for (const id of notice.ids) this.#far.ids.delete(id);
      if (notice.do === 'hold') return this.#hold(tickets, notice.offer);
      for (const ticket of tickets) if (ticket?.isWaiting) ticket.fail(errorFromBody(notice.error, ''));
      return {};
    }
    for (const [at, ticket] of tickets.entries()) {
      const isHeld = ticket?.held?.offer === notice.offer;
      if (notice.do === 'release') {
        if (isHeld) ticket.release(notice.error && errorFromBody(notice.error, ''));
      } else if (isHeld) void ticket.enter(notice.room, notice.places[at]!);
      else this.#parts.tellAbsent(notice.kind, notice.room, notice.places[at]!);
    }
    return {};
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(): void {
    const { clock, findNode, kind } = this.#parts;
    const address = findNode();
    if (address !== this.#far?.address) this.#startAgain(address);
    for (const ticket of this.#held) {
      if (ticket.held && ticket.held.until <= clock.now) ticket.release();
      if (!ticket.held) this.#held.delete(ticket);
    }
    const unreachable = () =>
      new RpcError(
        'UNAVAILABLE',
        `The queue cannot be reached: Redis is down, or no node plays the role ${quote(kind)}`,
      );
    for (const [ticket, since] of this.#unqueued) {
      if (ticket.wasQueued) this.#unqueued.delete(ticket);
      else if (clock.now - since > FIRST_WAIT_MS) ticket.fail(unreachable());
    }
    if (this.tickets.size === 0) this.#heardAt = clock.now;
    if (clock.now - this.#heardAt > SEARCH_MS)
      for (const ticket of this.tickets.values()) if (ticket.isWaiting) ticket.fail(unreachable());
    void this.#sync();
  }

  #hold(tickets: (Ticket | undefined)[], offer: string): Noted {
    if (!tickets.every((ticket): ticket is Ticket => ticket?.isWaiting === true && ticket.isOnline)) {
      for (const ticket of tickets) ticket?.onChange();
      return {};
    }
    for (const ticket of tickets) {
      ticket.hold(offer);
      this.#held.add(ticket);
    }
    return { params: tickets[0]!.data.params };
  }

  #startAgain(address: string | undefined): void {
    this.#far = address === undefined ? undefined : { address, ids: new Set(), isFresh: true, isBusy: false };
    this.#changed.clear();
    for (const ticket of this.tickets.values()) this.#changed.add(ticket);
  }

  /** One request is under way at a time, so the changes of a busy moment go together. */
  async #sync(): Promise<void> {
    const { clock, ask, kind } = this.#parts;
    const far = this.#far;
    const isPoll = this.tickets.size > 0 && clock.now - this.#polledAt >= POLL_MS;
    if (!far || far.isBusy || (this.#changed.size === 0 && !isPoll)) return;
    const dropped: string[] = [];
    const sent: Ticket[] = [];
    for (const ticket of this.#changed) {
      if (sent.length + dropped.length >= MAX_BATCH) break;
      this.#changed.delete(ticket);
      if (ticket.isWaiting) {
        sent.push(ticket);
        far.ids.add(ticket.data.id);
      } else if (far.ids.delete(ticket.data.id)) dropped.push(ticket.data.id);
    }
    if (sent.length + dropped.length === 0 && !isPoll) return;
    if (isPoll) this.#polledAt = clock.now;
    const readers = isPoll ? [...this.tickets.values()] : sent;
    const counted = [...new Set(readers.flatMap((ticket) => ticket.counted))];
    const sync = { kind, isFresh: far.isFresh, dropped, tickets: sent.map((each) => each.copy()), counted };
    [far.isFresh, far.isBusy] = [false, true];
    const answer = await ask(far.address, 'sync', sync).catch(() => undefined);
    if (far !== this.#far) return;
    far.isBusy = false;
    if (answer) {
      const counts = new Map(counted.map((key, at) => [key, answer.counts[at]!]));
      this.#heardAt = clock.now;
      for (const ticket of sent) ticket.wasQueued = true;
      for (const ticket of readers) ticket.onCounts(counts);
    }
    // The next pulse sends all tickets again.
    if (answer?.total !== far.ids.size) this.#far = undefined;
    else void this.#sync();
  }
}
