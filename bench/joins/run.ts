// npm run bench -- joins --help
import { cpus } from 'node:os';
import yargs from 'yargs';
import { messageOf } from '../../protocol/errors.js';
import { Rig } from '../harness/rig.js';
import { type Finding, findingsTable } from '../rooms/findings.js';
import { checkpoints, joins } from './parts.js';

const PARTS = { joins, checkpoints };

/** Returns whether every part worked. A missed target is only reported. */
export async function benchJoins(args: string[]): Promise<boolean> {
  const names = Object.keys(PARTS) as (keyof typeof PARTS)[];
  const { parts, repeat } = yargs(args)
    .usage('npm run bench -- joins [flags]')
    .options({
      parts: { type: 'array', choices: names, default: names, describe: 'What to measure' },
      repeat: { type: 'number', default: 5, describe: 'Turns for each side' },
    })
    .version(false)
    .strict()
    .fail(false)
    .parseSync();
  if (!Number.isInteger(repeat) || repeat < 1) throw new Error('--repeat must be a whole number from 1');
  if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
  const machine = `Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`;
  console.log(`Joins. ${machine}.\nThe CPU time of the nodes and Redis, as medians of ${repeat} turns.\n`);
  let hasWorked = true;
  for (const name of parts) {
    const rig = new Rig();
    const abandon = () => rig.abandon();
    process.once('exit', abandon);
    const findings: Finding[] = [];
    try {
      for await (const finding of PARTS[name](rig, repeat)) findings.push(finding);
    } catch (error) {
      console.error(`The part "${name}" failed: ${messageOf(error)}\n`);
      hasWorked = false;
    }
    if (findings.length > 0) console.log(findingsTable(findings));
    await rig.stop();
    process.off('exit', abandon);
  }
  return hasWorked;
}
