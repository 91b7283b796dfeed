import { messageOf } from '../../../protocol/errors.js';
import { errorFields } from '../error-fields.js';
import { interceptListen } from '../listening.js';
import type { GameServer } from '../server/game-server.js';
import { explainFailure } from './failures.js';
import { LaterFaults } from './later-faults.js';

/** Uncaught exceptions are the whole process's, so there is one of these. */
const laterFaults = new LaterFaults();

function refuseExit(): never {
  throw new Error('It calls process.exit()');
}

/**
 * Loads code that belongs to other servers, as pomelo does to learn its names. Games lean on what that sets up. But the
 * code may not expect to run here, so no exception, exit or port that is taken stops this server.
 */
export function loadForNames(server: GameServer, what: string, load: () => void): void {
  const warn = (why: string) => server.notice(`Loading ${what} on a server of another type failed: ${why}`);
  const stopWatching = interceptListen((listener, _args, proceed) => {
    const onError = (error: Error) => warn(messageOf(error));
    listener.once('error', onError).once('listening', () => listener.off('error', onError));
    proceed();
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
