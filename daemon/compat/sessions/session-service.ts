import { getOwn, setOwn } from '../../../protocol/json.js';
import { type Bag, invokeCallback, invokeSoon, isFunction, promised } from '../callbacks.js';
import { EVENTS } from '../packages/constants.js';
import type { GameServer } from '../server/game-server.js';
import { Session, type SessionWriter } from './session.js';
import type { Socket } from './socket.js';

const gone = (id: number) => new Error(`The session ${id} does not exist`);
const cannotSend = (method: string) =>
  `sessionService.${method} cannot send encoded bytes on pomelod; use channelService.pushMessageByUids`;

/** A frontend's sessions. Games read its two tables too. */
export class SessionService implements SessionWriter {
  readonly name = '__session__';
  readonly sessions: Record<number, Session> = {};
  readonly uidMap: Record<string, Session[]> = {};
  /** Unlike the daemon's option of this name, it makes the later `bind` fail. */
  singleSession: boolean;
  onSet: ((session: Session, key: string) => void) | undefined;
  readonly #server: GameServer;
  #count = 0;

  constructor(server: GameServer) {
    this.#server = server;
    this.singleSession = Boolean(server.config('sessionConfig').singleSession);
  }

  /** pomelo wraps the service in a component, which has it under this name. */
  get service(): this {
    return this;
  }

  get app() {
    return this.#server.app;
  }

  create(socket: Socket): Session {
    this.#count++;
    return (this.sessions[socket.id] = new Session(this.#server.id, socket, this));
  }

  remove(id: number): void {
    const session = this.get(id);
    if (!session) return;
    const { app, tasks } = this.#server;
    this.#count--;
    delete this.sessions[id];
    this.#unlist(session);
    tasks.closeQueue(id, true);
    app.event.emit(EVENTS.CLOSE_SESSION, session.toFrontendSession());
  }

  get(id: number): Session | undefined {
    return getOwn<Session>(this.sessions, id as unknown as string);
  }

  getByUid(uid: unknown): Session[] | undefined {
    return getOwn(this.uidMap, uid as string);
  }

  getSessionsCount(): number {
    return this.#count;
  }

  getClientAddressBySessionId(id: number): Socket['remoteAddress'] | null {
    return this.get(id)?.remoteAddress ?? null;
  }

  forEachSession(visit: (session: Session) => void): void {
    for (const session of Object.values(this.sessions)) visit(session);
  }

  forEachBindedSession(visit: (session: Session) => void): void {
    for (const session of Object.values(this.uidMap).flat()) visit(session);
  }

  bind(id: number, uid: unknown, done?: unknown): void {
    const session = this.get(id);
    if (!session) return invokeSoon(done, gone(id));
    if (session.uid === uid) return invokeCallback(done);
    if (session.uid)
      return invokeSoon(done, new Error(`The session is bound to ${session.uid as string} already`));
    const others = this.getByUid(uid);
    if (this.singleSession && others)
      return invokeSoon(done, new Error(`singleSession is on, and ${uid as string} has a session`));
    session.__socket__.share(uid, this.#server.log);
    this.#setUser(session, uid);
    invokeSoon(done);
  }

  unbind(id: number, uid: unknown, done?: unknown): void {
    const session = this.get(id);
    if (!session) return invokeSoon(done, gone(id));
    if (session.uid !== uid)
      return invokeSoon(done, new Error(`The session is not bound to ${uid as string}`));
    session.__socket__.share(null, this.#server.log);
    this.#setUser(session, null);
    invokeSoon(done);
  }

  /** Takes over the user that the daemon's session has now. */
  follow(session: Session, uid: string | undefined): void {
    session.__socket__.sharedUid = uid;
    if (!session.isOnline) return;
    if (session.uid !== null) this.#setUser(session, null);
    if (uid !== undefined) this.#setUser(session, uid);
  }

  import(id: number, key: string, value: unknown, done?: unknown): void {
    this.importAll(id, { [key]: value }, done);
  }

  importAll(id: number, settings: Bag, done?: unknown): void {
    const session = this.get(id);
    if (!session) return invokeCallback(done, gone(id));
    session.set(settings);
    invokeCallback(done);
  }

  kick(uid: unknown, reason?: unknown, done?: unknown): void {
    this.#close(this.getByUid(uid) ?? [], reason, done);
  }

  kickBySessionId(id: number, reason?: unknown, done?: unknown): void {
    this.#close([this.get(id) ?? []].flat(), reason, done);
  }

  abind(id: number, uid: unknown): Promise<unknown> {
    return promised((done) => this.bind(id, uid, done));
  }

  aunbind(id: number, uid: unknown): Promise<unknown> {
    return promised((done) => this.unbind(id, uid, done));
  }

  aimport(id: number, key: string, value: unknown): Promise<unknown> {
    return promised((done) => this.import(id, key, value, done));
  }

  aimportAll(id: number, settings: Bag): Promise<unknown> {
    return promised((done) => this.importAll(id, settings, done));
  }

  akick(uid: unknown, ...reason: [unknown?]): Promise<unknown> {
    return promised((done) => this.kick(uid, ...[...reason, done]));
  }

  akickBySessionId(id: number, ...reason: [unknown?]): Promise<unknown> {
    return promised((done) => this.kickBySessionId(id, ...[...reason, done]));
  }

  sendMessage(): never {
    throw new Error(cannotSend('sendMessage'));
  }

  sendMessageByUid(): never {
    throw new Error(cannotSend('sendMessageByUid'));
  }

  #close(sessions: Session[], reason: unknown, done: unknown): void {
    for (const session of sessions) session.closed(isFunction(reason) ? 'kick' : reason);
    invokeSoon(isFunction(reason) ? reason : done);
  }

  #setUser(session: Session, uid: unknown): void {
    const { event } = this.#server.app;
    const before = session.uid;
    this.#unlist(session);
    session.uid = uid;
    if (uid !== null) setOwn(this.uidMap, uid as string, [...(this.getByUid(uid) ?? []), session]);
    event.emit(uid === null ? EVENTS.UNBIND_SESSION : EVENTS.BIND_SESSION, session);
    session.emit(uid === null ? 'unbind' : 'bind', uid ?? before);
  }

  #unlist(session: Session): void {
    const others = this.getByUid(session.uid)?.filter((each) => each !== session);
    if (others?.length) setOwn(this.uidMap, session.uid as string, others);
    else delete this.uidMap[session.uid as string];
  }
}
