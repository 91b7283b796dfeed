import { Server } from 'node:net';
import { messageOf } from '../../../protocol/errors.js';
import type { GameServer } from '../server/game-server.js';
import { explainFailure } from './failures.js';

/**
 * Loads code that belongs to other servers, as pomelo does to learn its names. Games lean on what that sets up. But the
 * code may not expect to run here, so neither an exception nor a port that is taken stops this server.
 */
export function loadForNames(server: GameServer, what: string, load: () => void): void {
  const warn = (why: string) => server.notice(`Loading ${what} on a server of another type failed: ${why}`);
  const listen = Reflect.get(Server.prototype, 'listen') as (...args: unknown[]) => Server;
  Server.prototype.listen = function (this: Server, ...args: unknown[]) {
    const onError = (error: Error) => warn(messageOf(error));
    this.once('error', onError).once('listening', () => this.off('error', onError));
    return listen.apply(this, args);
  };
  try {
    load();
  } catch (error) {
    warn(explainFailure(error, server.project));
  } finally {
    Server.prototype.listen = listen;
  }
}
