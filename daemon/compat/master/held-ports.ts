import { type EventEmitter, errorMonitor } from 'node:events';
import { Server } from 'node:net';

/**
 * Makes each `listen` of this process wait, until the returned function is called. A game may open one port both on
 * its master and on a server, and then the server must get it. `onHeld` hears of each `listen` that waits.
 */
export function holdPorts(onHeld: () => void): () => Promise<void> {
  const listen = Reflect.get(Server.prototype, 'listen') as (...args: unknown[]) => Server;
  const held: [Server, unknown[]][] = [];
  let isHolding = true;
  Server.prototype.listen = function (this: Server, ...args: unknown[]) {
    const [first] = args;
    const place =
      typeof first === 'object' ? (first as { port?: unknown; path?: unknown } | null) : { port: first };
    const isAnyPort = !place?.path && (!place?.port || typeof place.port === 'function');
    if (!isHolding || isAnyPort) return listen.apply(this, args);
    held.push([this, args]);
    onHeld();
    return this;
  };
  return async () => {
    isHolding = false;
    const opening = held.splice(0).map(([server, args]) => {
      // Listening to 'error' would keep a failure from the game's own handler of uncaught exceptions.
      const settled = new Promise((resolve) =>
        (server as EventEmitter).once('listening', resolve).once(errorMonitor, resolve),
      );
      listen.apply(server, args);
      return settled;
    });
    await Promise.all(opening);
  };
}
