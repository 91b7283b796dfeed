// Many nodes in one process. Each is the daemon's real engine, with its own connections, and echoes the calls it gets.
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { RedisEngine } from '../../dist/daemon/engine/redis/redis-engine.js';
import { Registry } from '../../dist/daemon/engine/redis/registry.js';
import { untilRenewal } from '../../dist/daemon/rooms/cluster/keeper.js';

const [redis, count] = [process.argv[2], Number(process.argv[3])];
const log = pino({ level: 'error' });
const ignore = () => undefined;
const engines = [];

// One process cannot keep the counts in hundreds of lists up to date. Redis sends them to each node, which skips them.
const { take } = Registry.prototype;
Registry.prototype.take = function (delivery) {
  const counts = delivery.kind === 'changes' ? delivery.body.lastIndexOf('"clients":"') : -1;
  return take.call(
    this,
    counts < 0 ? delivery : { ...delivery, body: `${delivery.body.slice(0, counts)}"clients":""}` },
  );
};

function fail() {
  console.error('A simulated node was cut off');
  process.exit(1);
}

async function start(index) {
  const engine = new RedisEngine({ redis, redisPrefix: 'pomelod', maxHistoryBytes: 0 }, log);
  engines.push(engine);
  const urls = [`wss://node-${index}.game.example:443`];
  await engine.start({
    // As in a busy game, the number of clients is another at each renewal.
    self: () => ({
      id: `node-${index}`,
      roles: ['hashed'],
      urls,
      clients: 4000 + (Date.now() % 997),
      draining: false,
    }),
    onMessage: (from, { id, params }) =>
      engine.send(from, JSON.stringify({ kind: 'result', id, value: params })),
    onNodes: ignore,
    onCutOff: fail,
  });
}

let started = 0;
async function startNext() {
  while (started < count) await start(started++);
}

const orders = {
  // Joining can take longer than the harness waits for a process to start, so it is an order.
  join: () => Promise.all([startNext(), startNext(), startNext()]),
  /** Each node renews its lease on rooms for this long. */
  keepRooms: (seconds) =>
    Promise.all(
      engines.map(async ({ rooms }, index) => {
        const end = performance.now() + seconds * 1000;
        await sleep((index / count) * untilRenewal());
        for (; performance.now() < end; await sleep(untilRenewal())) await rooms.renew(['arena'], true);
      }),
    ),
};

process.on('message', ({ order, given }) => orders[order](given).then(() => process.send({ answer: {} })));
console.log('Ready');
