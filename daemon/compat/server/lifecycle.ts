import { finishesWithin } from '../../base/async.js';
import { type Bag, type GameFunction, invokeCallback, isFunction, promised, waitFor } from '../callbacks.js';
import { CONSTANTS, EVENTS, KEYWORDS } from '../packages/constants.js';
import { errorFields } from '../error-fields.js';
import type { GameServer } from './game-server.js';

/** The values of `app.state`, from 1 on. */
const STATES = {
  pomelo: ['made', 'starting', 'started', 'stopped'],
  pinus: ['made', 'preparing', 'starting', 'started', 'stopped'],
};
/** pomelo does not wait for the callback of `afterStartup`, so some games never call it. */
const AFTER_STARTUP_MS = 3000;

/** Runs the game's own steps of a server's start and stop: its components, its lifecycle file and its plugins. */
export class Lifecycle {
  /** The callback of `app.start()`. */
  onStarted: unknown;
  readonly #server: GameServer;
  #state: number | undefined;

  constructor(server: GameServer) {
    this.#server = server;
  }

  /** A game that keeps a `state` of its own on the app does not lose it. */
  enter(state: string): void {
    const { app, isPinus } = this.#server;
    if (app.state !== undefined && app.state !== this.#state) return;
    app.state = this.#state = STATES[isPinus ? 'pinus' : 'pomelo'].indexOf(state) + 1;
  }

  async start(): Promise<void> {
    await this.#eachLifecycle('beforeStartup');
    if (this.#server.isPinus) {
      this.enter('preparing');
      await this.#eachComponent('beforeStart');
    }
    await this.#eachComponent('start');
    this.enter('starting');
  }

  afterStart(): Promise<void> {
    return this.#eachComponent('afterStart');
  }

  /** Finishes the start, once the server's port is open. */
  async afterStartup(): Promise<void> {
    const { app, id, isPinus, log } = this.#server;
    const announce = () => app.event.emit(EVENTS.START_SERVER, id);
    this.enter('started');
    if (isPinus) {
      await this.#eachLifecycle('afterStartup');
      announce();
      return invokeCallback(this.onStarted);
    }
    const step = stepOf(app.lifecycleCbs, 'afterStartup');
    const work = promised((done) => (step ? step(app, done) : done()));
    if (step?.length !== 1 && (await finishesWithin(AFTER_STARTUP_MS, work))) {
      announce();
      return invokeCallback(this.onStarted);
    }
    announce();
    work
      .then(() => invokeCallback(this.onStarted))
      .catch((error) => log.error(errorFields(error), 'afterStartup failed'));
  }

  afterStartAll(): void {
    const { app, isPinus } = this.#server;
    for (const component of isPinus ? app.loaded : []) stepOf(component, 'afterStartAll')?.();
    for (const lifecycle of this.#lifecycles) stepOf(lifecycle, 'afterStartAll')?.(app);
    app.event.emit(EVENTS.START_ALL);
  }

  /** The game has three seconds, unless it cancels that timer. */
  async beforeShutdown(timeLeft: () => number): Promise<void> {
    const { app, isPinus, scheduler } = this.#server;
    this.enter('stopped');
    const steps = this.#lifecycles.flatMap((lifecycle) => stepOf(lifecycle, 'beforeShutdown') ?? []);
    const hook = app.get(KEYWORDS.BEFORE_STOP_HOOK);
    if (isFunction(hook) && (isPinus || steps.length === 0)) steps.push(hook);
    let isTimed = true;
    const work = (async () => {
      for (const step of steps) await promised((done) => step(app, done, () => (isTimed = false)));
    })();
    scheduler.stop();
    await this.#atStop('beforeShutdown', async () => {
      const inTime = await finishesWithin(Math.min(CONSTANTS.TIME.TIME_WAIT_STOP, timeLeft()), work);
      return inTime || (!isTimed && finishesWithin(timeLeft(), work));
    });
  }

  async stop(timeLeft: () => number): Promise<void> {
    const { app, scheduler } = this.#server;
    scheduler.stop();
    for (const component of app.loaded) {
      const stop = stepOf(component, 'stop');
      const stopping = () => promised((done) => stop!(false, done));
      if (stop)
        await this.#atStop(`the stop of ${nameOf(component)}`, () => finishesWithin(timeLeft(), stopping()));
    }
  }

  get #lifecycles(): Bag[] {
    const { app, isPinus } = this.#server;
    return isPinus ? app.usedPlugins : [app.lifecycleCbs];
  }

  async #atStop(step: string, finishes: () => Promise<boolean>): Promise<void> {
    const { log } = this.#server;
    try {
      if (!(await finishes())) log.warn({ step }, 'A step of the shutdown did not end in time');
    } catch (error) {
      log.error({ ...errorFields(error), step }, 'A step of the shutdown failed');
    }
  }

  async #eachComponent(name: string): Promise<void> {
    const { app, log } = this.#server;
    for (const component of app.loaded) {
      const step = stepOf(component, name);
      if (step) await waitFor(`${name} of ${nameOf(component)}`, promised(step), log);
    }
  }

  async #eachLifecycle(name: string): Promise<void> {
    const { app, log } = this.#server;
    for (const lifecycle of this.#lifecycles) {
      const step = stepOf(lifecycle, name);
      const running = () => promised((done) => step!(app, done));
      if (step) await waitFor(name, running(), log);
    }
  }
}

function stepOf(holder: Bag, name: string): GameFunction | undefined {
  const step = holder[name];
  return isFunction(step) ? step.bind(holder) : undefined;
}

const nameOf = ({ name }: Bag) => (typeof name === 'string' ? `the component ${name}` : 'a component');
