// npm run chaos -- --topology shards --seed 7 --cuts 100000 --kills 200 --aimed 1000
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { ROOT } from '../support/processes.js';
import { SEED } from '../support/random.js';
import { createScope } from '../support/scope.js';
import { TOPOLOGIES } from '../support/topologies.js';
import { Campaign } from './campaign.js';
import { type Aim, aimsOf } from './scripts.js';
import { World } from './world.js';

const DEFAULTS = { seed: SEED, cuts: 10_000, kills: 20, aimed: 30, minutes: 60 };
const LONG_STORM_MS = 10_000;
const SHORT_STORM_MS = 1200;
const REPORTS = join(ROOT, 'build/chaos');

const options = Object.fromEntries(
  [...Object.keys(DEFAULTS), 'topology'].map((name) => [name, { type: 'string' }]),
);
const { topology = 'single', ...numbers } = parseArgs({ options }).values;
if (!Object.hasOwn(TOPOLOGIES, topology))
  throw new Error(`--topology takes ${Object.keys(TOPOLOGIES).join(', ')}, not ${topology}`);
const given = Object.entries(numbers).map(([name, text]) => {
  if (!/^\d+$/.test(text)) throw new Error(`--${name} takes a whole number, not ${text}`);
  return [name, Number(text)];
});
const { seed, cuts, kills, aimed, minutes } = { ...DEFAULTS, ...Object.fromEntries(given) };

function save({ title, problems, events, log }, number: number): void {
  const file = join(REPORTS, `${topology}-${seed}-${number}.txt`);
  mkdirSync(REPORTS, { recursive: true });
  writeFileSync(file, [title, ...problems, log, ...events.map((event) => JSON.stringify(event))].join('\n'));
  console.log(`FAILED: ${title}\n  ${problems.slice(0, 5).join('\n  ')}\n  The whole round is in ${file}`);
}

/** Most of the cuts fall in long storms without a crash, where the checker excuses the least. */
function* roundsOf(campaign: Campaign, all: Aim[]) {
  const aims = all.slice(0, aimed);
  for (const aim of aimsOf(aims, 'gentle')) yield campaign.aim(aim);
  while (campaign.count('cuts') < cuts * 0.6) yield campaign.storm('gentle', LONG_STORM_MS);
  for (const aim of aimsOf(aims, 'outage')) yield campaign.aim(aim);
  while (campaign.count('cuts') < cuts) yield campaign.storm('outage', LONG_STORM_MS / 2);
  for (const aim of aimsOf(aims, 'crash')) yield campaign.aim(aim);
  while (campaign.count('kill') < kills) yield campaign.storm('crash', SHORT_STORM_MS);
}

const scope = createScope();
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => scope.end().then(() => process.exit(1)));
try {
  const campaign = new Campaign(await World.start(scope, topology), seed);
  let saved = 0;
  for (const round of roundsOf(campaign, aimed > 0 ? await campaign.listAims() : [])) {
    await round;
    while (saved < campaign.failures.length) save(campaign.failures[saved], ++saved);
    const progress = ['rounds', 'cuts', 'kill'].map((name) => `${name} ${campaign.count(name)}`);
    if (campaign.count('rounds') % 10 === 0)
      console.log(`${Math.round(process.uptime())} s: ${progress.join(', ')}`);
    if (process.uptime() < minutes * 60) continue;
    console.log(`Stopped early, after ${minutes} minutes`);
    break;
  }
  console.table({
    topology,
    seed,
    seconds: Math.round(process.uptime()),
    ...campaign.figures,
    'failed rounds': saved,
  });
  process.exitCode = saved > 0 ? 1 : 0;
} finally {
  await scope.end();
}
