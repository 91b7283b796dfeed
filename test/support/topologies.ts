// One Redis, three shards or a Redis Cluster, behind one interface.
import type { TestContext } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from './processes.js';
import { type Direction, startProxy } from './proxy.js';
import { startRedis } from './redis.js';
import { range } from './waiting.js';

type Server = Awaited<ReturnType<typeof startRedis>>;

async function until(isDone: () => Promise<unknown>): Promise<void> {
  while (!(await isDone())) await sleep(25);
}

/** A proxy in front of each server, which together are one node's link to Redis. */
async function startLink(t: TestContext, servers: Server[], optionsFor: (ports: number[]) => object) {
  const proxies = await Promise.all(servers.map(({ url }) => startProxy(t, url)));
  const ports = new Map(proxies.map(({ port }, index) => [String(servers[index].port), port]));
  // A Redis Cluster tells a node its servers' ports, and the node must get those of its proxies.
  const rewrite = (bytes: Buffer) =>
    bytes.includes('$9\r\n127.0.0.1\r\n:')
      ? Buffer.from(
          bytes.toString('latin1').replace(/(?<=127\.0\.0\.1\r\n:)\d+/g, (port) => ports.get(port) ?? port),
          'latin1',
        )
      : bytes;
  for (const proxy of proxies) proxy.rewrite = rewrite;
  return {
    proxies,
    options: optionsFor([...ports.values()]),
    goDown: () => proxies.forEach((proxy) => proxy.goDown()),
    restore: () => proxies.forEach((proxy) => proxy.restore()),
    cut: () => proxies.forEach((proxy) => proxy.cut()),
    mute: (...directions: Direction[]) => proxies.forEach((proxy) => proxy.mute(...directions)),
    freeze() {
      const thaws = proxies.map((proxy) => proxy.freeze());
      return () => thaws.forEach((thaw) => thaw());
    },
    set onBytes(listener) {
      for (const proxy of proxies) proxy.onBytes = listener;
    },
  };
}

function describe(t: TestContext, servers: Server[], optionsFor: (ports: number[]) => object) {
  return {
    servers,
    /** The daemon's options for it. */
    options: optionsFor(servers.map(({ port }) => port)),
    startLink: (scope = t) => startLink(scope, servers, optionsFor),
  };
}

export async function startShards(t: TestContext, count: number) {
  const servers = await Promise.all(range(count).map(() => startRedis(t)));
  return describe(t, servers, (ports) => {
    const [redis, ...redisShards] = ports.map((port) => `redis://127.0.0.1:${port}`);
    return count > 1 ? { redis, redisShards } : { redis };
  });
}

/** Three primaries, each with a replica. */
export async function startRedisCluster(t: TestContext, { nodeTimeout = 15_000, replicas = true } = {}) {
  const flags = `--cluster-enabled yes --cluster-node-timeout ${nodeTimeout} --cluster-announce-ip 127.0.0.1 --cluster-allow-replica-migration no --cluster-replica-validity-factor 0 --repl-diskless-sync-delay 0 --repl-ping-replica-period 1`;
  async function startMember() {
    const busPort = await freePort();
    const server = await startRedis(t, (port) =>
      `--port ${port} --cluster-port ${busPort} ${flags}`.split(' '),
    );
    return Object.assign(server, { busPort, id: await server.command('CLUSTER', 'MYID') });
  }
  const servers = await Promise.all(range(replicas ? 6 : 3).map(startMember));
  for (const [index, server] of servers.entries()) {
    await server.command('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    const [first, next] = [index, index + 1].map((third) => Math.round((third * 16384) / 3));
    if (index < 3) await server.command('CLUSTER', 'ADDSLOTSRANGE', first, next - 1);
  }
  for (const [index, server] of servers.entries())
    for (const { port, busPort } of servers.slice(index + 1))
      await server.command('CLUSTER', 'MEET', '127.0.0.1', port, busPort);
  for (const [index, replica] of servers.slice(3).entries())
    await until(() => replica.command('CLUSTER', 'REPLICATE', servers[index].id).catch(() => false));

  const slotsOf = async (server) => (await server.command('CLUSTER', 'SLOTS')).sort(([a], [b]) => a - b);
  /** Resolves when all servers agree on the slots, and each replica has its primary's data. */
  const settled = () =>
    until(async () => {
      const views = await Promise.all(
        servers.map(async (server) => {
          const info =
            (await server.command('CLUSTER', 'INFO')) + (await server.command('INFO', 'replication'));
          const roles = (await server.command('CLUSTER', 'NODES')).match(/slave/g) ?? [];
          const isWell = /cluster_state:ok/.test(info) && !/master_link_status:down/.test(info);
          const owners = (await slotsOf(server)).map(([first, , [, port]]) => `${first} ${port}`);
          return isWell && roles.length === servers.length - 3 && owners.join();
        }),
      );
      return views.every((view) => view && view === views[0]);
    });
  await settled();

  /** The slot of a key, its primary, and the other primaries. */
  async function find(key: string) {
    const slot = await servers[0].command('CLUSTER', 'KEYSLOT', key);
    const ranges = await slotsOf(servers[0]);
    const serverOf = ([, , [, port]]) => servers.find((server) => server.port === port);
    const primary = serverOf(ranges.find(([first, last]) => first <= slot && slot <= last));
    return { slot, primary, others: [...new Set(ranges.map(serverOf))].filter((each) => each !== primary) };
  }

  async function replicaOf(primary) {
    const [line] = await primary.command('CLUSTER', 'REPLICAS', primary.id);
    return servers.find(({ id }) => line.startsWith(id));
  }

  return {
    ...describe(t, servers, (ports) => ({
      redis: `redis+cluster://${ports.slice(0, 2).map((port) => `127.0.0.1:${port}`)}`,
    })),
    find,
    /** The replica takes over from the primary of this key: as planned, or because the primary is killed. */
    async failOver(key: string, how: 'planned' | 'crash') {
      const { primary } = await find(key);
      const replica = await replicaOf(primary);
      if (how === 'crash') await primary.kill();
      await until(async () => {
        if ((await replica.command('ROLE'))[0] === 'master') return true;
        // A planned failover can time out on a busy machine, so it is asked for until it has happened.
        if (how === 'planned') await replica.command('CLUSTER', 'FAILOVER').catch(() => undefined);
        return sleep(250);
      });
      if (how === 'crash') await primary.restart();
      await settled();
    },
    /** Moves the slot of this key to another primary in the steps of `redis-cli --cluster reshard`. */
    async moveSlot(key: string, midway: () => Promise<unknown> = async () => undefined) {
      const { slot, primary, others } = await find(key);
      const [target] = others;
      await target.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', primary.id);
      await primary.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id);
      async function migrate(count: number): Promise<boolean> {
        const keys = await primary.command('CLUSTER', 'GETKEYSINSLOT', slot, count);
        if (keys.length > 0)
          await primary.command('MIGRATE', '127.0.0.1', target.port, '', 0, 10_000, 'KEYS', ...keys);
        return keys.length === 0;
      }
      await migrate(2);
      await midway();
      while (!(await migrate(1000)));
      for (const server of [target, primary, ...others.slice(1)])
        await server.command('CLUSTER', 'SETSLOT', slot, 'NODE', target.id);
      await settled();
    },
  };
}

export const TOPOLOGIES = {
  single: (t: TestContext) => startShards(t, 1),
  shards: (t: TestContext) => startShards(t, 3),
  cluster: startRedisCluster,
};
