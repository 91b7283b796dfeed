import { setTimeout as sleep } from 'node:timers/promises';
import { ROOM_LEASE_MS } from '../../daemon/engine/room-directory.js';
import type { Round } from './round.js';
import type { World } from './world.js';

type Fault = (
  node: World['nodes'][number],
  ms: number,
  world: World,
  random: () => number,
) => Promise<unknown>;

const LAG_MS = 60;

const pick = <Item>(items: Item[], random: () => number) => items[Math.floor(random() * items.length)];

/** A key in the slot of the stores, or in one of those that the nodes try first for their traffic. */
const someKey = (random: () => number) =>
  pick(['{pomelod}', '{pomelod:1}', '{pomelod:2}', '{pomelod:3}'], random);

async function restart(server, ms: number): Promise<void> {
  await server.kill();
  await sleep(ms);
  await server.restart();
}

/** Each lasts about `ms`, and leaves the restart of a node to `world.heal`. */
export const FAULTS = {
  kill: ({ process }) => (process.child.kill('SIGKILL'), process.exited),
  async drain({ process }, _ms, world) {
    // A second signal would end the process at once.
    if (!process.isDraining) process.child.kill('SIGTERM');
    process.isDraining = true;
    world.journal.record('exited', { code: await process.exited });
  },
  async pause({ process }, ms) {
    process.child.kill('SIGSTOP');
    await sleep(ms);
    process.child.kill('SIGCONT');
  },
  /** Long enough for the node's rooms to go to another, and too short for it to be taken for dead. */
  async freeze({ process }, ms) {
    process.child.kill('SIGSTOP');
    await sleep(ROOM_LEASE_MS + 1000 + ms / 2);
    process.child.kill('SIGCONT');
  },
  /** The node runs on without a word from Redis, for longer than its rooms are its own. */
  async isolate({ link }, ms) {
    link.mute('up', 'down');
    await sleep(ROOM_LEASE_MS + 1000 + ms);
    link.cut();
  },
  async cutOff({ link }, ms) {
    link.goDown();
    await sleep(ms);
    link.restore();
  },
  /** The node's messages vanish for a while before it notices. */
  async silence({ link }, ms) {
    link.mute('up', 'down');
    await sleep(ms);
    link.cut();
  },
  restartRedis: (_node, ms, { redis }) => restart(redis.servers[0], ms),
  restartShard: (_node, ms, { redis }, random) => restart(pick(redis.servers.slice(1), random), ms),
  async silenceShard({ link }, ms, _world, random) {
    const proxy = pick(link.proxies, random);
    proxy.mute('up', 'down');
    await sleep(ms);
    proxy.cut();
  },
  /** Again and again, one server's bytes reach the node late, so that the other shards overtake it. */
  async lagShards({ link }, ms, _world, random) {
    for (const end = performance.now() + ms; performance.now() < end;) {
      const thaw = pick(link.proxies, random).freeze();
      await sleep(random() * LAG_MS);
      thaw();
    }
  },
  failover: (_node, _ms, world, random) =>
    world.inTurn(() => world.redis.failOver(someKey(random), 'planned')),
  crashPrimary: (_node, _ms, world, random) =>
    world.inTurn(() => world.redis.failOver(someKey(random), 'crash')),
  moveSlot: (_node, ms, world, random) =>
    world.inTurn(() => world.redis.moveSlot(someKey(random), () => sleep(ms))),
  async reload({ process }) {
    const before = process.stderr.items.length;
    process.child.kill('SIGHUP');
    const isOver = (lines) =>
      lines.slice(before).some((line) => /Reloaded|shutting down|old code stays/.test(line));
    await Promise.race([process.exited, process.stderr.until(isOver)]);
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;

/**
 * The kinds of rounds, in the order in which they must be played. Sessions get a `gap` some seconds after a node has
 * vanished. In a later round of a milder kind, that would look like a fault or hide one.
 */
export const SEVERITIES = {
  /** Players must notice nothing. */
  gentle: ['drain', 'pause', 'reload', 'lagShards'],
  outage: [
    'cutOff',
    'freeze',
    'isolate',
    'silence',
    'restartRedis',
    'restartShard',
    'silenceShard',
    'failover',
    'crashPrimary',
    'moveSlot',
  ],
  crash: ['kill'],
} satisfies Record<string, FaultName[]>;

export type Severity = keyof typeof SEVERITIES;

/** The faults that only some topologies can have. */
const ONLY_ON: Partial<Record<FaultName, World['topology'][]>> = {
  restartRedis: ['single', 'shards'],
  restartShard: ['shards'],
  silenceShard: ['shards', 'cluster'],
  lagShards: ['shards', 'cluster'],
  failover: ['cluster'],
  crashPrimary: ['cluster'],
  moveSlot: ['cluster'],
};

export const faultsOf = ({ topology }: World, severity: Severity): FaultName[] =>
  SEVERITIES[severity].filter((fault) => ONLY_ON[fault]?.includes(topology) ?? true);

export function inflict(
  { world, random }: Round,
  fault: FaultName,
  node: World['nodes'][number],
  ms: number,
) {
  world.journal.record('fault', { fault, node: node.name, pid: node.process.child.pid, ms });
  return FAULTS[fault](node, ms, world, random);
}
