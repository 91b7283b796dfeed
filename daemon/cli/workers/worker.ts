import { createLogger } from '../../base/log.js';
import { exitAfterLog } from '../../base/log-output.js';
import type { ServeOptions } from '../../config/options.js';
import { inheritedOutputFiles } from '../../transport/private-files.js';
import { describeFailure } from '../failure.js';
import { Lifetime, closeOnceStarted } from '../lifetime.js';
import { loadNode } from '../load-node.js';
import { ParentLink } from './parent-link.js';
import { startWatchdog } from './watchdog.js';

export interface WorkerParts {
  number: number;
  appPath: string | undefined;
  watch: boolean;
  readOptions: () => ServeOptions;
}

async function serveBehind(parent: ParentLink, { number, appPath, watch, readOptions }: WorkerParts) {
  let stop = (): void => process.exit(0);
  if (parent.isDismissed) stop();
  parent.on('stop', () => stop());
  process.on('SIGTERM', () => stop());
  const briefing = await parent.askForBriefing();
  const { options, given, outputFiles } = briefing;
  for (const file of outputFiles) inheritedOutputFiles.add(file);
  try {
    // Reading the config files marks them as files that are never served.
    readOptions();
  } catch {
    // They have been broken since the parent read them, which the next reload reports.
  }
  const fields = { worker: number, node: given.id && options.id };
  const log = createLogger(options.logLevel ?? 'info', 'json').child(fields);
  const watchForBlocks = startWatchdog(briefing, log);

  // An app that awaits what never comes is noticed when nothing keeps the process alive.
  process.channel?.unref();
  const node = await loadNode(appPath, log);
  process.channel?.ref();
  const starting = node.start(options, parent);
  const lifetime = new Lifetime(log, () => closeOnceStarted(starting));
  stop = lifetime.stop;
  const daemon = await starting;
  lifetime.catchFaults();
  const reloads = node.reloads(daemon, given, readOptions);
  parent.on('reload', () => void (lifetime.stopping || reloads.request()));
  if (watch) reloads.watch();
  watchForBlocks();
  await parent.tell({ serving: daemon.node, adminUrl: daemon.adminUrl });
}

/** `pomelod serve` as one of several workers. */
export async function runWorker(parts: WorkerParts): Promise<void> {
  // A terminal sends these to all of its processes. The parent acts on them, and tells the workers.
  for (const signal of ['SIGINT', 'SIGHUP', 'SIGBREAK']) process.on(signal, () => undefined);
  // The pipe breaks if the parent is killed, and the drain must go on.
  process.stdout.removeAllListeners('error').on('error', () => undefined);
  const parent = new ParentLink();
  try {
    await serveBehind(parent, parts);
  } catch (error) {
    await parent.tell({ failure: describeFailure(error) });
    exitAfterLog(1);
  }
}
