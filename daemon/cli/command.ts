import type { Argv } from 'yargs';
import { addBenchCommand } from './bench/command.js';
import { addBlockCommand } from './block.js';
import { addCertCommand } from './cert.js';
import { addClientCommands } from './client-commands.js';
import { addInitCommand } from './init.js';
import { createParser } from './parser.js';
import { addServeCommand } from './serve.js';
import { addSupervisorCommands } from './supervisor/commands.js';
import { addTypesCommand } from './types/command.js';

/** The `pomelod` command with all that it can do, ready to parse `args`. */
export function createCommand(args: string[]): Argv {
  return createParser(args, [
    addServeCommand,
    addClientCommands,
    addBenchCommand,
    addSupervisorCommands,
    addBlockCommand,
    addTypesCommand,
    addCertCommand,
    addInitCommand,
  ]);
}
