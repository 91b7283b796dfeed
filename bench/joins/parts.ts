import { setTimeout as sleep } from 'node:timers/promises';
import type { Rig } from '../harness/rig.js';
import { type Finding, compare, inTurns } from '../rooms/findings.js';
import { SEATS } from '../rooms/game.js';
import { type Cluster, startCluster } from './cluster.js';

const PLAYERS = 1000;
const JOINS_A_TURN = 120;
const WARM_UP_TURNS = 2;
const OPEN_ROOMS = 100;
const WAITING = 200;
const BUSY_ROOMS = 50;
/** A whole number of checkpoint periods, and enough that the seconds after the joins do not decide the figure. */
const BUSY_MS = 6000;
const LEAD_IN_MS = 300;

const count = (value: number) => value.toLocaleString('en');

/** Lets players join at once, checks their rooms, and lets them leave. Resolves to the CPU for each join. */
async function joinTurn(cluster: Cluster, kind: string, joins: number, kept?: number) {
  const before = cluster.cpu();
  await cluster.players('join', { kind, count: joins, kept });
  const cpu = (cluster.cpu() - before) / joins;
  const rooms = await cluster.players('check', kind);
  await cluster.players('leave', kind);
  return { cpu, rooms };
}

/** Two clusters of three nodes. One of them has ten times the waiting players, and later ten times the open rooms. */
export async function* joins(rig: Rig, repeat: number): AsyncGenerator<Finding> {
  const clusters = await Promise.all([startCluster(rig, 3), startCluster(rig, 3)]);
  const [large, small] = clusters;
  const compareTurns = async (what: string, kind: string, kept?: number) => {
    const turns = clusters.map(
      (cluster) => async () => (await joinTurn(cluster, kind, JOINS_A_TURN, kept)).cpu,
    );
    await inTurns(WARM_UP_TURNS, turns);
    const [more, fewer] = await inTurns(repeat, turns);
    return compare(`${what}: µs for a join`, more!, fewer!, 1.5);
  };
  for (const cluster of clusters) await cluster.players('connect', JOINS_A_TURN);

  // The queues come first, since the open rooms stay, and would count against them.
  await large.players('wait', WAITING * 10);
  await small.players('wait', WAITING);
  yield await compareTurns(`${count(WAITING * 10)} waiting players beside ${WAITING}`, 'ranked');
  for (const cluster of clusters) await cluster.players('stopWaiting');
  await large.players('open', OPEN_ROOMS * 10);
  await small.players('open', OPEN_ROOMS);
  yield await compareTurns(`${count(OPEN_ROOMS * 10)} open rooms beside ${OPEN_ROOMS}`, 'plain', 0.5);

  await small.players('connect', PLAYERS - JOINS_A_TURN);
  for (const [kind, how] of Object.entries({ ranked: 'queue', plain: 'join' })) {
    const { rooms } = await joinTurn(small, kind, PLAYERS);
    yield { what: `${count(PLAYERS)} players ${how} at once: full rooms of ${SEATS}`, ours: rooms };
  }
}

/** Plays for a while. Resolves to the CPU for each patch that reached a client, times the seats. */
async function playTurn(cluster: Cluster): Promise<number> {
  const { players } = cluster;
  const read = async () => ({ patches: await players('patches'), cpu: cluster.cpu() });
  await players('play');
  await sleep(LEAD_IN_MS);
  const before = await read();
  await sleep(BUSY_MS);
  const after = await read();
  if (after.patches === before.patches) throw new Error('No patch came in a whole turn');
  return ((after.cpu - before.cpu) / (after.patches - before.patches)) * SEATS;
}

/**
 * Two clusters of one node. No patch crosses Redis there, so checkpoints have their largest share of the cost.
 * A tenth is less than the machine's speed varies. So both play at the same time, and they swap sides in each round.
 */
export async function* checkpoints(rig: Rig, repeat: number): AsyncGenerator<Finding> {
  const clusters = await Promise.all([startCluster(rig, 1), startCluster(rig, 1)]);
  const turn = async (order: Cluster[]) => {
    const each = <Result>(work: (cluster: Cluster, kind: string) => Promise<Result>) =>
      Promise.all(order.map((cluster, at) => work(cluster, at === 0 ? 'saved' : 'unsaved')));
    await each(({ players }, kind) => players('join', { kind, count: BUSY_ROOMS * SEATS }));
    const costs = await each(playTurn);
    await each(({ players }, kind) => players('check', kind).then(() => players('leave', kind)));
    return costs as [saved: number, unsaved: number];
  };
  const round = async () => {
    const [one, other] = [await turn(clusters), await turn(clusters.toReversed())];
    return { saved: (one[0] + other[0]) / 2, unsaved: (one[1] + other[1]) / 2 };
  };
  for (const { players } of clusters) await players('connect', BUSY_ROOMS * SEATS);
  const rounds = [];
  // The first round only warms up.
  while (rounds.length <= repeat) rounds.push(await round());
  const [saved, unsaved] = [
    rounds.slice(1).map(({ saved }) => saved),
    rounds.slice(1).map(({ unsaved }) => unsaved),
  ];
  yield compare(
    `${BUSY_ROOMS} busy rooms with checkpoints beside none: µs for a room's tick`,
    saved,
    unsaved,
    1.1,
  );
}
