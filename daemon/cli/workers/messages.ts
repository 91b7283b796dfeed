// What the parent and its workers tell each other. Nothing of the game passes here: workers meet in Redis.
import type { ServeOptions } from '../../config/options.js';
import type { Stage } from '../../runtime/siblings.js';
import type { NodeReport } from '../supervisor/supervised.js';

/** Has the worker's number, from 1 up. An app may read it too. */
export const WORKER_VARIABLE = 'POMELOD_WORKER';

/** A worker gets its options from the parent, so that one which restarts after the config file has changed is like the rest. */
export interface Briefing {
  options: ServeOptions;
  /** The options as the user gave them. */
  given: ServeOptions;
  parentPid: number;
  drainTimeout: number;
  reusePort: boolean;
  ticketSecret: string;
  /** The files that the parent's output goes to, which must not be served as pages. */
  outputFiles: string[];
}

export interface ToWorker {
  briefing?: Briefing;
  ticketSecret?: string;
  /** All workers have reached this stage. */
  passed?: Stage;
  order?: 'stop' | 'reload';
}

export interface ToParent extends NodeReport {
  /** It comes with `serving`. */
  adminUrl?: string;
  wantsBriefing?: true;
  reached?: Stage;
  /** Why the worker could not start. */
  failure?: string;
}
