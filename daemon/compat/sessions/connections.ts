import { getOwn, setOwn } from '../../../protocol/json.js';
import { type Bag, isFunction } from '../callbacks.js';
import { EVENTS } from '../packages/constants.js';
import { withInnerParts } from '../packages/inner-parts.js';
import type { GameServer } from '../server/game-server.js';
import type { FrontendSession, Session } from './session.js';
import type { SessionService } from './session-service.js';

/** The component `__connection__`: who is logged in on a frontend. Games add notes of their own to its entries. */
export class Connections {
  readonly name = '__connection__';
  readonly serverId: string;
  readonly logined: Record<string, Bag> = {};
  loginedCount = 0;
  readonly #server: GameServer;
  readonly #sessions: SessionService;

  constructor(server: GameServer, sessions: SessionService) {
    this.#server = server;
    this.#sessions = sessions;
    this.serverId = server.id;
    const users = new Map<number, unknown>();
    const onLeave = ({ id }: Session | FrontendSession) => {
      const uid = users.get(id);
      if (users.delete(id) && !sessions.getByUid(uid)) this.removeLoginedUser(uid);
    };
    server.app.event
      .prependListener(EVENTS.BIND_SESSION, ({ id, uid, remoteAddress: { ip, port } }: Session) => {
        users.set(id, uid);
        this.addLoginedUser(uid, { loginTime: Date.now(), uid, address: `${ip}:${port}` });
      })
      .prependListener(EVENTS.UNBIND_SESSION, onLeave)
      .prependListener(EVENTS.CLOSE_SESSION, onLeave);
  }

  get app() {
    return this.#server.app;
  }

  /** pomelo wraps the service in a component, which has it under this name. */
  get service(): this {
    return this;
  }

  get connCount(): number {
    return this.#sessions.getSessionsCount();
  }

  addLoginedUser(uid: unknown, info: Bag): void {
    if (!Object.hasOwn(this.logined, uid as string)) this.loginedCount++;
    setOwn(this.logined, uid as string, Object.assign(info, { uid }));
  }

  updateUserInfo(uid: unknown, info: Bag): void {
    const user = getOwn(this.logined, uid as string);
    for (const [key, value] of Object.entries(info)) if (user && !isFunction(value)) setOwn(user, key, value);
  }

  removeLoginedUser(uid: unknown): void {
    if (Object.hasOwn(this.logined, uid as string)) this.loginedCount--;
    delete this.logined[uid as string];
  }

  /** It is a field because games pass it on without its object. */
  readonly getStatisticsInfo = () => {
    const { serverId, connCount, loginedCount, logined } = this;
    return { serverId, totalConnCount: connCount, loginedCount, loginedList: Object.values(logined) };
  };
}

withInnerParts(Connections.prototype, '__connection__', {
  methods: 'increaseConnectionCount decreaseConnectionCount',
  remedy: 'it counts the sessions by itself',
});
