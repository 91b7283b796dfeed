import type { Clock } from '../../base/clock.js';
import type { RoomClaim, RoomStore } from '../../engine/room-directory.js';
import type { LiveRoom } from '../room.js';
import { checkpointOf } from './checkpoint.js';

/** A checkpoint expires after an hour, so that of a room which does not change is written again this often. */
const REFRESH_MS = 10 * 60_000;
/** A change of seats is saved ahead of its time only if the checkpoint is about this cheap. */
const CHEAP_MS = 2;
const MAX_BATCH_CHARS = 1024 * 1024;
const MAX_BATCH_ROOMS = 256;

interface Saved {
  /** The room's count of changes in its latest checkpoint. It is -1 if Redis may not have that checkpoint. */
  version: number;
  /** When that was made, on the daemon's clock. */
  at: number;
  cost: number;
  /** Set while one is asked for and not yet made. */
  next: Promise<void> | undefined;
  isWriting: boolean;
}

interface Batch {
  readonly rooms: (RoomClaim & { checkpoint: string; room: LiveRoom })[];
  chars: number;
  readonly written: Promise<void>;
}

/** Saves the rooms of this node, so that another can take them up after a crash. */
export class Checkpoints {
  readonly #store: RoomStore;
  readonly #clock: Clock;
  readonly #onLost: (room: LiveRoom) => void;
  readonly #saved = new WeakMap<LiveRoom, Saved>();
  readonly #namedLosses = new WeakSet<object>();
  #batch: Batch | undefined;

  constructor(store: RoomStore, clock: Clock, onLost: (room: LiveRoom) => void) {
    this.#store = store;
    this.#clock = clock;
    this.#onLost = onLost;
  }

  /** Runs on each tick of the daemon's clock. */
  saveIfDue(room: LiveRoom): void {
    const { version, at, isWriting } = this.#savedOf(room);
    const { now, interval } = this.#clock;
    const hasChanged = version !== room.sender.version && (version < 0 || room.kind.checkpoint < Infinity);
    const age = now - at + interval / 2;
    if (!isWriting && (version < 0 || age >= (hasChanged ? room.kind.checkpoint : REFRESH_MS)))
      void this.save(room);
  }

  saveSoon(room: LiveRoom): Promise<void> | undefined {
    const { version, cost } = this.#savedOf(room);
    return version < 0 || (room.kind.checkpoint < Infinity && cost < CHEAP_MS) ? this.save(room) : undefined;
  }

  /** Redis may have lost the room's checkpoint. */
  distrust(room: LiveRoom): void {
    this.#savedOf(room).version = -1;
  }

  /** It is made between two turns, so it never has half of a method's changes. It never rejects. */
  save(room: LiveRoom): Promise<void> {
    const saved = this.#savedOf(room);
    const make = () => {
      saved.next = undefined;
      // The promise is wrapped, so that the room's turn does not wait for Redis.
      return { written: room.isRunning && room.mayRun ? this.#write(room, saved) : undefined };
    };
    return (saved.next ??= new Promise(setImmediate)
      .then(() => (room.turns.isIdle ? make() : room.turns.run('a checkpoint', 0, make)))
      .then(({ written }) => written));
  }

  textOf(room: LiveRoom, isFinal: boolean): string {
    return checkpointOf(room, isFinal, (what) => {
      if (this.#namedLosses.has(room.kind)) return;
      this.#namedLosses.add(room.kind);
      room.warn(
        {},
        `The room's state has ${what}, which is lost when the room moves. Keep only plain data there, and the rest in room.local`,
      );
    });
  }

  #write(room: LiveRoom, saved: Saved): Promise<void> | undefined {
    const began = performance.now();
    let checkpoint: string;
    try {
      checkpoint = room.kind.checkpoint < Infinity ? this.textOf(room, false) : '';
    } catch (error) {
      return void room.fail("The room's state cannot be saved", error);
    }
    Object.assign(saved, {
      version: room.sender.version,
      at: this.#clock.now,
      cost: performance.now() - began,
      isWriting: true,
    });
    const batch = (this.#batch ??= this.#newBatch());
    batch.rooms.push({ id: room.id, epoch: room.epoch, checkpoint, room });
    batch.chars += checkpoint.length;
    if (batch.chars > MAX_BATCH_CHARS || batch.rooms.length >= MAX_BATCH_ROOMS) this.#batch = undefined;
    return batch.written;
  }

  #newBatch(): Batch {
    const rooms: Batch['rooms'] = [];
    const write = async () => {
      await new Promise(setImmediate);
      if (this.#batch?.rooms === rooms) this.#batch = undefined;
      // A room that has moved or ended since has a newer checkpoint, or must have none.
      const running = rooms.filter(({ room }) => room.isRunning);
      const lost = await this.#store.save(running).catch(() => undefined);
      for (const { room } of rooms) {
        this.#savedOf(room).isWriting = false;
        if (!lost) this.distrust(room);
        else if (lost.includes(room.id)) this.#onLost(room);
      }
    };
    return { rooms, chars: 0, written: write() };
  }

  #savedOf(room: LiveRoom): Saved {
    let saved = this.#saved.get(room);
    if (!saved)
      this.#saved.set(room, (saved = { version: -1, at: 0, cost: 0, next: undefined, isWriting: false }));
    return saved;
  }
}
