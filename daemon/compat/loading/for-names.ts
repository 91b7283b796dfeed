import { messageOf } from '../../../protocol/errors.js';
import { interceptListen } from '../listening.js';
import type { GameServer } from '../server/game-server.js';
import { explainFailure } from './failures.js';

/**
 * Loads code that belongs to other servers, as pomelo does to learn its names. Games lean on what that sets up. But the
 * code may not expect to run here, so neither an exception nor a port that is taken stops this server.
 */
export function loadForNames(server: GameServer, what: string, load: () => void): void {
  const warn = (why: string) => server.notice(`Loading ${what} on a server of another type failed: ${why}`);
  const stopWatching = interceptListen((listener, _args, proceed) => {
    const onError = (error: Error) => warn(messageOf(error));
    listener.once('error', onError).once('listening', () => listener.off('error', onError));
    proceed();
  });
  try {
    load();
  } catch (error) {
    warn(explainFailure(error, server.project));
  } finally {
    stopWatching();
  }
}
