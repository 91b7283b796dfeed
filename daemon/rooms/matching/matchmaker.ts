import { RpcError, limitError } from '../../../protocol/errors.js';
import type { Clock } from '../../base/clock.js';
import type { Ticker } from '../ticker.js';
import type { Entry } from './groups.js';
import { type Sync, type Synced, type TicketCopy, partyKey } from './messages.js';
import { Queue } from './queue.js';
import type { MatchRules } from './rules.js';

/** A node that has tickets here asks each second. After this long without a word, they are dropped. */
const SILENT_MS = 5000;
/** A look at whole queues is made at most this often. */
const SWEEP_GAP_MS = 200;
/** Sums of times are not exact. */
const ROUNDING_MS = 0.01;

/** A ticket on the queue's node. `from` is the address of its session's node. */
export interface Waiter extends TicketCopy {
  readonly from: string;
  readonly since: number;
}

/** One player, or those of a party who have come so far. It has an entry in the queue when all are there and online. */
interface Team {
  readonly members: Set<Waiter>;
  entry: (Entry & { members: Waiter[] }) | undefined;
}

interface Waiting {
  readonly queue: Queue<NonNullable<Team['entry']>>;
  /** By the party's code, or by the one player's ticket. */
  readonly teams: Map<string | Waiter, Team>;
}

export interface MatchmakerParts {
  readonly clock: Clock;
  readonly ticker: Ticker;
  readonly onMatch: (waiters: Waiter[], rules: MatchRules) => void;
  readonly onRefused: (waiter: Waiter, error: RpcError) => void;
}

const replaced = () =>
  new RpcError('CANCELLED', 'A later join of the same player has taken this place in the queue');

/** The queues of one kind of room. All that it has is a copy, which the sessions' nodes can send again. */
export class Matchmaker {
  #rules: MatchRules;
  readonly #parts: MatchmakerParts;
  readonly #queues = new Map<string, Waiting>();
  readonly #byOwner = new Map<string, Waiter>();
  readonly #nodes = new Map<string, { readonly waiters: Map<string, Waiter>; heardAt: number }>();
  /** The online players of each queue and party. */
  readonly #counts = new Map<string, number>();
  readonly #changed = new Set<Waiting>();
  #timer: { at: number; stop: () => void } | undefined;
  #sweptAt = -Infinity;

  constructor(rules: MatchRules, parts: MatchmakerParts) {
    this.#rules = rules;
    this.#parts = parts;
  }

  sync({ isFresh, dropped, tickets, counted }: Sync, from: string): Synced {
    if (isFresh) this.#forget(from);
    const node = this.#nodes.get(from) ?? { waiters: new Map<string, Waiter>(), heardAt: 0 };
    this.#nodes.set(from, node);
    node.heardAt = this.#parts.clock.now;
    for (const id of dropped) if (node.waiters.has(id)) this.#remove(node.waiters.get(id)!);
    const now = this.#parts.ticker.now();
    for (const ticket of tickets) this.#put({ ...ticket, from, since: now - ticket.waited });
    this.#search();
    return { total: node.waiters.size, counts: counted.map((key) => this.#counts.get(key) ?? 0) };
  }

  /** Drops the tickets of a node that does not answer. */
  dropNode(address: string): void {
    this.#forget(address);
    this.#search();
  }

  /** Runs on each tick of the daemon's clock. A reload brings other rules. */
  checkPulse(rules: MatchRules): void {
    for (const [address, { heardAt }] of this.#nodes)
      if (this.#parts.clock.now - heardAt > SILENT_MS) this.dropNode(address);
    if (rules === this.#rules) return;
    this.#rules = rules;
    for (const waiter of this.#byOwner.values()) {
      if ((waiter.party?.size ?? 1) <= rules.seats) continue;
      this.#remove(waiter);
      this.#parts.onRefused(waiter, partyTooLarge(rules));
    }
    this.#sweep(true);
  }

  stop(): void {
    this.#timer?.stop();
  }

  #put(waiter: Waiter): void {
    const { onRefused } = this.#parts;
    const known = this.#byOwner.get(waiter.owner);
    const isSame = known?.id === waiter.id;
    if (known && isSame && known.revision > waiter.revision) return;
    if (known && !isSame && known.since > waiter.since) return onRefused(waiter, replaced());
    if (known) this.#remove(known);
    if (known && !isSame) onRefused(known, replaced());
    const refusal = this.#refusalOf(waiter);
    if (refusal) return onRefused(waiter, refusal);
    const waiting: Waiting = this.#queues.get(waiter.queue) ?? { queue: new Queue(), teams: new Map() };
    const team = waiting.teams.get(teamOf(waiter)) ?? { members: new Set(), entry: undefined };
    this.#queues.set(waiter.queue, waiting);
    waiting.teams.set(teamOf(waiter), team);
    team.members.add(waiter);
    this.#byOwner.set(waiter.owner, waiter);
    this.#nodes.get(waiter.from)!.waiters.set(waiter.id, waiter);
    this.#count(waiter, 1);
    const members = [...team.members];
    if (members.length < (waiter.party?.size ?? 1) || members.some(({ online }) => !online)) return;
    const rating = members.reduce((sum, each) => sum + each.rating / members.length, 0);
    // A party's time counts from its last member, so that it gains nothing by standing incomplete.
    const since = Math.max(...members.map((each) => each.since));
    waiting.queue.add((team.entry = { members, size: members.length, rating, since }));
    this.#changed.add(waiting);
  }

  #refusalOf({ party, queue, online }: Waiter): RpcError | undefined {
    const rules = this.#rules;
    if (this.#byOwner.size >= rules.maxWaiting)
      return limitError('UNAVAILABLE', 'Too many players are waiting', 'match.maxWaiting', rules.maxWaiting);
    if (!party) return undefined;
    if (party.size > rules.seats) return partyTooLarge(rules);
    const members = [...(this.#queues.get(queue)?.teams.get(party.code)?.members ?? [])];
    const size = members[0]?.party!.size ?? party.size;
    if (size !== party.size)
      return new RpcError(
        'INVALID_INPUT',
        `The party with this code has the size ${size}, not ${party.size}`,
      );
    if (members.length < size) return undefined;
    const full = new RpcError('ROOM_FULL', `The party with this code is full (its size is ${size})`, {
      code: 409,
    });
    // A guest who reloads the page is a new player, and must not be kept out by the old one.
    const away = online ? members.find((member) => !member.online) : undefined;
    if (!away) return full;
    this.#remove(away);
    this.#parts.onRefused(away, full);
    return undefined;
  }

  #remove(waiter: Waiter): void {
    const waiting = this.#queues.get(waiter.queue)!;
    const team = waiting.teams.get(teamOf(waiter))!;
    if (team.entry) waiting.queue.remove(team.entry);
    team.entry = undefined;
    team.members.delete(waiter);
    if (team.members.size === 0) waiting.teams.delete(teamOf(waiter));
    if (waiting.teams.size === 0) this.#queues.delete(waiter.queue);
    this.#changed.add(waiting);
    this.#byOwner.delete(waiter.owner);
    this.#nodes.get(waiter.from)!.waiters.delete(waiter.id);
    this.#count(waiter, -1);
  }

  #count({ online, queue, party }: Waiter, change: number): void {
    if (!online) return;
    for (const key of party ? [queue, partyKey(queue, party)] : [queue]) {
      const count = (this.#counts.get(key) ?? 0) + change;
      if (count > 0) this.#counts.set(key, count);
      else this.#counts.delete(key);
    }
  }

  #forget(address: string): void {
    for (const waiter of this.#nodes.get(address)?.waiters.values() ?? []) this.#remove(waiter);
    this.#nodes.delete(address);
  }

  #search(): void {
    for (const waiting of this.#changed) this.#match(waiting, false);
    this.#changed.clear();
  }

  #sweep(isForAll: boolean): void {
    const now = (this.#sweptAt = this.#parts.ticker.now());
    this.stop();
    this.#timer = undefined;
    for (const waiting of this.#queues.values())
      this.#match(waiting, isForAll || waiting.queue.due <= now + ROUNDING_MS);
    this.#changed.clear();
  }

  #match({ queue }: Waiting, isWhole: boolean): void {
    const { ticker, onMatch } = this.#parts;
    const now = ticker.now();
    for (const entries of queue.takeGroups(this.#rules, now + ROUNDING_MS, isWhole)) {
      const waiters = entries.sort((a, b) => a.since - b.since).flatMap(({ members }) => members);
      for (const waiter of waiters) this.#remove(waiter);
      onMatch(waiters, this.#rules);
    }
    const at = Math.max(queue.due, this.#sweptAt + SWEEP_GAP_MS);
    if (at >= (this.#timer?.at ?? Infinity)) return;
    this.stop();
    // A timer cannot wait longer than about 24 days, and a slow widening may need that.
    const delay = Math.min(at - now, 2 ** 30);
    this.#timer = { at, stop: ticker.after(delay, () => this.#sweep(false)) };
  }
}

const teamOf = (waiter: Waiter) => waiter.party?.code ?? waiter;

export const partyTooLarge = ({ seats }: MatchRules) =>
  limitError('INVALID_INPUT', 'The party is larger than a room', 'seats', seats);
