import { ClientWarnings, type Logger } from '../base/log.js';
import { exitAfterLog } from '../base/log-output.js';

/** It never settles if the start fails, because the process then ends with that failure. */
export const closeOnceStarted = (starting: Promise<{ close(): Promise<void> }>) =>
  starting.then(
    (daemon) => daemon.close(),
    () => new Promise<never>(() => undefined),
  );

/** Ends a process that serves, whichever of its signals, its supervisor or a fault asks for that first. */
export class Lifetime {
  readonly #log: Logger;
  readonly #close: () => Promise<unknown>;
  #stopping = false;

  constructor(log: Logger, close: () => Promise<unknown>) {
    this.#log = log;
    this.#close = close;
  }

  get stopping(): boolean {
    return this.#stopping;
  }

  readonly stop = (): void => void this.#end(0);

  /** With `unlessHandled`, an exception is left to the app's own listener if it has one. */
  catchFaults({ unlessHandled = false } = {}): void {
    // One forgotten `await` in a handler must not cost every player their session.
    const limited = new ClientWarnings(this.#log);
    process.on('unhandledRejection', (err) =>
      limited.error({ err }, 'A promise failed, and nothing awaited it'),
    );
    process.on('uncaughtException', (err) => {
      if (unlessHandled && process.listenerCount('uncaughtException') > 1) return;
      this.#log.error({ err }, 'An exception was thrown outside any handler or hook; draining');
      void this.#end(1);
    });
  }

  async #end(code: number): Promise<void> {
    if (this.#stopping) return;
    this.#stopping = true;
    await this.#close();
    this.#log.info('Stopped');
    // The app's own timers and pools would keep the process alive.
    exitAfterLog(code);
  }
}
