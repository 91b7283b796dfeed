import { createParser } from '../parser.js';
import { addServeCommand } from '../serve.js';
import { run } from './run.js';

export const start = () => run((args) => createParser(args, [addServeCommand]));
