import { Client } from 'pomelod/client';
import type app from './app.js';

const client = new Client<typeof app>(process.argv[2] ?? 'tcp://127.0.0.1:65000', {
  user: { name: 'player-1' },
});
client.on('reconnecting', (_count, { cause }) => console.log(`${cause.message}; trying again`));

async function play(): Promise<void> {
  await client.subscribe('/scores', ({ player, score }) => console.log(`${player} has ${score} points`));
  const { score } = await client.rpcPromise('game.score.add', { points: 10 });
  console.log(`My score is ${score}`);
}

void play().finally(() => client.close());
