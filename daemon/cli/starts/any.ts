import { createCommand } from '../command.js';
import { run } from './run.js';

export const start = () => run(createCommand);
