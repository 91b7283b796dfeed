import {
  AsyncLocalStorage,
  AsyncResource,
  createHook,
  executionAsyncId,
  executionAsyncResource,
} from 'node:async_hooks';

type OnFault = (error: unknown) => void;

/** Following work from step to step slows every promise of the process, so it is done only for this long. */
const FOLLOW_MS = 60_000;

/** Node numbers its timers, requests and sockets in order. So two numbers enclose all that some code has started. */
const nextAsyncId = () => new AsyncResource('pomelod').asyncId();

/** Takes the exception that is on its way, before the game's own listener can end the process for it. */
function takeException(onFault: OnFault): void {
  try {
    process.setUncaughtExceptionCaptureCallback((error) => {
      process.setUncaughtExceptionCaptureCallback(null);
      onFault(error);
    });
  } catch {
    // The game uses `domain`, or has such a callback itself.
    process.once('uncaughtException', onFault);
  }
}

function takeExceptionsFor(findCatcher: () => OnFault | undefined): void {
  process.on('uncaughtExceptionMonitor', () => {
    const onFault = findCatcher();
    if (onFault) takeException(onFault);
  });
}

/** Catches what some code throws later, from its timers and callbacks. Code that starts none costs nothing. */
export class LaterFaults {
  readonly #started: { after: number; before: number; onFault: OnFault }[] = [];
  readonly #descendants = new WeakMap<object, OnFault>();
  readonly #following = createHook({
    init: (_id, _type, _trigger, resource) => {
      const onFault = this.#catcher();
      if (onFault) this.#descendants.set(resource, onFault);
    },
  });

  #onBun: AsyncLocalStorage<OnFault> | undefined;

  run(work: () => void, onFault: OnFault): void {
    if (process.versions.bun !== undefined) return this.#runOnBun(work, onFault);
    const after = nextAsyncId();
    try {
      work();
    } finally {
      const before = nextAsyncId();
      if (before > after + 1 && this.#started.push({ after, before, onFault }) === 1) this.#watch();
    }
  }

  /** Bun has neither these numbers nor hooks. But its local storage is still there when an exception is reported. */
  #runOnBun(work: () => void, onFault: OnFault): void {
    if (!this.#onBun) takeExceptionsFor(() => this.#onBun?.getStore());
    (this.#onBun ??= new AsyncLocalStorage()).run(onFault, work);
  }

  #watch(): void {
    takeExceptionsFor(() => this.#catcher());
    this.#following.enable();
    setTimeout(() => this.#following.disable(), FOLLOW_MS).unref();
  }

  /** Who catches for the callback that runs now. */
  #catcher(): OnFault | undefined {
    const id = executionAsyncId();
    const first = this.#started.find(({ after, before }) => id > after && id < before);
    return first?.onFault ?? this.#descendants.get(executionAsyncResource());
  }
}
