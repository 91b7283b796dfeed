import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { TOKEN, adminOf } from '../admin/rig.js';
import { FREE_PORT, SHORT_LIVED } from '../support/command.js';
import { connectClient } from '../support/daemon.js';
import { startCommand } from '../support/processes.js';

export const appWith = (version: string) => `
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp } from 'pomelod';
const worker = Number(process.env.POMELOD_WORKER);
if (existsSync('broken')) throw new Error('The app is broken');
export default createApp()
  .onConnect(({ user, session }) => user.name && session.bind(user.name))
  .onClose(({ session }) => console.log('closed', session.uid))
  .channel('/news', { subscribe: true })
  .method('whoami', () => ({ worker, pid: process.pid, version: '${version}' }))
  .method('game.move', () => worker)
  .method('shout', (_params, { log }) => {
    const text = String(worker).repeat(100_000);
    for (let count = 0; count < 5; count++) {
      log.info({ text }, 'Shouted');
      console.log(text);
    }
    console.log('{"own":true}');
  })
  .method('publishLate', async (_params, { channel, log }) => {
    log.info('Waiting for the drain');
    while (!existsSync('go')) await sleep(10);
    await channel('/news').publish('late');
    return 'published';
  });
`;

/** An ended process that nobody has collected yet counts as gone. */
export function isRunning(pid: number): boolean {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** For what has no event: the end of a process that is not our child, or a figure behind HTTP. */
export async function eventually(holds: () => unknown): Promise<void> {
  while (!(await holds())) await sleep(50);
}

/** Two workers of `app.mjs`. Resolves once they listen. */
export async function startWorkers(t, cwd: string, redis: { url: string }, args = FREE_PORT, options = {}) {
  const flags = ['--workers', '2', '--redis', redis.url, '--admin', '127.0.0.1:0', '--max-loop-lag', '0'];
  const env = { POMELOD_ADMIN_TOKEN: TOKEN };
  const parent = startCommand(t, ['serve', 'app.mjs', ...flags, ...args], {
    cwd,
    env,
    nodeFlags: SHORT_LIVED,
    ...options,
  });
  const entriesWith = (text: string) =>
    parent.stderr.items.filter((line) => line.includes(`"msg":"${text}`)).map((line) => JSON.parse(line));
  async function logged(text: string, count = 1) {
    await parent.whileRunning(parent.stderr.until(() => entriesWith(text).length >= count));
    return entriesWith(text);
  }
  const listening = await logged('Listening', args.filter((arg) => arg === '--listen').length);
  const urls = listening.map(({ url }) => url as string);
  const [{ pids }] = await logged('The workers have started');

  async function connectTo(worker: number, clientOptions = {}) {
    for (;;) {
      const client = await connectClient(t, urls[0], clientOptions);
      if ((await client.rpcPromise('whoami')).worker === worker) return client;
      await client.close();
    }
  }
  const [{ url: adminUrl }] = await logged('Serving the console');
  return { ...parent, ...adminOf(adminUrl), adminUrl, urls, pids, logged, entriesWith, connectTo };
}
