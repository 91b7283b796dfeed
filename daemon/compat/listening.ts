import { Server as HttpServer } from 'node:http';
import { Server } from 'node:net';
import type { Bag } from './callbacks.js';

type Listen = (this: Server, ...args: unknown[]) => Server;

/** Whether the arguments of a `listen` leave the choice of the port to the system. */
export function takesAnyPort([first]: unknown[]): boolean {
  const { port, path } = (typeof first === 'object' && first ? first : { port: first }) as Bag;
  return !path && (!port || typeof port === 'function');
}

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
