import { RpcError, messageOf } from '../../../protocol/errors.js';
import { type MatchOutcome, type Party, ROOM_MATCHED, ROOM_QUEUE } from '../../../protocol/rooms.js';
import { writeValue } from '../../../protocol/values.js';
import type { Clock } from '../../base/clock.js';
import { Push } from '../../encoding/push.js';
import type { RoomPlace } from '../../engine/room-directory.js';
import { forSome } from '../access.js';
import { NoSpace } from '../errors.js';
import type { RoomParams } from '../founding.js';
import type { Stay } from '../stay.js';
import type { Stays } from '../stays.js';
import type { Ticker } from '../ticker.js';
import type { MatchedPlace } from './arrivals.js';
import { type TicketCopy, partyKey } from './messages.js';

/** A ticket that is held for a match and hears no more goes back to the queue after this long. */
const HELD_MS = 8000;
/** How long a matched player tries to reach the room. */
const ENTER_MS = 10_000;
/** After this many matches that gave no seat, the join fails. */
const MAX_FAILURES = 5;
/** A count is sent again when it has changed by this share, so a long queue costs no more for each join than a short one. */
const COUNT_STEP = 0.1;

/** A ticket as it moves with its session. It may rest in Redis, so its layout is stored data. */
export interface TicketSnapshot {
  id: string;
  revision: number;
  owner: string;
  /** The client's joins that wait for it. A double click makes two. */
  handles: number[];
  params: RoomParams;
  party?: Party;
  rating: number;
  waited: number;
  match?: { room: RoomPlace; place: MatchedPlace };
}

export interface TicketParts {
  readonly clock: Clock;
  readonly ticker: Ticker;
  readonly isMoving: () => boolean;
  /** The queue's node must hear of the ticket again, or that it has ended. */
  readonly onChange: (ticket: Ticket) => void;
  readonly tellAbsent: (kind: string, room: RoomPlace, place: MatchedPlace) => void;
}

/** One session's place in a queue. This is the original, and the queue's node has only a copy. */
export class Ticket {
  readonly data: Omit<TicketSnapshot, 'waited'>;
  /** The names of its queue and its party among the counts. */
  readonly counted: readonly string[];
  /** Set while a queue's node makes a room for it. */
  held: { offer: string; until: number } | undefined;
  /** Whether a queue's node has ever had it. */
  wasQueued: boolean;
  hasEnded = false;
  /** The stay that is being seated for it. */
  stay: Stay | undefined;
  readonly #stays: Stays;
  readonly #parts: TicketParts;
  readonly #since: number;
  #failures = 0;
  #told: readonly number[] | undefined;

  constructor(stays: Stays, { waited, ...data }: TicketSnapshot, parts: TicketParts) {
    const { params, party } = data;
    this.data = data;
    this.counted = party ? [params.digest, partyKey(params.digest, party)] : [params.digest];
    this.wasQueued = data.revision > 0;
    this.#stays = stays;
    this.#parts = parts;
    this.#since = parts.ticker.now() - waited;
  }

  get kind(): string {
    return this.data.params.kind;
  }

  get isWaiting(): boolean {
    return !this.hasEnded && !this.held && !this.data.match;
  }

  /** A session that is about to move is not matched, since the news of its room might miss it. */
  get isOnline(): boolean {
    return this.#stays.isConnected && !this.#parts.isMoving();
  }

  start(): void {
    const { match } = this.data;
    this.#stays.tickets.set(this.kind, this);
    this.onChange();
    if (match) void this.enter(match.room, match.place);
  }

  onChange(): void {
    this.#parts.onChange(this);
  }

  copy(): TicketCopy {
    const { id, owner, params, rating, party, waited } = this.snapshot();
    const revision = ++this.data.revision;
    return { id, revision, owner, queue: params.digest, rating, waited, online: this.isOnline, party };
  }

  snapshot(): TicketSnapshot {
    return { ...this.data, waited: this.#parts.ticker.now() - this.#since };
  }

  addJoin(handle: number): void {
    if (!this.data.handles.includes(handle)) this.data.handles.push(handle);
    this.#told = undefined;
  }

  cancelJoin(handle: number): void {
    this.data.handles = this.data.handles.filter((each) => each !== handle);
    if (this.data.handles.length === 0) this.end();
  }

  onCounts(counts: ReadonlyMap<string, number>): void {
    const [waiting, present] = this.counted.map((key) => counts.get(key));
    const { party } = this.data;
    if (!this.isWaiting || !this.isOnline || !waiting || (party && !present)) return;
    const [toldWaiting = 0, toldPresent] = this.#told ?? [];
    if (Math.abs(waiting - toldWaiting) <= toldWaiting * COUNT_STEP && present === toldPresent) return;
    this.#told = party ? [waiting, present!] : [waiting];
    this.#tell(ROOM_QUEUE, { waiting, party: party && { present, size: party.size } });
  }

  hold(offer: string): void {
    this.wasQueued = true;
    this.held = { offer, until: this.#parts.clock.after(HELD_MS) };
  }

  /** Goes back to the queue, with the time that it has waited. `error` says why a match gave no seat. */
  release(error?: RpcError): void {
    this.held = this.data.match = this.stay = undefined;
    if (error && ++this.#failures >= MAX_FAILURES) this.fail(error);
    else this.onChange();
  }

  async enter(room: RoomPlace, place: MatchedPlace): Promise<void> {
    const stays = this.#stays;
    // The session may have moved between getting the seat and hearing of it.
    const seated = stays.inKind(this.kind)?.seating;
    if (seated?.id === room.id) return this.end({ seat: seated });
    const handle = this.data.handles[0]!;
    const isWanted = () => !this.hasEnded && this.data.handles.includes(handle);
    const stay = (this.stay = stays.prepare(this.kind, handle, isWanted));
    const hasTime = forSome(ENTER_MS);
    stay.isAskedAgain = true;
    this.held = undefined;
    this.data.match = { room, place };
    let error: RpcError | undefined;
    try {
      await stay.enter(room, { seat: 'any', match: place }, () => isWanted() && hasTime());
    } catch (thrown) {
      error = thrown instanceof RpcError ? thrown : new RpcError('UNAVAILABLE', messageOf(thrown));
    }
    if (stay.seating && isWanted()) return this.end({ seat: stay.seating });
    // A session that has moved goes on with this at its new node.
    if (!stays.session.isHere && !stays.session.closeReason) return;
    if (!stay.seating) this.#parts.tellAbsent(this.kind, room, place);
    if (this.hasEnded) return;
    // What the game's own hooks have thrown would only be thrown again.
    if (error && !(error instanceof NoSpace) && error.error !== 'UNAVAILABLE') this.fail(error);
    else this.release(error ?? new RpcError('UNAVAILABLE', 'The room gave no seat'));
  }

  fail(error: RpcError): void {
    this.end({ error: error.toJSON() });
  }

  /** Without an outcome the client is not told, since it has cancelled, or its session is no longer here. */
  end(outcome?: MatchOutcome): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.#stays.tickets.delete(this.kind);
    this.onChange();
    if (outcome) this.#tell(ROOM_MATCHED, outcome);
  }

  #tell(route: string, fields: object): void {
    for (const handle of this.data.handles)
      this.#stays.session.deliver(new Push(route, writeValue({ handle, ...fields })!));
  }
}
