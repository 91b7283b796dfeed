import type { Argv } from 'yargs';
import { createLogger } from '../log.js';
import { textFlag } from './flags.js';
import { gatherOptions, optionFlags } from './settings.js';

const SIGNALS = { SIGINT: 2, SIGTERM: 15 };

/** npm passes a terminal's Ctrl-C on, so one keypress arrives twice. */
const SAME_KEYPRESS_MS = 100;

export function addServeCommand(cli: Argv): void {
  cli.command(
    'serve [app]',
    'Run the daemon',
    (command) =>
      command
        .options(optionFlags())
        .positional('app', {
          type: 'string',
          describe: 'A module that exports an app. Without it, the daemon is an open broker',
        })
        .option('config', textFlag('A JSON file of options [default: pomelod.json]'))
        .epilog(
          'Each option is also a key of the config file (maxClients) and a variable (POMELOD_MAX_CLIENTS).',
        ),
    (flags) => run(flags.app as string | undefined, flags),
  );
}

async function run(appPath: string | undefined, flags: Record<string, unknown>): Promise<void> {
  const options = gatherOptions(flags, process.env);
  const log = createLogger(options.logLevel ?? 'info', options.logFormat ?? 'auto');
  // Loaded here, so that the other commands start quickly.
  const { serve } = await import('../serve.js');
  const { blameApp, loadApp } = await import('./load-app.js');
  const app = appPath === undefined ? undefined : await loadApp(appPath);
  const starting = serve(app, { ...options, logger: log });

  let stoppingSince: number | undefined;
  const stop = async (code: number) => {
    stoppingSince = performance.now();
    await (await starting).close();
    log.info('Stopped');
    // The app's own timers and pools would keep the process alive.
    process.stderr.write('', () => process.exit(code));
  };
  for (const [signal, number] of Object.entries(SIGNALS)) {
    process.on(signal, () => {
      if (stoppingSince === undefined) {
        log.info({ signal }, 'Draining; a second signal exits at once');
        void stop(0);
      } else if (performance.now() - stoppingSince > SAME_KEYPRESS_MS) process.exit(128 + number);
    });
  }
  await starting.catch((error: unknown) => {
    throw app ? blameApp(app, appPath!, error) : error;
  });
  // One forgotten `await` in a handler must not cost every player their session.
  process.on('unhandledRejection', (err) => log.error({ err }, 'A promise failed, and nothing awaited it'));
  process.on('uncaughtException', (err) => {
    log.error({ err }, 'An exception was thrown outside any handler or hook; draining');
    if (stoppingSince === undefined) void stop(1);
  });
}
