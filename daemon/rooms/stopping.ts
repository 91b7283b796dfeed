// How a room stops on this node: it ends, or it is another node's business.
import { setTimeout as sleep } from 'node:timers/promises';
import type { RoomEnding } from '../../protocol/rooms.js';
import { readValue, writeValue } from '../../protocol/values.js';
import { finishesWithin } from '../base/async.js';
import { SEAT_GONE } from './admissions.js';
import { digestOfKey } from './codes.js';
import type { LiveRoom } from './room.js';

/** Players hear of the end after `onEnd`, but a slow one keeps them waiting no longer than this. */
const END_WAIT_MS = 2000;
const RETRY_MS = 100;

/** What the directory keeps of a room that has ended. Keys are there as digests. */
interface Remains {
  ending: RoomEnding;
  /** The keys that the ending is for. Without it, the seats are not known. */
  keys?: string[];
  farewells?: [key: string, ending: RoomEnding][];
}

export const remainsOf = (remains: Remains) => writeValue(remains)!;

/** Why a key of a room that no longer exists has stopped working. */
export function endingFor(key: string, json: string): RoomEnding {
  const { ending, keys, farewells } = readValue(json) as Remains;
  const digest = digestOfKey(key);
  return !keys || keys.includes(digest) ? ending : (new Map(farewells).get(digest) ?? SEAT_GONE);
}

/**
 * Takes a room out of the directory, runs `onEnd`, and tells the players.
 * The directory comes first, since it lets only one node remove a room. So `onEnd` never runs twice.
 */
export async function finish(room: LiveRoom, ending: RoomEnding, onRemoved: () => void): Promise<void> {
  const { callTimeout } = room.parts.config;
  const seated = () => room.seats.all.filter(({ phase }) => phase === 'seated');
  const keys = seated().map(({ key }) => digestOfKey(key));
  const isOurs = await remove(room, remainsOf({ ending, keys, farewells: [...room.seats.farewells] }));
  if (!isOurs) abandon(room);
  onRemoved();
  if (!isOurs) return;
  room.phase = 'ended';
  room.stats.onEnd(ending.reason);
  // Whatever has ended the room runs to its own end first, and a method's reply goes out before the news.
  await new Promise(setImmediate);
  const ctx = Object.assign(room.newContext(), { reason: ending.reason });
  const done = room.turns.run('onEnd', callTimeout, () =>
    room.guarded('onEnd', () => room.kind.hooks.onEnd?.(room.forGame, ctx)),
  );
  await finishesWithin(END_WAIT_MS, done);
  room.sender.send();
  for (const seat of seated()) room.seats.dismiss(seat, ending);
  room.sender.stop();
  await finishesWithin(callTimeout, done);
}

/** Stops a room without a hook. Its players and the calls that wait look for it elsewhere. */
export function abandon(room: LiveRoom): void {
  halt(room);
  for (const seat of room.seats.all) {
    const { holder } = seat;
    seat.holder = undefined;
    holder?.onMoved();
  }
  room.sender.send();
  room.turns.skipCurrent();
}

/** After this, the room changes no more. */
export function halt(room: LiveRoom): void {
  room.phase = 'gone';
  room.clock.stop();
  room.sender.stop();
}

async function remove(room: LiveRoom, remains: string): Promise<boolean> {
  while (room.phase === 'ending') {
    const outcome = room.mayRun
      ? await room.parts.directory.remove(room, remains).catch(() => undefined)
      : undefined;
    if (outcome !== undefined) return outcome;
    await sleep(RETRY_MS);
  }
  return false;
}
