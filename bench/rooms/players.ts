// The players of one server, each with that server's own SDK over WebSocket. The arguments are its name and port.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pomelod/client';
import { HOST } from '../clients/connection.js';
import { projectFile } from '../harness/rig.js';
import type app from './app.js';
import { answer } from './asking.js';
import { type Input, SCENE_STEP, assertClose, randomFrom } from './game.js';

export interface Player {
  roomId: string;
  input(input: Input): unknown;
  /** The pickups and the players, as plain data. */
  seen(): unknown;
}

/** Each player turns four times a second. A tenth of them do so at a time. */
const TURN_MS = 250;
const GROUPS = 10;
const SETTLE_MS = 10_000;

const [server, port] = process.argv.slice(2);

async function joinPomelod(url: string, onPatch: () => void): Promise<Player> {
  const client = new Client<typeof app>(url);
  await client.connect();
  const room = await client.rooms('arena').join();
  room.onChange(onPatch);
  return {
    roomId: room.id,
    input: (input) => room.input(input),
    seen: () => ({ ...room.state, players: room.players }),
  };
}

const { join } =
  server === 'colyseus'
    ? ((await import(projectFile('bench/rooms/peers/player.js'))) as { join: typeof joinPomelod })
    : { join: joinPomelod };

const received = { bytes: 0, patches: 0 };

/** Passes connections on to the server, and counts all that it sends. Resolves to its own port. */
async function startCounter(): Promise<number> {
  const counter = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: HOST, port: Number(port), noDelay: true });
    far.on('data', ({ length }) => (received.bytes += length));
    for (const socket of [near, far]) socket.on('error', () => [near, far].forEach((each) => each.destroy()));
    near.pipe(far).pipe(near);
  });
  await once(counter.listen(0, HOST), 'listening');
  return (counter.address() as AddressInfo).port;
}

const players: Player[] = [];
const random = randomFrom(3);
let steering: NodeJS.Timeout | undefined;
let group = 0;

function steer(): void {
  for (let index = group++ % GROUPS; index < players.length; index += GROUPS)
    players[index]!.input({ dx: random() * 2 - 1, dy: random() * 2 - 1 });
}

const orders = {
  async join({ count, isCounted }: { count: number; isCounted: boolean }) {
    const url = `ws://${HOST}:${isCounted ? await startCounter() : port}`;
    while (players.length < count) players.push(await join(url, () => received.patches++));
  },
  steer(isOn: boolean) {
    clearInterval(steering);
    if (isOn) steering = setInterval(steer, TURN_MS / GROUPS);
  },
  received: () => received,
  /** The last patches may still be on their way, so a difference counts only if it stays. */
  async check(states: Record<string, unknown>) {
    for (const deadline = Date.now() + SETTLE_MS; ; await sleep(100)) {
      try {
        return players.forEach((player) =>
          assertClose(player.seen(), states[player.roomId], () => SCENE_STEP),
        );
      } catch (error) {
        if (Date.now() > deadline) throw error;
      }
    }
  },
};
export type PlayerOrders = typeof orders;
answer(orders);
console.log('Ready');
