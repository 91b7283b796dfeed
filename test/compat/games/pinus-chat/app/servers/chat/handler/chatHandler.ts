import { Application, BackendSession, getLogger } from 'pinus';

const logger = getLogger('chat', __filename);

export default (app: Application) => new ChatHandler(app);

const roomOf = (app: Application, session: BackendSession) =>
  app.channelService.getChannel(session.get('room'));

export class ChatHandler {
  constructor(private app: Application) {}

  async echo(msg: object) {
    return msg;
  }

  async say({ text, to }: { text: string; to?: string }, session: BackendSession) {
    const { app } = this;
    const room = roomOf(app, session);
    const line = { from: session.uid, text, number: app.components.tally.next() };
    const missing = await (to
      ? app.channelService.apushMessageByUids('onChat', line, [
          room.getMember(to) ?? { uid: to, sid: session.frontendId },
        ])
      : room.apushMessage('onChat', line));
    return { number: line.number, missing };
  }

  async roster(_msg: object, session: BackendSession) {
    const room = roomOf(this.app, session);
    const members = room.getMembers().map((uid) => ({ uid, sid: room.getMember(uid).sid }));
    return { count: room.getUserAmount(), members };
  }

  async announce({ text }: { text: string }, session: BackendSession) {
    await this.app.channelService.abroadcast(
      'connector',
      'onNews',
      { text },
      { binded: true, filterParam: session.uid },
    );
  }

  async setMood({ mood }: { mood: string }, session: BackendSession) {
    session.set('mood', mood);
    await session.apushAll();
  }

  async whoAmI(_msg: object, { uid, frontendId }: BackendSession) {
    const [{ settings }] = await this.app.backendSessionService.agetByUid(frontendId, uid);
    return { uid, on: frontendId, settings, steps: this.app.components.tally.steps };
  }

  async ban({ name }: { name: string }, session: BackendSession) {
    logger.warn('%s bans %s', session.uid, name);
    await this.app.backendSessionService.akickByUid(
      roomOf(this.app, session).getMember(name).sid,
      name,
      'Banned',
    );
  }

  async fail({ body }: { body?: object }) {
    throw Object.assign(new Error('On request'), { body });
  }
}
