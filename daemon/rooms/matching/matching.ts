import { randomUUID } from 'node:crypto';
import { RpcError, limitError } from '../../../protocol/errors.js';
import type { Party } from '../../../protocol/rooms.js';
import { quote } from '../../../protocol/text.js';
import { readValue } from '../../../protocol/values.js';
import type { Context } from '../../api/context.js';
import type { ClientWarnings } from '../../base/log.js';
import type { TransactionTracker } from '../../base/transactions.js';
import { asRpcError } from '../../calls/failures.js';
import type { Peers } from '../../cluster/peers.js';
import type { Config } from '../../config/config.js';
import type { Engine } from '../../engine/engine.js';
import type { RoomDirectory } from '../../engine/room-directory.js';
import { untilAborted } from '../../session/staged-calls.js';
import { type RoomAccess, forSome } from '../access.js';
import { readCode } from '../codes.js';
import type { RoomParams } from '../founding.js';
import type { RoomKind } from '../kind.js';
import { ownerOf } from '../seat.js';
import type { Stays } from '../stays.js';
import { Matchmaker, partyTooLarge } from './matchmaker.js';
import { offerMatch } from './offers.js';
import { QueueLink } from './queue-link.js';
import { QueueNodes } from './queue-nodes.js';
import { Ticket, type TicketParts, type TicketSnapshot } from './ticket.js';

const MAX_JOINS = 8;

export interface MatchingParts extends Pick<TicketParts, 'clock' | 'ticker' | 'isMoving'> {
  readonly config: Config;
  readonly warnings: ClientWarnings;
  readonly transactions: TransactionTracker;
  readonly directory: RoomDirectory;
  readonly access: RoomAccess;
  readonly kinds: () => ReadonlyMap<string, RoomKind>;
  readonly cluster: { engine: Engine; peers: Peers } | undefined;
}

/** One join that is to wait in a queue. */
export interface QueueWish {
  readonly kind: RoomKind;
  readonly params: RoomParams;
  readonly party: Party | undefined;
  readonly handle: number;
}

/** This node's part in matchmaking: the tickets of its sessions, and the queues that other nodes send it. */
export class Matching {
  readonly #parts: MatchingParts;
  readonly #forTickets: TicketParts;
  readonly #nodes: QueueNodes;
  readonly #links = new Map<string, QueueLink>();
  readonly #matchmakers = new Map<string, Matchmaker>();

  constructor(parts: MatchingParts) {
    const { access, config, transactions } = parts;
    this.#parts = parts;
    this.#forTickets = {
      ...parts,
      onChange: (ticket) => transactions.outside(() => this.#linkFor(ticket.kind).onChange(ticket)),
      tellAbsent: (kind, room, match) =>
        void access
          .ask({ kind, ...room }, { do: 'absent', match }, forSome(config.callTimeout))
          .catch(() => undefined),
    };
    this.#nodes = new QueueNodes(parts.cluster, {
      sync: (sync, from) => transactions.outside(() => this.#matchmakerFor(sync.kind).sync(sync, from)),
      notice: (notice, from) => transactions.outside(() => this.#linkFor(notice.kind).onNotice(notice, from)),
    });
  }

  /** Gives the session a ticket. It gives up a seat or a ticket that it has for other params. */
  async queue({ kind, params, party: given, handle }: QueueWish, stays: Stays, ctx: Context): Promise<void> {
    const party = given && readParty(given, kind);
    const owner = ownerOf(stays.session);
    const own = stays.tickets.get(kind.name);
    const { code, size } = own?.data.party ?? {};
    if (own?.data.params.digest === params.digest && code === party?.code && size === party?.size) {
      if (own.data.handles.length >= MAX_JOINS)
        throw limitError('RATE_LIMITED', 'Too many joins of this client wait', 'the limit', MAX_JOINS);
      return own.addJoin(handle);
    }
    const rating = await untilAborted(this.#rate(kind, params, ctx), ctx);
    if (ctx.signal.aborted || stays.session.rooms !== stays)
      throw new RpcError('UNAVAILABLE', 'The session has ended or moved');
    stays.tickets
      .get(kind.name)
      ?.fail(new RpcError('CANCELLED', 'A later join has taken the place of this one'));
    void stays.inKind(kind.name)?.leave();
    const data = {
      id: randomUUID(),
      revision: 0,
      owner,
      handles: [handle],
      params,
      party,
      rating,
      waited: 0,
    };
    this.restore(stays, data);
    this.onUserChange(stays, stays.session.uid);
  }

  restore(stays: Stays, snapshot: TicketSnapshot): void {
    new Ticket(stays, snapshot, this.#forTickets).start();
  }

  /** A rating is of no use for another user. A guest who has signed in is asked to join again. */
  onUserChange(stays: Stays, uid: string | undefined): void {
    const owner = ownerOf({ id: stays.session.id, uid });
    for (const ticket of stays.tickets.values()) {
      // A seat that is on its way follows the user as any other seat does.
      if (ticket.data.owner === owner || ticket.data.match) continue;
      if (ticket.data.owner === ownerOf({ id: stays.session.id, uid: undefined })) ticket.end({});
      else ticket.fail(new RpcError('CANCELLED', 'The session no longer has the user who joined the queue'));
    }
  }

  /** How many of this node's sessions wait for a match of this kind. */
  countQueued(kind: string): number {
    return this.#links.get(kind)?.tickets.size ?? 0;
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(): void {
    const rulesOf = (kind: string) => this.#parts.kinds().get(kind)?.match;
    for (const [kind, link] of this.#links) {
      // After a reload without the queue, the client joins again, and gets what the new app has for it.
      if (!rulesOf(kind)) for (const ticket of link.tickets.values()) if (ticket.isWaiting) ticket.end({});
      link.checkPulse();
    }
    for (const [kind, matchmaker] of this.#matchmakers) {
      const rules = rulesOf(kind);
      if (rules) matchmaker.checkPulse(rules);
      else if (this.#matchmakers.delete(kind)) matchmaker.stop();
    }
  }

  stop(): void {
    for (const matchmaker of this.#matchmakers.values()) matchmaker.stop();
  }

  async #rate(
    { name, match, checkParams }: RoomKind,
    { params, given }: RoomParams,
    ctx: Context,
  ): Promise<number> {
    if (!match!.rating) return 0;
    const fail = (what: string, fields: object) => {
      const message = `match.rating of the room ${quote(name)} ${what}`;
      this.#parts.warnings.error({ kind: name, uid: ctx.session.uid, ...fields }, message);
      return new RpcError('INTERNAL', `${message}. The daemon's log has the details`);
    };
    let rating: unknown;
    try {
      const checked = given && checkParams ? checkParams(readValue(given), true) : readValue(params);
      rating = await match!.rating({ session: ctx.session, params: checked }, ctx);
    } catch (err) {
      throw asRpcError(err) ?? fail('failed', { err });
    }
    if (typeof rating === 'number' && Number.isFinite(rating)) return rating;
    throw fail('returned no finite number', {
      returned: typeof rating === 'number' ? String(rating) : typeof rating,
    });
  }

  #linkFor(kind: string): QueueLink {
    const nodes = this.#nodes;
    let link = this.#links.get(kind);
    if (link) return link;
    link = new QueueLink({ ...this.#forTickets, kind, ask: nodes.ask, findNode: () => nodes.find(kind) });
    this.#links.set(kind, link);
    return link;
  }

  #matchmakerFor(kind: string): Matchmaker {
    const known = this.#matchmakers.get(kind);
    if (known) return known;
    const { ask } = this.#nodes;
    const rules = this.#parts.kinds().get(kind)?.match;
    if (!rules) throw new RpcError('UNAVAILABLE', `This node has no queue for the room ${quote(kind)}`);
    const forOffers = {
      ...this.#parts,
      kind,
      ask,
      onSilent: (address: string) => matchmaker.dropNode(address),
    };
    const matchmaker: Matchmaker = new Matchmaker(rules, {
      ...this.#parts,
      onMatch: (waiters, present) => void offerMatch(waiters, present, forOffers),
      onRefused: ({ from, id }, error) =>
        void ask(from, 'notice', { kind, ids: [id], do: 'refuse', error: error.toJSON() }).catch(
          () => undefined,
        ),
    });
    this.#matchmakers.set(kind, matchmaker);
    return matchmaker;
  }
}

/** People type a party's code as they do a room's. */
function readParty({ code: typed, size }: Party, { match }: RoomKind): Party {
  const code = readCode(typed);
  if (!code) throw new RpcError('INVALID_INPUT', "A party's code needs more than spaces and dashes");
  if (size > match!.seats) throw partyTooLarge(match!);
  return { code, size };
}
