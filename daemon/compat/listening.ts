import { Server as HttpServer } from 'node:http';
import { Server } from 'node:net';

type Listen = (this: Server, ...args: unknown[]) => Server;

/**
 * Hands each `listen` of this process to `intercept`, which calls `proceed` to let it happen. Returns a function that
 * ends this.
 */
export function interceptListen(
  intercept: (server: Server, args: unknown[], proceed: () => void) => void,
): () => void {
  // On Bun, an HTTP server has a `listen` of its own.
  const holders = [Server.prototype, HttpServer.prototype].filter((each) => Object.hasOwn(each, 'listen'));
  let isOn = true;
  const restorers = holders.map((holder) => {
    const listen = Reflect.get(holder, 'listen') as Listen;
    const ours: Listen = function (...args) {
      if (!isOn) return listen.apply(this, args);
      intercept(this, args, () => listen.apply(this, args));
      return this;
    };
    holder.listen = ours;
    // A game may have wrapped ours in the meantime.
    return () => Reflect.get(holder, 'listen') === ours && (holder.listen = listen);
  });
  return () => {
    isOn = false;
    for (const restore of restorers) restore();
  };
}
