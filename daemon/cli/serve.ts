import type { Argv } from 'yargs';
import { createLogger } from '../base/log.js';
import { SetupError } from '../base/setup-error.js';
import { statOf } from '../config/user-files.js';
import { noteBunLimits } from './bun.js';
import { textFlag } from './flags.js';
import { Lifetime, closeOnceStarted } from './lifetime.js';
import { loadNode } from './load-node.js';
import { gatherOptions, optionFlags, warnOfBareTimes } from './settings.js';
import { holdHangUps, onStopSignal } from './signals.js';
import { onDismissal, reportServing } from './supervisor/supervised.js';
import { WORKER_VARIABLE } from './workers/messages.js';

export function addServeCommand(cli: Argv): void {
  cli.command(
    'serve [app]',
    'Run the daemon',
    (command) =>
      command
        .options(optionFlags())
        .positional('app', {
          type: 'string',
          describe:
            "A module that exports an app, or a pomelo game's folder. Without it, the daemon is an open broker",
        })
        .option('config', textFlag('A JSON file of options [default: pomelod.json]'))
        .option(
          'env',
          textFlag("Lay pomelod.ENV.json over the config file; also a pomelo game's environment"),
        )
        .option('watch', {
          type: 'boolean',
          describe: 'Reload the app when its files change, as SIGHUP does',
        })
        .epilog(
          'Each option is also a key of the config file (maxClients) and a variable (POMELOD_MAX_CLIENTS).',
        ),
    (flags) => run(flags.app as string | undefined, flags),
  );
}

async function run(appPath: string | undefined, flags: Record<string, unknown>): Promise<void> {
  if (appPath !== undefined && statOf(appPath)?.isDirectory())
    return (await import('./game-server.js')).serveGame(appPath, flags);
  if (flags.watch && appPath === undefined)
    throw new SetupError('--watch needs an app: pomelod serve app.ts --watch');
  const environment = { ...process.env };
  const readOptions = () => gatherOptions(flags, environment);
  const watch = Boolean(flags.watch);
  const worker = process.send && environment[WORKER_VARIABLE];
  if (worker) {
    const { runWorker } = await import('./workers/worker.js');
    return runWorker({ number: Number(worker), appPath, watch, readOptions });
  }
  const options = readOptions();
  const takeHangUps = holdHangUps();
  const logger = createLogger(options.logLevel ?? 'info', options.logFormat ?? 'auto');
  const log = options.id === undefined ? logger : logger.child({ node: options.id });
  warnOfBareTimes(options, log);
  noteBunLimits(log);
  if (options.workers !== undefined)
    return (await import('./workers/parent.js')).runWorkers(
      options,
      appPath === undefined,
      logger,
      takeHangUps,
    );

  const node = await loadNode(appPath, log);
  const starting = node.start(options);
  const lifetime = new Lifetime(log, () => closeOnceStarted(starting));
  onStopSignal(log, lifetime.stop);
  const daemon = await starting;
  lifetime.catchFaults();
  const reloads = node.reloads(daemon, options, readOptions);
  takeHangUps(() => void (lifetime.stopping || reloads.request()), lifetime.stop);
  if (watch) reloads.watch();
  onDismissal(lifetime.stop);
  reportServing(daemon.node, lifetime.stop);
}
