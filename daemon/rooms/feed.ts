import type { Clock } from '../base/clock.js';
import type { ByteString } from '../encoding/frames.js';
import type { Outbox } from '../session/outbox.js';
import type { Link } from '../transport/link.js';
import type { HeldSeat, WholeState } from './holder.js';
import { LinkWatch } from './link-watch.js';
import { patchPackage, wholePackage } from './packages.js';

/** If more packages than this wait for a socket, they are dropped for one whole state. */
const MAX_UNWRITTEN = 16;
/** Replies and pushes wait this long for a state that must come from another node. */
const HOLD_MS = 2000;
/** A client whose session moves has this long to connect again, before its seat shows as offline. */
const MOVING_MS = 1500;

export interface FeedParts {
  readonly clock: Clock;
  /** Whether every tick goes out, also one that changes nothing. A test that steps the ticks needs that. */
  readonly sendsEveryTick: boolean;
}

/** Brings one room's state to one client. It decides whether the client gets a patch, nothing, or a whole state. */
export class Feed {
  /** Whether the client has, or will have, every patch so far. */
  takesPatches = false;
  readonly #outbox: Outbox;
  readonly #handle: number;
  readonly #parts: FeedParts;
  #seat: HeldSeat | undefined;
  /** Set while the session has an open connection. */
  #watch: LinkWatch | undefined;
  /** What the room was last told, and when it is told of a connection that is missing. */
  #online: boolean | undefined;
  #offlineAt = 0;
  #ticks = false;
  /** Whether this connection has had a whole state. */
  #hasState = false;
  #isAsking = false;
  /** Until when replies and pushes wait for the state. It is not set while they need not wait. */
  #holdsUntil: number | undefined;
  #unwritten: ByteString[] = [];
  /** What the client knows. */
  #sentTick = 0;
  #sentInput = 0;
  /** The newest tick, and what that was at the last pulse. */
  #tick = 0;
  #tickAtPulse = 0;
  #hasEnded = false;
  /** Ends the wait of `firstState`. */
  #onSettled: (() => void) | undefined;
  /** The last state. It is kept until the client has heard of the end. */
  #last: WholeState | undefined;

  constructor(outbox: Outbox, handle: number, parts: FeedParts) {
    this.#outbox = outbox;
    this.#handle = handle;
    this.#parts = parts;
  }

  /** Without a seat, the client keeps the state that it has until there is one again. */
  setSeat(seat: HeldSeat | undefined): void {
    this.#seat = seat;
    this.#online = undefined;
    this.#isAsking = false;
    if (!seat) return;
    this.onStale();
    if (this.#watch) this.#setOnline(true);
    else if (this.#parts.clock.now >= this.#offlineAt) this.#setOnline(false);
  }

  /** Resolves when the client's first state is on its way, or cannot be now. The room may move just after it has given a seat. */
  firstState(): Promise<void> | undefined {
    if (this.#hasState || this.#hasEnded || !this.#watch) return undefined;
    return new Promise((resolve) => (this.#onSettled = resolve));
  }

  onConnected(): void {
    this.#watch = new LinkWatch(this.#parts.clock);
    this.#hasState = false;
    this.onStale();
    this.#setOnline(true);
  }

  onDisconnected(isMoving: boolean): void {
    this.#watch = undefined;
    this.#onSettled?.();
    this.onStale();
    this.#offlineAt = isMoving ? this.#parts.clock.after(MOVING_MS) : 0;
    if (!isMoving) this.#setOnline(false);
  }

  onStale(): void {
    this.takesPatches = false;
    this.#holdsUntil = undefined;
    this.#unwritten = [];
    this.#outbox.schedule();
  }

  onPatch(tick: number, inputSeen: number, patch: ByteString): void {
    const watch = this.#watch!;
    this.#tick = tick;
    const isNews = patch !== '' || inputSeen !== this.#sentInput;
    if (!isNews && !(tick > this.#sentTick && (watch.wantsToAsk || this.#parts.sendsEveryTick))) return;
    if (watch.isStalled || this.#unwritten.length >= MAX_UNWRITTEN) return this.onStale();
    this.#addPatch(inputSeen, patch);
  }

  onWhole(whole: WholeState): void {
    const watch = this.#watch;
    this.#isAsking = false;
    if (!watch) return;
    const frame = wholePackage(this.#handle, watch.mayAsk, whole);
    if (watch.mayAsk) watch.onAsked(frame.length);
    this.#unwritten = [frame];
    this.#tick = this.#sentTick = whole.tick;
    this.#sentInput = whole.inputSeen;
    this.#ticks = whole.ticks;
    this.takesPatches = this.#hasState = true;
    this.#onSettled?.();
    this.#outbox.schedule();
  }

  onEnded(last: WholeState | undefined): void {
    this.#seat = undefined;
    this.#hasEnded = true;
    this.#onSettled?.();
    this.#last = last;
    this.#outbox.schedule();
  }

  onAnswer(): void {
    this.#watch?.onAnswer();
    this.onHeard();
    if (!this.takesPatches) this.#outbox.schedule();
  }

  onHeard(): void {
    this.#setOnline(true);
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(link: Link | undefined): void {
    const watch = this.#watch;
    const { now } = this.#parts.clock;
    if (this.#hasEnded) return;
    if (!watch || !link) return now >= this.#offlineAt ? this.#setOnline(false) : undefined;
    watch.check(link.bytesRead);
    if (!this.takesPatches && now >= (this.#holdsUntil ?? Infinity)) this.#outbox.schedule();
    if (!this.#ticks) return;
    this.#setOnline(!watch.isSilent);
    // A busy room asks with its next patch. One that ticks seldom, or stands still, has none to ask with.
    if (this.#hasState && watch.wantsToAsk && this.#tick === this.#tickAtPulse) {
      if (!this.takesPatches) this.#tick = this.#sentTick;
      this.#addPatch(this.#sentInput, '');
    }
    this.#tickAtPulse = this.#tick;
  }

  /** Returns false while the client lacks the state, so that replies and pushes wait for it. */
  writeTo(link: Link): boolean {
    if (!this.takesPatches) this.#getWhole();
    if (this.#unwritten.length > 0) {
      for (const frame of this.#unwritten) link.add(frame);
      this.#unwritten = [];
    }
    if (this.takesPatches || this.#hasEnded) return true;
    const { clock } = this.#parts;
    return !this.#watch?.isStalled && clock.now >= (this.#holdsUntil ??= clock.after(HOLD_MS));
  }

  #getWhole(): void {
    if (this.#last) return this.onWhole(this.#last);
    if (!this.#seat || this.#isAsking || this.#watch?.isStalled) return;
    this.#isAsking = true;
    this.#seat.askForWhole();
  }

  #setOnline(online: boolean): void {
    if (online !== this.#online) this.#seat?.setOnline((this.#online = online));
  }

  #addPatch(inputSeen: number, patch: ByteString): void {
    const watch = this.#watch!;
    const asks = watch.wantsToAsk;
    const news = inputSeen === this.#sentInput ? undefined : inputSeen;
    const frame = patchPackage(this.#handle, asks, this.#tick - this.#sentTick, news, patch);
    if (asks) watch.onAsked(frame.length);
    this.#sentTick = this.#tick;
    this.#sentInput = inputSeen;
    if (this.#unwritten.length === 0 && this.#outbox.sendAhead(frame)) return;
    this.#unwritten.push(frame);
    this.#outbox.schedule();
  }
}
