// npm run fuzz -- [--seconds 60] [--seed N] [target…]
import { parseArgs } from 'node:util';
import { fuzz } from './fuzzer.js';
import { TARGETS } from './targets.js';

const { values, positionals } = parseArgs({
  options: {
    seconds: { type: 'string', default: '60' },
    seed: { type: 'string', default: String(Date.now() % 2 ** 31) },
  },
  allowPositionals: true,
});
const names = positionals.length > 0 ? positionals : Object.keys(TARGETS);
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds > 0) || !Number.isInteger(seed) || !names.every((name) => Object.hasOwn(TARGETS, name))) {
  console.error(`Usage: npm run fuzz -- [--seconds 60] [--seed N] [${Object.keys(TARGETS).join('|')}]…`);
  process.exit(2);
}

for (const name of names) {
  const end = performance.now() + (seconds * 1000) / names.length;
  const { runs, accepted } = fuzz(TARGETS[name], seed, () => performance.now() < end);
  console.log(`${name}: ${runs} inputs, ${accepted} accepted, no finding (seed ${seed})`);
}
