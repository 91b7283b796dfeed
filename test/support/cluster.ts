import type { TestContext } from 'node:test';
import { startDaemon } from './daemon.js';
import { startRedis } from './redis.js';
import { Collector } from './waiting.js';

let games = 0;

/** Daemons in this process that share a real Redis. With a `topology`, they use that, under a prefix of their own. */
export async function startCluster(t: TestContext, app, options = {}, topology?) {
  const daemons: { close(): Promise<void> }[] = [];
  // Registered before Redis's own clean-up, so that the nodes leave while it is still there.
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = topology?.servers[0] ?? (await startRedis(t));
  const place = topology ? { ...topology.options, redisPrefix: `game-${++games}` } : { redis: redis.url };
  const changes = new Collector<void>();
  app.onNodes(() => changes.add());

  /** Resolves once the nodes that are still open have all heard of it. */
  async function node(id: string, own = {}, ownApp = app) {
    const server = await startDaemon(t, ownApp, {
      ...place,
      id,
      drainTimeout: 2000,
      ...options,
      ...own,
    });
    daemons.push(server.daemon);
    await Promise.allSettled(daemons.map((daemon) => daemon.channel('sync').history()));
    return server;
  }
  return {
    app,
    redis,
    prefix: place.redisPrefix,
    changes,
    node,
    frontend: (id: string, own = {}) => node(id, { role: 'connector', ...own }),
    backend: (id: string, role: string, own = {}) => node(id, { role, listen: 'none', ...own }),
  };
}
