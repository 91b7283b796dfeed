import { setTimeout as sleep } from 'node:timers/promises';
import { type HandedOver, ROOM_LEASE_MS, type RoomStore } from '../../engine/room-directory.js';
import type { RoomHost } from '../room-host.js';
import type { LiveRoom } from '../room.js';
import { halt } from '../stopping.js';
import type { Checkpoints } from './checkpoints.js';
import { NOT_MOVED } from './keeper.js';

/** A room stands still from its last checkpoint until Redis has it, so only some are on their way at once. */
const AT_ONCE = 16;
const POLL_MS = 2;
const RETRY_MS = 50;
const ASK_AGAIN_MS = 150;

export interface MoveParts {
  readonly host: RoomHost;
  readonly store: RoomStore;
  readonly checkpoints: Checkpoints;
}

/** Hands the rooms of a draining node over. One that is still busy when `isOver` goes as it is. */
export class Moves {
  readonly #parts: MoveParts;
  readonly #isOver: () => boolean;
  readonly #work: Promise<unknown>[] = [];
  #writing = 0;

  constructor(parts: MoveParts, isOver: () => boolean) {
    this.#parts = parts;
    this.#isOver = isOver;
  }

  /** Resolves to whether there was a room to move. */
  async moveAll(): Promise<boolean> {
    const { host } = this.#parts;
    const isMovable = ({ isRunning, leaving }: LiveRoom) => isRunning && !leaving;
    // Rooms that start or end are waited for, since a room that has started must move too.
    while (host.rooms.size > 0 || host.activity.count > 0) {
      for (const room of [...host.rooms.values()].filter(isMovable)) {
        while (this.#writing >= AT_ONCE && !this.#isOver()) await sleep(POLL_MS);
        if (isMovable(room)) this.#work.push((room.leaving = this.#move(room)));
      }
      if (this.#isOver()) break;
      await sleep(POLL_MS);
    }
    // The list grows while it is walked.
    for (const work of this.#work) await work;
    return this.#work.length > 0;
  }

  /** From here on, new calls wait at the room's door. It ticks on until those that are inside have finished. */
  async #move(room: LiveRoom): Promise<void> {
    const { host } = this.#parts;
    const isQuiet = () => room.mayRun && room.turns.isIdle && room.visits.count === 0;
    while (room.isRunning && !isQuiet() && !this.#isOver()) await sleep(POLL_MS);
    const checkpoint = room.isRunning && room.mayRun ? this.#lastCheckpointOf(room) : undefined;
    if (!room.isRunning) return;
    if (checkpoint !== undefined && room.turns.current !== undefined)
      room.warn(
        {},
        `The room moves while ${room.turns.current} is still running, so its further changes are lost`,
      );
    halt(room);
    this.#writing++;
    const place = checkpoint === undefined ? undefined : await this.#write(room, checkpoint);
    this.#writing--;
    host.drop(room);
    if (!place) room.warn({}, NOT_MOVED);
    else if (place === 'placed') this.#work.push(this.#keepUntilTaken(room, checkpoint!));
  }

  #lastCheckpointOf(room: LiveRoom): string | undefined {
    room.sender.send();
    try {
      return this.#parts.checkpoints.textOf(room, true);
    } catch (error) {
      return void room.fail("The room's state cannot be saved", error);
    }
  }

  /** Resolves to `undefined` if Redis has not confirmed it in time. */
  async #write(room: LiveRoom, checkpoint: string): Promise<HandedOver | undefined> {
    const { store } = this.#parts;
    for (let isForgotten = false; ;) {
      // Both go out together, so that nothing finds the room without its checkpoint.
      if (isForgotten) store.reclaim(room.report, true).catch(() => undefined);
      const place: HandedOver | undefined = await store.handOver(room, checkpoint).catch(() => undefined);
      if (place && place !== 'forgotten') return place;
      if (this.#isOver()) return undefined;
      if (!place || isForgotten) await sleep(RETRY_MS);
      isForgotten ||= place === 'forgotten';
    }
  }

  /** Until the other node has the room, only Redis does, and that may lose its data. */
  async #keepUntilTaken(room: LiveRoom, checkpoint: string): Promise<void> {
    let forgottenAt: number | undefined;
    while (!this.#isOver()) {
      await sleep(ASK_AGAIN_MS);
      const place = await this.#parts.store.handOver(room, '').catch(() => undefined);
      if (place === 'taken' || place === 'resting') return;
      if (place !== 'forgotten') continue;
      // The other node may have taken it just before the loss, and then says so within a lease's time.
      if (performance.now() - (forgottenAt ??= performance.now()) < ROOM_LEASE_MS) continue;
      if (!(await this.#write(room, checkpoint))) room.warn({}, NOT_MOVED);
      forgottenAt = undefined;
    }
  }
}
