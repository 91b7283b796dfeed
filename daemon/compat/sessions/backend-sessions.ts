import { type Bag, type Callback, invokeCallback, isFunction, promised } from '../callbacks.js';
import type { GameServer } from '../server/game-server.js';
import { type Session, type SessionWriter, Snapshot } from './session.js';

/** A snapshot on a server that does not hold the session. */
export class BackendSession extends Snapshot {
  readonly #service: BackendSessionService;

  constructor(fields: Bag, service: BackendSessionService) {
    super(fields as unknown as Session);
    this.#service = service;
  }

  get __sessionService__(): BackendSessionService {
    return this.#service;
  }

  protected get writer(): SessionWriter {
    const [service, frontend] = [this.#service, this.frontendId];
    return {
      bind: (...args) => service.bind(frontend, ...args),
      unbind: (...args) => service.unbind(frontend, ...args),
      import: (...args) => service.push(frontend, ...args),
      importAll: (...args) => service.pushAll(frontend, ...args),
    };
  }
}

/** Reaches sessions through the frontends that hold them. */
export class BackendSessionService {
  readonly name = '__backendSession__';
  readonly #server: GameServer;

  constructor(server: GameServer) {
    this.#server = server;
    for (const name of [
      'get',
      'getByUid',
      'kickBySid',
      'kickByUid',
      'bind',
      'unbind',
      'push',
      'pushAll',
    ] as const) {
      const call = (this[name] as (...args: unknown[]) => void).bind(this);
      Object.assign(this, { [`a${name}`]: (...args: unknown[]) => promised((done) => call(...args, done)) });
    }
  }

  get app() {
    return this.#server.app;
  }

  create(fields: Bag): BackendSession {
    return new BackendSession(fields, this);
  }

  get(frontend: string, id: number, done: unknown): void {
    this.#ask(frontend, 'getBackendSessionBySid', [id], this.#asSessions(done));
  }

  getByUid(frontend: string, uid: unknown, done: unknown): void {
    this.#ask(frontend, 'getBackendSessionsByUid', [uid], this.#asSessions(done));
  }

  kickBySid(frontend: string, id: number, reason?: unknown, done?: unknown): void {
    this.#kick(frontend, 'kickBySid', id, reason, done);
  }

  kickByUid(frontend: string, uid: unknown, reason?: unknown, done?: unknown): void {
    this.#kick(frontend, 'kickByUid', uid, reason, done);
  }

  bind(frontend: string, id: number, uid: unknown, done: unknown): void {
    this.#ask(frontend, 'bind', [id, uid], done);
  }

  unbind(frontend: string, id: number, uid: unknown, done: unknown): void {
    this.#ask(frontend, 'unbind', [id, uid], done);
  }

  push(frontend: string, id: number, key: string, value: unknown, done: unknown): void {
    this.#ask(frontend, 'push', [id, key, value], done);
  }

  pushAll(frontend: string, id: number, settings: Bag, done: unknown): void {
    this.#ask(frontend, 'pushAll', [id, settings], done);
  }

  #kick(frontend: string, method: string, whom: unknown, reason: unknown, done: unknown): void {
    if (isFunction(reason)) this.#ask(frontend, method, [whom], reason);
    else this.#ask(frontend, method, [whom, reason], done);
  }

  #asSessions(done: unknown): Callback {
    return (error, found) => {
      if (error || !found) return invokeCallback(done, error ?? undefined);
      const sessions = Array.isArray(found)
        ? found.map((each: Bag) => this.create(each))
        : this.create(found as Bag);
      invokeCallback(done, null, sessions);
    };
  }

  #ask(frontend: string, method: string, args: unknown[], done: unknown): void {
    this.#server.rpc.invoke(frontend, { namespace: 'sys', service: 'sessionRemote', method, args }, done);
  }
}
