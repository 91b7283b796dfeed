import type { Daemon } from '../api/daemon.js';
import type { Logger } from '../base/log.js';
import type { ServeOptions } from '../config/options.js';
import type { Siblings } from '../runtime/siblings.js';
import { serveBeside } from '../serve.js';
import { compileAlone, loadApp } from './load-app.js';
import { Reloads } from './reload/reloads.js';

export interface LoadedNode {
  start(options: ServeOptions, siblings?: Siblings): Promise<Daemon>;
  /** `options` are those of the start, and `readOptions` gives those that a start would have now. */
  reloads(daemon: Daemon, options: ServeOptions, readOptions: () => ServeOptions): Reloads;
}

/** Loads the app of a daemon that runs in this process, alone or as a worker. Without a path, it is a broker. */
export async function loadNode(appPath: string | undefined, log: Logger): Promise<LoadedNode> {
  const source = appPath === undefined ? undefined : await loadApp(appPath);
  return {
    start: (options, siblings) =>
      serveBeside(siblings, source?.app, { ...options, logger: log }).catch((error: unknown) => {
        // If the app fails by itself, whatever the options, that is the failure to report.
        if (source) compileAlone(source.app, appPath!);
        throw error;
      }),
    reloads: (daemon, options, readOptions) => new Reloads({ daemon, log, source, options, readOptions }),
  };
}
