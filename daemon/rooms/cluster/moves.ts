import { setTimeout as sleep } from 'node:timers/promises';
import type { RoomStore } from '../../engine/rooms.js';
import type { RoomHost } from '../room-host.js';
import type { LiveRoom } from '../room.js';
import { halt } from '../stopping.js';
import type { Checkpoints } from './checkpoints.js';

/** A room stands still from its last checkpoint until Redis has it, so only some are on their way at once. */
const AT_ONCE = 16;
const POLL_MS = 2;
const RETRY_MS = 50;

export interface MoveParts {
  readonly host: RoomHost;
  readonly store: RoomStore;
  readonly checkpoints: Checkpoints;
}

/** Hands every room of a draining node over. One that is still busy when `isOver` goes as it is. */
export async function moveAll(parts: MoveParts, isOver: () => boolean): Promise<void> {
  const { host } = parts;
  const isMovable = ({ isRunning, leaving }: LiveRoom) => isRunning && !leaving;
  const moves = new Set<Promise<void>>();
  let writing = 0;
  // Rooms that start or end are waited for, since a room that has started must move too.
  while (host.rooms.size > 0 || host.activity.count > 0) {
    for (const room of [...host.rooms.values()].filter(isMovable)) {
      while (writing >= AT_ONCE && !isOver()) await sleep(POLL_MS);
      if (!isMovable(room)) continue;
      const move: Promise<void> = handOver(room, parts, isOver, (change) => (writing += change)).finally(() =>
        moves.delete(move),
      );
      moves.add((room.leaving = move));
    }
    if (isOver()) break;
    await sleep(POLL_MS);
  }
  await Promise.all(moves);
}

/** From here on, new calls wait at the room's door. It ticks on until those that are inside have finished. */
async function handOver(
  room: LiveRoom,
  parts: MoveParts,
  isOver: () => boolean,
  count: (change: number) => void,
): Promise<void> {
  const { host, store, checkpoints } = parts;
  const isQuiet = () => room.mayRun && room.turns.isIdle && room.visits.count === 0;
  while (room.isRunning && !isQuiet() && !isOver()) await sleep(POLL_MS);
  if (!room.isRunning) return;
  if (!room.mayRun) return host.drop(room);
  room.sender.send();
  let checkpoint: string;
  try {
    checkpoint = checkpoints.textOf(room, true);
  } catch (error) {
    return room.fail("The room's state cannot be saved", error);
  }
  if (!room.isRunning) return;
  halt(room);
  count(1);
  const write = () =>
    store.handOver(room, checkpoint).then(
      () => true,
      () => false,
    );
  while (!(await write()) && !isOver()) await sleep(RETRY_MS);
  count(-1);
  host.drop(room);
}
