import { createClient, startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { createRoomGame } from '../support/room-game.js';

export const DUEL = { mode: 'duel' };

/** A daemon with rooms, a client behind a proxy, and a second client with a direct link. */
export async function startRooms(t, { needsLogin = false, ...options } = {}, clientOptions = {}) {
  const game = createRoomGame({ needsLogin });
  const { url, daemon } = await startDaemon(t, game, options);
  const proxy = await startProxy(t, url);
  const client = createClient(t, proxy.url, clientOptions);
  const other = createClient(t, url, { lazy: true, user: { name: 'other' } });
  return { url, daemon, proxy, client, other, books: game.books, arena: client.rooms('arena') };
}

/** Resolves when a room's state passes the check. */
export function until(room, isDone: () => unknown): Promise<void> {
  return new Promise((resolve) => {
    const stop = room.onChange(check);
    function check() {
      if (!isDone()) return;
      stop();
      resolve();
    }
    check();
  });
}

/** Resolves when the daemon's books pass the check. Each round trip lets the daemon get on. */
export async function untilBooked(client, isDone: (books) => unknown): Promise<void> {
  while (!isDone(await client.rpcPromise('game.books')));
}

export const endingOf = (room) => new Promise((resolve) => room.on('ended', resolve));
