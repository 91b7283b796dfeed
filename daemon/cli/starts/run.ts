import type { Argv } from 'yargs';
import { hideBin } from 'yargs/helpers';
import { exitAfterLog } from '../../base/log-output.js';
import { describeFailure } from '../failure.js';

/** Runs the command that this process's arguments name, and reports its failure. */
export async function run(parserFor: (args: string[]) => Argv): Promise<void> {
  // A reader such as `head` may close the pipe early, which is no failure of ours.
  process.stdout.on('error', () => process.exit(0));
  process.stderr.on('error', () => undefined);
  try {
    await parserFor(hideBin(process.argv)).parseAsync();
  } catch (error) {
    process.stderr.write(`pomelod: ${describeFailure(error)}\n`);
    exitAfterLog(1);
  }
}
