import { join, resolve } from 'node:path';
import { definitionOf } from '../api/create-app.js';
import { type Logger, createLogger } from '../base/log.js';
import { SetupError } from '../base/setup-error.js';
import { Game } from '../compat/game.js';
import type { MovedApp } from '../compat/moved.js';
import { readProject } from '../compat/project.js';
import { OPTIONS } from '../config/config.js';
import type { ServeOptions } from '../config/options.js';
import { statOf } from '../config/user-files.js';
import { noteBunLimits } from './bun.js';
import { masterFor } from './game-master/master-process.js';
import { Lifetime } from './lifetime.js';
import { loadApp } from './load-app.js';
import { gatherGameOptions, warnOfBareTimes } from './settings.js';
import { onHangUp, onStopSignal } from './signals.js';
import { onDismissal, reportServing } from './supervisor/supervised.js';

const MOVED_FILES = ['ts', 'mts', 'js', 'mjs', 'cjs'].map((ending) => `pomelod.app.${ending}`);

async function loadMoved(folder: string, log: Logger): Promise<MovedApp | undefined> {
  const path = MOVED_FILES.map((name) => join(folder, name)).find((each) => statOf(each));
  if (path === undefined) return undefined;
  const { app } = await loadApp(path);
  const { methods, pickers } = definitionOf(app);
  const routesOf = (some: typeof methods) =>
    some.flatMap(({ route, options }) => [route, ...(options.aliases ?? [])]);
  const routes = routesOf(methods);
  const internalRoutes = routesOf(methods.filter(({ options }) => options.internal));
  log.info(
    { routes },
    "These methods are served beside the game, and the game's filters do not run for them",
  );
  return { app, routes, internalRoutes, routedRoles: pickers.map(({ role }) => role) };
}

/** The game runs in its own folder, as on pomelo, so paths from the command line are fixed first. */
function withFullPaths(options: ServeOptions): ServeOptions {
  const paths = OPTIONS.flatMap(({ name, kind }) => {
    const value = options[name];
    return kind === 'path' && typeof value === 'string' && !value.includes('-----BEGIN')
      ? [[name, resolve(value)]]
      : [];
  });
  return { ...options, ...(Object.fromEntries(paths) as ServeOptions) };
}

/** `pomelod serve` for the folder of a pomelo or pinus project. */
export async function serveGame(folder: string, flags: Record<string, unknown>): Promise<void> {
  if (flags.watch)
    throw new SetupError('--watch is not for a game-server, whose state lives in its modules; restart it');
  const { env, options: given } = gatherGameOptions(folder, flags, process.env);
  const options = withFullPaths(given);
  const project = readProject(folder, env);
  const logger = createLogger(options.logLevel ?? 'info', options.logFormat ?? 'auto');
  warnOfBareTimes(options, logger);
  noteBunLimits(logger);
  process.chdir(project.base);
  // Each server adds its own listeners to the one process.
  process.setMaxListeners(0);

  const moved = await loadMoved(project.base, logger);
  const master = masterFor(project, options, logger);
  let isStarted = false;
  // A start may be waiting for a callback that never comes.
  const lifetime = new Lifetime(logger, async () => isStarted && game.close());
  const { stop } = lifetime;
  const game: Game = new Game(project, { ...options, logger, moved, master, onStopRequest: stop });
  function reload(): void {
    logger.warn("A game-server's code cannot be reloaded, and runs on; restart to load changes");
    if (!isStarted || lifetime.stopping) return;
    game.daemon.reload().then(
      () => logger.info('Reloaded the certificate and the block list'),
      (error: Error) => logger.error(error.message),
    );
  }
  onStopSignal(logger, stop);
  onHangUp(reload, stop);
  // Most games have a listener of their own, and count on running on.
  lifetime.catchFaults({ unlessHandled: true });
  onDismissal(stop);

  await game.start();
  isStarted = true;
  reportServing(game.daemon.node, stop);
}
