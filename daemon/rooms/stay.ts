import { ROOM_ENDED, type RoomEnding, type Seating } from '../../protocol/rooms.js';
import { writeValue } from '../../protocol/values.js';
import type { Clock } from '../base/clock.js';
import type { ByteString } from '../encoding/frames.js';
import { Push } from '../encoding/push.js';
import type { ClientSession } from '../session/client-session.js';
import type { Link } from '../transport/link.js';
import type { HeldSeat, Holder, WholeState } from './holder.js';
import { LinkWatch } from './link-watch.js';
import { patchPackage, wholePackage } from './packages.js';

/** If more packages than this wait for a socket, they are dropped for one whole state. */
const MAX_UNWRITTEN = 16;

export interface StayHost {
  readonly session: ClientSession;
  readonly clock: Clock;
  /** Whether every tick goes out, also one that changes nothing. A test that steps the ticks needs that. */
  readonly sendsEveryTick: boolean;
  onSeated(stay: Stay): void;
}

/** One session's stay in one room. It decides whether the client gets a patch, nothing, or a whole state. */
export class Stay implements Holder {
  readonly handle: number;
  readonly kind: string;
  /** Set from when the room gives the seat until the stay ends. */
  seat: HeldSeat | undefined;
  /** What the client was told of its seat. */
  seating: Seating | undefined;
  /** Whether the client has, or will have, every patch so far. */
  takesPatches = false;
  hasEnded = false;
  readonly #host: StayHost;
  /** Set while the session has an open connection. */
  #watch: LinkWatch | undefined;
  #online: boolean | undefined;
  #unwritten: ByteString[] = [];
  /** What the client knows, and the newest tick. */
  #sentTick = 0;
  #sentInput = 0;
  #tick = 0;
  #tickAtPulse = 0;
  /** The last state of a room that has ended. It is kept until the client has heard of the end. */
  #last: WholeState | undefined;

  constructor(host: StayHost, kind: string, handle: number) {
    this.#host = host;
    this.kind = kind;
    this.handle = handle;
  }

  get sessionId(): string {
    return this.#host.session.id;
  }

  leave(): void {
    const { seat } = this;
    this.seat = undefined;
    this.hasEnded = true;
    seat?.leave();
  }

  onSeated(seat: HeldSeat): void {
    this.seat = seat;
    this.#host.onSeated(this);
  }

  onConnected(): void {
    this.#watch = new LinkWatch(this.#host.clock);
    this.onStale();
    this.#setOnline(true);
  }

  onDisconnected(): void {
    this.#watch = undefined;
    this.onStale();
    this.#setOnline(false);
  }

  onStale(): void {
    this.takesPatches = false;
    this.#unwritten = [];
    this.#host.session.outbox.schedule();
  }

  onPatch(tick: number, inputSeen: number, patch: ByteString): void {
    const watch = this.#watch!;
    this.#tick = tick;
    const isNews = patch !== '' || inputSeen !== this.#sentInput;
    if (!isNews && !(tick > this.#sentTick && (watch.wantsToAsk || this.#host.sendsEveryTick))) return;
    if (watch.isStalled || this.#unwritten.length >= MAX_UNWRITTEN) return this.onStale();
    this.#addPatch(inputSeen, patch);
  }

  onWhole(whole: WholeState): void {
    const watch = this.#watch;
    if (!watch) return;
    const frame = wholePackage(this.handle, watch.mayAsk, whole);
    if (watch.mayAsk) watch.onAsked(frame.length);
    this.#unwritten = [frame];
    this.#tick = this.#sentTick = whole.tick;
    this.#sentInput = whole.inputSeen;
    this.takesPatches = true;
    this.#host.session.outbox.schedule();
  }

  onPush(push: Push): void {
    this.#host.session.deliver(push);
  }

  onEnded(ending: RoomEnding, last?: WholeState): void {
    this.hasEnded = true;
    this.seat = undefined;
    this.#last = last;
    this.onPush(new Push(ROOM_ENDED, writeValue({ handle: this.handle, ...ending })!));
  }

  onAnswer(): void {
    this.#watch?.onAnswer();
    this.onHeard();
    if (!this.takesPatches) this.#host.session.outbox.schedule();
  }

  onHeard(): void {
    this.#setOnline(true);
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(link: Link): void {
    const watch = this.#watch;
    if (!watch || !this.seat) return;
    watch.check(link.bytesRead);
    if (!this.seat.ticks) return;
    this.#setOnline(!watch.isSilent);
    // A busy room asks with its next patch. One that ticks seldom, or waits for a hook, has none to ask with.
    if (this.takesPatches && watch.wantsToAsk && this.#tick === this.#tickAtPulse)
      this.#addPatch(this.#sentInput, '');
    this.#tickAtPulse = this.#tick;
  }

  /** Returns false while the client lacks the state, so that replies and pushes wait for it. */
  writeTo(link: Link): boolean {
    if (!this.takesPatches && this.#last) this.onWhole(this.#last);
    else if (!this.takesPatches && !this.#watch?.isStalled) this.seat?.askForWhole();
    if (this.#unwritten.length > 0) {
      for (const frame of this.#unwritten) link.add(frame);
      this.#unwritten = [];
    }
    return this.takesPatches || this.hasEnded;
  }

  #setOnline(online: boolean): void {
    if (online !== this.#online) this.seat?.setOnline((this.#online = online));
  }

  #addPatch(inputSeen: number, patch: ByteString): void {
    const watch = this.#watch!;
    const asks = watch.wantsToAsk;
    const news = inputSeen === this.#sentInput ? undefined : inputSeen;
    const frame = patchPackage(this.handle, asks, this.#tick - this.#sentTick, news, patch);
    if (asks) watch.onAsked(frame.length);
    this.#unwritten.push(frame);
    this.#sentTick = this.#tick;
    this.#sentInput = inputSeen;
    this.#host.session.outbox.schedule();
  }
}
