import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../base/clock.js';
import type { Engine } from '../../engine/engine.js';
import { ROOM_LEASE_MS, type RoomStore, type TakenRoom } from '../../engine/room-directory.js';
import type { RoomHost } from '../room-host.js';
import type { Keeper, LiveRoom } from '../room.js';
import { REPLACED } from '../seat.js';
import { Checkpoints } from './checkpoints.js';

const RENEW_MS = 400;
/** Waking up costs Redis more than a renewal does, so the nodes share a few moments, by the wall clock. */
const STEP_MS = 100;
/** This node stops its rooms this long before another may take them, so that a tick which is under way can finish. */
const MARGIN_MS = 500;
/** After Redis was away, the other nodes get this long to come back for their own rooms. */
const REJOIN_MS = 2000;
const RETRY_MS = 100;

export const untilRenewal = () => RENEW_MS - (Date.now() % STEP_MS);

export const NOT_MOVED =
  'The room could not be moved. Another node takes it up from its checkpoint, if Redis has one';

export interface KeeperParts {
  readonly engine: Engine;
  readonly store: RoomStore;
  readonly clock: Clock;
  readonly host: () => RoomHost;
  /** The kinds of room that this node takes now. */
  readonly kinds: () => string[];
}

/**
 * Holds this node's lease on its rooms, and takes up those of nodes that have lost theirs.
 *
 * The lease is counted from before each renewal was sent, so it runs out here before it does in Redis. A node that is
 * paused or cut off thus stops its rooms before another may start them, and asks again before it goes on.
 */
export class RoomKeeper implements Keeper {
  readonly checkpoints: Checkpoints;
  readonly #parts: KeeperParts;
  readonly #reclaiming = new WeakSet<LiveRoom>();
  /** The rooms that must be checked against the store, each with whether no other node can have had it. */
  readonly #doubts = new Map<LiveRoom, boolean>();
  #leaseEnd = 0;
  /** The engine's address at the last renewal, and since when this node has had it. */
  #address = '';
  #joinedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #renewal: Promise<void> = Promise.resolve();
  #isStopped = false;

  constructor(parts: KeeperParts) {
    this.#parts = parts;
    this.checkpoints = new Checkpoints(parts.store, parts.clock, (room) => this.#doubt(room, false));
    parts.clock.onTick(() => {
      if (!parts.engine.connected) return;
      for (const room of parts.host().rooms.values())
        if (room.isRunning && room.mayRun) this.checkpoints.saveIfDue(room);
    });
  }

  get holdsLease(): boolean {
    return performance.now() < this.#leaseEnd;
  }

  /** Renews now, and then goes on by itself. It resolves when the store knows which kinds this node takes. */
  renew(): Promise<void> {
    return (this.#renewal = this.#renewal.then(async () => {
      clearTimeout(this.#timer);
      if (this.#isStopped) return;
      const pause = await this.#renewOnce().catch(() => RETRY_MS);
      if (!this.#isStopped) this.#timer = setTimeout(() => void this.renew(), pause).unref();
    }));
  }

  /** Gives up the lease. A room that is still here is taken up from its checkpoint by another node. */
  stop(): void {
    const { host, store } = this.#parts;
    this.#isStopped = true;
    this.#leaseEnd = 0;
    clearTimeout(this.#timer);
    for (const room of [...host().rooms.values()]) {
      room.warn({}, NOT_MOVED);
      host().drop(room);
    }
    store.retire().catch(() => undefined);
  }

  saveSoon(room: LiveRoom): Promise<void> | undefined {
    return this.checkpoints.saveSoon(room);
  }

  onStarted(room: LiveRoom, { isNew, isComplete }: TakenRoom): void {
    if (isNew || isComplete) return;
    // Seats that were given or freed after the checkpoint are still in the directory.
    this.#doubt(room, true);
    room.warn({ tick: room.clock.tick }, "The room's node was lost, so it goes on here from its checkpoint");
  }

  /** Resolves to the pause before the next renewal. */
  async #renewOnce(): Promise<number> {
    const { engine, store, host, kinds } = this.#parts;
    const sentAt = performance.now();
    const hasRejoined = this.#address !== engine.address && this.#address !== '';
    if (hasRejoined) this.#joinedAt = sentAt;
    const address = engine.address;
    const { wasHeld, hasMore, due } = await store.renew(kinds(), sentAt - this.#joinedAt > REJOIN_MS);
    if (this.#isStopped) return 0;
    const hadLease = this.holdsLease;
    this.#address = address;
    this.#leaseEnd = sentAt + ROOM_LEASE_MS - MARGIN_MS;
    // While this node was cut off, the directory has missed what its rooms told it.
    if (hasRejoined || !wasHeld)
      for (const room of host().rooms.values()) this.#doubt(room, wasHeld || hadLease);
    if (!hadLease) for (const room of host().rooms.values()) room.wake();
    for (const id of due) Promise.resolve(host().get(id)).catch(() => undefined);
    return hasMore ? 0 : untilRenewal();
  }

  /** Checks a room against the store. Unless `isSure`, the room stands still until then. */
  #doubt(room: LiveRoom, isSure: boolean): void {
    room.isConfirmed &&= isSure;
    this.#doubts.set(room, room.isConfirmed);
    if (!this.#reclaiming.has(room)) void this.#reclaim(room);
  }

  async #reclaim(room: LiveRoom): Promise<void> {
    const { store, host } = this.#parts;
    this.#reclaiming.add(room);
    while (this.#doubts.has(room) && host().rooms.get(room.id) === room && room.phase !== 'gone') {
      const isSure = this.#doubts.get(room)!;
      this.#doubts.delete(room);
      const outcome = await store.reclaim(room.report, isSure).catch(() => undefined);
      if (!outcome || outcome.is === 'tentative') {
        this.#doubts.set(room, this.#doubts.get(room) ?? isSure);
        await sleep(outcome ? ROOM_LEASE_MS : RETRY_MS, undefined, { ref: false });
      } else if (outcome.is === 'lost') {
        if (room.phase === 'ending') room.isConfirmed = true;
        else if (room.phase !== 'ended') this.#onLost(room);
      } else if (!this.#doubts.has(room)) this.#onHeld(room, outcome.elsewhere);
    }
    this.#doubts.delete(room);
    this.#reclaiming.delete(room);
  }

  #onLost(room: LiveRoom): void {
    if (room.phase !== 'gone') room.warn({}, 'Another node has taken the room while this one was away');
    this.#parts.host().drop(room);
  }

  #onHeld(room: LiveRoom, elsewhere: string[]): void {
    room.isConfirmed = true;
    this.checkpoints.distrust(room);
    for (const owner of elsewhere) {
      const seat = room.seats.of(owner);
      if (seat) room.seats.release(seat, REPLACED);
    }
    room.wake();
  }
}
