import type { RoomEnding } from '../../../protocol/rooms.js';
import type { ByteString } from '../../encoding/frames.js';
import type { Push } from '../../encoding/push.js';
import type { Engine } from '../../engine/engine.js';
import type { HeldSeat, Holder, SeatInfo, Update, WholeState } from '../holder.js';
import { type StreamEvent, type StreamItem, convertWhole, toBase64, topicOf } from './messages.js';

/** Ticks that change nothing are published this seldom, so that clients still see the time pass. */
const QUIET_MS = 200;

type PatchItem = Extract<StreamItem, { is: 'patch' }>;

/** What one room sends to its players on other nodes. A tick's shared patch crosses Redis once, however many they are. */
export class RoomStream {
  /** How many holders use it, or are waiting for a seat. */
  users = 0;
  readonly roomId: string;
  readonly #engine: Engine;
  #items: StreamItem[] = [];
  #count = 0;
  #sentAt = 0;
  /** What the last item was made from. The same update or push for the next seat goes into that item. */
  #source: Update | Push | undefined;

  constructor(engine: Engine, roomId: string) {
    this.#engine = engine;
    this.roomId = roomId;
  }

  add(item: StreamItem, source?: Update | Push): void {
    if (this.#items.push(item) === 1) queueMicrotask(() => this.flush());
    this.#source = source;
  }

  patchFor(update: Update): PatchItem {
    if (this.#source !== update)
      this.add({ is: 'patch', tick: update.tick, shared: toBase64(update.shared), own: [] }, update);
    return this.#items.at(-1) as PatchItem;
  }

  addPush(push: Push, line: number): void {
    if (this.#source !== push) this.add({ is: 'push', lines: [], json: push.json }, push);
    (this.#items.at(-1) as Extract<StreamItem, { is: 'push' }>).lines.push(line);
  }

  /** With `evenIfEmpty`, the other nodes find out whether they have missed an event. */
  flush(evenIfEmpty = false): void {
    const items = this.#items;
    const now = performance.now();
    [this.#items, this.#source] = [[], undefined];
    const isQuiet = items.every((item) => item.is === 'patch' && item.shared === '' && item.own.length === 0);
    if (isQuiet && !evenIfEmpty && (items.length === 0 || now - this.#sentAt < QUIET_MS)) return;
    this.#sentAt = now;
    const event: StreamEvent = { ...topicOf(this.roomId), count: ++this.#count, items };
    this.#engine.tell(event);
  }
}

/** A session on another node, as the room sees it. That node decides which patches its client gets. */
export class RemoteHolder implements Holder {
  readonly line: number;
  readonly stream: RoomStream;
  /** The address of the session's node. */
  readonly from: string;
  takesPatches = false;
  seat: HeldSeat | undefined;
  isClosed = false;
  readonly #ticket: string;
  readonly #onClosed: (holder: RemoteHolder) => void;
  #inputSeen = 0;

  constructor(
    line: number,
    stream: RoomStream,
    from: string,
    ticket: string,
    onClosed: (holder: RemoteHolder) => void,
  ) {
    this.line = line;
    this.stream = stream;
    this.from = from;
    this.#ticket = ticket;
    this.#onClosed = onClosed;
  }

  close(): void {
    if (!this.isClosed) this.#onClosed(this);
    this.isClosed = true;
  }

  onSeated(seat: HeldSeat, info: SeatInfo): void {
    this.seat = seat;
    // The session's node was lost while onJoin ran.
    if (this.isClosed) seat.letGo('lost');
    else this.stream.add({ is: 'seated', line: this.line, ticket: this.#ticket, info });
  }

  onPatch(update: Update, inputSeen: number, patch: ByteString): void {
    const { own } = this.stream.patchFor(update);
    if (patch.length > update.shared.length)
      own.push([this.line, inputSeen, toBase64(patch.slice(update.shared.length))]);
    else if (inputSeen !== this.#inputSeen) own.push([this.line, inputSeen]);
    this.#inputSeen = inputSeen;
  }

  onWhole(whole: WholeState): void {
    this.takesPatches = true;
    this.#inputSeen = whole.inputSeen;
    this.stream.add({ is: 'whole', line: this.line, whole: convertWhole(whole, toBase64) });
  }

  onStale(): void {
    this.takesPatches = false;
    this.stream.add({ is: 'stale', line: this.line });
  }

  onPush(push: Push): void {
    this.stream.addPush(push, this.line);
  }

  onMoved(): void {
    this.stream.add({ is: 'moved', line: this.line });
    this.close();
  }

  onEnded(ending: RoomEnding, last?: WholeState): void {
    this.stream.add({ is: 'ended', line: this.line, ending, last: last && convertWhole(last, toBase64) });
    this.close();
  }
}
