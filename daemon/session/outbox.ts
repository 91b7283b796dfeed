import type { Ledger } from '../../protocol/ledger.js';
import { MAX_BODY_BYTES } from '../../protocol/packages.js';
import { type ByteString, type Frame, frameText } from '../encoding/frames.js';
import type { Shedding } from '../encoding/push.js';
import type { Link } from '../transport/link.js';
import { Backlog, type BacklogSnapshot } from './backlog.js';
import type { Flushable, Flusher } from './flusher.js';
import type { FrameJoiner } from './frame-joiner.js';

/** The most that one write carries. What stays behind can still be shed, and other sockets get their turn. */
const BATCH_BYTES = 256 * 1024;

/** The bytes counted for each waiting frame on top of its length, so that many tiny frames reach the daemon's limit too. */
const FRAME_OVERHEAD = 64;

/** The packages of a session's rooms. They are not counted or kept, and they overtake all that is. */
export interface RoomTraffic {
  /** The session has a new connection, or none. */
  onLink(link: Link | undefined): void;
  /** Returns false while the client lacks a room's state. Replies and pushes then wait until a write is scheduled. */
  writeTo(link: Link): boolean;
  receive(bytes: Buffer, start: number, end: number): void;
  snapshot(): unknown;
  /** The session has moved to another node, or has ended. */
  letGo(why: 'moving' | 'lost' | 'closed'): void;
}

export interface OutboxOwner {
  readonly rooms: RoomTraffic | undefined;
  /** The receipt to put in front of the next write, if the client is owed one. */
  takeReceipt(): Frame | undefined;
  gapFrame(channel: string, dropped: number): Frame;
  /** There is space again after `congested` returned true. */
  onSpace(): void;
  onOverflow(): void;
}

export interface OutboxSnapshot {
  unacknowledged: ByteString[];
  backlog: BacklogSnapshot;
  borrowed: number;
}

/** Everything on its way to one session, across its connections, within `maxPendingBytes`. */
export class Outbox implements Flushable {
  /** Whether anything was written since this was last cleared. */
  wrote = false;
  /** This outbox's part of the daemon's total. */
  share = 0;
  readonly #owner: OutboxOwner;
  readonly #flusher: Flusher;
  readonly #limit: number;
  readonly #ledger: Ledger<Frame> | undefined;
  readonly #backlog = new Backlog();
  #link: Link | undefined;
  /** A heartbeat that goes out with the next write. */
  #heartbeat: Frame | undefined;
  /** The size of a write that the socket has not taken yet. */
  #blockedBytes = 0;
  /** The bytes by which replies, or one large message, were allowed to pass the limit. */
  #borrowed = 0;
  /** What the client has not acknowledged is still to be written to its new connection. */
  #mustResend = false;
  #scheduled = false;
  /** Whether the next write may need more than what `sendAhead` has given the link. */
  #mustFill = false;
  #spaceWanted = false;
  #closed = false;
  /** Takes what is sent after the session has moved to another node. */
  #divert: ((frame: ByteString) => void) | undefined;

  constructor(owner: OutboxOwner, flusher: Flusher, limit: number, ledger: Ledger<Frame> | undefined) {
    this.#owner = owner;
    this.#flusher = flusher;
    this.#limit = limit;
    this.#ledger = ledger;
  }

  get link(): Link | undefined {
    return this.#link;
  }

  get pendingBytes(): number {
    return this.#backlog.bytes + Math.max(this.#blockedBytes, this.#ledger?.keptBytes ?? 0);
  }

  /** Returns true if producers should wait. The owner is then told when there is space again. */
  congested(): boolean {
    if (this.#backlog.firmBytes * 4 <= this.#limit) return false;
    return (this.#spaceWanted = true);
  }

  send(frame: Frame, shedding?: Shedding): void {
    if (this.#closed) return this.#divert?.(frameText(frame));
    if (shedding?.key !== undefined && this.#isBehind()) this.#backlog.supersede(shedding.key);
    if (this.#makeSpace(frame.length) || (this.#borrowed === 0 && this.#borrow(frame.length)))
      this.#add(frame, shedding);
    else if (shedding && shedding.key === undefined && this.#backlog.noteGap(shedding.channel))
      this.schedule();
    else this.#owner.onOverflow();
  }

  /** Sends a reply. Replies may pass the limit, because many calls can finish at once even when the client reads fast. */
  sendOwed(frame: Frame): void {
    if (this.#closed) return this.#divert?.(frameText(frame));
    if (this.#makeSpace(frame.length) || this.#borrow(frame.length)) this.#add(frame, undefined);
    else this.#owner.onOverflow();
  }

  sendHeartbeat(frame: Frame): void {
    this.#heartbeat = frame;
    this.schedule();
  }

  /** Starts writing to a connection, first of all what the client has not acknowledged. */
  attach(link: Link): void {
    this.#link = link;
    this.#mustResend = true;
    this.#owner.rooms?.onLink(link);
    this.#catchUp(link, false);
    this.#write(link);
    this.schedule();
  }

  detach(): void {
    this.#link = undefined;
    this.#blockedBytes = 0;
    this.#owner.rooms?.onLink(undefined);
    this.schedule();
  }

  onDrain(): void {
    this.#blockedBytes = 0;
    this.schedule();
  }

  /** The client has acknowledged some frames. */
  onAcknowledged(): void {
    if (this.#backlog.length > 0 || this.#backlog.hasGaps) return this.schedule();
    this.#account();
    this.#repay();
  }

  /**
   * Gives a room's package straight to the link, so that a tick does not pay for a look at all that could wait.
   * Returns false, and does nothing, if anything else is to be written or the socket is full.
   */
  sendAhead(frame: ByteString): boolean {
    if (this.#scheduled || !this.#link || this.#blockedBytes > 0) return false;
    this.#link.add(frame);
    this.#scheduled = true;
    this.#flusher.schedule(this);
    return true;
  }

  schedule(): void {
    this.#mustFill = true;
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#flusher.schedule(this);
  }

  prepare(joiner: FrameJoiner): void {
    this.#scheduled = false;
    if (this.#closed || !this.#mustFill) return;
    this.#mustFill = false;
    if (this.#link && this.#blockedBytes === 0) this.#fill(this.#link, BATCH_BYTES, this.#limit / 2, joiner);
    this.#account();
  }

  flush(): void {
    if (this.#closed) return;
    if (this.#link) this.#write(this.#link);
    this.#repay();
    if (this.#spaceWanted && !this.congested()) {
      this.#spaceWanted = false;
      this.#owner.onSpace();
    }
  }

  snapshot(): OutboxSnapshot {
    const unacknowledged = this.#ledger?.unacknowledged().map(frameText) ?? [];
    return { unacknowledged, backlog: this.#backlog.snapshot(), borrowed: this.#borrowed };
  }

  restore({ unacknowledged, backlog, borrowed }: OutboxSnapshot): void {
    for (const frame of unacknowledged) this.#ledger?.keep(frame);
    this.#backlog.restore(backlog);
    this.#borrowed = borrowed;
    this.schedule();
  }

  divert(to: (frame: ByteString) => void): void {
    this.close(false);
    this.#divert = to;
  }

  /** With `deliver`, all waiting frames are written to the socket first. */
  close(deliver: boolean): void {
    if (deliver && this.#link) {
      this.#fill(this.#link, Infinity, Infinity);
      this.#write(this.#link);
    }
    this.#closed = true;
    this.#link = undefined;
    this.#backlog.clear();
    // The app may hold on to an ended session.
    this.#ledger?.acknowledge(this.#ledger.sent);
    this.#flusher.pendingBytes -= this.share;
    this.share = 0;
  }

  #add(frame: Frame, shedding: Shedding | undefined): void {
    this.#backlog.add(frame, shedding);
    this.schedule();
  }

  #isBehind(): boolean {
    return !this.#link || this.#blockedBytes > 0 || this.pendingBytes * 2 >= this.#limit;
  }

  #makeSpace(size: number): boolean {
    while (this.pendingBytes + size > this.#limit + this.#borrowed)
      if (!this.#backlog.dropOldest()) return false;
    return true;
  }

  #borrow(size: number): boolean {
    if (this.#borrowed > 0 && this.#borrowed + size > MAX_BODY_BYTES) return false;
    this.#borrowed += size;
    return true;
  }

  #repay(): void {
    if (this.#borrowed > 0 && this.pendingBytes * 2 <= this.#limit) this.#borrowed = 0;
  }

  /** Stops once `window` bytes await a receipt, so that a slow reader's backlog stays where it can be shed. */
  #fill(link: Link, batchBytes: number, window: number, joiner?: FrameJoiner): void {
    const backlog = this.#backlog;
    const ledger = this.#ledger;
    const receipt = this.#owner.takeReceipt();
    if (receipt !== undefined) link.add(receipt);
    if (this.#heartbeat !== undefined) link.add(this.#heartbeat);
    this.#heartbeat = undefined;
    if (!this.#catchUp(link, window === Infinity)) return;
    if (backlog.hasGaps && (!ledger || ledger.keptBytes < window)) {
      for (const [channel, dropped] of backlog.takeGaps())
        this.#emit(link, this.#owner.gapFrame(channel, dropped));
    }
    const allFit = backlog.bytes <= Math.min(batchBytes, ledger ? window - ledger.keptBytes : Infinity);
    const all = joiner && allFit && backlog.takeAll();
    if (all) {
      if (ledger) for (const frame of all) ledger.keep(frame);
      return joiner.addTo(link, all);
    }
    while (backlog.length > 0 && (!ledger || ledger.keptBytes < window)) {
      if (link.batchBytes >= batchBytes) {
        this.schedule();
        break;
      }
      this.#emit(link, backlog.take()!);
    }
  }

  /** Writes what must come before the backlog. Returns whether the backlog may follow. */
  #catchUp(link: Link, isLastWrite: boolean): boolean {
    if (this.#owner.rooms?.writeTo(link) === false && !isLastWrite) return false;
    if (!this.#mustResend) return true;
    this.#mustResend = false;
    for (const frame of this.#ledger?.unacknowledged() ?? []) link.add(frame);
    return true;
  }

  #emit(link: Link, frame: Frame): void {
    this.#ledger?.keep(frame);
    link.add(frame);
  }

  #write(link: Link): void {
    const { batchBytes } = link;
    if (batchBytes === 0) return;
    this.wrote = true;
    this.#flusher.sentBytes += batchBytes;
    if (link.flush()) return;
    this.#blockedBytes = batchBytes;
    this.#account();
  }

  #account(): void {
    const share =
      this.pendingBytes + (this.#backlog.length + (this.#ledger?.keptCount ?? 0)) * FRAME_OVERHEAD;
    this.#flusher.pendingBytes += share - this.share;
    this.share = share;
  }
}
