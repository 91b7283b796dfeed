// npm run bench -- start --help
import { cpus } from 'node:os';
import yargs from 'yargs';
import { messageOf } from '../../protocol/errors.js';
import { Rig } from '../harness/rig.js';
import { findingsTable } from '../rooms/findings.js';
import { commands } from './commands.js';
import { storm } from './storm.js';

const PARTS = { commands, storm };

/** Returns whether every part worked. A missed target is only reported. */
export async function benchStart(args: string[]): Promise<boolean> {
  const names = Object.keys(PARTS) as (keyof typeof PARTS)[];
  const { parts, repeat, players, node } = yargs(args)
    .usage('npm run bench -- start [flags]')
    .options({
      parts: { type: 'array', choices: names, default: names, describe: 'What to measure' },
      repeat: { type: 'number', default: 7, describe: 'Turns for each side' },
      players: { type: 'number', default: 500, describe: 'Connections in a turn of the storm' },
      node: { type: 'string', default: process.execPath, describe: 'The Node that runs both sides' },
    })
    .version(false)
    .strict()
    .fail(false)
    .parseSync();
  if (![repeat, players].every((count) => Number.isInteger(count) && count >= 1))
    throw new Error('--repeat and --players must be whole numbers from 1');
  if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
  console.log(`Starts, beside bare Node. ${node}, ${cpus().length} cores of ${cpus()[0]?.model}.`);
  console.log(`Medians of ${repeat} turns.\n`);
  const failures = [];
  for (const name of parts) {
    const rig = new Rig();
    const abandon = () => rig.abandon();
    process.once('exit', abandon);
    try {
      console.log(findingsTable(await PARTS[name](rig, { repeat, players, node })));
    } catch (error) {
      failures.push(name);
      console.error(`The part "${name}" failed: ${messageOf(error)}\n`);
    }
    await rig.stop();
    process.off('exit', abandon);
  }
  return failures.length === 0;
}
