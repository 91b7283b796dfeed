#!/usr/bin/env node
import yargs from 'yargs';
import { hideBin } from 'yargs/helpers';
import { RpcError } from '../../protocol/errors.js';
import { printable } from '../log-text.js';
import { VERSION } from '../package-files.js';
import { SetupError } from '../setup-error.js';
import { addBenchCommand } from './bench/command.js';
import { addBlockCommand } from './block.js';
import { addCertCommand } from './cert.js';
import { addClientCommands } from './client-commands.js';
import { addInitCommand } from './init.js';
import { addServeCommand } from './serve.js';
import { addSupervisorCommands } from './supervisor/commands.js';
import { addTypesCommand } from './types/command.js';

/** yargs has this method, and its published types lack it. */
interface UsageSettings {
  usageConfiguration?: (configuration: { 'hide-types': boolean }) => unknown;
}

function describeFailure(error: unknown): string {
  if (error instanceof RpcError) return printable(`${error.error}: ${error.message}`);
  if (error instanceof SetupError) return printable(error.message);
  return error instanceof Error ? (error.stack ?? error.message) : String(error);
}

function usageError(message: string): SetupError {
  const problem = message
    .replace(/\s*\n\s*/g, ' ')
    .replace(/^Not enough non-option arguments/, 'Too few arguments')
    .replace(/^Not enough arguments following: (.*)/, '--$1 needs a value')
    .replace(/^Did you mean (.*)\?/, 'Unknown command, perhaps "$1"');
  return new SetupError(`${problem}; see --help`);
}

// A reader such as `head` may close the pipe early, which is no failure of ours.
process.stdout.on('error', () => process.exit(0));
process.stderr.on('error', () => undefined);

const cli = yargs(hideBin(process.argv))
  .scriptName('pomelod')
  .version(VERSION)
  .locale('en')
  .parserConfiguration({
    'parse-numbers': false,
    'parse-positional-numbers': false,
    'greedy-arrays': false,
    'dot-notation': false,
  })
  .demandCommand(1, 'Name a command')
  .recommendCommands()
  .strict()
  .wrap(Math.min(process.stdout.columns || 110, 110))
  .fail((message, error: Error | undefined) => {
    throw error && error.name !== 'YError' ? error : usageError(message);
  });
// Every value is read as text, so the types would mislead. This hides the defaults too.
(cli as UsageSettings).usageConfiguration?.({ 'hide-types': true });
for (const addCommands of [
  addServeCommand,
  addClientCommands,
  addBenchCommand,
  addSupervisorCommands,
  addBlockCommand,
  addTypesCommand,
  addCertCommand,
  addInitCommand,
])
  addCommands(cli);

try {
  await cli.parseAsync();
} catch (error) {
  process.stderr.write(`pomelod: ${describeFailure(error)}\n`, () => process.exit(1));
}
