import { messageOf } from '../../../protocol/errors.js';
import { errorFields } from '../error-fields.js';
import { interceptListen, takesAnyPort } from '../listening.js';
import { EVENTS } from '../packages/constants.js';
import type { GameServer } from '../server/game-server.js';
import { explainFailure } from './failures.js';
import { LaterFaults } from './later-faults.js';

/** Uncaught exceptions are the whole process's, so there is one of these. */
const laterFaults = new LaterFaults();

/** A start that takes this long may be waiting for the very port that is held back. */
const STALLED_MS = 10_000;

/** Resolves once all servers have started, so that each has the ports of its own code. */
function othersHaveStarted({ app }: GameServer): Promise<unknown> {
  return new Promise((resolve) => {
    const stalled = setTimeout(resolve, STALLED_MS).unref();
    app.event.once(EVENTS.START_SERVER, () => clearTimeout(stalled)).once(EVENTS.START_ALL, resolve);
  });
}

function refuseExit(): never {
  throw new Error('It calls process.exit()');
}

/**
 * Loads code that belongs to other servers, as pomelo does to learn its names. Games lean on what that sets up. But the
 * code may not expect to run here, so no exception, exit or port that is taken stops this server.
 */
export function loadForNames(server: GameServer, what: string, load: () => void): void {
  const warn = (why: string) => server.notice(`Loading ${what} on a server of another type failed: ${why}`);
  let turn: Promise<unknown> | undefined;
  const stopWatching = interceptListen((listener, args, proceed) => {
    const onError = (error: Error) => warn(messageOf(error));
    listener.once('error', onError).once('listening', () => listener.off('error', onError));
    if (takesAnyPort(args)) return proceed();
    (turn ??= othersHaveStarted(server)).then(proceed).catch(onError);
  });
  const exit: unknown = Reflect.get(process, 'exit');
  let isLoading = true;
  // A package may keep the function that it finds here.
  const guardedExit = (code?: number) => (isLoading ? refuseExit() : (exit as typeof process.exit)(code));
  process.exit = guardedExit;
  try {
    laterFaults.run(load, (error) =>
      server.warnings.warn({ ...errorFields(error), code: what }, "Another server type's code threw later"),
    );
  } catch (error) {
    warn(explainFailure(error, server.project));
  } finally {
    isLoading = false;
    if (Reflect.get(process, 'exit') === guardedExit) Reflect.set(process, 'exit', exit);
    stopWatching();
  }
}
