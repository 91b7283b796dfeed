import { addClientCommands } from '../client-commands.js';
import { createParser } from '../parser.js';
import { run } from './run.js';

export const start = () => run((args) => createParser(args, [addClientCommands]));
