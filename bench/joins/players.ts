// The players of one cluster, spread evenly over its frontends. The arguments are their URLs.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, type Room, type RoomInfo } from 'pomelod/client';
import { answer } from '../rooms/asking.js';
import { SEATS, randomFrom } from '../rooms/game.js';

/** What is not measured is done for this many players at a time. */
const AT_ONCE = 60;
/** Ratings lie between 0 and this, so that players who are not meant to meet are too far apart for the whole run. */
const RATINGS = 1e9;
/** Steps of this share spread any number of groups evenly over the ratings. */
const STRIDE = (Math.sqrt(5) - 1) / 2;
/** Each player turns four times a second. A tenth of them do so at a time. */
const TURN_MS = 250;
const GROUPS = 10;
/** Longer than `hold`: an overloaded node may lose its rooms, and their checkpoints bring seats back. */
const SETTLE_MS = 45_000;

const urls = process.argv.slice(2);
const random = randomFrom(3);
const players: Client[] = [];
let rooms: Room[] = [];
let waiting: Client[] = [];
let waitsEnded = 0;
let users = 0;
let patches = 0;
let steering: NodeJS.Timeout | undefined;

async function inBatches<Item>(items: Item[], work: (item: Item) => Promise<unknown>): Promise<void> {
  for (let at = 0; at < items.length; at += AT_ONCE)
    await Promise.all(items.slice(at, at + AT_ONCE).map(work));
}

async function connect(ratings: number[]): Promise<Client[]> {
  const clients: Client[] = [];
  while (clients.length < ratings.length) {
    const some = ratings.slice(clients.length, clients.length + AT_ONCE).map((rating) => {
      const user = { uid: `user ${++users}`, rating };
      return new Client(urls[users % urls.length]!, { user, timeout: 60_000 });
    });
    await Promise.all(some.map((client) => client.connect()));
    clients.push(...some);
  }
  return clients;
}

const taken = async (kind: string) =>
  ((await players[0]!.rpcPromise('bench.list', kind)) as RoomInfo[]).filter(({ players }) => players > 0);

const orders = {
  /** Each four of these players have close ratings, somewhere among those who only wait. */
  async connect(count: number) {
    const middles = Array.from(
      { length: count / SEATS },
      (_, index) => ((((players.length + index * SEATS) / SEATS) * STRIDE) % 1) * RATINGS + 1e4,
    );
    players.push(
      ...(await connect(
        middles.flatMap((middle) => Array.from({ length: SEATS }, () => middle + random() * 50)),
      )),
    );
  },
  /** Resolves when this many players have a place in the queue, where nobody suits them. */
  async wait(count: number) {
    waiting = await connect(Array.from({ length: count }, (_, index) => (index / count) * RATINGS));
    const queue = (client: Client) =>
      new Promise((onQueue, reject) => {
        const joining = client.rooms('ranked').join(undefined, { onQueue });
        void joining.catch(reject).finally(() => waitsEnded++);
      });
    await inBatches(waiting, queue);
  },
  async stopWaiting() {
    assert.equal(waitsEnded, 0, 'Some players who should only wait are no longer in the queue');
    await inBatches(waiting.splice(0), (client) => client.close());
  },
  async open(count: number) {
    const openers = Array.from({ length: count }, (_, index) => players[index % players.length]!);
    await inBatches(openers, (client) => client.rpcPromise('bench.open'));
  },
  /** All join at once. In the kind `plain`, the share `kept` asks for rooms that are open already, and the rest make new ones. */
  async join({ kind, count, kept = 0 }: { kind: string; count: number; kept?: number }) {
    const paramsOf = (index: number) => (kind === 'plain' ? { isKept: index < count * kept } : undefined);
    rooms = await Promise.all(
      players.slice(0, count).map((client, index) => client.rooms(kind).join(paramsOf(index))),
    );
  },
  /** Throws unless the clients and the cluster agree that every room in use is full, and no seat was given twice. */
  async check(kind: string) {
    const counts = new Map<string, number>();
    for (const { id } of rooms) counts.set(id, (counts.get(id) ?? 0) + 1);
    assert.equal(new Set(rooms.map(({ id, seatId }) => `${id} ${seatId}`)).size, rooms.length);
    assert.deepEqual([...counts.values()], Array(rooms.length / SEATS).fill(SEATS));
    assert.deepEqual(new Map((await taken(kind)).map(({ id, players }) => [id, players])), counts);
    assert.ok(rooms.every(({ ended }) => !ended));
    return counts.size;
  },
  play() {
    let group = 0;
    for (const room of rooms) room.onChange(() => patches++);
    steering = setInterval(() => {
      for (let index = group++ % GROUPS; index < rooms.length; index += GROUPS)
        rooms[index]!.input({ dx: random() * 2 - 1, dy: random() * 2 - 1 });
    }, TURN_MS / GROUPS);
  },
  patches: () => patches,
  async leave(kind: string) {
    clearInterval(steering);
    await inBatches(rooms.splice(0), (room) => room.leave());
    for (const deadline = Date.now() + SETTLE_MS; (await taken(kind)).length > 0; await sleep(20))
      assert.ok(Date.now() < deadline, `Seats of ${kind} are still taken after all players have left`);
  },
};
export type PlayerOrders = typeof orders;
answer(orders);
console.log('Ready');
