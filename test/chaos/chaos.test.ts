import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { SEED } from '../support/random.js';
import { createScope } from '../support/scope.js';
import { Campaign } from './campaign.js';
import { SEVERITIES, type Severity } from './faults.js';
import { comeAndGo } from './presence.js';
import { queueOnce } from './queues.js';
import { Round } from './round.js';
import { type Aim, aimsOf, kickSomeone } from './scripts.js';
import { World, eventually } from './world.js';

const scope = createScope();
let world: World;
before(async () => void (world = await World.start(scope)));
after(() => scope.end());

const problemsOf = ({ failures }: Campaign) =>
  failures.map(({ title, problems }) => [title, ...problems.slice(0, 5)]);

/** Does each thing once, with no fault. */
async function oneOfEach(round: Round): Promise<void> {
  const [player] = round.players;
  for (const route of ['game.work', 'game.say', 'game.set', 'game.join', 'game.chain'])
    await player.call(route);
  await player.call('game.join', { leaves: true });
  await player.buy(false, true);
  await player.putCard();
  kickSomeone(round);
}

const PLANTED = {
  'a call runs twice': /ran 2 times/,
  'a call is answered without running': /was answered, and never ran/,
  'a call that ran is said not to': /ran, and is said not to have/,
  'a key is ignored': /was charged 2 times/,
  'publications are lost': /missed .* with no gap/,
  'publications are repeated': /twice or out of order/,
  "a nested call's push comes late": /got the steps of .* out of order/,
  "a room's push is repeated": /heard of a card twice/,
  'join does nothing': /does not hear the channel/,
  'leave does nothing': /still hears the channel/,
  'set does nothing': /lacks the data/,
  'kick does nothing': /outlasted the kick/,
  'onClose is skipped': /onClose ran 0 times/,
  'onClose runs twice': /onClose ran 2 times/,
};

test('with no bug planted, the checker finds nothing', async () => {
  assert.deepEqual((await new Round(world, SEED, 2).run(oneOfEach)).problems, []);
});

for (const [bug, finding] of Object.entries(PLANTED)) {
  test(`the checker finds the planted bug: ${bug}`, async (t) => {
    await world.everywhere('plant', { bug });
    t.after(() => world.everywhere('plant'));
    const { problems } = await new Round(world, SEED, 2).run(oneOfEach, 0);
    assert.match(problems.join('\n'), finding);
  });
}

const PLANTED_IN_PRESENCE = {
  'presence misses a leave': /has a ghost in the stage/,
  'a move looks like a leave': /flickered/,
};

for (const [bug, finding] of Object.entries(PLANTED_IN_PRESENCE)) {
  test(`the checker finds the planted bug: ${bug}`, async (t) => {
    await world.everywhere('plant', { bug });
    t.after(() => world.everywhere('plant'));
    // A list takes a moment to become right, and that must not pass for the bug.
    const { problems } = await new Round(world, SEED, 2).run(comeAndGo, 2000);
    assert.match(problems.join('\n'), finding);
  });
}

test('the checker finds the planted bug: a room has two owners', async (t) => {
  await world.everywhere('plant', { bug: 'a room has two owners' });
  t.after(() => world.everywhere('plant'));
  const ticks = () => world.journal.read().filter(({ is }) => is === 'ticked').length;
  async function playBetweenTicks({ players: [player] }: Round) {
    for (const count of [1, 6]) {
      await player.putCard();
      await eventually(() => ticks() >= count);
    }
  }
  const { problems } = await new Round(world, SEED, 2).run(playBetweenTicks, 0);
  assert.match(problems.join('\n'), /had two owners/);
});

const PLANTED_IN_QUEUES = {
  'a queue loses a player': /neither seated nor told/,
  'a seated player stays in the queue': /seated in 2 rooms/,
};

for (const [bug, finding] of Object.entries(PLANTED_IN_QUEUES)) {
  test(`the checker finds the planted bug: ${bug}`, async (t) => {
    await world.everywhere('plant', { bug });
    t.after(() => world.everywhere('plant'));
    const { problems } = await new Round(world, SEED, 2).run(queueOnce, 2000);
    assert.match(problems.join('\n'), finding);
  });
}

let aims: Aim[] | undefined;

for (const severity of Object.keys(SEVERITIES) as Severity[]) {
  test(`the promises hold in an aimed round and a storm: ${severity}`, async () => {
    const campaign = new Campaign(world, SEED);
    aims ??= await campaign.listAims();
    await campaign.aim(aimsOf(aims, severity)[0]);
    await campaign.storm(severity, 1500);
    assert.deepEqual(problemsOf(campaign), []);
    assert.ok(campaign.count('cuts') > 0 && campaign.count('heard') > 0, JSON.stringify(campaign.figures));
  });
}
