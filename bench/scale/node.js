// One node of a row. It takes the folder of the version to run and its options, and obeys the orders of the harness.
import { pathToFileURL } from 'node:url';

const [root, options] = process.argv.slice(2);
const { createApp, serve } = await import(pathToFileURL(`${root}/dist/daemon/index.js`).href);

const ROOMS = 100;
const MOVE = {
  uid: 480_000,
  name: 'runner-7731',
  x: 2048.5,
  y: 311.75,
  hp: 64,
  action: 'jump',
  ts: 1_760_000_000_000,
};

const app = createApp()
  // The default hash is even only over many users, and a row has few.
  .route('bench', ({ uid }, _session, nodes) => nodes[uid % nodes.length])
  .method('bench.call.echo', (move) => move)
  .method('bench.set.echo', (move, { session }) => session.set('hp', move.hp).then(() => move))
  .method('hashed.call.echo', (move) => move)
  .channel('/plain/:room', {})
  .channel('/history/:room', { history: { size: 10 } });
const daemon = await serve(app, { ...JSON.parse(options), maxLoopLag: 0, logLevel: 'error' });

let heard = 0;
let onHeard;

const orders = {
  /** Each room is heard by one of the `count` frontends. */
  async listen({ index, count }) {
    for (let room = index; room < ROOMS; room += count)
      for (const kind of ['plain', 'history'])
        await daemon.subscribe(`/${kind}/${room}`, () => (heard++, onHeard?.()));
  },
  /** Each publication has a turn of the event loop to itself. Answers with their number for each frontend. */
  async publish({ kind, seconds, frontends }) {
    const sent = Array(frontends).fill(0);
    for (let room = 0, end = performance.now() + seconds * 1000; performance.now() < end; room++) {
      daemon.channel(`/${kind}/${room % ROOMS}`).publish(MOVE);
      sent[(room % ROOMS) % frontends]++;
      await new Promise((resolve) => setImmediate(resolve));
    }
    return sent;
  },
  async hear(count) {
    while (heard < count) await new Promise((resolve) => (onHeard = resolve));
    if (heard > count) throw new Error(`Heard ${heard} publications of ${count}`);
    heard = 0;
  },
};

process.on('message', async (message) => {
  if (message.order) process.send({ answer: (await orders[message.order](message.given)) ?? {} });
});
console.log(`Ready ${daemon.urls[0] ?? ''}`);
