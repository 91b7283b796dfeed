import { EventEmitter } from 'node:events';
import { getOwn, isObject, setOwn } from '../../../protocol/json.js';
import { type Bag, type Callback, invokeCallback, promised } from '../callbacks.js';
import { PUSH_INSTEAD, withInnerParts } from '../packages/inner-parts.js';
import type { SessionService } from './session-service.js';
import type { Socket } from './socket.js';

/** A client on its frontend. It emits `bind`, `unbind` and `closed`. */
export class Session extends EventEmitter {
  readonly id: number;
  readonly frontendId: string;
  uid: unknown = null;
  readonly settings: Bag = {};
  readonly __socket__: Socket;
  readonly __sessionService__: SessionService;
  /** 1 once it is closed. */
  __state__ = 0;

  constructor(frontendId: string, socket: Socket, service: SessionService) {
    super();
    this.id = socket.id;
    this.frontendId = frontendId;
    this.__socket__ = socket;
    this.__sessionService__ = service;
  }

  get isOnline(): boolean {
    return this.__state__ === 0;
  }

  get remoteAddress() {
    return this.__socket__.remoteAddress;
  }

  toFrontendSession(): FrontendSession {
    return new FrontendSession(this);
  }

  bind(uid: unknown): void {
    this.__sessionService__.bind(this.id, uid);
  }

  unbind(uid: unknown): void {
    this.__sessionService__.unbind(this.id, uid);
  }

  get(key: string): unknown {
    return getOwn(this.settings, key);
  }

  set(key: string | Bag, value?: unknown): void {
    if (isObject(key)) return Object.entries(key).forEach((entry) => this.set(...entry));
    setOwn(this.settings, key, value);
    this.__sessionService__.onSet?.(this, key);
  }

  remove(key: string): void {
    delete this.settings[key];
    this.__sessionService__.onSet?.(this, key);
  }

  /** Ends the session. */
  closed(reason?: unknown): void {
    if (!this.isOnline) return;
    this.__state__ = 1;
    try {
      this.__sessionService__.remove(this.id);
      this.emit('closed', this.toFrontendSession(), reason);
    } finally {
      this.__socket__.disconnect(reason);
    }
  }
}

withInnerParts(Session.prototype, 'session', { methods: 'send sendBatch', remedy: PUSH_INSTEAD });

/** What a snapshot needs of the real session, which may be on another server. */
export interface SessionWriter {
  bind(id: number, uid: unknown, done: Callback): void;
  unbind(id: number, uid: unknown, done: Callback): void;
  import(id: number, key: string, value: unknown, done: unknown): void;
  importAll(id: number, settings: Bag, done: unknown): void;
}

/** A session as one message found it. `set` changes this copy alone, until `push` writes it back. */
export abstract class Snapshot {
  id: number;
  frontendId: string;
  uid: unknown;
  settings: Bag;

  constructor({ id, frontendId, uid, settings }: Pick<Session, 'id' | 'frontendId' | 'uid' | 'settings'>) {
    this.id = id;
    this.frontendId = frontendId;
    this.uid = uid;
    this.settings = { ...settings };
  }

  protected abstract get writer(): SessionWriter;

  get(key: string): unknown {
    return getOwn(this.settings, key);
  }

  set(key: string, value: unknown): void {
    setOwn(this.settings, key, value);
  }

  bind(uid: unknown, done?: unknown): void {
    this.writer.bind(this.id, uid, (error) => {
      if (!error) this.uid = uid;
      invokeCallback(done, error);
    });
  }

  unbind(uid: unknown, done?: unknown): void {
    this.writer.unbind(this.id, uid, (error) => {
      if (!error) this.uid = null;
      invokeCallback(done, error);
    });
  }

  push(key: string, done?: unknown): void {
    this.writer.import(this.id, key, this.get(key), done);
  }

  pushAll(done?: unknown): void {
    this.writer.importAll(this.id, this.settings, done);
  }

  abind(uid: unknown): Promise<unknown> {
    return promised((done) => this.bind(uid, done));
  }

  aunbind(uid: unknown): Promise<unknown> {
    return promised((done) => this.unbind(uid, done));
  }

  apush(key: string): Promise<unknown> {
    return promised((done) => this.push(key, done));
  }

  apushAll(): Promise<unknown> {
    return promised((done) => this.pushAll(done));
  }

  export(): Bag {
    return { id: this.id, frontendId: this.frontendId, uid: this.uid, settings: this.settings };
  }

  toJSON(): Bag {
    return this.export();
  }
}

/** A copy is made for each message, so listeners are added to the real session and not to the copy. */
export class FrontendSession extends Snapshot {
  readonly __session__: Session;

  constructor(session: Session) {
    super(session);
    this.__session__ = session;
  }

  get __sessionService__(): SessionService {
    return this.__session__.__sessionService__;
  }

  get isOnline(): boolean {
    return this.__session__.isOnline;
  }

  get remoteAddress() {
    return this.__session__.remoteAddress;
  }

  protected get writer(): SessionWriter {
    return this.__sessionService__;
  }
}

for (const name of Object.keys(EventEmitter.prototype)) {
  if (typeof Reflect.get(EventEmitter.prototype, name) !== 'function') continue;
  Object.defineProperty(FrontendSession.prototype, name, {
    ...{ writable: true, configurable: true },
    value(this: FrontendSession, ...args: unknown[]) {
      const session = this.__session__;
      const result: unknown = Reflect.apply(Reflect.get(session, name) as () => unknown, session, args);
      return result === session ? this : result;
    },
  });
}
