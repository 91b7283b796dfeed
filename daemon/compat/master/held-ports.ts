import { type EventEmitter, errorMonitor } from 'node:events';
import { interceptListen, takesAnyPort } from '../listening.js';

/**
 * Makes each `listen` of this process wait, until the returned function is called. A game may open one port both on
 * its master and on a server, and then the server must get it. `onHeld` hears of each `listen` that waits.
 */
export function holdPorts(onHeld: () => void): () => Promise<void> {
  const held: [server: EventEmitter, proceed: () => void][] = [];
  const stopHolding = interceptListen((server, args, proceed) => {
    if (takesAnyPort(args)) return proceed();
    held.push([server, proceed]);
    onHeld();
  });
  return async () => {
    stopHolding();
    const opening = held.splice(0).map(([server, proceed]) => {
      // Listening to 'error' would keep a failure from the game's own handler of uncaught exceptions.
      const settled = new Promise((resolve) => server.once('listening', resolve).once(errorMonitor, resolve));
      proceed();
      return settled;
    });
    await Promise.all(opening);
  };
}
