import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp } from 'pomelod';

export default createApp()
  .onConnect(({ user, session }) => session.bind(user.name))
  .method('game.act', async ({ n }, { session, channel }) => {
    // A file outlasts the process, so it shows what ran even on a node that was killed.
    appendFileSync(process.env.RUNS_FILE, `${session.uid} ${n}\n`);
    await sleep(n % 10);
    session.push('onOwn', n);
    channel('/all').publish(`${session.uid} ${n}`);
    return n;
  })
  .method('game.members', async (_params, { channel }) => (await channel('/all').members()).length)
  .method('where', (_params, { node }) => node.id)
  .channel('/all', { subscribe: true });
