import { HOST } from '../clients/connection.js';
import type { Child } from '../harness/child.js';
import { type Rig, freePort, projectFile } from '../harness/rig.js';
import { type Remote, remote } from '../rooms/asking.js';
import type { PlayerOrders } from './players.js';

/** One Redis, some nodes that each take clients and run rooms, and one process with their players. */
export interface Cluster {
  readonly players: Remote<PlayerOrders>;
  /** The microseconds that the nodes and Redis have run. */
  cpu(): number;
}

export async function startCluster(rig: Rig, size: number): Promise<Cluster> {
  const port = String(await freePort());
  const redis = rig.spawn('Redis', 'redis-server', ['--bind', HOST, '--port', port, '--save', '']);
  await redis.printed(/Ready to accept/);
  const flags = ['--redis', `redis://${HOST}:${port}`, '--listen', `tcp://${HOST}:0`];
  const nodes = Array.from({ length: size }, (_, index): Child => {
    const args = ['serve', projectFile('bench/joins/app.ts'), ...flags, '--id', `node-${index}`];
    return rig.node('node', 'dist/daemon/cli/main.js', args);
  });
  const urls = await Promise.all(
    nodes.map(async (node) => (await node.printed(/"url":"(tcp:[^"]*)".*"Listening"/))[1]!),
  );
  const players = rig.node('players', 'bench/joins/players.ts', urls, { counted: false });
  await players.printed(/^Ready$/);
  return {
    players: remote<PlayerOrders>(players),
    cpu: () => [redis, ...nodes].reduce((sum, child) => sum + child.cpu(), 0),
  };
}
