import assert from 'node:assert/strict';
import { test } from 'node:test';
import { INTERPRETERS } from '../lua/tools.js';
import { SEED } from '../support/random.js';
import { sized } from '../support/sizes.js';
import { range } from '../support/waiting.js';
import { playInLua } from './cases.js';
import { playMatch } from './match.js';

const MATCHES = Number(process.env.MATCHES ?? sized(15, 30));
const TICKS = 30;

test('in random matches, each replica equals what its seat may see', async (t) => {
  const matches = range(MATCHES).map((index) => playMatch(SEED + index, TICKS));
  const steps = matches.flat().flatMap((each) => each.steps);
  const patches = steps.filter(({ layout, hex }) => !layout && hex !== '').length;
  assert.ok(patches > MATCHES * 20 && steps.length - patches > MATCHES * 5, 'too little was played');
  t.diagnostic(`${steps.length} steps, of which ${patches} were patches that changed something`);

  for (const [turn, lua] of INTERPRETERS.entries()) {
    await t.test(`and so on ${lua}`, async (t) => {
      const cases = matches.filter((_, index) => index % INTERPRETERS.length === turn).flat();
      assert.deepEqual(await playInLua(t, lua, cases), {
        applied: cases.flatMap((each) => each.steps).length,
        refused: 0,
      });
    });
  }
});
