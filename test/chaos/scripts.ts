// What happens during a round: faults at random times, or one fault at an exact step.
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred, nextEvent } from '../support/waiting.js';
import { type FaultName, SEVERITIES, type Severity, faultsOf, inflict } from './faults.js';
import type { Round } from './round.js';

const HOLD_MS = 150;
/** Two on each frontend, so that no one fault silences them all. */
const FIRST_SPEAKERS = 4;

export function kickSomeone(round: Round): void {
  const [kicker, victim] = round.players;
  round.track(kicker.call('game.kick', { victim: victim.name }));
}

/** Every player's link is cut again and again, while these faults overlap at random times and nodes. */
export const storm = (faults: FaultName[], ms: number) => async (round: Round) => {
  const { world, players, random } = round;
  await Promise.all(players.map((player) => player.putCard()));
  for (const player of players) player.spoilLink();
  // On such links a short storm has few acts, so chance alone might give it no publication.
  for (const player of players.slice(0, FIRST_SPEAKERS)) round.track(player.call('game.say'));
  round.startPlaying();
  const planned = faults.map((fault) => ({
    fault,
    node: round.pick(world.nodes),
    at: random() * ms * 0.5,
    lasts: random() * ms * 0.5,
  }));
  const kick = random() < 0.5 && sleep(random() * ms).then(() => kickSomeone(round));
  await Promise.all([
    sleep(ms),
    kick,
    ...planned.map(({ fault, node, at, lasts }) => sleep(at).then(() => inflict(round, fault, node, lasts))),
  ]);
};

export function pickFaults(round: Round, severity: Severity): FaultName[] {
  const [gentle, outage] = [faultsOf(round.world, 'gentle'), faultsOf(round.world, 'outage')];
  if (severity === 'gentle') return [round.pick(gentle), round.pick(gentle)];
  // The set keeps Redis from being restarted twice at once.
  const faults = [...new Set([round.pick(outage), round.pick([...gentle, ...outage])])];
  return severity === 'outage' ? faults : ['kill', 'kill', ...faults.filter(() => round.random() < 0.5)];
}

/** Each resolves when the operation is over. The first player's session begins on the first frontend. */
export const OPERATIONS = {
  move({ players: [player] }: Round) {
    player.frontend = 1;
    player.proxy.cut();
    return nextEvent(player.client, 'connected');
  },
  join: ({ players: [player] }: Round) => player.call('game.join'),
  drain: (round: Round) => inflict(round, 'drain', round.world.frontends[0], 0),
  /** The first table is on one of the two backends, and moves to the other. */
  roomMove: (round: Round) => inflict(round, 'drain', round.world.hostOfTable(), 0),
};

export const aimsOf = (aims: Aim[], severity: Severity) =>
  aims.filter(({ fault }) => (SEVERITIES[severity] as FaultName[]).includes(fault));

export interface Aim {
  operation: keyof typeof OPERATIONS;
  /** Counts the writes on the nodes' links to Redis, from 1. */
  step: number;
  fault: FaultName;
  /** The index of the node that the fault hits. Without it, that is the node whose link is held. */
  node?: number;
}

/** The renewals of the registry and the replies of Redis itself are no steps of an operation. */
const IS_STEP =
  /(messages|question|answer|events) \S+ \d+\n(?!\[\{"audience":"room")|subscribe\r\n|'complete'/i;

/** Runs an operation in a quiet cluster. At the step, it holds that link and inflicts the fault. Counts the steps. */
export const aimed =
  ({ operation, step, fault, node }: Aim, steps = { count: 0 }) =>
  async (round: Round) => {
    const { world, players } = round;
    for (const player of players)
      await Promise.all([player.call('game.set'), player.call('game.join'), player.putCard()]);
    const hit = deferred();
    let isHit = false;
    async function strike(held) {
      isHit = true;
      const release = held.link.freeze();
      const inflicted = inflict(round, fault, world.nodes[node] ?? held, HOLD_MS);
      round.startPlaying();
      await sleep(HOLD_MS);
      release();
      await inflicted;
    }
    for (const each of world.nodes) {
      each.link.onBytes = (_direction, bytes) => {
        if (IS_STEP.test(bytes.toString('latin1')) && ++steps.count === step) hit.resolve(strike(each));
      };
    }
    const done = OPERATIONS[operation](round);
    await Promise.race([hit.promise, done]);
    for (const { link } of world.nodes) link.onBytes = undefined;
    if (isHit) await hit.promise;
    // A drain must be over before the cluster can heal. The other operations may need it to heal first.
    if (operation === 'drain' || operation === 'roomMove') await done;
    else round.track(done);
  };
