import type { TestContext } from 'node:test';
import { startDaemon } from './daemon.js';
import { startRedis } from './redis.js';
import { Collector } from './waiting.js';

/** Daemons in this process that share a real Redis. */
export async function startCluster(t: TestContext, app, options = {}) {
  const daemons: { close(): Promise<void> }[] = [];
  // Registered before Redis's own clean-up, so that the nodes leave while it is still there.
  t.after(() => Promise.all(daemons.map((daemon) => daemon.close())));
  const redis = await startRedis(t);
  const changes = new Collector<void>();
  app.onNodes(() => changes.add());

  /** Resolves once the nodes that are still open have all heard of it. */
  async function node(id: string, own = {}, ownApp = app) {
    const server = await startDaemon(t, ownApp, {
      redis: redis.url,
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
    redis,
    changes,
    node,
    frontend: (id: string, own = {}) => node(id, { role: 'connector', ...own }),
    backend: (id: string, role: string, own = {}) => node(id, { role, listen: 'none', ...own }),
  };
}
