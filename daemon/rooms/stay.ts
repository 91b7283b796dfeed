import { setTimeout as sleep } from 'node:timers/promises';
import { ROOM_ENDED, ROOM_RESTORED, type RoomEnding, type Seating } from '../../protocol/rooms.js';
import { writeValue } from '../../protocol/values.js';
import { Push, gapPush } from '../encoding/push.js';
import type { RoomDirectory } from '../engine/room-directory.js';
import type { ClientSession } from '../session/client-session.js';
import { NoSuchRoom, type RoomAccess, SEARCH_MS, forSome, giveBack } from './access.js';
import type { SeatWish } from './admissions.js';
import { roomIdIn } from './codes.js';
import { Feed, type FeedParts } from './feed.js';
import type { HeldSeat, Parting, SeatInfo, WholeState } from './holder.js';
import type { RoomKind } from './kind.js';
import { Line } from './line.js';
import { LEFT } from './seat.js';
import { StayCalls } from './stay-calls.js';
import { endingFor } from './stopping.js';

const RETRY_MS = 20;
/** After Redis has lost its data, a room is missing there until its node is back. */
const MISSING_MS = 8000;
const MISSING_RETRY_MS = 200;

const UNREACHABLE: RoomEnding = { reason: 'CLOSED', message: 'No node has run the room for two minutes' };
const GONE: RoomEnding = { reason: 'CLOSED', message: 'The room no longer exists' };
const FORGOTTEN: RoomEnding = { reason: 'FAILED', message: "The room was lost together with Redis's data" };
const SIGNED_OUT: RoomEnding = { reason: 'CLOSED', message: "The session no longer has the seat's user" };

export interface StayParts extends FeedParts {
  readonly access: RoomAccess;
  readonly directory: RoomDirectory;
  readonly kinds: () => ReadonlyMap<string, RoomKind>;
}

/** A stay as it moves with its session. It may rest in Redis, so its layout is stored data. */
export interface StaySnapshot {
  kind: string;
  seating: Seating;
  uid?: string;
  pushCount: number;
}

/** One session's stay in one room. It keeps its seat while the room, or the session itself, goes from node to node. */
export class Stay {
  readonly kind: string;
  readonly handle: number;
  readonly feed: Feed;
  readonly calls: StayCalls;
  /** Whether the client still waits for its join. */
  readonly isWanted: () => boolean;
  /** Set while a room has the session seated. */
  line: Line | undefined;
  /** Set from the first time that it was seated. */
  seating: Seating | undefined;
  hasEnded = false;
  /** If the session moves before it has this seat, its next node asks for it. */
  isAskedAgain = false;
  readonly #session: ClientSession;
  readonly #parts: StayParts;
  readonly #onFirstSeated: () => void;
  #uid: string | undefined;
  #pushCount = 0;
  #latestTry: Line | undefined;
  #isSearching = false;
  /** The newest input of this connection. A room that has moved may have missed it. */
  #input: Parameters<HeldSeat['takeInput']> | undefined;

  constructor(
    session: ClientSession,
    parts: StayParts,
    own: { kind: string; handle: number; isWanted: () => boolean; onFirstSeated: () => void },
  ) {
    this.#session = session;
    this.#parts = parts;
    this.kind = own.kind;
    this.handle = own.handle;
    this.isWanted = own.isWanted;
    this.#onFirstSeated = own.onFirstSeated;
    this.feed = new Feed(session.outbox, own.handle, parts);
    this.calls = new StayCalls(this, session);
  }

  /** `seating` is set if this has got a seat. A key that no longer works resolves to the reason. */
  async enter(
    place: { id: string; run?: string },
    wish: SeatWish,
    isWanted = this.isWanted,
  ): Promise<RoomEnding | undefined> {
    const applicantAt = (run: string) => ({
      session: this.#session,
      holder: (this.#latestTry = new Line(this, run)),
      inputCheck: () => this.#parts.kinds().get(this.kind)?.checkInput,
    });
    const address = { kind: this.kind, ...place };
    const before = this.seating;
    // If the answer is lost with the room's node, the seat may have come all the same.
    const goesOn = () => isWanted() && !this.hasEnded && this.seating === before;
    try {
      return (await this.#parts.access.ask(address, { do: 'admit', wish }, goesOn, applicantAt)).ended;
    } catch (error) {
      if (this.seating !== before) return undefined;
      throw error;
    }
  }

  async enterWith(
    key: string,
    wish: SeatWish = { seat: 'key', key },
    isWanted = this.isWanted,
  ): Promise<RoomEnding | undefined> {
    const { directory, access } = this.#parts;
    const id = roomIdIn(key);
    for (let mayComeBack: (() => boolean) | undefined; ; await sleep(MISSING_RETRY_MS)) {
      try {
        return await this.enter({ id }, wish, isWanted);
      } catch (error) {
        if (!(error instanceof NoSuchRoom)) throw error;
      }
      const remains = await directory.endingOf(id);
      if (remains !== undefined) return endingFor(key, remains);
      if (!access.isCluster || !(mayComeBack ??= forSome(MISSING_MS))())
        return wish.seat === 'same' ? FORGOTTEN : GONE;
    }
  }

  onSeated(line: Line, { uid, isNew, pushCount, hasGap, ...seating }: SeatInfo): void {
    const session = this.#session;
    const before = this.seating;
    if (line !== this.#latestTry || this.hasEnded || !session.isHere || (!before && !this.isWanted())) {
      line.seat!.letGo(session.closeReason ? 'lost' : 'moving');
      const isKept = this.isAskedAgain && !session.isHere && !session.closeReason;
      if (isNew && !before && !isKept) void giveBack(this.#parts.access, this.kind, seating.key, line.run);
      return;
    }
    this.line = line;
    this.seating = { handle: this.handle, ...seating };
    this.#uid = uid;
    this.#pushCount = pushCount;
    if (!before) this.#onFirstSeated();
    this.feed.setSeat(line.seat);
    const { life, lastCall } = seating;
    if (before && before.life !== life) this.#tell(ROOM_RESTORED, { life, lastCall });
    if (hasGap) session.deliver(gapPush({ reason: 'cluster' }));
    this.#repeatInput();
    this.calls.advance();
    // The session may have signed in while it waited. This waits, since the room is still sending to this line.
    if (session.uid !== undefined && session.uid !== uid) queueMicrotask(() => this.onUser(session.uid));
  }

  onPush(push: Push): void {
    this.#pushCount++;
    this.#session.deliver(push);
  }

  takeInput(...input: Parameters<HeldSeat['takeInput']>): void {
    this.line?.seat!.takeInput(...input);
    this.#input = input;
  }

  forgetInput(): void {
    this.#input = undefined;
  }

  /** The session has another user now, or none. */
  onUser(uid: string | undefined): void {
    if (uid === this.#uid || this.hasEnded) return;
    if (this.#uid === undefined) return this.findAgain();
    this.line?.seat!.letGo('lost');
    this.end(SIGNED_OUT);
  }

  /** Asks for the same seat again, at whichever node has the room now. */
  findAgain(): void {
    this.line = undefined;
    this.feed.setSeat(undefined);
    if (!this.#isSearching) void this.#search();
  }

  async leave(): Promise<void> {
    const run = this.line?.run;
    this.end(LEFT);
    await giveBack(this.#parts.access, this.kind, this.seating!.key, run);
  }

  /** The join has failed, so a seat that it has got all the same goes back. */
  giveUp(): void {
    if (this.seating && !this.hasEnded) void this.leave();
    this.#close();
  }

  /** The session has ended, or has gone to another node. */
  letGo(why: Parting): void {
    const { line } = this;
    this.#close();
    line?.seat!.letGo(why);
  }

  end(ending: RoomEnding, last?: WholeState): void {
    if (this.hasEnded) return;
    this.#close(last);
    this.#tell(ROOM_ENDED, ending);
  }

  snapshot(): StaySnapshot {
    return { kind: this.kind, seating: this.seating!, uid: this.#uid, pushCount: this.#pushCount };
  }

  restore({ seating, uid, pushCount }: StaySnapshot): void {
    [this.seating, this.#uid, this.#pushCount] = [seating, uid, pushCount];
    this.findAgain();
  }

  async #search(): Promise<void> {
    const hasTime = forSome(SEARCH_MS);
    this.#isSearching = true;
    // A move is told in the middle of the room's own work.
    await Promise.resolve();
    while (!this.line && !this.hasEnded) {
      const { key, life } = this.seating!;
      const wish = { seat: 'same' as const, key, life, pushCount: this.#pushCount };
      const ending = await this.enterWith(key, wish, hasTime).catch(() =>
        hasTime() ? undefined : UNREACHABLE,
      );
      if (ending && !this.line) this.end(ending);
      else if (!this.line) await sleep(RETRY_MS);
    }
    this.#isSearching = false;
  }

  #repeatInput(): void {
    try {
      if (this.#input) this.takeInput(...this.#input);
    } catch {
      // It came while there was no room to check it, and the client's next input is refused in the usual way.
    }
  }

  #close(last?: WholeState): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.line = undefined;
    this.feed.onEnded(last);
    this.calls.advance();
  }

  #tell(route: string, fields: object): void {
    this.#session.deliver(new Push(route, writeValue({ handle: this.handle, ...fields })!));
  }
}
