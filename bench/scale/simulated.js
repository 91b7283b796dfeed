// Many nodes in one process. Each is the daemon's real engine, with its own connections, and echoes the calls it gets.
import { pino } from 'pino';
import { RedisEngine } from '../../dist/daemon/engine/redis/redis-engine.js';
import { Registry } from '../../dist/daemon/engine/redis/registry.js';

const [redis, count] = [process.argv[2], Number(process.argv[3])];
const log = pino({ level: 'error' });
const ignore = () => undefined;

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
// Joining can take longer than the harness waits for a process to start, so it is an order.
process.on('message', () =>
  Promise.all([startNext(), startNext(), startNext()]).then(() => process.send({ answer: {} })),
);
console.log('Ready');
