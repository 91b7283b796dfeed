// What a game's process and its master's process say to each other.
import type { LogFormat, LogLevel } from '../../base/log.js';
import type { MasterNews } from '../../compat/master/master.js';
import type { ServerInfo } from '../../compat/project.js';

export interface MasterPlan {
  base: string;
  env: string;
  entry: ServerInfo;
  logLevel: LogLevel;
  logFormat: LogFormat;
  drainTimeout: number;
  /** The id of the game's process. */
  parent: number;
}

/** A master that has not ended this long after `drainTimeout` is killed. */
export const KILL_AFTER_DRAIN_MS = 1000;

/** The plan comes first. The master stops when the channel closes. */
export interface ToMaster {
  plan?: MasterPlan;
  news?: MasterNews;
  opensPorts?: boolean;
}

/** The game's code can send messages too, so ours have a key of their own. */
export interface FromMaster {
  pomelodMaster?: 'ready' | 'portsOpen';
}
