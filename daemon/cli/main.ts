#!/usr/bin/env node
import { hideBin } from 'yargs/helpers';
import { exitAfterLog } from '../base/log-output.js';
import { createCommand } from './command.js';
import { describeFailure } from './failure.js';

// A reader such as `head` may close the pipe early, which is no failure of ours.
process.stdout.on('error', () => process.exit(0));
process.stderr.on('error', () => undefined);

async function run(): Promise<void> {
  try {
    await createCommand(hideBin(process.argv)).parseAsync();
  } catch (error) {
    process.stderr.write(`pomelod: ${describeFailure(error)}\n`);
    exitAfterLog(1);
  }
}

/** Resolves once the command has ended or serves. With a top-level await, Bun would not notice an app that stalls. */
export const started = run();
