import type { RoomEnding } from '../../protocol/rooms.js';
import type { ByteString } from '../encoding/frames.js';
import type { Push } from '../encoding/push.js';
import type { HeldSeat, Holder, SeatInfo, Update, WholeState } from './holder.js';
import type { Stay } from './stay.js';

/** One try to hold a seat at one node. Only the stay's present line has an effect. */
export class Line implements Holder {
  readonly run: string;
  seat: HeldSeat | undefined;
  readonly #stay: Stay;

  constructor(stay: Stay, run: string) {
    this.#stay = stay;
    this.run = run;
  }

  get takesPatches(): boolean {
    return this.#isPresent && this.#stay.feed.takesPatches;
  }

  onSeated(seat: HeldSeat, info: SeatInfo): void {
    this.seat = seat;
    this.#stay.onSeated(this, info);
  }

  onPatch({ tick }: Update, inputSeen: number, patch: ByteString): void {
    this.#stay.feed.onPatch(tick, inputSeen, patch);
  }

  onWhole(whole: WholeState): void {
    if (this.#isPresent) this.#stay.feed.onWhole(whole);
  }

  onStale(): void {
    if (this.#isPresent) this.#stay.feed.setSeat(this.seat);
  }

  onPush(push: Push): void {
    if (this.#isPresent) this.#stay.onPush(push);
  }

  onMoved(): void {
    if (this.#isPresent) this.#stay.findAgain();
  }

  onEnded(ending: RoomEnding, last?: WholeState): void {
    if (this.#isPresent) this.#stay.end(ending, last);
  }

  get #isPresent(): boolean {
    return this.#stay.line === this;
  }
}
