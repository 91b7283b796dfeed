import { Application, FrontendSession } from 'pinus';

export default (app: Application) => new EntryHandler(app);

export class EntryHandler {
  constructor(private app: Application) {}

  async echo(msg: object) {
    return msg;
  }

  async enter({ name, room }: { name: string; room: string }, session: FrontendSession) {
    const { rpc, serverId } = this.app;
    try {
      await session.abind(name);
    } catch {
      return { code: 409 };
    }
    session.set('room', room);
    session.set('draft', 'never pushed');
    await session.apush('room');
    session.on('closed', (closed: FrontendSession, reason: unknown) => {
      const why = typeof reason === 'string' ? reason : 'left';
      rpc.chat.chatRemote.leave.route(closed, true)(closed.uid, serverId, closed.get('room'), why);
    });
    return rpc.chat.chatRemote.join(session, name, serverId, room);
  }

  async census() {
    const { open, rooms } = this.app.rpc.chat.chatRemote;
    const opened = await open.broadcast('lobby');
    return {
      opened: opened.sort(),
      first: await rooms.defaultRoute(),
      second: await rooms.to('chat-2')(),
      again: await rooms.toServer('chat-2'),
      here: this.app.sessionService.getSessionsCount(),
    };
  }

  async quit(_msg: object, session: FrontendSession) {
    setImmediate(() => this.app.sessionService.akickBySessionId(session.id, 'You asked for it'));
    return { bye: true };
  }
}
